"""Running totals of the feedback, so that a summary need not read the store."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from obsops.status import STATUSES, Status
from transport.times import DAY, spans

RECENT_DAYS = 7
SCORED = 1.0, 100.0  # hPa: the layers that a profile's OmF is taken over
_STORED = "total", "daily", "day", "fed"
_FIRST_DAY, _DAYS = -25_567, 109_573  # of the years 1900 to 2199, counted from 1970
_ROWS, _OBSERVATIONS, _LAYERS, _OMF, _OMF2, _OMA, _OMA2, _PROFILES = _QUANTITIES = range(8)


@dataclass(frozen=True)
class Fit:
    """How one instrument fared. OmF and OmA are over its assimilated or monitored rows."""

    observations: int  # read, before averaging and screening
    rejected: dict[str, int]  # observations, by cause
    monitored: bool
    count: int  # super-observations
    omf_mean: float
    omf_rms: float
    oma_mean: float
    oma_rms: float
    unit: str  # "DU" for columns; for profiles "%" of the mean of O and F, 100 to 1 hPa


@dataclass(frozen=True)
class Tally:
    """Sums by (instrument, status, quantity): of the whole run, and of the last days with data."""

    instruments: list[str]
    total: np.ndarray
    daily: np.ndarray  # newest first
    newest: np.ndarray  # the day of daily[0]
    fed: np.ndarray  # for each day from 1900 to 2199, whether anything was assimilated

    @classmethod
    def empty(cls, instruments: list[str]) -> Self:
        shape = len(instruments), STATUSES, len(_QUANTITIES)
        return cls(
            instruments,
            np.zeros(shape),
            np.zeros((RECENT_DAYS, *shape)),
            np.array(0),
            np.zeros(_DAYS, bool),
        )

    @classmethod
    def restore(cls, instruments: list[str], arrays: dict[str, np.ndarray]) -> Self:
        return cls(instruments, *(arrays[f"tally_{name}"] for name in _STORED))

    @classmethod
    def joined(cls, first: Self, second: Self) -> Self:
        """Of two stretches of time, one after the other."""
        days = np.concatenate([second.daily, first.daily])
        daily = days[np.argsort(~days.any(axis=(1, 2, 3)), kind="stable")[:RECENT_DAYS]]
        newest = second.newest if second.total.any() else first.newest
        return cls(
            first.instruments, first.total + second.total, daily, newest, first.fed | second.fed
        )

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = self.total, self.daily, self.newest, self.fed
        return {f"tally_{name}": array for name, array in zip(_STORED, arrays, strict=True)}

    def add_columns(self, end: int, rows: dict[str, np.ndarray]) -> None:
        """Count the feedback of the window that ends at `end`."""
        omf, oma = rows["observed"] - rows["forecast"], rows["observed"] - rows["analysis"]
        self._add(end, rows, [None, rows["count"], None, omf, omf**2, oma, oma**2])

    def add_profiles(self, end: int, rows: dict[str, np.ndarray]) -> None:
        middle, members = (rows["top"] + rows["bottom"]) / 2, rows["members"]
        # Not the forecast alone, since a few that are near zero would swamp all the others.
        size = (abs(rows["observed"]) + abs(rows["forecast"])) / 2
        scored = (middle >= SCORED[0]) & (middle <= SCORED[1]) & (size > 0)
        omf, oma = (
            100 * np.where(scored, rows["observed"] - rows[k], 0) / np.where(scored, size, 1)
            for k in ("forecast", "analysis")
        )
        self._add(end, rows, [members > 0, members, scored, omf, omf**2, oma, oma**2, members])

    def _add(self, end: int, rows: dict[str, np.ndarray], terms: list[np.ndarray | None]) -> None:
        if (end - 1) // DAY != self.newest:
            self.newest[...] = (end - 1) // DAY
            self.daily[1:], self.daily[0] = self.daily[:-1].copy(), 0
        kind = rows["instrument"] * STATUSES + rows["status"]
        sums = [np.bincount(kind, term, len(self.total) * STATUSES) for term in terms]
        window = np.transpose(sums).reshape(len(self.total), STATUSES, -1)
        self.total[..., : len(terms)] += window
        self.daily[0, ..., : len(terms)] += window
        self.fed[(end - 1) // DAY - _FIRST_DAY] |= window[:, Status.ASSIMILATED].any()

    def gaps(self, days: range) -> list[range]:
        """The runs of those `days`, since 1970, on which nothing was assimilated."""
        fed = self.fed[days.start - _FIRST_DAY : days.stop - _FIRST_DAY]
        return spans(days.start + np.flatnonzero(~fed))

    def fits(self, *, recent: bool) -> dict[str, Fit]:
        sums = self.daily.sum(axis=0) if recent else self.total
        return {name: _fit(each) for name, each in zip(self.instruments, sums, strict=True)}


def _fit(sums: np.ndarray) -> Fit:
    kept = sums[Status.ASSIMILATED] + sums[Status.MONITORED]
    means = kept / (kept[_LAYERS] or np.nan)
    observations = sums[:, _OBSERVATIONS].astype(int).tolist()
    causes = [status for status in Status if status > Status.MONITORED and observations[status]]
    return Fit(
        observations=sum(observations),
        rejected={status.name.lower(): observations[status] for status in causes},
        monitored=bool(observations[Status.MONITORED]),
        count=int(kept[_ROWS]),
        omf_mean=float(means[_OMF]),
        omf_rms=float(np.sqrt(means[_OMF2])),
        oma_mean=float(means[_OMA]),
        oma_rms=float(np.sqrt(means[_OMA2])),
        unit="%" if sums[:, _PROFILES].any() else "DU",
    )
