"""One instrument's observations in time order, with two days of columns or less in memory."""

import io
import logging
import shutil
import sys
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from obsops import grid_errors, readers
from obsops.catalogue import Entry
from obsops.columns import Columns
from obsops.paths import stamp
from obsops.profiles import Profiles
from obsops.scenes import Scenes
from obsops.zonal import ZonalMeans
from transport.exceptions import InputError
from transport.times import DAY, STEP, first_day, iso, month_name, month_of

_REPEATS = "%s: rows are repeated, first at %s. Each counts once."

log = logging.getLogger(__name__)


class Source(Protocol):
    def take(self, start: int, end: int) -> Columns | Profiles:
        """The observations of one window, start <= time < end."""


class FileSource:
    """Reads a file when its first day comes, and parks its rows on disk until their time does.

    So a file may be of any length and in any order. The rows come in an order that depends on
    their content alone, not on the files or on the day at which the run began. A row that
    is repeated comes once. Going back in time reads the files again.
    """

    def __init__(
        self,
        entries: Iterable[Entry],
        spool: Path | None,
        end: int,
        *,
        profiles: bool = False,
        window: int = STEP,
        name: str = "observations",
        errors: Callable[[Entry, Scenes], np.ndarray] | None = None,
    ) -> None:
        """`spool` is a folder for its own use; nothing from `end` on is kept.

        Unless `profiles` are asked for, it gives their total columns instead. Profiles are held
        for one `window` of so many seconds at a time. `errors` gives those of a file's total ozone,
        where the file has none.
        """
        self._entries = sorted(entries, key=lambda entry: entry.days[0], reverse=True)
        self._folder, self._last_day = spool, (end - 1) // DAY
        self._kind: type[Columns | Profiles] = Profiles if profiles else Columns
        self._errors, self._name, self._has_repeats = errors, name, False
        self._period = window if profiles else DAY
        self._rows: Columns | Profiles = Columns.of([])
        self._number: int | None = None
        self._rewind()

    def take(self, start: int, end: int) -> Columns | Profiles:
        if (number := start // self._period) != self._number:
            if self._number is not None and number < self._number:
                self._rewind()
            self._number = sys.maxsize  # so that it starts afresh if the reading fails
            self._number, self._rows = number, self._load(number)
        first, stop = self._rows.time.searchsorted((start, end))
        return self._rows[first:stop]

    def _rewind(self) -> None:
        self._unread, self._spool = list(self._entries), _Spool(self._folder)

    def _load(self, number: int) -> Columns | Profiles:
        """The rows of one period."""
        pieces, today = [], number * self._period // DAY
        while self._unread and self._unread[-1].days[0] <= min(today, self._last_day):
            entry = self._unread.pop()
            if entry.days[-1] >= today:
                pieces += self._park(entry, number)
        pieces += map(self._kind.from_records, self._spool.pop(number))
        if not pieces:
            return Columns.of([])
        rows, repeats = self._kind.join(pieces).in_order()
        if len(repeats) and not self._has_repeats:
            self._has_repeats = True
            log.warning(_REPEATS, self._name, iso(repeats[0]))
        return rows

    def _park(self, entry: Entry, first: int) -> list:
        """The rows of the period `first`. Those of later ones go into the spool."""
        now = []
        for piece, wanted in _pieces(entry):
            piece = piece.columns() if self._kind is Columns else piece
            if self._errors and (lacking := np.isnan(piece.error)).any():
                np.copyto(piece.error, self._errors(entry, piece), where=lacking)
            piece = piece.with_systematic(grid_errors.systematic(entry, piece))
            for number, rows in piece.split(self._period):
                day = number * self._period // DAY
                if day in wanted and number == first:
                    now.append(rows)
                elif day in wanted and number > first and day <= self._last_day:
                    self._spool.add(number, rows.records())
        return now


def days_of(entry: Entry) -> Iterator[tuple[int, Any]]:
    """A file's observations in pieces of one day, without those that repeat another file's."""
    for piece, wanted in _pieces(entry):
        yield from ((day, rows) for day, rows in piece.split() if day in wanted)


def _pieces(entry: Entry) -> Iterator[tuple[Any, Container[int]]]:
    """Each piece that the reader gives, with the days that are wanted of it."""
    path = Path(entry.path)
    if stamp(path) != entry.stamp:
        raise InputError(f"{path}: the file has changed since the run started")
    pieces = readers.read(path, entry.options.date_order, entry.options.file_filter())
    for found, wanted in zip_longest(pieces, entry.pieces):
        if found is None or wanted is None:
            raise InputError(f"{path}: not as when it was checked; delete catalogue.json")
        yield found[1], wanted


class MonthlySource:
    """Monthly zonal means, which are few enough to be held whole. They go by month and latitude."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        files: dict[int, str] = {}
        tables = []
        for entry in entries:
            for day, rows in days_of(entry):
                if (other := files.setdefault(day, entry.path)) != entry.path:
                    month = month_name(month_of(day))
                    raise InputError(f"{entry.path}: {month} is in {other} too, with other values")
                tables.append(rows)
        rows = ZonalMeans.join(tables or [ZonalMeans.of([], [])])
        self.rows = rows = rows[np.lexsort((rows.lat, rows.time))]
        if (twice := (np.diff(rows.time) == 0) & (np.diff(rows.lat) == 0)).any():
            day = rows.time[twice.argmax()] // DAY
            raise InputError(f"{files[day]}: it has {month_name(month_of(day))} twice")

    def take(self, start: int, end: int) -> Any:
        """Those of the window's month and of the next."""
        ends = [first_day(month_of(start // DAY) + n) * DAY for n in (0, 2)]
        return self.rows[slice(*self.rows.time.searchsorted(ends))]


class MemorySource:
    def __init__(self, scenes: Scenes, name: str) -> None:
        self._rows, repeats = scenes.in_order()
        if len(repeats):
            log.warning(_REPEATS, name, iso(repeats[0]))

    def take(self, start: int, end: int) -> Any:
        return self._rows[slice(*self._rows.time.searchsorted((start, end)))]


class _Spool:
    """Rows that wait for their period: in a `folder` of their own, or else in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._held: dict[int, list[np.ndarray]] = {}
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)

    def add(self, number: int, records: np.ndarray) -> None:
        if not self._folder:
            self._held.setdefault(number, []).append(records)
            return
        np.save(packed := io.BytesIO(), records)  # numpy would not say that a disk is full
        try:
            with (path := self._folder / str(number)).open("ab") as file:
                file.write(packed.getbuffer())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None

    def pop(self, number: int) -> list[np.ndarray]:
        parts = self._held.pop(number, [])
        if self._folder and (path := self._folder / str(number)).exists():
            with path.open("rb") as file:
                while file.peek(1):
                    parts.append(np.load(file))
            path.unlink()
        return parts
