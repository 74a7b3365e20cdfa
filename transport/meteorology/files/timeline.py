"""Which file holds a quantity at each time, and whether the times cover a run."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from transport.errors import InputError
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
        self._where: dict[int, tuple[Field, int]] = {}
        for field in fields:
            for index in np.flatnonzero(np.isin(field.times, self.times)):
                time = int(field.times.flat[index])
                other = self._where.setdefault(time, (field, int(index)))[0]
                if other is not field:
                    self._twice = other, field
                if not np.array_equal(other.a, field.a):
                    raise InputError(
                        f"{other.path} and {field.path} hold the {quantity} at {iso(time)} on "
                        "different levels; all levels of a time must be in one file"
                    )

    def check(self, start: int, end: int) -> None:
        """Raise InputError unless the times cover the period without gaps."""
        quantity, every = self._quantity, self._every
        if self._twice:
            used, other = (field.path for field in self._twice)
            log.warning("%s and %s both hold the %s; the first is used.", used, other, quantity)
        if len(every) == 1:
            log.warning("The %s is known at %s only, and is held fixed.", quantity, iso(every[0]))
            return
        usual = min(np.quantile(np.diff(every), 0.5, method="lower"), 31 * DAY)
        if start < every[0] - usual or end > every[-1] + 1.2 * usual:  # months differ in length
            raise InputError(
                f"meteorology.files: the {quantity} covers {iso(every[0])} to {iso(every[-1])}, "
                f"but the run needs {iso(start)} to {iso(end)}"
            )
        gaps = np.flatnonzero(np.diff(self.times) > 1.5 * usual)
        if len(gaps):
            spans = [f"{iso(self.times[n])} and {iso(self.times[n + 1])}" for n in gaps[:3]]
            more = f", and {len(gaps) - 3} more" if len(gaps) > 3 else ""
            raise InputError(
                f"meteorology.files: the {quantity} has a gap between {'; '.join(spans)}{more}"
            )

    def records(self) -> list[tuple[int, Path | Opened]]:
        return [(time, field.path) for time, (field, _) in self._where.items()]

    def around(self, time: int) -> list[tuple[float, Field, int]]:
        """The one or two records to interpolate between: weight, field and index."""
        before, share = divmod(np.interp(time, self.times, np.arange(len(self.times))), 1)
        weights = {int(before): 1 - share, int(before) + 1: share}
        return [(w, *self._where[int(self.times[n])]) for n, w in weights.items() if w]
