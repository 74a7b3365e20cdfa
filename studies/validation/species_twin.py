"""Runs of the SIMULATED twin with several gases, and their errors against its truth."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.runfile.reading import load
from studies.validation.bounds import Report
from studies.validation.records import ROOT
from transport.species import Species

RUN_FILE = ROOT / "runs/twin-species.toml"
SETTINGS = load(RUN_FILE, {})
SPECIES = [SETTINGS.named(None), *SETTINGS.gases]
TOP, BOTTOM = 3, 70  # hPa: what is judged


def run(
    out: Path,
    start: str,
    days: int,
    keys: dict[str, Any],
    gases: Collection[str] | None = None,
    run_file: Path = RUN_FILE,
) -> Path:
    """With only the instruments of the `gases`, if they are given."""
    tables = [t.model_dump(exclude_none=True) for t in load(run_file, {}).observations]
    keys = {"observations": [t for t in tables if gases is None or t["species"] in gases]} | keys
    end = str(np.datetime64(start) + days - 1)
    reanalysis.run(run_file, start=start, end=end, out=out, set=keys, threads=1, progress=False)
    return out


def squares(out: Path, species: Species, spin_up: int, store: str = "analysis") -> xr.Dataset:
    """The `mean_squares` in a store after the `spin_up`, which is in days."""
    with xr.open_zarr(out / f"{store}.zarr") as data:
        data = data.sel(time=slice(data.time[0] + np.timedelta64(spin_up, "D"), None))
        return mean_squares(data, species)


def mean_squares(data: xr.Dataset, species: Species) -> xr.Dataset:
    """Those of the `actual` and `stated` error and of the `truth`, by level and lat."""
    value, stated, truth = (data[species.key + end].load() for end in ("", "_error", "_truth"))
    fields = xr.Dataset({"actual": value - truth, "stated": stated, "truth": truth}).astype(float)
    return ((fields / species.stored_as) ** 2).mean(("time", "lon"))


def by_level(fields: xr.Dataset, south: float = 0, north: float = 90) -> xr.Dataset:
    """Their RMS over the latitudes between these distances from the equator."""
    weights = np.cos(np.radians(fields.lat)) * (
        (abs(fields.lat) >= south) & (abs(fields.lat) < north)
    )
    return fields.weighted(weights).mean("lat") ** 0.5


def judged(fields: xr.Dataset) -> xr.Dataset:
    """RMS errors by level from TOP to BOTTOM, as shares of the level's RMS truth."""
    rms = by_level(fields).sel(level=slice(TOP, BOTTOM))
    return rms / rms.truth


def rms(by_level: xr.DataArray) -> float:
    return float(np.sqrt((by_level**2).mean()))


def span(by_level: xr.DataArray) -> str:
    return f"{float(by_level.min()):.2f} to {float(by_level.max()):.2f} by level"


def compare(
    ours: xr.Dataset, smoothed: xr.Dataset, control: xr.Dataset, most: float, report: Report
) -> None:
    """Report RMS errors by level. The filter may leave at `most` this share of the control's."""
    for words, actual, other, low, high in (
        ("over the control's", ours.actual, control.actual, 0, most),
        ("over the stated", ours.actual, ours.stated, 0.7, 1.4),
        ("smoothed, over the filter's", smoothed.actual, ours.actual, 0, 1),
        ("smoothed, over the stated", smoothed.actual, smoothed.stated, 0.7, 1.4),
    ):
        report.within(f"  {words} ({span(actual / other)})", rms(actual) / rms(other), low, high)
