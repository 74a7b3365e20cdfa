"""Which days an instrument's files hold, going by a sample of them and by their names."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from obsops.catalogue import Catalogue, Entry, checksums
from reanalysis.runfile.observations import Observations
from transport.times import DAY, midnight

_BUDGET = 20e6  # bytes that are read for an instrument
_LARGEST_SAMPLE = 300e6  # and for its first file
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[m_-]?(\d\d)[_-]?(\d\d)")


@dataclass
class Coverage:
    days: set[int] = field(default_factory=set)  # since 1970
    read: list[Entry] = field(default_factory=list)
    by_name: int = 0  # files
    unknown: int = 0

    @property
    def per_day(self) -> float:
        """Observations, in the files that were read; all files are taken to be like those."""
        count = sum(entry.count for entry in self.read) / max(len(self.read), 1)
        return count * (len(self.read) + self.by_name) / max(len(self.days), 1)


def of_files(table: Observations, paths: list[Path], known: Catalogue) -> Coverage:
    """Raises InputError if a file that is read is bad. `known` has those that a run has read."""
    found, spent, names_hold = Coverage(), 0, False
    for path in paths:
        named = _day_in(path.name)
        size = 0 if known.knows(path, table.date_order) else path.stat().st_size
        if size and named is not None and names_hold:
            found.days.add(named)
            found.by_name += 1
        elif size and (spent + size > _BUDGET if spent else size > _LARGEST_SAMPLE):
            found.unknown += 1
        elif (entry := known.describe(path, table.date_order)).count:
            days, spent = checksums([entry]), spent + size
            # A day's file reaches into the days beside it; a month's file is no day's.
            names_hold = named is not None and all(abs(day - named) <= 1 for day in days)
            found.days.update([named] if names_hold and named is not None else days)
            found.read.append(entry)
    return found


def _day_in(name: str) -> int | None:
    for found in _DATE.finditer(name):
        with suppress(ValueError):
            return midnight(date(*map(int, found.groups()))) // DAY
    return None
