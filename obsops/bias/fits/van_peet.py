"""Estimating the factors of van Peet et al. (2018, 5.4) from retrievals paired with sondes."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from obsops.bias.regression import MAD
from obsops.bias.shrinkage import in_doubt, shrunk_alone
from obsops.bias.sondes import MAX_CLOUD_FRACTION, MAX_HOURS, Colocations, Pairs
from obsops.bias.van_peet import (
    ENOUGH_SONDES,
    LARGEST,
    SMALLEST,
    Bin,
    Layer,
    Period,
    VanPeet,
    bin_of,
    layer_of,
)
from transport.exceptions import InputError
from transport.times import date_of

# Where each bin starts, in degrees. The paper does not give its own.
SZA_BINS, VZA_BINS = [0, 40, 60, 75], [0, 30]
LEAST_SONDES = 10  # for a layer to have a factor at all

_OUTLIER, _NEVER_OUTLIER = 5.0, 0.3  # in robust standard deviations, and as a relative difference
# How far a factor is expected to be from that of the pool around it: a layer's from 1, a year's
# from its layer's, and a bin's from that of the wider angles.
_TYPICAL = {"layers": 0.1, "years": 0.02, "bins": 0.03}

_Ratio = tuple[float, float]  # a factor and its sampling error


def fit(colocations: Colocations) -> VanPeet:
    """The factors that bring the retrievals to the kernel-smoothed sondes."""
    limits = f"within {colocations.max_distance:g} km and {MAX_HOURS:g} hours"
    if (pairs := colocations.pairs()) is None:
        raise InputError(
            f"no pairs: none of {colocations.sondes} sondes has one of the {colocations.profiles} "
            f"satellite profiles {limits}"
            + (f" with a cloud fraction under {MAX_CLOUD_FRACTION}" if colocations.cloudy else "")
        )
    if (sondes := len(np.unique(pairs.sonde))) < LEAST_SONDES:
        raise InputError(
            f"only {sondes} of {colocations.sondes} sondes have a clear satellite profile "
            f"{limits}, and {LEAST_SONDES} are needed: take a longer period or wider limits"
        )
    edges = _typical_edges(pairs)
    index = np.where(np.isfinite(pairs.smoothed), layer_of(pairs, 100 * np.array(edges)), -1)
    samples = [_Sample.of(pairs, index == k) for k in range(len(edges) - 1)]
    if (most := max(sample.sondes for sample in samples)) < LEAST_SONDES:
        raise InputError(
            f"at most {most} sondes cover any one of the satellite's layers, and {LEAST_SONDES} "
            "are needed: they burst too low, or have gaps"
        )
    shrinking = _Shrinking()
    layers = [
        Layer(top_hpa=top, bottom_hpa=bottom, periods=_periods(sample, shrinking))
        for (top, bottom), sample in zip(pairwise(edges), samples, strict=True)
    ]
    if not any(layer.periods for layer in layers):
        raise InputError(
            f"the satellite and the sondes differ by more than a factor of {LARGEST:g} in every "
            "layer: check their units"
        )
    return VanPeet(
        max_distance_km=colocations.max_distance,
        max_hours=MAX_HOURS,
        pairs=len(pairs.sonde),
        sondes=sondes,
        climatological_temperature=bool(pairs.density.any()),
        sza_bins_from=SZA_BINS,
        vza_bins_from=VZA_BINS,
        layers=layers,
        shrunk=shrinking.notes(),
    )


def _typical_edges(pairs: Pairs) -> list[float]:
    """The median grid of the longest profiles, in hPa from the top. Levels meet halfway in ln p."""
    length = np.isfinite(pairs.top).sum(axis=1)
    top, bottom = (
        np.median(np.sort(p[length == length.max()], axis=1)[:, : length.max()], axis=0) / 100
        for p in (pairs.top, pairs.bottom)
    )
    edges = np.r_[top[0], np.sqrt(bottom[:-1] * top[1:]), bottom[-1]]
    if (top == bottom).all():
        first, last = (edges[1] / edges[0], edges[-1] / edges[-2]) if len(top) > 1 else (1.1, 1.1)
        edges[[0, -1]] *= 1 / first, last
    return sorted({float(f"{edge:.4g}") for edge in edges})


@dataclass(frozen=True)
class _Sample:
    """The comparisons in one layer. The arrays are (n,), and as in Pairs."""

    sonde: np.ndarray
    time: np.ndarray
    sza_bin: np.ndarray
    vza_bin: np.ndarray
    retrieved: np.ndarray
    smoothed: np.ndarray
    doubt: np.ndarray
    log: bool

    @classmethod
    def of(cls, pairs: Pairs, chosen: np.ndarray) -> Self:
        """The `chosen` (n, m) elements, less the gross outliers that a median would ignore."""
        rows = np.nonzero(chosen)[0]
        x, y, doubt = (
            a[chosen].astype(float) for a in (pairs.retrieved, pairs.smoothed, pairs.doubt)
        )
        angles = bin_of(pairs.sza[rows], SZA_BINS), bin_of(pairs.vza[rows], VZA_BINS)
        log = bool(pairs.log.all())
        sample = cls(pairs.sonde[rows], pairs.time[rows], *angles, x, y, doubt, log)
        if not len(rows):
            return sample
        # This treats both sides alike, and stays bounded where noise brings one near zero.
        difference = 2 * (y - x) / np.maximum(abs(x) + abs(y), 1e-30)
        off = abs(difference - np.median(difference))
        return sample[off <= max(_OUTLIER * MAD * np.median(off), _NEVER_OUTLIER)]

    def __len__(self) -> int:
        return len(self.sonde)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "log"})

    @property
    def sondes(self) -> int:
        return len(np.unique(self.sonde))

    def by_sonde(self, values: np.ndarray) -> np.ndarray:
        """The mean for each sonde, whose pixels share its error and so count once."""
        _, number, count = np.unique(self.sonde, return_inverse=True, return_counts=True)
        return np.bincount(number, values) / count

    def ratio(self, least: int) -> _Ratio | None:
        """Σ sonde / Σ retrieval and its sampling error, by a jackknife over the sondes.

        A mean of ratios would be too high by the square of the retrieval's relative noise.
        """
        if (n := self.sondes) < least:
            return None
        if self.log:  # the filter compares these in logarithms, so that is where the bias must go
            logs = self.by_sonde(np.log(self.smoothed / self.retrieved))
            factor = np.exp(logs.mean())
            error = factor * logs.std(ddof=1) / np.sqrt(n)
        else:
            x, y = self.by_sonde(self.retrieved), self.by_sonde(self.smoothed)
            if x.sum() <= max(x.max(), 0):
                return None
            others = (y.sum() - y) / (x.sum() - x)
            factor = n * y.sum() / x.sum() - (n - 1) * others.mean()
            error = others.std() * np.sqrt(n - 1)
        # Student's t widens the error of a small sample, so that twice it still covers 95 %.
        error *= stdtrit(n - 1, ndtr(2)) / 2
        return (factor, error) if SMALLEST < round(factor, 4) < LARGEST else None

    def stated(self, ratio: _Ratio, parts: list[_Ratio | None]) -> dict:
        """The keys of an Estimate. A pool's error includes how far its `parts` truly differ."""
        factor, error = ratio
        excess = [(part[0] - factor) ** 2 - part[1] ** 2 for part in parts if part]
        spread = max(sum(excess) / len(excess), 0) if excess else 0
        error = np.sqrt(error**2 + spread + (factor * self.by_sonde(self.doubt).mean()) ** 2)
        return {"factor": round(factor, 4), "error": round(error, 4), "sondes": self.sondes}


class _Shrinking:
    """Draws each factor toward that of the pool around it, and counts where that matters."""

    def __init__(self) -> None:
        self._doubts: dict[str, list[bool]] = {kind: [] for kind in _TYPICAL}

    def toward(self, pool: _Ratio, ratio: _Ratio, kind: str, *, same: bool = False) -> _Ratio:
        """The `ratio` of a part of the `pool`, which may have the `same` comparisons."""
        if same:
            return pool
        (factor, error), typical = ratio, _TYPICAL[kind]
        self._doubts[kind].append(in_doubt(factor - pool[0], error, typical))
        apart, spread = shrunk_alone(factor - pool[0], error, typical)
        return pool[0] + apart, spread

    def notes(self) -> dict[str, str] | None:
        goals = {"layers": "1", "years": "their layer's", "bins": "that of wider angles"}
        notes = {
            kind: f"{sum(doubts)} of {len(doubts)} factors, toward {goals[kind]}"
            for kind, doubts in self._doubts.items()
            if any(doubts)
        }
        return notes or None


def _periods(sample: _Sample, shrinking: _Shrinking) -> list[Period]:
    """A period for each year. One with too few sondes joins the next, and the last the previous."""
    if not (layer := sample.ratio(LEAST_SONDES)):
        return []
    layer = shrinking.toward((1.0, 0.0), layer, "layers")
    year = sample.time.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    spans: list[list[int]] = []
    count = ENOUGH_SONDES
    for this in np.unique(year).tolist():
        if count >= ENOUGH_SONDES:
            spans.append([this, this])
            count = 0
        spans[-1][1] = this
        count += sample[year == this].sondes
    if count < ENOUGH_SONDES and len(spans) > 1:
        spans[-2:] = [[spans[-2][0], spans[-1][1]]]

    periods = []
    for first, last in spans:
        part = sample[(first <= year) & (year <= last)]
        if ratio := part.ratio(LEAST_SONDES):
            date = date_of(np.floor(part.by_sonde(part.time).mean()))
            ratio = shrinking.toward(layer, ratio, "years", same=len(part) == len(sample))
            bins, ratios = _bins(part, ratio, shrinking)
            stated = part.stated(ratio, ratios)
            periods.append(Period(first_year=first, last_year=last, date=date, bins=bins, **stated))
    return periods


def _bins(
    sample: _Sample, whole: _Ratio, shrinking: _Shrinking
) -> tuple[list[Bin], list[_Ratio | None]]:
    """The bins that have enough sondes, and the ratios of the narrowest of them."""
    bins = []
    narrowest: list[_Ratio | None] = []
    for i, sza in enumerate(SZA_BINS):
        pool = sample[sample.sza_bin == i]
        if pooled := pool.ratio(ENOUGH_SONDES):
            cells = [pool[pool.vza_bin == j] for j in range(len(VZA_BINS))]
            ratios = [cell.ratio(ENOUGH_SONDES) for cell in cells]
            wider = shrinking.toward(whole, pooled, "bins", same=len(pool) == len(sample))
            bins.append(Bin(sza_from=sza, **pool.stated(wider, ratios)))
            for vza, cell, ratio in zip(VZA_BINS, cells, ratios, strict=True):
                if ratio:
                    own = shrinking.toward(wider, ratio, "bins", same=len(cell) == len(pool))
                    bins.append(Bin(sza_from=sza, vza_from=vza, **cell.stated(own, [])))
            narrowest += ratios if all(ratios) else [pooled]
    return bins, narrowest
