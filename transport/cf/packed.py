"""netCDF and GRIB files that come compressed, or in zip and tar archives, whatever their names.

The libraries need to seek, so a member is unpacked to a temporary file when it is read.
"""

import bz2
import gzip
import lzma
import mmap
import os
import re
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from transport.cf.signatures import GRIB, HEAD, NETCDF, ZIP
from transport.exceptions import InputError, reading

_CODECS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_NAMED_AS_DATA = re.compile(r"\.(nc4?|gri?b[12]?)(\.(gz|bz2|xz|zip))?$", re.I)
# A file may unpack to this many bytes, or to so many times its size if that is more.
_MAX_UNPACKED, _MAX_RATIO = 1_000_000_000, 100
_BLOCK = 1 << 20

_Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True, order=True)
class File:
    """A file or a Zarr store, or the `member` of an archive."""

    path: Path
    member: str = ""

    def __str__(self) -> str:
        return f"{self.path} > {self.member}" if self.member else str(self.path)


class Unpacked:
    """A temporary file without a name, so that not even a killed run leaves it behind."""

    def __init__(self, source: IO[bytes], limit: int) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0
        while block := source.read(_BLOCK):
            self.size += len(block)
            if self.size > limit:
                raise InputError(
                    f"unpacks to more than the limit of {_MAX_UNPACKED / 1e9:g} GB or {_MAX_RATIO} "
                    "times its size; if it is sound, unpack it first"
                )
            try:
                while block:
                    block = block[self._file.write(block) :]
            except OSError as error:
                raise InputError(
                    f"cannot be unpacked in {tempfile.gettempdir()} ({error.strerror}); "
                    "set TMPDIR to another folder"
                ) from None

    @property
    def path(self) -> Path:
        """It can be opened by this name for as long as it is held."""
        return Path(f"/dev/fd/{self._file.fileno()}")

    def open(self) -> IO[bytes]:
        stream = self.path.open("rb")
        stream.seek(0)  # macOS shares the position
        return stream

    def mapped(self, padding: int) -> mmap.mmap:
        """The content, and then `padding` zeros."""
        self._file.truncate(max(self.size + padding, os.fstat(self._file.fileno()).st_size))
        return mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)


def files_in(path: Path) -> list[File]:
    """The netCDF and GRIB members of an archive, without its notes; or else the file itself."""
    with reading(path), _unpacking():
        if path.is_dir() or not _is_archive(_head(path)):
            return [File(path)]
        with _members(path) as members:
            names = [name for name, opener in members.items() if _is_data(name, opener)]
        if not names:
            held = ", ".join(list(members)[:3]) + " and more" * (len(members) > 3)
            raise InputError(f"expected netCDF in the archive, but found {held or 'nothing'}")
    return [File(path, name) for name in names]


def unpacked(file: File) -> Unpacked | None:
    """None if the file needs no unpacking. For callers that are `reading`."""
    if not file.member and not _codec(file.path):
        return None
    status = file.path.stat()
    with _unpacking():
        return _unpacked(file, status.st_size, status.st_mtime_ns)


@lru_cache(8)  # a record is opened again for every few maps
def _unpacked(file: File, size: int, _changed: int) -> Unpacked:
    limit = max(_MAX_UNPACKED, _MAX_RATIO * size)
    if not file.member:
        with _codec(file.path).open(file.path) as stream:
            return Unpacked(stream, limit)
    with _members(file.path) as members, members[file.member]() as stream:
        return Unpacked(stream, limit)


def _codec(path: Path) -> Any:
    with path.open("rb") as stream:
        head = stream.read(8)
    return next((codec for magic, codec in _CODECS.items() if head.startswith(magic)), None)


def _head(path: Path) -> bytes:
    """Of what is inside, if the file is compressed."""
    with codec.open(path) if (codec := _codec(path)) else path.open("rb") as stream:
        return stream.read(HEAD)


def _is_archive(head: bytes) -> bool:
    return head.startswith(ZIP) or head[257:262] == b"ustar"


def _is_data(name: str, opener: _Opener) -> bool:
    """Also what is only named so, which is then refused instead of being passed over."""
    if PurePosixPath(name).name.startswith("."):  # what macOS adds
        return False
    if _NAMED_AS_DATA.search(name):
        return True
    with opener() as stream:
        return stream.read(8).startswith((*NETCDF, GRIB))


@contextmanager
def _members(path: Path) -> Iterator[dict[str, _Opener]]:
    plain = unpacked(File(path))
    with plain.open() if plain else path.open("rb") as stream:
        is_zip = stream.read(4).startswith(ZIP)
        stream.seek(0)
        if is_zip:
            if not zipfile.is_zipfile(stream):
                raise InputError("expected the index that ends a zip archive, but found none")
            with zipfile.ZipFile(stream) as archive:
                yield _by_name(
                    archive.open, [(m.filename, m) for m in archive.infolist() if not m.is_dir()]
                )
        else:
            with tarfile.open(fileobj=stream, mode="r:") as tar:
                files = [(member.name, member) for member in tar if member.isfile()]
                # tarfile takes a cut between two members for the end, which is two blank blocks.
                if len(stream.read(tarfile.BLOCKSIZE)) < tarfile.BLOCKSIZE:
                    raise EOFError
                yield _by_name(tar.extractfile, files)


def _by_name(opener: Callable, members: list[tuple[str, Any]]) -> dict[str, _Opener]:
    found: dict[str, _Opener] = {}
    for name, member in members:
        if name in found:
            raise InputError(f"the archive holds two files named {name}")
        found[name] = partial(opener, member)
    return found


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise InputError("cut off: its packing has no end mark") from None
    except (lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"its packing is damaged ({error})") from None
    except RuntimeError as error:  # a password, or an unknown compression
        raise InputError(f"cannot be unpacked ({error})") from None
