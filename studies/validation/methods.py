"""The filter, the smoother, 3D-Var and 4D-Var side by side, for docs/reference/accuracy.md.

    python -m studies.validation.methods [twin] [gross] [column] [hindcast]

Times are the processor's, on one thread, in seconds for a day.
"""

import logging
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.assimilation.quality import FLAGGED
from reanalysis.runfile.reading import load
from studies.validation import hindcast, records
from studies.validation.bounds import Report

TWIN = records.ROOT / "runs/twin.toml"
STARTS, SPIN_UP = ("2008-01-01", "2012-01-01"), 10
METHODS: dict[str, dict[str, Any]] = {
    "filter": {},
    "smoother": {"smoother.enabled": True},
    "3D-Var": {"filter.method": "3dvar"},
    "4D-Var": {"filter.method": "4dvar"},
}
WITH_WINDS = {"4D-Var with winds": METHODS["4D-Var"] | {"variational.winds.enabled": True}}
CONTROLLED = {"quality_control.enabled": True}


def timed(settings: Any, out: Path, start: Any, days: int, keys: dict[str, Any]) -> float:
    """A first day loads the kernels."""
    logging.disable()
    for folder, count in (out / "warm", 1), (out / "run", days):
        began, end = time.process_time(), str(np.datetime64(start) + count - 1)
        reanalysis.run(
            settings, start=str(start), end=end, out=folder, set=keys, threads=1, progress=False
        )
    return (time.process_time() - began) / days


def store_of(keys: dict[str, Any]) -> str:
    return records.STORES[keys.get("smoother.enabled", False)]


def in_twin(case: tuple[str, dict[str, Any]], days: int = 366) -> dict[str, float]:
    """RMS errors of total ozone in DU, the time, and the % of the rows that were flagged."""
    start, keys = case
    with tempfile.TemporaryDirectory() as out:
        found = {"time": timed(TWIN, Path(out), start, days, keys)}
        since = np.datetime64(start) + SPIN_UP
        fields = xr.open_zarr(f"{out}/run/{store_of(keys)}").sel(time=slice(since, None)).load()
        rows = xr.open_zarr(f"{out}/run/feedback.zarr").load()
    errors = {
        "error": fields.total_ozone - fields.total_ozone_truth,
        "stated": fields.total_ozone_error,
    }
    errors["polar"] = errors["error"].where(abs(fields.lat) > 60)
    for name, error in errors.items():
        found[name] = float((error**2).weighted(np.cos(np.radians(fields.lat))).mean()) ** 0.5
    if "weight" in rows:
        found["flagged"] = 100 * float((rows.weight < FLAGGED).sum() / rows.weight.count())
    return found


def twin(pool: ProcessPoolExecutor, report: Report) -> None:
    cases = list(product(STARTS, methods := WITH_WINDS | METHODS))
    found = dict(zip(cases, pool.map(in_twin, [(s, methods[m]) for s, m in cases]), strict=True))
    for case, figures in found.items():
        print(*case, {name: round(value, 3) for name, value in figures.items()})
    for start in STARTS:
        kalman, _, three, four = (found[start, name]["error"] for name in METHODS)
        report.within(f"{start}: 3D-Var's error over the filter's", three / kalman, 0, 1.3)
        report.within("  4D-Var's over the filter's", four / kalman, 0, 1.05)
        report.within("  4D-Var's over 3D-Var's", four / three, 0, 1)


def gross(pool: ProcessPoolExecutor, report: Report) -> None:
    """Also without the check against the forecast, which catches most gross errors by itself."""
    count = len(load(TWIN, {}).observations)
    spoilt = {f"observations.{n}.orbit.gross_errors": 0.02 for n in range(count)}
    for name, limit in product(("filter", "3D-Var"), (3.0, 100.0)):
        keys = METHODS[name] | {"screening.max_omf": limit}
        cases = [(STARTS[0], keys | a | b) for a in ({}, spoilt) for b in ({}, CONTROLLED)]
        clean, good, unchecked, checked = pool.map(partial(in_twin, days=40), cases)
        words = f"{name}, max_omf {limit:g}: the error over the clean run's"
        print(f"{words}, without quality control: {unchecked['error'] / clean['error']:.3f}")
        report.within("  with it", checked["error"] / clean["error"], 0, 1.05)
        report.within("  % of the rows flagged in the clean run", good["flagged"], 0, 0.5)
        print(f"  and with gross errors: {checked['flagged']:.2f}")


def withholding(
    settings: Any,
    files: list[Path],
    start: np.datetime64,
    days: int,
    unseen: list[Path],
    keys: dict[str, Any],
) -> str:
    """The scores on each of up to two `unseen` days, or else on all together."""
    given = [f for f in files if f not in unseen and 0 <= records.date_of(f) - start < days]
    keys = {"smoother.enabled": False, "output.dlat": 2, "output.dlon": 3} | keys
    with tempfile.TemporaryDirectory() as out:
        seconds = timed(settings, Path(out), start, days, keys | records.only(given, "OMI"))
        sets = [unseen] if len(unseen) > 2 else [[each] for each in unseen]
        scores = [records.score_withheld(Path(out) / "run", s, files, store_of(keys)) for s in sets]
        omf = reanalysis.omf(Path(out) / "run", "day").omf_rms.to_numpy()[-3:].round(2)
    lines = [hindcast.described(each) for each in scores]
    return "\n  ".join([f"{seconds:.2f} s; OmF on the last days {omf}", *lines])


def column(pool: ProcessPoolExecutor, _: Report) -> None:
    """Real OMI from August to October 2006, without every fifth day."""
    with tempfile.TemporaryDirectory() as folder:
        files, start = records.unpack(records.DATA, 2006, Path(folder)), np.datetime64("2006-08-01")
        unseen = [f for f in files if records.date_of(f) in start + np.arange(10, 90, 5)]
        score = partial(withholding, records.COLUMN_RUN, files, start, 92, unseen)
        for name, words in zip(METHODS, pool.map(score, METHODS.values()), strict=True):
            print(f"Column model, {name}: {words}", flush=True)


def on_hindcast(pool: ProcessPoolExecutor, _: Report) -> None:
    """Real OMI on MODELLED winds, without 24 January 2005, and without the 27th."""
    weather = {"meteorology": {"files": str(records.DATA / "meteorology/hindcast-2005-01")}}
    settings, methods = weather | {"filter": {"window": "1h"}}, WITH_WINDS | METHODS
    with tempfile.TemporaryDirectory() as folder:
        files = records.unpack(records.DATA, 2005, Path(folder))
        unseen = [f for f in files if records.date_of(f) in hindcast.FIRST + np.array([4, 7])]
        score = partial(withholding, settings, files, hindcast.FIRST, 8, unseen)
        for name, words in zip(methods, pool.map(score, methods.values()), strict=True):
            print(f"Hindcast, {name}: {words}", flush=True)


def main() -> None:
    report, parts = (
        Report(),
        {"twin": twin, "gross": gross, "column": column, "hindcast": on_hindcast},
    )
    with ProcessPoolExecutor(2) as pool:
        for name in sys.argv[1:] or parts:
            parts[name](pool, report)
    report.finish()


if __name__ == "__main__":
    main()
