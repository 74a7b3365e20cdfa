"""Print the 3D model's figures in docs/reference/accuracy.md.

It takes a few minutes on two cores.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from studies.validation import records, weather
from transport.threads import available_cores

DATA, TWIN = records.DATA, records.ROOT / "runs" / "twin.toml"


def _run(file: Path, out: Path, **options: object) -> xr.Dataset:
    reanalysis.run(file, out=out, threads=1, progress=False, **options)
    return xr.open_zarr(out / "analysis.zarr", chunks=None)


def _rms(field: xr.DataArray) -> float:
    return float(np.sqrt((field**2).weighted(np.cos(np.radians(field.lat))).mean()))


def twin(folder: Path, year: int, free: bool) -> str:
    store = _run(TWIN, folder, years=year, set={"observations": []} if free else {})
    error = store.total_ozone - store.total_ozone_truth
    return (
        f"Simulated twin, {year}{', free run' * free}: RMS error "
        f"{_rms(error / store.total_ozone_truth):.2%}, "
        f"actual/stated {_rms(error) / _rms(store.total_ozone_error):.2f}"
    )


def real_winds(folder: Path) -> str:
    folder.mkdir()
    ratios = [weather.pv_against_persistence(DATA, day) for day in range(4)]
    return (
        f"Bell over the poles: l2 error {weather.bell_error(folder):.1%}\n"
        f"PV on NCEP winds, error over persistence's: {np.round(ratios, 2)}"
    )


def main() -> None:
    if not DATA.is_dir():
        sys.exit(f"no real data in {DATA}")
    logging.disable()
    jobs = [
        (real_winds,),
        (twin, 2008, False),
        (twin, 1994, False),
        (twin, 2008, True),
    ]
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        futures = [
            pool.submit(f, Path(scratch, str(n)), *rest) for n, (f, *rest) in enumerate(jobs)
        ]
        for future in futures:
            print(future.result(), flush=True)


if __name__ == "__main__":
    main()
