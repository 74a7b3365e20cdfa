"""One instrument's observations in time order, with one day of them in memory."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

import numpy as np

from obsops import readers
from obsops.catalogue import Entry, stamp
from obsops.columns import RECORD, Columns
from transport.errors import InputError
from transport.times import DAY


class Stream(Protocol):
    def take(self, start: int, end: int) -> Columns:
        """The observations with start <= time < end. Calls go forward in time, each in one day."""


class FileStream:
    """Reads a file when its first day comes, and parks its rows on disk until theirs does.

    So a file may be of any length and in any order. The rows come in an order that depends on
    their content alone, not on the files or on the day at which the stream began.
    """

    def __init__(self, entries: Iterable[Entry], spool: Path, end: int) -> None:
        """`spool` is a folder for the stream's own use; nothing from `end` on is kept."""
        self._unread = sorted(entries, key=lambda entry: entry.days[0], reverse=True)
        self._spool, self._last_day = spool, (end - 1) // DAY
        self._day: int | None = None
        self._rows = Columns.of([])
        shutil.rmtree(spool, ignore_errors=True)
        spool.mkdir(parents=True)

    def take(self, start: int, end: int) -> Columns:
        if start // DAY != self._day:
            self._day = start // DAY
            self._rows = self._load(self._day)
        first, stop = self._rows.time.searchsorted((start, end))
        return self._rows[first:stop]

    def _load(self, today: int) -> Columns:
        while self._unread and self._unread[-1].days[0] <= today:
            entry = self._unread.pop()
            if entry.days[-1] >= today:
                self._park(entry, today)
        parked = self._spool / str(today)
        if not parked.exists():
            return Columns.of([])
        rows = Columns.from_records(np.fromfile(parked, RECORD))
        parked.unlink()
        second = (rows.time % DAY).astype(np.uint64)
        return rows[np.argsort(second << np.uint64(47) | rows.hashes() >> np.uint64(17))]

    def _park(self, entry: Entry, today: int) -> None:
        path = Path(entry.path)
        if stamp(path) != entry.stamp:
            raise InputError(f"{path}: the file has changed since the run started")
        for (_, piece), wanted in zip(readers.read(path), entry.pieces, strict=False):
            for day, rows in piece.by_day():
                if day in wanted and today <= day <= self._last_day:
                    with (self._spool / str(day)).open("ab") as parked:
                        parked.write(rows.records().tobytes())
