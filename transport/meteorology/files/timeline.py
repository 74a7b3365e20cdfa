"""Which file holds a quantity at each time, and whether the times cover a run."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from transport.cf.calendars import lacking_days
from transport.exceptions import Absent, InputError
from transport.meteorology.files.fields import Field, Opened
from transport.times import DAY, iso

log = logging.getLogger(__name__)


class Timeline:
    """The times of one quantity that a run needs.

    A single time is held fixed. Otherwise the run may reach one interval past either end, so that
    a year's files serve until midnight.
    """

    def __init__(self, quantity: str, fields: Iterable[Field], reach: tuple[int, int]) -> None:
        """Keeps the times needed to interpolate anywhere within `reach`."""
        fields, self._quantity = list(fields), quantity
        every = np.unique(np.concatenate([field.times.ravel() for field in fields]))
        self._every = every = every[every != -1]
        first = max(int(np.searchsorted(every, reach[0], "right")) - 1, 0)
        self.times = every[first : np.searchsorted(every, reach[1]) + 1]
        self._twice: tuple[Field, Field] | None = None
        self._overlap = False
        self._where: dict[int, tuple[Field, int]] = {}
        for field in fields:
            for index in np.flatnonzero(np.isin(field.times, self.times)):
                time = int(field.times.flat[index])
                other, place = self._where.setdefault(time, (field, int(index)))
                lead, least = field.leads.flat[index], other.leads.flat[place]
                if lead < least:
                    self._where[time] = field, int(index)
                elif other is not field and lead == least:
                    self._twice = other, field
                self._overlap |= bool(lead != least)
                if not np.array_equal(other.a, field.a):
                    raise InputError(
                        f"{other.file} and {field.file} hold the {quantity} at {iso(time)} on "
                        "different levels; all levels of a time must be in one file"
                    )

    def check(self, start: int, end: int) -> None:
        """Raise InputError unless the times cover the period without gaps."""
        quantity, every = self._quantity, self._every
        if self._twice:
            used, other = (field.file for field in self._twice)
            log.warning("%s and %s both hold the %s; the first is used.", used, other, quantity)
        if self._overlap:
            log.warning("Where forecasts overlap, the shortest is used.")
        if len(every) == 1:
            log.warning("The %s is known at %s only, and is held fixed.", quantity, iso(every[0]))
            return
        usual = min(np.quantile(np.diff(every), 0.5, method="lower"), 31 * DAY)
        if start < every[0] - usual or end > every[-1] + 1.2 * usual:  # months differ in length
            raise Absent(
                f"meteorology.files: the {quantity} covers {iso(every[0])} to {iso(every[-1])}, "
                f"but the run needs {iso(start)} to {iso(end)}"
            )
        wide = np.flatnonzero(np.diff(self.times) > 1.5 * usual)
        if gaps := [n for n in wide.tolist() if self._own_interval(n) > 1.5 * usual]:
            spans = [f"{iso(self.times[n])} and {iso(self.times[n + 1])}" for n in gaps[:3]]
            more = f", and {len(gaps) - 3} more" if len(gaps) > 3 else ""
            raise Absent(
                f"meteorology.files: the {quantity} has a gap between {'; '.join(spans)}{more}"
            )
        if len(wide):
            log.warning("The meteorology is interpolated over the days that its calendar lacks.")

    def _own_interval(self, n: int) -> int:
        """From one time to the next, without the days that a model's calendar lacks."""
        start, end = self.times[n : n + 2].tolist()
        return end - start - DAY * lacking_days(self._where[start][0].calendar, start, end)

    def records(self) -> list[tuple[int, Path | Opened]]:
        return [(time, field.path) for time, (field, _) in self._where.items()]

    def around(self, time: int) -> list[tuple[float, Field, int]]:
        """The one or two records to interpolate between: weight, field and index."""
        before, share = divmod(np.interp(time, self.times, np.arange(len(self.times))), 1)
        weights = {int(before): 1 - share, int(before) + 1: share}
        return [(w, *self._where[int(self.times[n])]) for n, w in weights.items() if w]
