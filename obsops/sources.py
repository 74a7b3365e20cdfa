"""One instrument's observations in time order, with two days of columns or less in memory."""

import io
import logging
import shutil
from collections.abc import Callable, Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Protocol

import numpy as np

from obsops import grid_errors, readers
from obsops.catalogue import Entry, stamp
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.scenes import Scenes
from transport.exceptions import InputError
from transport.threads import Task
from transport.times import DAY, STEP, iso

log = logging.getLogger(__name__)


class Source(Protocol):
    def take(self, start: int, end: int) -> Columns | Profiles:
        """The observations of one window, start <= time < end. Calls go forward in time."""


class FileSource:
    """Reads a file when its first day comes, and parks its rows on disk until their time does.

    So a file may be of any length and in any order. The rows come in an order that depends on
    their content alone, not on the files or on the day at which the run began. A row that
    is repeated comes once.
    """

    def __init__(
        self,
        entries: Iterable[Entry],
        spool: Path,
        end: int,
        *,
        profiles: bool = False,
        name: str = "observations",
        errors: Callable[[Entry, Scenes], np.ndarray] | None = None,
    ) -> None:
        """`spool` is a folder for its own use; nothing from `end` on is kept.

        Unless `profiles` are asked for, it gives their total columns instead. `errors`
        gives those of a file's total ozone, where the file has none.
        """
        self._unread = sorted(entries, key=lambda entry: entry.days[0], reverse=True)
        self._spool, self._last_day = spool, (end - 1) // DAY
        self._kind: type[Columns | Profiles] = Profiles if profiles else Columns
        self._errors, self._name, self._has_repeats = errors, name, False
        self._period = STEP if profiles else DAY
        self._number: int | None = None
        self._rows: Columns | Profiles = Columns.of([])
        self._ahead: Task[Columns | Profiles] | None = None
        shutil.rmtree(spool, ignore_errors=True)
        spool.mkdir(parents=True)

    def take(self, start: int, end: int) -> Columns | Profiles:
        if (number := start // self._period) != self._number:
            if self._ahead and self._number != number - 1:
                self._ahead.settle()
                self._ahead = None
            self._number, self._rows = number, (self._ahead or Task(self._load, number)).result()
            self._ahead = Task(self._load, number + 1)
        first, stop = self._rows.time.searchsorted((start, end))
        return self._rows[first:stop]

    def _load(self, number: int) -> Columns | Profiles:
        """The rows of one period."""
        pieces, today = [], number * self._period // DAY
        while self._unread and self._unread[-1].days[0] <= min(today, self._last_day):
            entry = self._unread.pop()
            if entry.days[-1] >= today:
                pieces += self._park(entry, number)
        if (parked := self._spool / str(number)).exists():
            with parked.open("rb") as file:
                while file.peek(1):
                    pieces.append(self._kind.from_records(np.load(file)))
            parked.unlink()
        if not pieces:
            return Columns.of([])
        rows = self._kind.join(pieces)
        second, hashes = (rows.time % DAY).astype(np.uint64), rows.hashes()
        order = np.argsort(second << np.uint64(47) | hashes >> np.uint64(17))
        repeated = np.append(False, np.diff(hashes[order]) == 0)
        if repeated.any() and not self._has_repeats:
            self._has_repeats, first = True, iso(rows.time[order[repeated][0]])
            log.warning("%s: rows are repeated, first at %s. Each counts once.", self._name, first)
        return rows[order[~repeated]]

    def _park(self, entry: Entry, first: int) -> list:
        """The rows of the period `first`. Those of later ones go into the spool."""
        path, now = Path(entry.path), []
        if stamp(path) != entry.stamp:
            raise InputError(f"{path}: the file has changed since the run started")
        pieces = readers.read(path, entry.options.date_order, entry.options.file_filter())
        for found, wanted in zip_longest(pieces, entry.pieces):
            if found is None or wanted is None:
                raise InputError(f"{path}: not as when it was checked; delete catalogue.json")
            piece = found[1]
            piece = piece.columns() if self._kind is Columns else piece
            if self._errors and (lacking := np.isnan(piece.error)).any():
                np.copyto(piece.error, self._errors(entry, piece), where=lacking)
            piece = piece.with_systematic(grid_errors.systematic(entry, piece))
            for number, rows in piece.split(self._period):
                day = number * self._period // DAY
                if day in wanted and number == first:
                    now.append(rows)
                elif day in wanted and number > first and day <= self._last_day:
                    _append(self._spool / str(number), rows)
        return now


def _append(parked: Path, rows: Columns | Profiles) -> None:
    np.save(packed := io.BytesIO(), rows.records())  # numpy would not say that a disk is full
    try:
        with parked.open("ab") as file:
            file.write(packed.getbuffer())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(parked)) from None
