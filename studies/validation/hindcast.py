"""Print the figures on the hindcast in docs/reference/accuracy.md. It takes two minutes.

The winds are MODELLED, and the ozone is real OMI. Settings were chosen on 22 and 23 January 2005.
"""

import logging
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from studies.validation import records

FIRST = np.datetime64("2005-01-20")
OUTSIDE_THE_TROPICS = abs(records.SCORED_ON.lat) > 25
BANDS = np.arange(-90, 91, 30)


def run(
    data: Path, files: list[Path], out: Path, last: np.datetime64, keys: dict[str, Any]
) -> None:
    """The 3D model with its defaults for real winds. It takes in the grids before `last`."""
    keys = records.only([f for f in files if FIRST <= records.date_of(f) < last], "OMI") | keys
    weather = {"files": str(data / "meteorology" / "hindcast-2005-01")}
    tables = {"meteorology": weather, "output": {"dlat": 2, "dlon": 3, "every": "1h"}}
    period = {"start": str(FIRST), "end": str(last + 1)}
    reanalysis.run(tables, out=out, set=keys, threads=1, progress=False, **period)


def withheld(data: Path, files: list[Path], out: Path, day: int, keys: dict) -> records.Withheld:
    """The forecast for a `day` of January."""
    date = FIRST + (day - 20)
    run(data, files, out, date, keys)
    unseen = [path for path in files if records.date_of(path) == date]
    return records.score_withheld(out, unseen, files, "analysis.zarr")


def described(found: records.Withheld) -> str:
    actual, kept, stated = (
        found.rms(name, OUTSIDE_THE_TROPICS) for name in ("analysis", "persistence", "stated")
    )
    bands = [records.SCORED_ON.lat // 30 == n for n in range(-3, 3)]
    ratios = [found.rms("analysis", band) / found.rms("stated", band) for band in bands]
    return (
        f"{actual:.1f} DU, {actual / kept:.3f} of persistence, {actual / stated:.2f} of the stated "
        f"error; by 30° {np.round(ratios, 2)}"
    )


def mean_omf(out: Path, first: str, last: str) -> pd.Series:
    """By area in each 30° band, in DU."""
    rows = xr.open_zarr(out / "feedback.zarr", chunks=None).to_dataframe()
    rows = rows[(rows.status == 0) & rows.time.dt.floor("D").between(first, last)]
    weight, band = np.cos(np.radians(rows.lat)), pd.cut(rows.lat, BANDS)
    sums = (
        each.groupby(band, observed=True).sum()
        for each in (weight * (rows.observed - rows.forecast), weight)
    )
    return next(sums) / next(sums)


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        files = records.unpack(records.DATA, 2005, folder := Path(scratch))
        for window, day in product(("30min", "1h"), (22, 23, 24)):
            out, keys = folder / f"{day}-{window}", {"filter.window": window}
            print(
                f"{day} January, {window}:",
                described(withheld(records.DATA, files, out, day, keys)),
            )
        for removed in True, False:
            keys, out = {"model_bias.enabled": removed}, folder / str(removed)
            run(records.DATA, files, out, FIRST + 6, keys)
            for days in ("2005-01-22", "2005-01-25"), ("2005-01-24", "2005-01-24"):
                print(f"Mean OmF, {keys}, {days}:", mean_omf(out, *days).to_numpy().round(2))


if __name__ == "__main__":
    main()
