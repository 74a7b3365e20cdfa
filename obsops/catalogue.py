"""What each file holds, found by reading all of it once, so that a bad file stops a run early."""

import json
import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from obsops import losses, readers
from obsops.paths import matching, stamp
from obsops.profiles import Profiles
from obsops.readers.containers import HEAD, members
from obsops.readers.skipping import FileFilter
from obsops.screening import check_limits
from obsops.sought import OF_OZONE, Sought
from obsops.zonal import ZonalMeans
from transport.times import DAY, first_day, month_of

_CACHE_VERSION = 9  # raise it when a reader's output changes


@dataclass(frozen=True)
class Options:
    """How a file is read, and the limits by which its observations count as usable."""

    date_order: str | None = None
    skip_bad: bool = False
    start: int | None = None  # of the period, in s since 1970
    end: int | None = None
    max_sza: float = 180.0
    max_cloud_fraction: float = 1.0
    format: str | None = None  # the one reader to ask
    gas: Sought = OF_OZONE

    def file_filter(self) -> FileFilter:
        period = None if self.start is None or self.end is None else range(self.start, self.end)
        return FileFilter(period, self.skip_bad, self.format, gas=self.gas)


@dataclass
class Entry:
    """One file. Times are s since 1970 and values DU of total ozone; None if there are none."""

    path: str
    stamp: str  # size and time of last change
    options: Options = Options()
    format: str = ""
    product: str = ""  # as the title of its first daily grid has it
    count: int = 0
    profiles: int = 0  # how many of them are
    zonal: int = 0  # and how many are monthly zonal means
    start: int | None = None
    end: int | None = None
    min: float | None = None
    max: float | None = None
    # For each piece that the reader yields, the checksum of each UTC day; empty to skip the piece.
    pieces: list[dict[int, int]] = field(default_factory=list)
    statuses: list[list[int]] = field(default_factory=list)  # rows of day, status and count
    # These three are of the file itself, or of the files in an archive.
    bad: list[str] = field(default_factory=list)  # left out, each with its reason
    outside: list[list[int]] = field(default_factory=list)  # not read: first and last time
    unusable: list[list[Any]] = field(default_factory=list)  # name, why, and first and last day
    species: list[str] = field(default_factory=list)  # all that it holds, whichever was read

    @cached_property
    def days(self) -> range:
        days = [day for piece in self.pieces for day in piece]
        return range(min(days), max(days) + 1)


def describe(path: Path, options: Options | None = None) -> Entry:
    """Read a file, or all in a folder. Raises InputError if any is bad and may not be skipped."""
    options = options or Options()
    entry, wanted = Entry(str(path), stamp(path), options), options.file_filter()
    formats: set[str] = set()
    times: list[int] = []
    values: list[float] = []
    counts: dict[str, Counter[tuple[int, int]]] = defaultdict(Counter)  # by file, day and status
    for file in sorted(matching(str(path))) if path.is_dir() else [path]:
        for name, (kind, piece) in readers.read_named(file, options.date_order, wanted):
            if kind not in formats and (product := getattr(readers.named(kind), "product", None)):
                head = next(stream.peek(HEAD) for own, stream in members(file) if own == name)
                entry.product = product(head)
            formats.add(kind)
            entry.profiles += len(piece) * (piece.KIND == Profiles.KIND)
            entry.zonal += len(piece) * (piece.KIND == ZonalMeans.KIND)
            entry.pieces.append({})
            own = counts[name]
            for day, rows in piece.split():
                entry.count += len(rows)
                entry.pieces[-1][day] = (len(rows) << 64) + int((rows.hashes() >> 32).sum())
                times += int(rows.time.min()), int(rows.time.max())
                if (total := rows.total_ozone[np.isfinite(rows.total_ozone)]).size:
                    # By way of text, so that a float32 reads as the 305.2 that was in the file.
                    values += float(str(total.min())), float(str(total.max()))
                found = np.bincount(check_limits(rows, options.max_sza, options.max_cloud_fraction))
                own.update({(day, status): n for status, n in enumerate(found.tolist()) if n})
    entry.format = "+".join(sorted(formats))
    entry.bad, entry.outside = wanted.bad, [list(span) for span in wanted.outside]
    entry.species = wanted.held
    _add_losses(entry, counts)
    if entry.count:
        entry.start, entry.end = min(times), max(times)
    if values:
        entry.min, entry.max = min(values), max(values)
    return entry


def _add_losses(entry: Entry, counts: dict[str, Counter[tuple[int, int]]]) -> None:
    together: Counter[tuple[int, int]] = Counter()
    for name, own in counts.items():
        together.update(own)
        by_status: Counter[int] = Counter()
        for (_, status), count in own.items():
            by_status[status] += count
        if not losses.kept(by_status):
            days = [min(own)[0], max(own)[0]] if own else None
            entry.unusable.append([name, losses.in_words(by_status), days])
    entry.statuses = [[*key, count] for key, count in together.items()]


def distinct(entries: Iterable[Entry]) -> tuple[list[Entry], int]:
    """The entries without the days that repeat another's, and how many pieces lost some.

    A compressed copy repeats its original, an archive the files unpacked from it, and a joined
    table its parts.
    """
    seen: set[tuple[int, int]] = set()
    kept, repeats = [], 0
    for entry in entries:
        whole_days = checksums([entry]).items()  # a long file's pieces cut through days
        repeated = {day for day, checksum in whole_days if (day, checksum) in seen}
        pieces = []
        for piece in entry.pieces:
            new = {d: c for d, c in piece.items() if d not in repeated and (d, c) not in seen}
            repeats += len(new) < len(piece)
            pieces.append(new)
            seen.update(piece.items())
        seen.update(whole_days)
        if any(pieces):
            kept.append(replace(entry, pieces=pieces))
    return kept, repeats


def shared(ours: Iterable[Entry], theirs: Iterable[Entry], span: range) -> tuple[str, str] | None:
    """A file of each list such that both hold the same observations on a day within `span` (s)."""

    def parts(entries: Iterable[Entry]) -> Iterator[tuple[tuple[int, int], str]]:
        for entry in entries:
            for day, checksum in (item for piece in entry.pieces for item in piece.items()):
                if max(span.start, day * DAY) < min(span.stop, (day + 1) * DAY):
                    yield (day, checksum), entry.path

    known = dict(parts(ours))
    return next(((known[part], path) for part, path in parts(theirs) if part in known), None)


def checksums(entries: Iterable[Entry]) -> dict[int, int]:
    """A checksum of each day's observations, whichever files they are in and in whatever order."""
    days: dict[int, int] = {}
    for piece in (piece for entry in entries for piece in entry.pieces):
        for day, checksum in piece.items():
            days[day] = days.get(day, 0) + checksum
    return days


def days_held(entries: Iterable[Entry]) -> set[int]:
    """The days that the observations tell of. A monthly mean tells of its whole month."""
    days: set[int] = set()
    for entry in entries:
        own = checksums([entry])
        days.update(own)
        for month in map(month_of, own) if entry.zonal else ():
            days.update(range(first_day(month), first_day(month + 1)))
    return days


def count_in(checksum: int) -> int:
    """How many observations a checksum stands for."""
    return checksum >> 64


class Catalogue:
    """`describe`, remembered in a file for as long as size and time of change stay the same.

    A file is remembered once for each gas, since several instruments may share it.
    """

    def __init__(self, cache: Path | None) -> None:
        self._cache, self._changed = cache, False
        self._known: dict[tuple[str, Sought], Entry] = {}
        with suppress(OSError, ValueError, TypeError, KeyError):  # it is only a cache
            stored = json.loads(cache.read_text("utf-8") if cache else "")
            whole = (stored["version"], stored["crc32"]) == (_CACHE_VERSION, _crc(stored["files"]))
            for item in stored["files"] if whole else []:
                item["pieces"] = [{int(k): v for k, v in days.items()} for days in item["pieces"]]
                gas = Sought.restored(item["options"].pop("gas"))
                item["options"] = Options(**item["options"], gas=gas)
                self._known[item["path"], gas] = Entry(**item)

    def knows(self, path: Path, options: Options | None = None) -> bool:
        options = options or Options()
        known = self._known.get((os.fspath(path), options.gas))
        # A file that was left out whole may only have lacked permission, which leaves no stamp.
        if known is None or known.stamp != stamp(path) or (known.bad and not known.count):
            return False
        # Another period matters only if it needs something that was not read.
        same = replace(known.options, start=options.start, end=options.end) == options
        return same and all(options.file_filter().excludes(*span) for span in known.outside)

    def describe(self, path: Path, options: Options | None = None) -> Entry:
        key = os.fspath(path), (options or Options()).gas
        if not self.knows(path, options):
            self._known[key], self._changed = describe(path, options), True
        return self._known[key]

    def save(self) -> None:
        if self._cache and self._changed:
            files = [_fields(entry) for entry in self._known.values()]
            content = {"version": _CACHE_VERSION, "crc32": _crc(files), "files": files}
            with suppress(OSError):  # the stores report a full disk
                self._cache.write_text(json.dumps(content), "utf-8")


def _crc(files: list) -> int:
    return zlib.crc32(json.dumps(files).encode())


def _fields(entry: Entry) -> dict[str, object]:
    stored = {each.name: getattr(entry, each.name) for each in fields(entry)}
    return stored | {"options": asdict(entry.options)}
