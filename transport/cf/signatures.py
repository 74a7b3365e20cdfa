"""What a file's first bytes tell: its format, and how long it should be."""

from pathlib import Path
from typing import IO

from transport.cf import classic
from transport.exceptions import InputError

HDF5, GRIB, ZIP = b"\x89HDF\r\n\x1a\n", b"GRIB", (b"PK\x03\x04", b"PK\x05\x06")
NETCDF = HDF5, *classic.MAGIC
HEAD = 512  # bytes that are enough to tell
_OTHERS = {
    GRIB: "GRIB",
    b"BUFR": "BUFR",
    b"\x0e\x03\x13\x01": "HDF4",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"PK\x03\x04": "a zip archive",
    b"\x1f\x8b": "gzip data",
    b"BZh": "bzip2 data",
    b"\xfd7zXZ": "xz data",
    b"version https://git-lfs": "a Git LFS pointer",
}


def described(head: bytes) -> str:
    """What a file that begins with `head` is, to follow "found"."""
    if not head:
        return "an empty file"
    if name := next((name for magic, name in _OTHERS.items() if head.startswith(magic)), None):
        return name
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return "a web page"
    line = head.decode("utf-8-sig", "replace").strip().partition("\n")[0][:40].strip()
    if line.replace("\t", " ").isprintable() and "\ufffd" not in line:
        return f"text that begins {line!r}"
    return f"the bytes {head[:8].hex(' ')}"


def hdf5_start(stream: IO[bytes], size: int) -> int | None:
    """Where HDF5's superblock lies. A user's block of 512 bytes, 1024 or so on may precede it."""
    start = 0
    while start < size:
        stream.seek(start)
        if stream.read(len(HDF5)) == HDF5:
            return start
        start = max(2 * start, 512)
    return None


def require_whole_hdf5(stream: IO[bytes], size: int, start: int = 0) -> None:
    """Raise InputError if the superblock at `start` announces more than `size` bytes."""
    stream.seek(start)
    block = stream.read(64)
    if len(block) < 64:
        raise InputError(f"cut off: it has only the first {size} bytes of an HDF5 file")
    # By version: where the width of an address is given, and where the addresses begin.
    if layout := {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}.get(block[8]):
        width, first = block[layout[0]], layout[1]
        length = int.from_bytes(block[first + 2 * width : first + 3 * width], "little")
        if width in (2, 4, 8) and size < length:
            raise InputError(f"cut off: it has {size:,} of the {length:,} bytes that it announces")


def is_zarr(folder: Path) -> bool:
    return any((folder / mark).exists() for mark in ("zarr.json", ".zgroup"))
