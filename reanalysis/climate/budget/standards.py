"""From who held the record, and whom each was tied to, to the budget of its lasting errors."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt

from reanalysis.climate.budget.holdings import Holdings
from reanalysis.climate.budget.table import Budget
from reanalysis.runfile.observations import Observations

# In % a decade, at 1σ: of a merged record of zonal means, and of one instrument.
# See docs/method/climate.md
# gives the sources.
ZONAL_DRIFT, INSTRUMENT_DRIFT = 0.3, 1.0
ZONAL_LEVEL = 0.5  # %, at 1σ: of zonal means that no stations have given a level
_DECADE = 120  # months


def budget(holdings: Holdings, tables: Sequence[Observations]) -> Budget:
    """`tables` are the run's instruments. Those that play no part in the record are left out."""
    chains, share = _Chains(holdings, tables), _shares(holdings)
    errors = np.zeros((2, *share.shape))
    for number in np.flatnonzero(share.any(axis=(0, 2))).tolist():
        for source, own in chains.errors(number).items():
            errors[:, :, source] += share[:, number] * own
    kept = np.flatnonzero(share.any(axis=(0, 2)) | errors.any(axis=(0, 1, 3)))
    names, (offset, drift) = [tables[n].name for n in kept.tolist()], errors[:, :, kept]
    return Budget(holdings.months, names, share[:, kept], offset, drift, chains.renewal[:, kept])


def _shares(holdings: Holdings) -> np.ndarray:
    """By precision, but zonal means hold only the days that have no local observations."""
    local, zonal = (
        sums / sums.sum(axis=1, keepdims=True).clip(1e-300)
        for sums in (holdings.local, holdings.zonal)
    )
    has_local, has_zonal = local.any(axis=1), zonal.any(axis=1)
    seen = np.zeros(has_local.shape)
    np.add.at(seen, holdings.month_of_day, holdings.recent())
    seen /= np.bincount(holdings.month_of_day)[:, None]
    seen = np.where(has_local & has_zonal, seen, has_local)[:, None]
    month, band = _nearest(has_local | has_zonal)
    return (seen * local + (1 - seen) * zonal)[month, :, band].transpose(0, 2, 1)


def _nearest(known: np.ndarray) -> np.ndarray:
    """The indices (2, month, band) of the nearest `known` band, in the nearest month that has one.

    The polar night gets its ozone, and so its errors, from the sunlit edge.
    """
    if not known.any():
        return np.indices(known.shape)
    return distance_transform_edt(~known, (100, 1), return_distances=False, return_indices=True)


class _Chains:
    """Each instrument has its own errors, and those of its anchors back to their standard."""

    def __init__(self, holdings: Holdings, tables: Sequence[Observations]) -> None:
        self._tables, self._zonal = tables, holdings.gives_zonal_means
        self._numbers = {table.name: number for number, table in enumerate(tables)}
        self._heard = holdings.ozone.sum(axis=2) > 0  # (month, instrument)
        self._corrections = 100 * holdings.correction_error / holdings.ozone.clip(1e-300)
        for number, own in enumerate(self._corrections.swapaxes(0, 1)):
            own[:] = own[*_nearest(holdings.ozone[:, number] > 0)]
        self.renewal = np.zeros(self._heard.shape)
        self._found: dict[int, dict[int, np.ndarray]] = {}

    def errors(self, number: int, followers: tuple[int, ...] = ()) -> dict[int, np.ndarray]:
        """By the instrument that causes them: the offset and the drift (2, month, band), in %."""
        if number not in self._found:
            self._found[number] = self._errors(number, followers)
        return self._found[number]

    def _errors(self, number: int, followers: tuple[int, ...]) -> dict[int, np.ndarray]:
        table, months = self._tables[number], np.arange(len(self._heard))
        acting, correction = self._acting(number, followers), self._corrections[:, number].copy()
        errors: dict[int, np.ndarray] = {}
        if (tied := np.flatnonzero(acting >= 0)).size:
            # Without its anchor, an instrument keeps the errors it had then, and drifts by itself.
            since = tied[(tied.searchsorted(months, "right") - 1).clip(0)]
            self.renewal[:, number] = np.cumsum(acting >= 0) / 12
            for anchor in np.unique(acting[tied]).tolist():
                follows = (acting[since] == anchor)[:, None]
                for source, theirs in self.errors(anchor, (*followers, number)).items():
                    errors[source] = errors.get(source, 0) + theirs[:, since] * follows
                if not self._zonal[anchor]:  # such a correction's error holds its anchor's already
                    inherited = self._corrections[since, anchor] * follows
                    correction = np.sqrt((correction**2 - inherited**2).clip(0))
        else:
            since = months[self._heard[:, number]][[0, -1]].mean()
        drift = self._drift(number) * (months - since)[:, None] / _DECADE
        level = ZONAL_LEVEL if self._zonal[number] and table.files and not table.bias else 0
        offset = np.hypot(
            correction, level if table.systematic_percent is None else table.systematic_percent
        )
        return errors | {number: np.array(np.broadcast_arrays(offset, drift))}

    def _acting(self, number: int, followers: tuple[int, ...]) -> np.ndarray:
        """For each month, the first of its anchors that observes with it; or else -1."""
        bias, acting = self._tables[number].bias, np.full(len(self._heard), -1)
        for anchor in reversed([self._numbers[name] for name in bias.anchor] if bias else []):
            if anchor not in followers:
                together = self._heard[:, anchor] & self._heard[:, number]
                acting[together] = -1 if anchor == number else anchor
        return acting

    def _drift(self, number: int) -> float:
        table = self._tables[number]
        if table.drift_percent is not None or not table.files:
            return table.drift_percent or 0
        return ZONAL_DRIFT if self._zonal[number] else INSTRUMENT_DRIFT
