"""A weather model hosts the engine: it gives winds, and is heated by the analysed ozone.

    python -m studies.host.example

All data are SIMULATED. A second atmosphere goes without that heating, to show what it does.
"""

from copy import copy

import numpy as np
import xarray as xr

from reanalysis import Session
from studies.host import satellite
from studies.host.core import Core, on_core_grid
from studies.validation.bounds import Report

START, DAYS, HOURS = "2008-01-01", 5, 6
SETTINGS = {
    "period": {"start": START},
    "grid": {"dlat": 4.0, "dlon": 5.0, "levels": 30},
    "meteorology": {"source": "none"},
}
# β in K/day, from RRTMG with the sun 60° from the zenith for half the day. The zeros end it.
HPA = [0.3, 1, 3, 10, 30, 50, 70, 100, 200]
SUNLIGHT = [0, 6.8, 2.4, 1.5, 0.66, 0.38, 0.23, 0.10, 0]
INFRARED = [0, -1.5, -1.1, -0.3, 0.08, 0.12, 0.10, 0.11, 0]


def heating(ozone: xr.DataArray, usual: xr.DataArray) -> xr.DataArray:
    """β (O3 / O3ref - 1) in K/day, (level, lat, lon). Its sunlight is the day's mean."""
    lat, sun = np.radians(ozone.lat), satellite.DECLINATION
    hour = xr.DataArray(np.radians(np.arange(360)), dims="hour")
    height = np.sin(lat) * np.sin(sun) + np.cos(lat) * np.cos(sun) * np.cos(hour)
    solar, infrared = (
        xr.DataArray(np.interp(np.log(ozone.level), np.log(HPA), row), [ozone.level])
        for row in (SUNLIGHT, INFRARED)
    )
    return (solar * height.clip(0).mean("hour") / 0.25 + infrared) * (ozone / usual - 1)


def couple(core: Core) -> list[xr.DataArray]:
    """Step the core and the engine together. Returns the heating that acted in each interval."""
    rng, rates = np.random.default_rng(0), []
    with Session(SETTINGS) as session:
        usual = session.fields().ozone.mean("lon")
        for _ in range(24 * DAYS // HOURS):
            rates.append(heating(session.fields().ozone, usual))
            before, start = core.weather(), core.time
            core.advance(HOURS, rates[-1])
            session.advance(f"{HOURS}h", weather=xr.concat([before, core.weather()], "time"))

            swaths = satellite.observe(core.total_ozone(), satellite.pixels(start, core.time), rng)
            rows = session.assimilate(swaths, name="simulated", error_correlation=0.0)
            misfit = np.sqrt(((rows.observed - rows.forecast) ** 2).mean())
            print(f"{session.time}  observed minus forecast: {misfit:4.1f} DU RMS", flush=True)
    return rates


def main() -> None:
    core = Core(START)
    unheated = copy(core)
    rates = couple(core)
    unheated.advance(24 * DAYS)

    # The winds spread heat about a level, but hardly change its global mean. The core damps an
    # anomaly over 40 days.
    ages = (np.arange(len(rates))[::-1] + 0.5) * HOURS / 24
    added = sum(
        rate * HOURS / 24 * np.exp(-age / 40) for rate, age in zip(rates, ages, strict=True)
    )
    warming = xr.Dataset(
        {"found": core.weather().t - unheated.weather().t, "expected": on_core_grid(added)}
    )
    means = (
        warming.weighted(np.cos(np.radians(warming.lat)))
        .mean(["lat", "lon"])
        .sel(level=slice(1, 100))
    )
    print(f"SIMULATED global mean warming in K after {DAYS} days, by hPa")
    print(means.reset_coords(drop=True).to_pandas().rename(index="{:.1f}".format).round(3))
    report = Report()
    slope = (means.found * means.expected).sum() / (means.expected**2).sum()
    report.within("Found over expected", float(slope), 0.8, 1.25)
    report.finish()


if __name__ == "__main__":
    main()
