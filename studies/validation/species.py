"""The SIMULATED twin with several gases, in two seasons that its errors were not fitted to.

    python -m studies.validation.species [FOLDER]

Each run lasts 40 days, and the last 25 are judged. The runs are kept if a folder is given.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from studies.validation import species_twin as twin
from studies.validation.bounds import Report
from studies.validation.species_twin import rms, span
from transport.species import Species

STARTS, DAYS, SPIN_UP = ("2008-04-01", "2012-10-01"), 40, 15
RUNS = {  # the gases that each observes, and its other keys
    "all": (None, {"smoother.enabled": True, "smoother.look_ahead": "5d"}),
    "control": ([], {}),
    "N2O alone": (["N2O"], {}),
}


def season(folder: Path, start: str) -> dict[str, Path]:
    return {
        name: twin.run(folder / f"{name} {start}", start, DAYS, keys, gases)
        for name, (gases, keys) in RUNS.items()
    }


def errors(run: Path, species: Species, store: str = "analysis") -> xr.Dataset:
    return twin.judged(twin.squares(run, species, SPIN_UP, store))


def judge(runs: dict[str, Path], start: str, report: Report) -> None:
    for species in (each for each in twin.SPECIES if twin.SETTINGS.observing(each)):
        ours, free = errors(runs["all"], species), errors(runs["control"], species)
        smoothed, name = errors(runs["all"], species, "smoothed"), species.name
        since = str(np.datetime64(start) + SPIN_UP)
        table = reanalysis.omf(runs["all"], "layer", species=name, start=since)
        table = table[table.pressure.between(twin.TOP, twin.BOTTOM)]
        print(f"{start}, {name}: error {rms(ours.actual):.1%}, control {rms(free.actual):.1%}")
        twin.compare(ours, smoothed, free, 0.7, report)
        chi2 = np.average(table.chi2, weights=table["count"])
        report.within(f"  χ² ({span(table.chi2)})", chi2, 0.8, 1.25)

    methane = twin.SETTINGS.named("CH4")
    split, free = (errors(runs[name], methane) for name in ("N2O alone", "control"))
    words = f"{start}, CH4 from N2O alone, over the control's ({span(split.actual / free.actual)})"
    report.within(words, rms(split.actual) / rms(free.actual), 0, 1)
    print(f"  over the stated: {rms(split.actual) / rms(split.stated):.2f}")


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as temporary, ProcessPoolExecutor(2) as pool:
        folder = Path(next(iter(sys.argv[1:]), temporary))
        for start, runs in zip(STARTS, pool.map(season, [folder] * 2, STARTS), strict=True):
            judge(runs, start, report)
    report.finish()


if __name__ == "__main__":
    main()
