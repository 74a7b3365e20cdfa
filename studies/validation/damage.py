"""Damage to a run directory, and plain xarray reading one that is being written.

python -m studies.validation.damage
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.runfile.reading import from_toml
from reanalysis.store import checkpoint

TWIN = """
period = { start = 2008-01-01, end = 2008-01-06 }
grid = { dlat = 15, dlon = 30 }
output = { dlat = 10, dlon = 20, every = "1h" }
meteorology.source = "simulated"
checkpoint.every = "8h"
[[observations]]
name = "A"
orbit = { crossing_time = "13:45", swath = 2600.0, spacing = 500.0 }
"""


def content(run: Path) -> list:
    """All that a user can get out of a run, by way of other readers than the product's."""
    stores = [xr.open_zarr(path, chunks=None).load() for path in sorted(run.glob("*.zarr"))]
    for store in stores:
        store.attrs = {"run_file": from_toml(store.run_file), "simulated": store.simulated}
    with np.load(checkpoint.files(run)[0]) as saved:
        state = {name: saved[name].tobytes() for name in saved}
    settings = from_toml((run / "resolved.toml").read_text("utf-8"))
    return [*stores, state, settings]


def spoil(file: Path, chance: random.Random) -> str:
    data, kind = bytearray(file.read_bytes()), chance.choice(["flip", "flip", "cut", "deletion"])
    place = chance.randrange(len(data) or 1)
    if kind == "flip" and data:
        data[place] ^= 1 << chance.randrange(8)
    file.write_bytes(data[:place] if kind == "cut" else data)
    if kind == "deletion":
        file.unlink()
    return kind


def spoiled(run: Path, times: int, seed: int) -> Counter[str]:
    """How often damage is "reported" with its dates, or "harmless"; or what it was."""
    chance, whole, outcomes = random.Random(seed), content(run), Counter[str]()
    files = sorted(path for path in run.rglob("*") if path.is_file())
    for file in chance.choices(files, k=times):
        original, kind = file.read_bytes(), spoil(file, chance)
        named = [d for d in reanalysis.verify(run).damage if d.file in (file, file.parent)]
        if named and (named[0].first or ".zarr" not in str(file)):
            outcomes["reported"] += 1
        else:
            pairs = zip(whole, content(run), strict=True)
            same = all(a.identical(b) if isinstance(a, xr.Dataset) else a == b for a, b in pairs)
            outcomes["harmless" if same else f"UNSEEN {kind} in {file.relative_to(run)}"] += 1
        file.write_bytes(original)
    return outcomes


def polled(run_file: Path, folder: Path, reads: int) -> Counter[str]:
    """One place's series, read over and over while runs checkpoint as fast as they can."""
    outcomes, keys = Counter[str](), {"output.every": "30min", "period.end": "2008-01-20"}
    reanalysis.run(run_file, out=folder / "whole", set=keys, progress=False)
    right = xr.open_zarr(folder / "whole/analysis.zarr").total_ozone[:, 9, 9].to_numpy()
    while outcomes.total() < reads:
        out = Path(tempfile.mkdtemp(dir=folder))
        reanalysis.run(run_file, out=out, set=keys, walltime="0:00:00", progress=False)
        command = [sys.executable, "-m", "reanalysis", "run", run_file, "--out", out, "--threads=1"]
        command += [f"--set={key}={value}" for key, value in keys.items()]
        ozone = xr.open_dataset(out / "analysis.zarr", engine="zarr", cache=False).total_ozone
        quiet, known = subprocess.DEVNULL, 1
        with subprocess.Popen(command, stdout=quiet, stderr=quiet) as run:
            while known < len(right) and run.poll() is None:
                # Around the newest field, since the files there are the ones being replaced.
                rows = slice(first := max(known - 16, 0), known + 48)
                try:
                    seen = ozone[rows, 9, 9].to_numpy()
                except Exception:
                    outcomes["failed"] += 1
                    continue
                count = np.isfinite(seen).sum()
                if first + count < known or (seen[:count] != right[rows][:count]).any():
                    outcomes["wrong"] += 1
                outcomes["right"] += bool((known := first + count) > 1)
    return outcomes


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        (run_file := (folder := Path(name)) / "twin.toml").write_text(TWIN)
        reanalysis.run(run_file, out=folder / "run", progress=False)
        print("Flips, cuts and deletions:", dict(damage := spoiled(folder / "run", 1000, seed=1)))
        print("Reads during checkpoints:", dict(reads := polled(run_file, folder, 50_000)))
    sys.exit(bool({*damage, *reads} - {"reported", "harmless", "right"}))


if __name__ == "__main__":
    main()
