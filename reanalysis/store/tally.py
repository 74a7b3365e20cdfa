"""Running totals of the feedback, so that a summary need not read the store."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from obsops.status import STATUSES, Status
from reanalysis.assimilation.observations.zonal import MeansFeedback
from transport.species import Species
from transport.times import DAY, spans

RECENT_DAYS = 7
SCORED = 1.0, 100.0  # hPa: the layers that a profile's OmF is taken over
_STORED = "total", "daily", "day", "fed", "fed_by_means", "zonal"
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
    unit: str  # "DU" for columns; for profiles "K" or "%" of the mean of O and F, 100 to 1 hPa


@dataclass(frozen=True)
class Tally:
    """Sums by (instrument, status, quantity): of the whole run, and of the last days with data."""

    instruments: list[str]
    total: np.ndarray
    daily: np.ndarray  # newest first
    newest: np.ndarray  # the day of daily[0]
    fed: np.ndarray  # for each day from 1900 to 2199, whether columns or profiles were assimilated
    fed_by_means: np.ndarray  # the same for monthly zonal means
    zonal: np.ndarray  # for each instrument, whether it has given those

    @classmethod
    def empty(cls, instruments: list[str]) -> Self:
        shape = len(instruments), STATUSES, len(_QUANTITIES)
        return cls(
            instruments,
            np.zeros(shape),
            np.zeros((RECENT_DAYS, *shape)),
            np.array(0),
            np.zeros(_DAYS, bool),
            np.zeros(_DAYS, bool),
            np.zeros(len(instruments), bool),
        )

    @classmethod
    def restore(cls, instruments: list[str], arrays: dict[str, np.ndarray]) -> Self:
        """What an earlier release did not keep is empty."""
        empty = cls.empty(instruments).arrays()
        return cls(instruments, *(arrays.get(name, array) for name, array in empty.items()))

    @classmethod
    def joined(cls, first: Self, second: Self) -> Self:
        """Of two stretches of time, one after the other."""
        days = np.concatenate([second.daily, first.daily])
        daily = days[np.argsort(~days.any(axis=(1, 2, 3)), kind="stable")[:RECENT_DAYS]]
        newest = second.newest if second.total.any() else first.newest
        fed = first.fed | second.fed, first.fed_by_means | second.fed_by_means
        total, zonal = first.total + second.total, first.zonal | second.zonal
        return cls(first.instruments, total, daily, newest, *fed, zonal)

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = self.total, self.daily, self.newest, self.fed, self.fed_by_means, self.zonal
        return {f"tally_{name}": array for name, array in zip(_STORED, arrays, strict=True)}

    def add_columns(self, end: int, rows: dict[str, np.ndarray], feeds: bool = True) -> None:
        """Count the feedback of the window that ends at `end`. It `feeds` that day, if used."""
        omf, oma = rows["observed"] - rows["forecast"], rows["observed"] - rows["analysis"]
        self._add(end, rows, [None, rows["count"], None, omf, omf**2, oma, oma**2], feeds)

    def add_means(self, end: int, means: MeansFeedback) -> None:
        """The same for zonal means. Their totals are counted, and their layers are not."""
        day = (end - 1) // DAY - _FIRST_DAY
        self.fed_by_means[day] |= means.fed
        self.zonal[means.instruments] = True
        for rows in (rows for kind, rows in means.rows if kind == "columns"):
            self.add_columns(end, rows, feeds=False)

    def add_profiles(self, end: int, rows: dict[str, np.ndarray], species: Species) -> None:
        """Those of another gas do not make the day one that was `fed`.

        Their noise may far exceed their values, so they are set against their mean forecast.
        Temperatures are counted in K.
        """
        middle, members = (rows["top"] + rows["bottom"]) / 2, rows["members"]
        # Not the forecast alone, since a few that are near zero would swamp all the others.
        size = (abs(rows["observed"]) + abs(rows["forecast"])) / 2
        scored = (middle >= SCORED[0]) & (middle <= SCORED[1]) & (size > 0)
        if species.is_temperature:
            size = np.full(len(size), 100)
        elif not species.is_ozone and scored.any():
            size = abs(rows["forecast"][scored]).mean() + 1e-30
        omf, oma = (
            100 * np.where(scored, rows["observed"] - rows[k], 0) / np.where(scored, size, 1)
            for k in ("forecast", "analysis")
        )
        terms = [members > 0, members, scored, omf, omf**2, oma, oma**2, members]
        self._add(end, rows, terms, species.is_ozone)

    def _add(
        self, end: int, rows: dict[str, np.ndarray], terms: Sequence[np.ndarray | None], feeds: bool
    ) -> None:
        if (end - 1) // DAY != self.newest:
            self.newest[...] = (end - 1) // DAY
            self.daily[1:], self.daily[0] = self.daily[:-1].copy(), 0
        kind = rows["instrument"] * STATUSES + rows["status"]
        sums = [np.bincount(kind, term, len(self.total) * STATUSES) for term in terms]
        window = np.transpose(sums).reshape(len(self.total), STATUSES, -1)
        self.total[..., : len(terms)] += window
        self.daily[0, ..., : len(terms)] += window
        self.fed[(end - 1) // DAY - _FIRST_DAY] |= feeds and window[:, Status.ASSIMILATED].any()

    def gaps(self, days: range, *, with_means: bool = False) -> list[range]:
        """The runs of those `days`, since 1970, with nothing assimilated, or only zonal means."""
        own = slice(days.start - _FIRST_DAY, days.stop - _FIRST_DAY)
        chosen = ~self.fed[own] & (self.fed_by_means[own] == with_means)
        return spans(days.start + np.flatnonzero(chosen))

    def fits(self, *, recent: bool, temperatures: Container[str] = ()) -> dict[str, Fit]:
        sums = self.daily.sum(axis=0) if recent else self.total
        return {
            name: _fit(each, "K" if name in temperatures else "%")
            for name, each in zip(self.instruments, sums, strict=True)
        }


def _fit(sums: np.ndarray, of_profiles: str) -> Fit:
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
        unit=of_profiles if sums[:, _PROFILES].any() else "DU",
    )
