"""The files of an array that grows along its first dimension: encoding, reading and checking them.

In format 2 a file is one chunk, compressed with Blosc and followed by its CRC-32C. A reader gets it
in one piece, so it cannot mix two versions of a file that a run is replacing. In format 1 a file is
a shard of chunks without checksums, followed by their index.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc, blosc
from numcodecs.checksum32 import CRC32C
from zarr.codecs import BloscCodec, Crc32cCodec

from transport.exceptions import InputError

COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
CODECS: Any = COMPRESSOR, Crc32cCodec()
CHUNK_KEYS: Any = {"name": "default", "separator": "."}  # no folder for each file
STALE = "older than the checkpoint, as in a copy of a run that was still going"
_BLOSC, _CHECKSUM = Blosc("zstd", 1, Blosc.SHUFFLE), CRC32C(location="end")
blosc.use_threads = False  # with threads, Blosc writes its blocks in any order


class Damaged(InputError):
    """A file of a store is not as it was written."""

    def __init__(self, file: Path, cause: str) -> None:
        super().__init__(file, cause)
        self.file, self.cause = file, cause

    def __str__(self) -> str:
        advice = "`reanalysis verify` on the run directory lists the damage, and how to mend it"
        return f"{self.file}: {self.cause}; {advice}"


def rows_per_file(array: Any) -> int:
    return (array.shards or array.chunks)[0]


def file_of(array: Any, folder: Path, number: int) -> Path:
    return folder / ".".join(["c", str(number), *"0" * (array.ndim - 1)])


def unwritten(array: Any) -> np.generic:
    """What rows hold until they are written: the fill value, or a NaN that no arithmetic gives."""
    if array.dtype.kind == "f":
        return np.frombuffer(b"\xff" * array.dtype.itemsize, array.dtype)[0]
    return array.fill_value


def encode(chunk: np.ndarray) -> bytes:
    """A file of format 2, as CODECS describe it. zarr would not keep the `unwritten` NaN."""
    return bytes(_CHECKSUM.encode(_BLOSC.encode(chunk)))


def read(array: Any, folder: Path, rows: slice) -> np.ndarray:
    """`rows` of the `array` in `folder`. They lie in one file, which a run may be replacing."""
    file = file_of(array, folder, rows.start // rows_per_file(array))
    while True:
        check_length(array, file)
        before, failed = file.stat(), False
        try:
            values = array[rows]
        except (ValueError, RuntimeError):
            failed = True
        now = file.stat()
        # A shard's index and chunks are read in turn, and have to come from the same file.
        if not array.shards or (now.st_ino, now.st_mtime_ns) == (before.st_ino, before.st_mtime_ns):
            break
    if failed:
        raise Damaged(file, "damaged" if array.shards else "damaged: its checksum is wrong")
    if len(values) < rows.stop - rows.start or _is_unwritten(values[-1], array):
        raise Damaged(file, STALE)
    return values


def check_length(array: Any, file: Path) -> None:
    """The quick check. zarr would read a missing file as fill values."""
    try:
        with file.open("rb") as content:
            size = os.fstat(content.fileno()).st_size
            if array.shards:
                index = 16 * math.prod(array.shards) // math.prod(array.chunks) + 4
                content.seek(max(size - index, 0))
                _CHECKSUM.decode(content.read())
                return
            expected = int.from_bytes(content.read(16)[12:], "little")  # from Blosc's header
            expected += 4 * (len(array.compressors) - 1)  # the checksum
    except (FileNotFoundError, NotADirectoryError):
        raise Damaged(file, "missing") from None
    except (ValueError, RuntimeError):
        raise Damaged(file, "damaged: it does not end in its index") from None
    if size < 16 or size != expected:
        stated = f", but its header says {expected:,}" * (size >= 16)
        raise Damaged(file, f"damaged: it has {size:,} bytes{stated}")


def _is_unwritten(row: np.ndarray, array: Any) -> bool:
    if row.ndim:  # a field is never missing everywhere
        return bool(np.isnan(row).all())
    return row.tobytes() == unwritten(array).tobytes()
