"""The real daily grids, and the measures by which a run is compared with real data."""

import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from obsops import catalogue, grid_errors, readers
from reanalysis.runner.status import RunStatus
from transport.grid import Grid
from transport.regrid import means_of_map

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
COLUMN_RUN = ROOT / "runs" / "column.toml"
STORES = "analysis.zarr", "smoothed.zarr"
SCORED_ON = Grid.spaced(2, 3)


def unpack(data: Path, year: int, folder: Path) -> list[Path]:
    """The daily grids of a year, in order of date."""
    with tarfile.open(data / "satellite" / "daily-grids" / f"L3_ozone_{year}.tar.bz2") as archive:
        archive.extractall(folder, filter="data")
    return sorted((folder / str(year)).glob("*.txt"))


def date_of(path: Path) -> np.datetime64:
    digits = path.stem[-8:]
    return np.datetime64(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}")


def only(files: list[Path], name: str = "NASA", **keys: object) -> dict[str, Any]:
    """The override that gives a run file these grids in place of its own instruments."""
    return {"observations": [{"name": name, "files": [str(path) for path in files], **keys}]}


def run(
    files: list[Path],
    out: Path,
    start: str,
    end: str,
    preset: str = "",
    smooth: bool = False,
    **output: object,
) -> RunStatus:
    """runs/column.toml on those of `files` that fall in the period."""
    files = [path for path in files if start <= str(date_of(path)) <= end]
    keys = {f"output.{key}": value for key, value in output.items()} | {"smoother.enabled": smooth}
    keys |= only(files, **({"bias": {"preset": preset}} if preset else {}))
    return reanalysis.run(
        COLUMN_RUN, start=start, end=end, out=out, set=keys, threads=1, progress=False
    )


def run_withholding(files: list[Path], out: Path, start: str, end: str) -> list["Withheld"]:
    """Run without every fifth day from the eleventh on, and score both STORES on those days."""
    days = np.arange(np.datetime64(start) + 10, np.datetime64(end), 5)
    withheld = [path for path in files if date_of(path) in days]
    run(
        sorted(set(files) - set(withheld)), out, start, end, smooth=True, dlat=2, dlon=3, every="3h"
    )
    return [score_withheld(out, withheld, files, name) for name in STORES]


def with_patch(files: list[Path], day: str, folder: Path) -> list[Path]:
    """`files`, but with a table in `folder` for that `day`, 20 % too high in a tropical patch."""
    (path,) = (each for each in files if str(date_of(each)) == day)
    ((_, rows),) = readers.read(path)
    patch = (abs(rows.lat) < 10) & (abs(rows.lon - 30) < 15)
    columns = {name: getattr(rows, name) for name in ("lat", "lon", "sza")}
    columns["time"] = rows.time.astype("M8[s]")
    columns["total_ozone"] = rows.total_ozone * np.where(patch, 1.2, 1)
    columns["error"] = grid_errors.tuned(catalogue.describe(path, None), rows)
    folder.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(spoilt := folder / f"{path.stem}.csv", index=False)
    return [spoilt if each == path else each for each in files]


def total_ozone(run: Path, filtered: bool = True) -> xr.DataArray:
    return xr.open_zarr(run / STORES[not filtered], chunks=None).total_ozone


def swath_edge(run: Path, filtered: bool) -> float:
    """The RMS change from field to field where the satellite has just passed, over that elsewhere.

    Both are within 60° of the equator, with each latitude counting by its area.
    """
    ozone = total_ozone(run, filtered).sel(lat=slice(-60, 60))
    rows = xr.open_zarr(run / "feedback.zarr", chunks=None)[["time", "lat", "lon"]].load()
    places, index = (
        SCORED_ON.locate(rows.lat, rows.lon),
        ozone.time.searchsorted(rows.time, "right"),
    )
    passed = np.zeros((len(ozone) + 1, *SCORED_ON.shape), bool)
    passed[index, places.j, places.i] = True
    cells = SCORED_ON.locate(*np.meshgrid(ozone.lat, ozone.lon, indexing="ij"))
    passed = passed[9:-1, cells.j, cells.i]  # after the cold start
    squares = ozone[8:].diff("time") ** 2
    weights = np.cos(np.radians(ozone.lat))
    inside, outside = (squares.where(w).mean(["time", "lon"]) @ weights for w in (passed, ~passed))
    return float(np.sqrt(inside / outside))


def cell_means(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A day's ozone and time (s) in 2°×3° cells; NaN where fewer than four values fall in one."""
    ((_, day),) = readers.read(path)
    places = SCORED_ON.locate(day.lat, day.lon)
    cell, size = places.j * SCORED_ON.nlon + places.i, SCORED_ON.nlat * SCORED_ON.nlon
    count = np.bincount(cell, minlength=size)
    count = np.where(count >= 4, count, np.nan)
    ozone, time = (np.bincount(cell, v, size) / count for v in (day.total_ozone, day.time))
    return ozone.reshape(SCORED_ON.shape), time.reshape(SCORED_ON.shape)


@dataclass(frozen=True)
class Withheld:
    """Area-weighted mean squares over withheld days, each (day, lat), and their weights."""

    days: np.ndarray
    weight: np.ndarray
    analysis: np.ndarray
    persistence: np.ndarray
    stated: np.ndarray

    def rms(self, name: str, where: np.ndarray | bool = True) -> float:
        return float(np.sqrt(getattr(self, name).sum(where=where) / self.weight.sum(where=where)))


def score_withheld(run: Path, withheld: list[Path], files: list[Path], name: str) -> Withheld:
    """Compare a run, with output at 2°×3°, and the day before with each grid that it never saw.

    The run is interpolated to the time of each overpass. Both are scored on the same cells: those
    seen on both days.
    """
    store = xr.open_zarr(run / name, chunks=None)
    seconds = store.time.to_numpy().astype("M8[s]").astype(np.int64)
    by_date = {date_of(path): path for path in files}
    days, sums = [], []
    for path in withheld:
        if (before := by_date.get(date_of(path) - 1)) is None:
            continue
        (observed, time), (yesterday, _) = cell_means(path), cell_means(before)
        j, i = np.nonzero(np.isfinite(observed + yesterday) & (time < seconds[-1]))
        if not len(j):
            continue
        index, part = np.divmod(np.interp(time[j, i], seconds, np.arange(len(seconds))), 1)
        first, index = int(index.min()), (index - index.min()).astype(int)
        maps = store.isel(time=slice(first, first + index.max() + 2))
        ozone, stated = (
            (1 - part) * field[index, j, i] + part * field[index + 1, j, i]
            for field in (maps.total_ozone.to_numpy(), maps.total_ozone_error.to_numpy())
        )
        terms = 1, ozone - observed[j, i], (yesterday - observed)[j, i], stated
        sums.append([np.bincount(j, SCORED_ON.area[j, 0] * t**2, SCORED_ON.nlat) for t in terms])
        days.append(date_of(path))
    return Withheld(np.array(days), *np.transpose(sums, (1, 0, 2)))


def minus_msr(run: Path, data: Path, month: str, filtered: bool = True) -> xr.DataArray:
    """The run's mean for a month ("2005-01") minus the MSR's, on the run's output grid."""
    ozone = total_ozone(run, filtered).sel(time=month)
    name = f"C3S_OZONE-L4-TC-ASSIM_MSR-{month.replace('-', '')}-fv0021.nc"
    with xr.open_dataset(data / "reference" / "msr-monthly" / name, decode_times=False) as msr:
        theirs = msr.total_ozone_column[0].sortby(["latitude", "longitude"]).astype(float)
        axes = theirs.latitude.to_numpy(), theirs.longitude.to_numpy()
        return ozone.mean("time") - means_of_map(theirs.to_numpy(), *axes, Grid(*ozone.shape[1:]))


def bias_and_scatter(difference: xr.DataArray) -> tuple[float, float]:
    weighted = difference.weighted(np.cos(np.radians(difference.lat)))
    return float(weighted.mean()), float(weighted.std())
