"""Estimating the terms of van der A et al. (2010, section 3.2) from overpasses of stations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from obsops.bias import predictors
from obsops.bias.regression import Solution, centred, solve
from obsops.bias.sample import from_overpasses
from obsops.bias.scope import Fitted, Scope, rounded
from obsops.bias.shrinkage import UNKNOWN_DRIFT, UNKNOWN_OFFSET
from obsops.bias.van_der_a import UNITS, Pixels, Term, VanDerA, unknown_term
from transport.exceptions import InputError

if TYPE_CHECKING:
    import pandas as pd

TERMS = "offset", "sza", "sza_squared", "sza_step", "pixel", "vza", "time", "temperature"
GROUND_NOISE = 4.57  # DU, of one Dobson or Brewer (section 3.4)

# About the largest slopes in appendix A. A fit with a larger error would do more harm than good.
_LARGE = {"sza": 0.3, "vza": 0.1, "time": 5.0, "temperature": 0.5}
# Their usual sizes there. The step is about GOME-2's (Rochon et al. 2019, table 3).
_TYPICAL = {
    "offset": UNKNOWN_OFFSET,
    "sza": 0.1,
    "sza_squared": 0.002,
    "sza_step": 8.0,
    "pixel": 1.5,
    "vza": 0.04,
    "time": UNKNOWN_DRIFT,
    "temperature": 0.3,
}


def fit(
    overpasses: "pd.DataFrame", terms: Sequence[str] | None = None, station_offsets: bool = False
) -> VanDerA:
    """Regress ground minus satellite on `terms`, of which the offset is always one.

    With `station_offsets`, as in the paper's table 2, only changes at each ground instrument decide
    the slopes, and the offset is the mean of the instruments'. Without, it is table 3's fit.
    """
    for name in terms or ():
        if name not in TERMS:
            raise InputError(unknown_term(name, TERMS))
    wanted = None if terms is None else [name for name in TERMS[1:] if name in terms]
    sample, frame = from_overpasses(overpasses)
    vague: dict[str, str] = {}
    while True:
        design = predictors.choose(sample, frame, wanted, station_offsets, vague)
        solution = solve(design.sample, design.matrix, "free" if design.free_offsets else "ignored")
        errors = {n: solution.errors[at.start] for n, at in design.places.items() if n in _LARGE}
        worst = max(errors, key=lambda name: errors[name] / _LARGE[name], default=None)
        if not worst or errors[worst] <= _LARGE[worst]:
            break
        vague[worst] = f"its error, {errors[worst]:.2g} {UNITS[worst]}, exceeds a large real slope"
    names = [name for name, at in design.places.items() for _ in range(at.start, at.stop)]
    typical = {n: (_TYPICAL[n], UNITS.get(n, "DU")) for n in names if n not in design.undetermined}
    solution, shrunk = solution.shrunk(names, typical)
    noise, note = _noise(solution)
    return VanDerA(
        noise=noise,
        notes=[note],
        shrunk=shrunk,
        terms=_terms(design, solution),
        pixels=_pixels(design, solution),
        undetermined=design.undetermined,
        scope=Scope.of(solution, design.undetermined),
        fitted=Fitted.of(solution),
    )


def _terms(design: predictors.Design, solution: Solution) -> dict[str, Term]:
    errors = solution.errors
    correlation = solution.covariance / np.maximum(np.outer(errors, errors), 1e-300)
    place = {name: at.start for name, at in design.places.items() if name != "pixel"}
    terms: dict[str, Term] = {}
    for name, n in place.items():
        if name not in design.undetermined:
            decimals = {"offset": 3, "time": 3, "sza_step": 3, "sza_squared": 6}.get(name, 4)
            terms[name] = Term(
                value=rounded(solution.coefficients[n], decimals),
                unit=UNITS[name],
                about=design.about.get(name),
                error=rounded(errors[n], decimals),
                correlation={other: rounded(correlation[n, place[other]], 4) for other in terms},
            )
    return terms


def _pixels(design: predictors.Design, solution: Solution) -> Pixels | None:
    if (at := design.places.get("pixel")) is None:
        return None
    groups = predictors.contrasts(len(design.pixel_edges) - 1)
    return Pixels(
        first=design.pixel_edges[:-1],
        last=design.pixel_edges[-1] - 1,
        offset_du=rounded(groups @ solution.coefficients[at], 2),
        error_du=rounded(np.sqrt(np.diag(groups @ solution.covariance[at, at] @ groups.T)), 2),
    )


def _noise(solution: Solution) -> tuple[float | None, str]:
    """The satellite's share of the residual (section 3.4), and a note on how it was found."""
    used, residual = solution.used, solution.residual
    freedom = len(used) - len(np.unique(used.instrument)) - len(solution.coefficients) + 1
    if freedom < 20:
        return None, "The noise is not known: there are too few overpasses at each station."
    ground, source = GROUND_NOISE, "the paper's figure"
    # Two instruments that share an overpass differ by their own noise alone.
    shared, overpass = np.unique(used.time * len(used.names) + used.station, return_inverse=True)
    if (pairs := len(used) - len(shared)) >= 100:
        ground = float(np.sqrt(np.sum(centred(residual[:, None], overpass) ** 2) / pairs))
        source = f"from {pairs:,} pairs side by side"
    theirs = f"the ground instruments' {ground:.2f} DU ({source})"
    if (variance := np.sum(residual**2) / freedom - ground**2) < 0.01:
        return None, f"The noise is not known: the residual is no larger than {theirs}."
    return rounded(np.sqrt(variance), 2), f"The noise is the residual less {theirs}."
