"""Print the figures on profiles in docs/reference/accuracy.md.

It takes about 15 minutes on two cores.
"""

import logging
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.assimilation.observations import profiles
from reanalysis.assimilation.solvers import joint
from studies.validation import limb, records
from transport.threads import available_cores

TWIN = records.ROOT / "runs" / "twin-profiles.toml"
FLEET = {
    t["name"].removeprefix("simulated "): t for t in tomllib.loads(TWIN.read_text())["observations"]
}
SPIN_UP = np.timedelta64(5, "D")
STRATOSPHERE = slice(1, 150)  # hPa
EXPERIMENTS = {
    "free run": [],
    "OMI, 1 in 31": [FLEET["OMI"] | {"thinning": 31}],
    "OMI": [FLEET["OMI"]],
    "GOME-2": [FLEET["GOME-2"]],
    "both": [FLEET["GOME-2"], FLEET["OMI"]],
    "columns": [FLEET["OMI columns"]],
    "both and columns": [FLEET["GOME-2"], FLEET["OMI"], FLEET["OMI columns"]],
    "both and limb": [FLEET["GOME-2"], FLEET["OMI"], FLEET["limb sounder"] | {"use": "assimilate"}],
}


def rms(field: xr.DataArray) -> xr.DataArray:
    return (field**2).weighted(np.cos(np.radians(field.lat))).mean(["time", "lat", "lon"]) ** 0.5


def scores(out: Path) -> xr.Dataset:
    """RMS errors against the truth after the spin-up, in %, and their ratios to the stated ones."""
    store = xr.open_zarr(out / "analysis.zarr", chunks=None)
    store = store.sel(time=slice(store.time[0] + SPIN_UP, None)).load()
    result = {}
    for key, name in ("level", "ozone"), ("column", "total_ozone"):
        truth = store[f"{name}_truth"]
        actual = rms(store[name] / truth - 1)
        result[f"{key}_error"] = 100 * actual
        result[f"{key}_ratio"] = actual / rms(store[f"{name}_error"] / truth)
    return xr.Dataset(result)


def sonde_bias(out: Path) -> np.ndarray:
    """The analysis's mean over the sondes', minus one, in %, at each level from 100 to 10 hPa."""
    feedback = xr.open_zarr(out / "feedback.zarr", group="profiles", chunks=None)
    rows = feedback[["time", "instrument", "top", "observed", "analysis"]].to_dataframe()
    sondes = rows.instrument == feedback.instruments.index("simulated sondes")
    rows = rows[sondes & (rows.time > rows.time.min() + SPIN_UP) & (rows.top < 101)]
    means = rows.groupby("top")[["observed", "analysis"]].mean()
    return 100 * (means.analysis / means.observed - 1).to_numpy()


def twin(folder: Path, name: str) -> str:
    fleet = [*EXPERIMENTS[name], FLEET["sondes"]]
    reanalysis.run(TWIN, out=folder, set={"observations": fleet}, threads=1, progress=False)
    score, bias = scores(folder).sel(level=STRATOSPHERE), sonde_bias(folder)
    ratio = score.level_ratio
    return (
        f"Simulated, {name}: column {score.column_error:.2f} %, ratio {score.column_ratio:.2f}; "
        f"levels {(score.level_error**2).mean() ** 0.5:.2f} %, ratios {ratio.min():.2f} to "
        f"{ratio.max():.2f}; sondes {bias.min():+.1f} to {bias.max():+.1f} %"
    )


def cost(folder: Path, spacing: float, thinning: int) -> str:
    """Two days of OMI, with the stages timed. Run it on an idle machine."""
    spent: Counter[str] = Counter()

    def timed(owner: Any, name: str, stage: str) -> Callable[[], None]:
        original = getattr(owner, name)

        def wrapper(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = original(*arguments)
            spent[stage] += (time.perf_counter() - began) / 2
            return result

        setattr(owner, name, wrapper)
        return lambda: setattr(owner, name, original)

    undo = [
        timed(joint, "analyse", "analysis"),
        timed(profiles.ProfileComparison, "__init__", "summing"),
    ]
    omi = FLEET["OMI"] | {
        "thinning": thinning,
        "orbit": FLEET["OMI"]["orbit"] | {"spacing": spacing},
    }
    options = {"set": {"observations": [omi]}, "threads": 1, "progress": False}
    (fit,) = reanalysis.run(TWIN, out=folder, end="2008-01-02", **options).fits.values()
    for restore in undo:
        restore()
    return (
        f"A day of {fit.observations // 2:,} profiles in {fit.count // 2:,} cells: operator and "
        f"sums {spent['summing']:.2f} s, analysis {spent['analysis']:.2f} s"
    )


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        with ProcessPoolExecutor(available_cores()) as pool:
            folders = [Path(scratch, name) for name in EXPERIMENTS]
            real = pool.submit(limb.report, Path(scratch, "real"))
            print(*pool.map(twin, folders, EXPERIMENTS), real.result(), sep="\n", flush=True)
        cost(Path(scratch, "warm-up"), 200, 31)
        for spacing, thinning in (200, 31), (200, 1), (100, 1), (50, 1):
            print(cost(Path(scratch, f"{spacing} {thinning}"), spacing, thinning), flush=True)


if __name__ == "__main__":
    main()
