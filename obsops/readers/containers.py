"""Opening plain, compressed and archived files alike."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from transport.errors import InputError

HEAD = 1 << 16  # bytes that can be looked at before reading
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_MAX_DEPTH = 4
_DAMAGE = (EOFError, OSError, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one InputError that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"cut off or damaged ({error})"
        raise InputError(f"{name}: {cause[0].lower()}{cause[1:]}") from None


def members(path: Path) -> Iterator[tuple[str, io.BufferedReader]]:
    """The name and content of a file, or of each file in an archive. Nothing is unpacked."""
    with naming(str(path)), path.open("rb", buffering=HEAD) as stream:
        for inner, content in _unwrap(stream, 0):
            yield " > ".join([str(path), *inner]), content


def _unwrap(stream: Any, depth: int) -> Iterator[tuple[list[str], io.BufferedReader]]:
    if depth > _MAX_DEPTH:
        raise InputError(f"packed more than {_MAX_DEPTH} times over")
    head = stream.peek(HEAD)
    for magic, codec in _DECOMPRESSORS.items():
        if head.startswith(magic):
            with codec.open(stream) as plain:
                yield from _unwrap(io.BufferedReader(plain, HEAD), depth + 1)
            return
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        files = _zip_files(stream)
    elif head[257:262] == b"ustar":
        files = _tar_files(stream)
    else:
        yield [], stream
        return
    found = False
    for name, content in files:
        if not is_litter(name):
            found = True
            for inner, plain in _unwrap(io.BufferedReader(content, HEAD), depth + 1):
                yield [name, *inner], plain
    if not found:
        raise InputError("the archive is empty")


def _zip_files(stream: Any) -> Iterator[tuple[str, Any]]:
    with zipfile.ZipFile(stream) as archive:
        if "[Content_Types].xml" in archive.namelist():
            raise InputError("a spreadsheet or document; save the table as CSV")
        for member in archive.infolist():
            if member.is_dir():
                continue
            try:
                content = archive.open(member)
            except RuntimeError as error:  # a password, or an unknown compression
                raise InputError(f"cannot unpack {member.filename}: {error}") from None
            with content:
                yield member.filename, content


def _tar_files(stream: Any) -> Iterator[tuple[str, Any]]:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        for member in archive:
            if member.isfile():
                yield member.name, archive.extractfile(member)
        # tarfile takes a cut between two members for the end, which is really two blank blocks.
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the archive has no end mark")
        while stream.read(HEAD):  # a compressed stream's checksum comes last
            pass


def is_litter(name: str) -> bool:
    """What macOS and Windows leave in folders."""
    path = PurePosixPath(name)
    return (
        path.name.startswith(".")
        or path.name in ("Thumbs.db", "desktop.ini")
        or "__MACOSX" in path.parts
    )
