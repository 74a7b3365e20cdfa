"""Runs of the SIMULATED twin with several gases, and their errors against its truth."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.runfile.reading import load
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
    """The mean squares of the `actual` and `stated` error and of the `truth`, by level and lat."""
    with xr.open_zarr(out / f"{store}.zarr") as data:
        data = data.sel(time=slice(data.time[0] + np.timedelta64(spin_up, "D"), None))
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
