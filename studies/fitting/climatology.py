"""Fit the climatology of total ozone, write transport/climatology.toml, and judge it.

    python -m studies.fitting.climatology

It is fitted to monthly zonal means of SBUV and the MSR, and to the South Pole's Dobson, in the odd
years other than 1999. The other years judge it.
"""

import textwrap
from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from studies.validation import references
from studies.validation.records import DATA, ROOT
from transport import climatology
from transport.climatology import Hole
from transport.times import DAY

FIRST_GUESS = 1985, 3, -66, 4, 245, 10, 325, 12, 330, 20, 0.4, 80  # the numbers of a Hole
# Neither sun nor moon can be measured at the pole around the equinox, so the data would allow
# a sudden onset. Sondes show that the loss takes five weeks, which is a width of 8 days.
LEAST = 1970, 1, -80, 1, 200, 8, 280, 5, 280, 5, 0, 0
SMOOTHNESS = 0.02  # in the polar night, where nothing is measured, this alone shapes the series
EDGE_ERROR = 0.028  # the daily grids' systematic error under the lowest sun
# The other two sources are all that there is near the poles and in the dark.
WEIGHTS = {"SBUV": 1.0, "MSR": 1.0, "Dobson": 0.7}


def measurements() -> pd.DataFrame:
    """Rows of source, time (s), lat, ozone (DU), and the days that each is a mean over."""
    msr = references.msr_zonal_means(DATA)
    rows = {
        "SBUV": references.sbuv_zonal_means(DATA).query("days >= 20").assign(days=30),
        "MSR": msr[msr.lat % 5 == 0].assign(days=30),
        "Dobson": references.south_pole(DATA).assign(days=0),
    }
    table = pd.concat(rows, names=["source", None]).reset_index("source").reset_index(drop=True)
    year = pd.to_datetime(table.time, unit="s").dt.year
    return table.assign(year=year, fitted=(year % 2 == 1) & (year != 1999)).query("year >= 1970")


def terms(rows: pd.DataFrame, hole: Hole) -> np.ndarray:
    """Averaged over each row's days, since the hole opens within a month."""
    time, lat, days = (rows[name].to_numpy(float)[:, None] for name in ("time", "lat", "days"))
    return climatology.terms(time + DAY * days * np.array([-1, 0, 1]) / 3, lat, hole).mean(axis=1)


def roughness() -> np.ndarray:
    """A penalty for each coefficient, which rises with its wavenumbers."""
    penalties = []
    for across, yearly in climatology.NATURAL, climatology.DEPLETION:
        harmonic = np.concatenate([np.arange(yearly + 1), np.arange(1, yearly + 1)])
        penalties.append(np.outer(harmonic**2, np.arange(across + 1) ** 2).ravel())
    return SMOOTHNESS * np.diag(np.concatenate([*penalties, [0]]))


def hole_of(numbers: np.ndarray) -> Hole:
    return Hole(*numbers[:-2].reshape(-1, 2).tolist(), *numbers[-2:].tolist())


def fit(rows: pd.DataFrame) -> tuple[Hole, np.ndarray]:
    """The series is linear, so only the hole's numbers are searched for."""
    weight, penalty = rows.source.map(WEIGHTS).to_numpy(), roughness()
    wanted = np.concatenate([weight * rows.ozone, np.zeros(len(penalty))])

    def solve(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = np.vstack([weight[:, None] * terms(rows, hole_of(numbers)), penalty])
        coefficients = np.linalg.solve(design.T @ design, design.T @ wanted)
        return coefficients, design @ coefficients - wanted

    best = least_squares(lambda x: solve(x)[1], FIRST_GUESS, bounds=(LEAST, np.inf), x_scale="jac")
    numbers = best.x.round(3)
    return hole_of(numbers), solve(numbers)[0].round(2)


def judge(rows: pd.DataFrame, hole: Hole, coefficients: np.ndarray) -> pd.DataFrame:
    """The climatology minus the measurements, in DU."""
    band = pd.cut(rows.lat, [-91, -60, 60, 91], labels=["60-90°S", "60°S-60°N", "60-90°N"])
    misfit = (terms(rows, hole) @ coefficients - rows.ozone).groupby([rows.source, band])
    return misfit.agg(count="count", bias="mean", rms=lambda x: np.sqrt(np.mean(x**2)))


def night(rows: pd.DataFrame, hole: Hole, coefficients: np.ndarray) -> dict[str, float]:
    """Regressions of the departures in the polar night, for transport/meteorology/night.py.

    A run sees the sunlit edge with the EDGE_ERROR that the MSR has had taken out, so that is added.
    """
    month = pd.to_datetime(rows.time, unit="s").dt.to_period("M")
    rows = rows.assign(month=month, departure=rows.ozone - terms(rows, hole) @ coefficients)
    msr, sbuv, dobson = (rows[rows.source == name] for name in ("MSR", "SBUV", "Dobson"))
    found = {}
    for number, edge in (1, 65), (10, 75):
        maps = msr[msr.month.dt.month == number]
        departure = maps.pivot_table("departure", "month", "lat")
        error = EDGE_ERROR * maps.ozone[maps.lat == edge].mean()
        found[f"85°N on {edge}°N in month {number}"] = _slope(departure[85], departure[edge], error)
    sunlit = sbuv.sort_values("lat").groupby("month").departure.first()
    pole = dobson[dobson.month.dt.month.between(4, 8)].groupby("month").departure.mean()
    found["South Pole on the last sunlit zone"] = _slope(pole, sunlit)
    found["South Pole on the month before"] = _slope(pole, pole.shift(1, freq="M"))
    return found


def _slope(y: pd.Series, x: pd.Series, error: float = 0) -> float:
    y, x = pd.concat([y, x], axis=1).dropna().to_numpy().T
    return float(np.mean(x * y) / (np.mean(x * x) + error**2))


def main() -> None:
    rows = measurements()
    hole, coefficients = fit(rows[rows.fitted])
    numbers = textwrap.indent(textwrap.fill(" ".join(f"{c:g}," for c in coefficients), 98), "  ")
    lines = "".join(f"{name} = {pair}\n" for name, pair in asdict(hole).items())
    (ROOT / "transport/climatology.toml").write_text(
        "# Written by studies/fitting/climatology.py. climatology.py says what the terms are.\n\n"
        f"coefficients = [\n{numbers}\n]\n\n[hole]\n{lines}"
    )
    print(judge(rows[~rows.fitted], hole, coefficients).round(1).to_string())
    print(pd.Series(night(rows[rows.fitted], hole, coefficients)).round(2).to_string())


if __name__ == "__main__":
    main()
