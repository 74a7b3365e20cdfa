"""Print the 3D model's figures in docs/validation.md. It takes about ten minutes on two cores."""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from studies.validation import records, weather
from transport.grid import Grid
from transport.threads import available_cores

DATA, TWIN = records.DATA, records.ROOT / "runs" / "twin.toml"
TABLES = {"built-in": "", "Cariolle": "cariolle", "LINOZ": "linoz/linoz*", "CHEM2D": "chem2d-opp"}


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


def ten_years(folder: Path, name: str) -> str:
    """The twin's true atmosphere, which assimilates nothing, on a coarser grid."""
    keys = {"observations": [], "grid.dlat": 10, "grid.dlon": 24, "output.every": "1d"}
    keys |= {"output.dlat": 10, "output.dlon": 24, "checkpoint.every": "365d"}
    if TABLES[name]:
        keys["chemistry.table"] = str(DATA / "chemistry" / TABLES[name])
    ozone = _run(TWIN, folder, years="1996-2005", set=keys).total_ozone_truth.load()
    means = [Grid(*y.shape).mean(y.values) for y in ozone.groupby("time.year").mean()]
    drift = np.polyfit(range(8), means[2:], 1)[0]
    return (
        f"Ten free years, {name}: {ozone.min():.0f} to {ozone.max():.0f} DU, global mean "
        f"{means[-1]:.0f} DU, drift after two years {drift:+.2f} DU/yr"
    )


def real_winds(folder: Path) -> str:
    folder.mkdir()
    ratios = [weather.pv_against_persistence(DATA, day) for day in range(4)]
    return (
        f"Bell over the poles: l2 error {weather.bell_error(folder):.1%}\n"
        f"PV on NCEP winds, error over persistence's: {np.round(ratios, 2)}"
    )


def real_ozone(folder: Path) -> str:
    """OMI on 22-24 January 2005, after a day's spin-up, with the winds of the 23rd held fixed."""
    files = records.unpack(DATA, 2005, folder)[20:24]
    keys = records.only(files, "OMI", error=4.59)
    keys["meteorology.files"] = str(DATA / "meteorology" / "era-interim-2005-01-23")
    out = folder / "run"
    _run(records.ROOT / "runs/msr.toml", out, start="2005-01-21", end="2005-01-24", set=keys)
    rows = xr.open_zarr(out / "feedback.zarr").to_dataframe()
    rows = rows.query("status == 0 and time >= '2005-01-22T02'")
    changes = np.diff([records.cell_means(path)[0] for path in files], axis=0)
    persistence = _rms(xr.DataArray(changes, {"lat": records.SCORED_ON.lat}, ["day", "lat", "lon"]))
    omf = np.average((rows.observed - rows.forecast) ** 2, weights=np.cos(np.radians(rows.lat)))
    celsius = rows.query("abs(lat) < 60").effective_temperature.mean() - 273.15
    return (
        f"Real OMI in 3D: OmF {omf**0.5:.1f} DU RMS, persistence {persistence:.1f} DU; effective "
        f"temperature within 60° {celsius:.1f} °C"
    )


def main() -> None:
    if not DATA.is_dir():
        sys.exit(f"no real data in {DATA}")
    logging.disable()
    jobs = [
        (real_winds,),
        (real_ozone,),
        (twin, 2008, False),
        (twin, 1994, False),
        (twin, 2008, True),
    ]
    jobs += [(ten_years, name) for name in TABLES]
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        futures = [
            pool.submit(f, Path(scratch, str(n)), *rest) for n, (f, *rest) in enumerate(jobs)
        ]
        for future in futures:
            print(future.result(), flush=True)


if __name__ == "__main__":
    main()
