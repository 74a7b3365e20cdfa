"""A weather model hosts the engine: it gives winds, and is heated by the analysed ozone.

    python -m studies.host.example

All data are SIMULATED. A second atmosphere goes without that heating, to show what it does.
"""

from copy import copy

import numpy as np
import xarray as xr

from reanalysis import Session
from studies.host import satellite
from studies.host.core import Core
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


def global_mean(field: xr.DataArray) -> xr.DataArray:
    return field.weighted(np.cos(np.radians(field.lat))).mean(["lat", "lon"])


def main() -> None:
    report, core = Report(), Core(START)
    unheated = copy(core)
    rates = couple(core)
    unheated.advance(24 * DAYS)

    # The winds spread heat about a level, but hardly change its global mean. The core damps an
    # anomaly over 40 days.
    found = global_mean(core.weather().t - unheated.weather().t).sel(level=slice(1, 100))
    expected = 0 * found
    for rate in rates:
        expected += HOURS / 24 * (global_mean(rate).interp(level=found.level) - expected / 40)
    print(f"SIMULATED global mean warming after {DAYS} days\n   hPa  found, K  expected, K")
    for row in zip(found.level.values, found.values, expected.values, strict=True):
        print("{:6.1f} {:9.3f} {:12.3f}".format(*row))
    report.within("Found over expected", float(found @ expected / (expected @ expected)), 0.8, 1.25)
    report.finish()


if __name__ == "__main__":
    main()
