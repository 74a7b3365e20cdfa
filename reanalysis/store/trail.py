"""The smoother's folder: a file for each recent day, with records of what the filter did.

A file is a zip archive. Each member is a line of JSON with the arrays' shapes, and then their
values as float32, compressed with Blosc.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numcodecs import BitRound, Blosc

from reanalysis.store import durable
from reanalysis.store.checkpoint import DAMAGE
from reanalysis.store.chunks import STALE, Damaged
from reanalysis.store.provenance import check_version
from transport.times import DAY, STEP, date_of

FOLDER, FORMAT_VERSION = "smoother", 1
WINDOW = "window"  # the kind of record that every step has
_BLOSC = Blosc("zstd", 1, Blosc.SHUFFLE)

Record = dict[str, np.ndarray]


class TrailStore:
    """Streams share the folder, and each writes its own days. Times are s since 1970."""

    def __init__(self, run: Path) -> None:
        self._folder = run / FOLDER
        self._day, self._today = 0, dict[str, bytes]()  # which is being written
        self._is_flushed = True
        self._held: dict[int, dict[str, bytes]] = {}

    def file(self, day: int) -> Path:
        """That of the day which begins at this time."""
        return self._folder / f"{date_of(day)}.zip"

    def add(self, time: int, kind: str, record: Record, bits: Mapping[str, int] = {}) -> None:
        """Times must not go back. An array that is named in `bits` is rounded to so many."""
        if self._day != time - time % DAY:
            self.flush()
            self._day, self._today = time - time % DAY, {}
        shapes = {name: array.shape for name, array in record.items()}
        values = [
            BitRound(bits.get(name, 23)).encode(array.astype(np.float32).ravel()).view(np.float32)
            for name, array in record.items()
        ]
        header = json.dumps({"format_version": FORMAT_VERSION, "shapes": shapes}).encode()
        self._today[_name(time, kind)] = header + b"\n" + _BLOSC.encode(np.concatenate(values))
        self._is_flushed = False

    def flush(self) -> None:
        if self._is_flushed:
            return
        self._folder.mkdir(exist_ok=True)
        with durable.writing(self.file(self._day)) as file, zipfile.ZipFile(file, "w") as archive:
            for name, content in self._today.items():
                archive.writestr(zipfile.ZipInfo(name), content)
            # The archive's own list of members has no checksum.
            archive.comment = _checksum(archive)
        durable.sync_folder(self._folder)
        self._held.pop(self._day, None)
        self._is_flushed = True

    def resume(self, time: int) -> None:
        """Go on at `time`, without what was recorded from then on."""
        self._day = time - time % DAY
        members = self._members(self._day) if time % DAY else {}
        self._today = {name: each for name, each in members.items() if name < _name(time, "")}

    def read(self, time: int, kind: str) -> Record:
        """Empty if there is no such record."""
        day = time - time % DAY
        if (content := self._members(day).get(_name(time, kind))) is None:
            if kind == WINDOW:
                raise Damaged(self.file(day), STALE)
            return {}
        line, _, packed = content.partition(b"\n")
        header, values = json.loads(line), np.frombuffer(_BLOSC.decode(packed), np.float32)
        check_version(self.file(day), header["format_version"], FORMAT_VERSION)
        record, stop = {}, 0
        for name, shape in header["shapes"].items():
            record[name] = values[stop : (stop := stop + math.prod(shape))].reshape(shape)
        return record

    def check(self, day: int, until: int, window: int, *, wholly: bool) -> None:
        """Raises Damaged unless the day has its windows before `until`. Reads them if `wholly`."""
        if wholly:
            names = list(self._members(day))
        else:
            with self._opened(day) as archive:
                names = archive.namelist()
        wanted = (_name(time, WINDOW) for time in range(day, min(day + DAY, until), window))
        if not set(wanted) <= set(names):
            raise Damaged(self.file(day), STALE)

    def keep_only(self, needed: Iterable[int], within: range) -> None:
        """Remove the days `within` these times that are not `needed`."""
        first, stop = (self.file(time).name for time in (within.start, within.stop))
        for file in set(self._folder.glob("*.zip")) - set(map(self.file, needed)):
            if first <= file.name < stop:
                file.unlink()

    def _members(self, day: int) -> dict[str, bytes]:
        """The last two days are kept, since two passes may read side by side."""
        if day not in self._held:
            with self._opened(day) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
            self._held = dict([*self._held.items()][-1:]) | {day: members}
        return self._held[day]

    @contextmanager
    def _opened(self, day: int) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.file(day)) as archive:
                if archive.comment != _checksum(archive):
                    raise ValueError
                yield archive
        except (FileNotFoundError, NotADirectoryError):
            raise Damaged(self.file(day), "missing") from None
        except DAMAGE:
            raise Damaged(self.file(day), "damaged") from None


def _checksum(archive: zipfile.ZipFile) -> bytes:
    return b"%08x" % zlib.crc32(" ".join(archive.namelist()).encode())


def _name(time: int, kind: str) -> str:
    return f"{time % DAY // STEP:02}-{kind}"
