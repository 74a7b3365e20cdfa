"""Print the smoother's figures on SIMULATED data in docs/reference/accuracy.md.

It takes about ten minutes. `column.py` and `climate.py` give those on real data.
"""

import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import xarray as xr

import reanalysis
from studies.validation import dense, records
from studies.validation.profiles import EXPERIMENTS, rms
from transport.threads import available_cores


def _run(name: str, out: Path, keys: dict, **period: object) -> list[xr.Dataset]:
    keys = keys | {"smoother.enabled": True}
    file = records.ROOT / "runs" / name
    reanalysis.run(file, out=out, set=keys, threads=1, progress=False, **period)
    return [xr.open_zarr(out / store, chunks=None).load() for store in records.STORES]


def twin(out: Path, year: int) -> str:
    """The output is twice as fine as the model, so it also holds errors within cells."""
    rows = []
    for store in _run("twin.toml", out, {}, years=year):
        error = store.total_ozone - store.total_ozone_truth
        percent = 100 * error / store.total_ozone_truth
        cells = percent.coarsen(lat=2, lon=2).mean()
        rows.append(
            {
                "RMS error, %": float(rms(percent)),
                "in the model's cells": float(rms(cells)),
                "and within 60°": float(rms(cells.sel(lat=slice(-60, 60)))),
                "actual over stated": float(rms(error) / rms(store.total_ozone_error)),
            }
        )
    table = pd.DataFrame(rows, ["filter", "smoother"]).T.eval("ratio = smoother / filter")
    return f"Twin, {year}\n{table.round(2).to_string()}"


def profiles(out: Path, name: str) -> str:
    """After five days of spin-up."""
    keys = {"observations": EXPERIMENTS[name]}
    stores = [s.sel(time=slice("2008-01-06", None)) for s in _run("twin-profiles.toml", out, keys)]
    column = [rms(s.total_ozone / s.total_ozone_truth - 1) for s in stores]
    levels = [rms(s.ozone / s.ozone_truth - 1) for s in stores]
    stated = levels[1] / rms(stores[1].ozone_error / stores[1].ozone_truth)
    table = xr.Dataset({"smoother over filter": levels[1] / levels[0], "over stated": stated})
    return f"{name}: column {column[1] / column[0]:.2f}\n{table.to_pandas().round(2).T.to_string()}"


def main() -> None:
    logging.disable()
    for length, drift in (10, 0), (1500, 0.05):
        found = {name: round(value, 3) for name, value in dense.compare(length, drift).items()}
        print(f"Correlated over {length} km, drifting {drift} cells a step: {found}", flush=True)
    jobs = [(profiles, name) for name in list(EXPERIMENTS)[-2:]] + [(twin, 2008), (twin, 1994)]
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        futures = [pool.submit(f, Path(scratch, str(n)), key) for n, (f, key) in enumerate(jobs)]
        for future in futures:
            print(future.result(), flush=True)


if __name__ == "__main__":
    main()
