"""The measures by which a real year's poles are judged. All are in DU, but for the ratios."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from obsops import readers
from studies.validation import records

DOBSON_ERROR = 0.03


def against_dobson(run: Path, data: Path, filtered: bool) -> dict[str, float]:
    """The South Pole's, with moon and sky. Its night is April to September."""
    pairs = reanalysis.validate(
        run,
        data / "ground" / "noaa-dobson",
        all_measurements=True,
        pairs=True,
        filtered=filtered,
        progress=False,
    )
    night = pd.to_datetime(pairs.time).dt.month.between(4, 9)
    figures = {}
    for name, rows in ("night", pairs[night]), ("day", pairs[~night]):
        misfit = rows.analysis - rows.observed
        allowed = rows.analysis_error**2 + (DOBSON_ERROR * rows.observed) ** 2
        figures[f"Dobson by {name}: bias"] = misfit.mean()
        figures[f"Dobson by {name}: RMS"] = (misfit**2).mean() ** 0.5
        figures[f"Dobson by {name}: stated"] = (rows.analysis_error**2).mean() ** 0.5
        figures[f"Dobson by {name}: over allowed"] = ((misfit**2).mean() / allowed.mean()) ** 0.5
    return figures


def against_msr(run: Path, data: Path, year: int, filtered: bool) -> dict[str, float]:
    october = records.minus_msr(run, data, f"{year}-10", filtered).mean("lon")
    january = records.minus_msr(run, data, f"{year}-01", filtered).sel(lat=slice(70, 90))
    return {
        "MSR, October, worst zonal mean beyond 70°": float(
            abs(october[abs(october.lat) > 70]).max()
        ),
        "MSR, January, RMS north of 70°N": np.hypot(*records.bias_and_scatter(january)),
    }


def vortex_core(ozone: xr.DataArray, year: int) -> float:
    """The highest value south of 80°S as the sun returns."""
    return float(ozone.sel(time=slice(f"{year}-08-25", f"{year}-09-15"), lat=slice(-90, -80)).max())


def sawtooth(ozone: xr.DataArray, files: list[Path]) -> float:
    """The largest second difference in latitude of a monthly zonal mean, beyond the grids' own.

    The run's output has their rows. In a row that they lack, all of it counts.
    """
    observed = pd.concat(map(_zonal_means, files)).rename_axis(["month", "lat"])
    observed = observed.groupby(["month", "lat"]).mean().unstack().reindex(columns=ozone.lat)
    ours = ozone.mean("lon").groupby("time.month").mean().sel(month=observed.index.to_numpy())
    bend, theirs = (abs(np.diff(each, 2, axis=1)) for each in (ours, observed))
    return float(np.where(theirs > 3, 0, bend).max())


def hole_minimum(run: Path, files: list[Path], year: int, filtered: bool) -> dict[str, float]:
    """The run's minus that of the grids in 2°×3° cells, from 21 September to 16 October."""
    first, last = f"{year}-09-21", f"{year}-10-16"
    days = reanalysis.hole(
        run, daily=True, start=first, end=last, filtered=filtered, progress=False
    )
    theirs = {
        records.date_of(path).item(): records.cell_means(path)[0][records.SCORED_ON.lat < -40]
        for path in files
        if first <= str(records.date_of(path)) <= last
    }
    observed = pd.Series({day: np.nanmin(ozone) for day, ozone in theirs.items()})
    ours = days.set_index("date").minimum[observed.index]
    return {
        "hole's minimum, mean of days": (ours - observed).mean(),
        "hole's minimum, lowest": ours.min() - observed.min(),
    }


def _zonal_means(path: Path) -> pd.Series:
    ((_, day),) = readers.read(path)
    month = np.full(len(day), records.date_of(path).item().month)
    return pd.Series(day.total_ozone).groupby([month, day.lat.astype(float)]).mean()
