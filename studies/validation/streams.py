"""Print the seams and spin-ups in docs/reference/accuracy.md.

It takes about a quarter of an hour.
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.assembly import engine, models
from reanalysis.assembly.engine import Engine
from reanalysis.runfile.reading import load
from studies.validation import records
from transport import threads
from transport.times import DAY, date_of

AGES = 5, 10, 30, 60, 120  # days
RUNS = records.ROOT / "runs"


def _real(folder: Path, name: str, **options: object) -> xr.DataArray:
    keys = records.only([folder / "2005"]) | {"output.dlat": 2, "output.dlon": 3}
    keys["smoother.enabled"] = False
    out = folder / name
    status = reanalysis.run(records.COLUMN_RUN, out=out, set=keys, progress=False, **options)
    for seam in status.seams:
        print(seam)
    return xr.open_zarr(out / "analysis.zarr", chunks=None).total_ozone.load()


def _rms(difference: xr.DataArray, south: float, north: float) -> xr.DataArray:
    band = difference.sel(lat=slice(south, north))
    return np.sqrt((band**2).weighted(np.cos(np.radians(band.lat))).mean(["lat", "lon"]))


def _line(name: str, values: list[float]) -> str:
    return f"{name:50}" + "".join(f"{value:8.2f}" for value in values)


def real_year(folder: Path) -> Iterator[str]:
    """OMI in 2005: four streams, and a start in the Antarctic autumn, against one run."""
    records.unpack(records.DATA, 2005, folder)
    serial = _real(folder, "serial")
    difference = _real(folder, "streams", streams=4) - serial
    for name, band in {
        "within 60°": (-60, 60),
        "south of 60°S": (-90, -60),
        "north of 60°N": (60, 90),
    }.items():
        rms = _rms(difference, *band)
        yield f"Streams minus serial {name}: {rms.max():.2f} DU RMS at worst, {rms.mean():.2f} mean"
    late = _real(folder, "late", start="2005-05-01")
    late = (late - serial).isel(time=[4 * age for age in AGES])
    yield _line("Days since a cold start", AGES)
    yield _line("Real, from 1 May: within 60°, DU", _rms(late, -60, 60).values)
    yield _line("  south of 60°S, DU", _rms(late, -90, -60).values)


def _cycle(file: str, keys: dict, first: int, days: int) -> Engine:
    period = {"period.start": str(date_of(first)), "period.end": str(date_of(first + days * DAY))}
    settings = load(RUNS / file, keys | period)
    none = [[] for _ in settings.observations]
    return engine.assemble(settings, models.build(settings, resuming=False), none, {}, Path())


def _pair(file: str, keys: dict, first: int, lead: int, same_truth: bool) -> Iterator[list[Engine]]:
    """At each of the AGES, a cycle that began at `first`, and one that began `lead` days before."""
    logging.disable()
    with threads.using(1):
        old = _cycle(file, keys, first - lead * DAY, lead + AGES[-1])
        while old.time < first:
            old.advance()
        new = _cycle(file, keys, first, AGES[-1])
        for name, array in new.truth.atmosphere.arrays().items() if same_truth else ():
            array[...] = old.truth.atmosphere.arrays()[name]
        for age in AGES:
            while new.time < first + age * DAY:
                old.advance(), new.advance()
            yield [new, old]


def _mean(cycle: Engine, field: np.ndarray) -> float:
    return cycle.state.atmosphere.ozone.grid.mean(field)


def profiles() -> list[str]:
    """From March, with the nadir instruments of the twin on a coarser grid."""
    keys = {"grid.dlat": 10, "grid.dlon": 10, "observations.1.orbit.spacing": 400}
    layers, rows = {"1-10": (1, 10), "10-50": (10, 50), "50-200": (50, 200)}, []
    for new, old in _pair("twin-profiles.toml", keys, 13939 * DAY, 60, same_truth=True):
        hpa = load(RUNS / "twin-profiles.toml", keys).grid.vertical.middles / 100
        square = (
            100
            * (new.state.atmosphere.ozone.mean - old.state.atmosphere.ozone.mean)
            / old.truth.ozone.mean
        ) ** 2
        within = (square[(hpa > a) & (hpa <= b)].mean(axis=0) for a, b in layers.values())
        rows.append([_mean(old, each) ** 0.5 for each in within])
    return [
        _line(f"Simulated profiles, {k} hPa, %", v)
        for k, v in zip(layers, np.transpose(rows), strict=True)
    ]


def anchors() -> list[str]:
    keys, rows = {"observations.1.bias": {"method": "anchor", "anchor": "simulated TOMS"}}, []
    for cycles in _pair("twin-biased.toml", keys, 12478 * DAY, 60, same_truth=True):
        new, old = (each.state.anchors.biases[1].arrays() for each in cycles)
        used = old["counts"][2].sum(axis=0)  # the instrument's own columns in each bin
        rows.append(np.sqrt(np.average((new["bias"] - old["bias"]) ** 2, weights=used)))
    return [_line("Simulated anchored bias, DU", rows)]


def truth() -> list[str]:
    rows = []
    for new, old in _pair("twin.toml", {"observations": []}, 13879 * DAY, 730, same_truth=False):
        rows.append(_mean(old, (new.truth.ozone.column() - old.truth.ozone.column()) ** 2) ** 0.5)
    return [_line("The 3D twin's truth, DU", rows)]


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    with tempfile.TemporaryDirectory() as scratch:
        for line in real_year(Path(scratch)):
            print(line, flush=True)
    with ProcessPoolExecutor(threads.available_cores()) as pool:
        for future in [pool.submit(each) for each in (profiles, anchors, truth)]:
            print("\n".join(future.result()), flush=True)


if __name__ == "__main__":
    main()
