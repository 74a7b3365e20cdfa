"""The SIMULATED twin with ozone and temperature, in two seasons that nothing was fitted to.

python -m studies.validation.coupling [analysis] [forecasts] [bias] [balance]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from obsops.bias import files
from obsops.radiances import PEAKS
from studies.validation import coupled_twin as twin
from studies.validation.bounds import Report
from studies.validation.coupled_twin import LIMB, MICROWAVE, OZONE, only
from studies.validation.species_twin import by_level, compare, mean_squares, rms, squares
from transport import species
from transport.species import TEMPERATURE

STARTS, DAYS, SPIN_UP = ("2008-04-01", "2012-10-01"), 40, 15
PLANTED, MODEL_BIAS = np.array([0.4, -0.6, 0.8, 1.2, 1.8]), 2.0  # K: by channel, and the model's
LEADS = [1, 3, 5, 10]  # days
LAYERS = {"100-10 hPa": slice(9, 106), "10-1 hPa": slice(1, 9), "100-1 hPa": slice(1, 106)}


def run(out: Path, start: str, keys: dict, days: int = DAYS) -> Path:
    keys = twin.period(start, days) | keys
    return reanalysis.run(twin.RUN_FILE, out=out, set=keys, threads=1, progress=False).directory


def errors(out: Path, store: str = "analysis") -> xr.Dataset:
    """The temperature's RMS errors in K, by level from 100 to 1 hPa."""
    return by_level(squares(out, TEMPERATURE, SPIN_UP, store)).sel(level=slice(1, 106))


def analysis(folder: Path, start: str, report: Report) -> None:
    smooth = {"smoother.enabled": True, "smoother.look_ahead": "5d"}
    out = run(folder / "limb", start, only(OZONE, LIMB) | smooth)
    ours, smoothed = errors(out), errors(out, "smoothed")
    free = errors(run(folder / "control", start, only()))
    print(f"error {rms(ours.actual):.2f} K, control {rms(free.actual):.2f} K")
    compare(ours, smoothed, free, 0.6, report)


def forecasts(folder: Path, start: str, report: Report) -> None:
    """A year of pairs, each from one analysis. Their random heating is far larger than ozone's."""
    first = np.datetime64(f"{start[:4]}-01-01")
    days, pairs = twin.period(str(first), 365 + LEADS[-1]), []
    cycle = reanalysis.Session(twin.RUN_FILE, set=days | only(OZONE, LIMB))
    both = [
        reanalysis.Session(twin.RUN_FILE, set=days | only() | heating, profiles=True)
        for heating in ({"coupling.heating": 1}, {"coupling.heating": 0})
    ]
    while cycle.time < first + 360:
        cycle.advance("10d")
        pairs.append([squared_errors(session, cycle.snapshot()) for session in both])
    table = np.array(pairs)  # (start, heating, lead, layer)
    ours, theirs = np.sqrt(table.mean(axis=0))
    doubt = np.diff(table, axis=1)[:, 0].std(axis=0) / np.sqrt(len(pairs)) / (ours + theirs)
    print(f"{len(pairs)} forecasts of {LEADS} days; RMS errors in K")
    for n, name in enumerate(LAYERS):
        print(f"{name}: interactive {ours[:, n].round(3)}, climatological {theirs[:, n].round(3)}")
        print(f"  margin {(theirs - ours)[:, n].round(4)} ± {doubt[:, n].round(4)}")
    growth = np.diff((theirs - ours)[:, 0], prepend=0)
    report.within("the margin's least growth in the lower stratosphere", growth.min(), 0, np.inf)


def squared_errors(session: reanalysis.Session, snapshot: object) -> list[list[float]]:
    """Of a forecast of the temperature: (lead, layer)."""
    session.restore(snapshot)
    found = []
    for days in np.diff(LEADS, prepend=0):
        session.advance(f"{days}d")
        error = by_level(mean_squares(session.fields().expand_dims("time"), TEMPERATURE)).actual
        found.append([rms(error.sel(level=each)) ** 2 for each in LAYERS.values()])
    return found


def bias(folder: Path, start: str, report: Report) -> None:
    planted = {f"observations.{MICROWAVE}.planted_bias": {"layers": PLANTED.tolist()}}
    planted |= {"coupling.planted_bias": MODEL_BIAS}
    for name, anchors, expected, most in (
        ("free", (), PLANTED - MODEL_BIAS, 0.5),  # the truth's random heating has a mean too
        ("anchored", (LIMB,), PLANTED, 0.1),
    ):
        keys = twin.period(start, DAYS) | only(MICROWAVE, *anchors) | planted
        (path,) = reanalysis.bias_fit(twin.RUN_FILE, out=folder / name, set=keys, progress=False)
        offset, omf = np.transpose([(each.offset, each.omf) for each in files.read(path).channels])
        print(f"{name}, at {PEAKS} hPa: {offset.round(2)} for {expected}; mean OmF {omf.round(2)}")
        report.within("  its largest error, K", abs(offset - expected).max(), 0, most)
        keys = only(MICROWAVE, LIMB) | planted | {f"observations.{MICROWAVE}.bias": str(path)}
        out = run(folder / f"with {name}", start, keys, SPIN_UP + 5)
        table = reanalysis.omf(
            out, "layer", instruments=MICROWAVE, start=str(np.datetime64(start) + SPIN_UP)
        )
        print(f"  both assimilated: error {rms(errors(out).actual):.2f} K,", end=" ")
        print(f"the channels' mean OmF {table.omf_mean.round(2).tolist()}")


def balance(folder: Path, start: str, report: Report) -> None:
    """Ozone's error with each operator over that without one. No gain is expected of them."""
    for observed in (LIMB,), (LIMB, OZONE):
        found = {}
        for kind in "none", "statistical", "photochemical", "overhead":
            data = twin.fields(start, 16, 6, only(*observed) | {"coupling.balance": kind})
            error = by_level(mean_squares(data, species.OZONE))
            layers = slice(1, 3), slice(3, 10), slice(10, 106)
            found[kind] = np.array([rms((error.actual / error.truth).sel(level=x)) for x in layers])
        print(
            f"{', '.join(observed)}: {(100 * found['none']).round(2)} % at 1-3, 3-10 and 10-100 hPa"
        )
        for kind, each in list(found.items())[1:]:
            print(f"  {kind}: {(each / found['none']).round(3)} times that", flush=True)


def main() -> None:
    report, parts = Report(), {each.__name__: each for each in (analysis, forecasts, bias, balance)}
    for name in sys.argv[1:] or parts:
        for start in STARTS:
            print(f"== {name}, from {start}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                parts[name](Path(folder), start, report)
    report.finish()


if __name__ == "__main__":
    main()
