"""How far 4D-Var corrects the SIMULATED twin's winds, from each tracer and from all three.

    python -m studies.validation.winds

Each run lasts 20 days, in two seasons that nothing was fitted to, and the last ten are judged.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from reanalysis.runfile.reading import load
from studies.validation import species_twin
from studies.validation.bounds import Report
from studies.validation.records import ROOT
from transport.levels import ATMOSPHERE
from transport.meteorology.layered import Layered
from transport.meteorology.stirred import Stirred
from transport.winds import RADIUS, speeds

RUN_FILE = ROOT / "runs/twin-winds.toml"
STARTS, DAYS, SPIN_UP = ("2008-01-01", "2012-10-01"), 20, 10
SETS = ("O3",), ("N2O",), ("CH4",), ("O3", "N2O", "CH4")


def errors(out: Path, spin_up: int) -> xr.Dataset:
    """The error of u and v, `before` and `after` the correction, in the middle of each window."""
    settings = load(out / "resolved.toml", {})
    grid, step = settings.grid.horizontal, settings.step
    shape = grid, settings.grid.vertical
    winds = [
        Layered(Stirred(*shape, *settings.period.span, truth=t), *shape, float)
        for t in (False, True)
    ]
    depth = np.diff(settings.grid.vertical.edges())[:, None, None] / ATMOSPHERE
    with xr.open_zarr(out / "minimisation.zarr") as stored:
        added = stored[["u", "v"]].sel(
            time=slice(stored.time[0] + np.timedelta64(spin_up, "D"), None)
        )
        added = added.load().to_dataarray("wind").transpose("time", ...)
    before = []
    for time in added.time.to_numpy().astype("M8[s]").astype(int) + settings.window // 2:
        ours, true = (each.during(int(time), None, step).fluxes for each in winds)
        flow = np.array(speeds(ours.east - true.east, ours.north - true.north, grid))
        before.append(flow * RADIUS**2 / (depth * step))
    return xr.Dataset({"before": added.copy(data=before), "after": added + before})


def rms(found: xr.Dataset) -> xr.Dataset:
    """Of the vector wind from 100 to 10 hPa, in m/s."""
    squares = (found.sel(level=slice(10, 100)) ** 2).sum("wind")
    return squares.weighted(np.cos(np.radians(found.lat))).mean() ** 0.5


def judged(case: tuple[str, tuple[str, ...]]) -> xr.Dataset:
    start, gases = case
    with tempfile.TemporaryDirectory() as out:
        species_twin.run(Path(out), start, DAYS, {}, gases, RUN_FILE)
        return rms(errors(Path(out), SPIN_UP))


def main() -> None:
    report, cases = Report(), list(product(STARTS, SETS))
    with ProcessPoolExecutor(2) as pool:
        found = dict(zip(cases, pool.map(judged, cases), strict=True))
    for start in STARTS:
        *alone, together = (float(found[start, s].after / found[start, s].before) for s in SETS)
        print(f"{start}: the winds are wrong by {float(found[start, SETS[0]].before):.2f} m/s")
        for (name,), share in zip(SETS[:-1], alone, strict=True):
            print(f"  share left with {name}: {share:.3f}")
        report.within("  with all three", together, 0, min(0.8, *alone))
    report.finish()


if __name__ == "__main__":
    main()
