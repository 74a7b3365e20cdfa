"""How an instrument's error varies with solar zenith angle and latitude.

Hollingsworth-Lönnberg's fit is done again with the noise free in each bin. Desroziers' diagnostic
would not do: where the forecast's error is misstated, it blames the observations of that latitude.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from reanalysis.runfile.fields import factor_at

UNKNOWN = -99  # the bin of a pair that lies in two, or has no angle
_SZA_EDGES = np.array([30, 50, 60, 70, 75, 80])  # degrees
_FEWEST = 2000  # pairs in a bin
_NEGLIGIBLE = 0.2  # a curve is left as it is unless some factor would change by more than this
Curve = list[list[float]]  # pairs of an angle and a factor


@dataclass(frozen=True)
class Terms:
    """A fitted variogram, with a row for each group of pairs."""

    observed: np.ndarray
    noise: np.ndarray  # the observations' part
    forecast: np.ndarray  # (group, term): the terms of the rest
    weight: np.ndarray


def sza_bin(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """That of each pair of angles."""
    bins = _SZA_EDGES.searchsorted(one)
    return np.where((bins == _SZA_EDGES.searchsorted(other)) & (one + other >= 0), bins, UNKNOWN)


def fit(sums: pd.DataFrame, terms: Terms) -> dict[str, Curve]:
    """The factors on the fitted noise, by run-file key, for the curves that are not level.

    The two angles go together, so latitude gets only what the solar zenith angle leaves.
    """
    curves, noise, weight = {}, terms.noise, terms.weight
    for key, bins, angle in ("sza_factors", "sza_bin", "sza"), ("latitude_factors", "band", "lat"):
        totals = sums.groupby(bins)[["pairs", angle]].sum().drop(UNKNOWN, errors="ignore")
        totals = totals[totals.pairs >= _FEWEST]
        if len(totals) < 2:
            continue
        inside = sums[bins].to_numpy()[:, None] == totals.index.to_numpy()
        within = replace(terms, noise=noise, weight=weight * inside.any(axis=1))
        level, shape = _factors(inside, within)
        if abs(np.log(shape)).max() > _NEGLIGIBLE:  # a level alone is the error's scale
            factors = level * shape
            curves[key] = np.column_stack([totals[angle] / totals.pairs, factors]).tolist()
            noise, weight = noise * (inside @ factors**2), weight * inside.any(axis=1)
    return curves


def _factors(inside: np.ndarray, terms: Terms) -> tuple[float, np.ndarray]:
    """The mean factor on the noise, and each bin's over it. `inside` is (group, bin)."""
    count, weight = inside.shape[1], terms.weight
    design = np.column_stack([inside * terms.noise[:, None], terms.forecast])
    found = nnls(design * weight[:, None], terms.observed * weight, maxiter=1000)[0]
    say = (weight * terms.noise) ** 2 @ inside + 1e-30
    mean = np.average(found[:count], weights=say) + 1e-30
    variance = found[:count] / mean
    # The forecast's part follows its model only roughly. Where it outweighs the noise, a factor
    # says more of that than of the instrument, and is drawn back toward 1.
    noise, rest = (weight**2 * x @ inside for x in (terms.noise, terms.forecast @ found[count:]))
    trust = 1 / (1 + (rest / (noise * np.maximum(variance, 1) + 1e-30)) ** 2)
    return float(np.sqrt(mean)), np.sqrt(1 + trust * (variance - 1)).clip(1 / 3, 3)


def times(curve: Curve, other: Curve) -> Curve:
    """The product at the angles of the first, rounded for a run file."""
    angle, factor = np.transpose(curve)
    product = (factor * factor_at(other, angle)).clip(0.1, 10)
    return np.column_stack([angle.round(1), product.round(2)]).tolist()
