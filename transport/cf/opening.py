"""Opening netCDF files and Zarr stores, and saying truly what is wrong with those that fail."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import netCDF4
import xarray as xr

from transport.cf import classic, signatures
from transport.cf.packed import File, files_in, unpacked
from transport.exceptions import InputError, reading

_UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_READ_AHEAD = 1 << 16  # bytes that the library may read past a netCDF-3 header in memory


@contextmanager
def opened(file: File | Path) -> Iterator[xr.Dataset]:
    """Scaled and masked, with its times as numbers. An archive's path gives its first member."""
    file = file if isinstance(file, File) else files_in(file)[0]
    with reading(file), open_unchecked(file) as dataset:
        yield dataset


def open_unchecked(file: File, expected: str = "netCDF") -> xr.Dataset:
    """As `opened`, for callers that are already `reading`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about two fill values, or the libraries' own future
        if file.path.is_dir():
            return _zarr(file.path)
        if copy := unpacked(file):
            with copy.open() as stream:
                _require_netcdf(stream, copy.size, expected)
            return _from_memory(copy.mapped(_READ_AHEAD))
        with file.path.open("rb") as stream:
            _require_netcdf(stream, file.path.stat().st_size, expected)
            try:
                return xr.open_dataset(file.path, engine="netcdf4", **_UNDECODED)
            except OSError:
                if _has_locks(stream):
                    raise
            # HDF5 opens no file that it cannot lock. HDF5_USE_FILE_LOCKING would stop that, but
            # only if it was set before a program first imported netCDF4.
            return _from_memory(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))


def _zarr(path: Path) -> xr.Dataset:
    if not signatures.is_zarr(path):
        inner = "".join(f"; did you mean {store}?" for store in sorted(path.glob("*.zarr"))[:1])
        raise InputError(f"expected a Zarr store, but found a folder without zarr.json{inner}")
    try:
        return xr.open_zarr(path, chunks=None, consolidated=False, **_UNDECODED)
    except KeyError:
        raise InputError("a Zarr store whose arrays do not name their dimensions") from None


def _require_netcdf(stream: IO[bytes], size: int, expected: str) -> None:
    head = stream.read(min(signatures.HEAD, size))
    if head.startswith(classic.MAGIC):
        stream.seek(0)
        classic.Header(stream, size)
    elif (start := signatures.hdf5_start(stream, size)) is not None:
        signatures.require_whole_hdf5(stream, size, start)
    else:
        raise InputError(f"expected {expected}, but found {signatures.described(head)}")


def _has_locks(stream: IO[bytes]) -> bool:
    """Whether its file system does. Raises InputError if a writer holds the file's lock."""
    try:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError("locked by a program that has it open for writing") from None
    except (OSError, ImportError):
        return False
    return True


def _from_memory(content: mmap.mmap) -> xr.Dataset:
    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("memory", memory=content))
    return xr.open_dataset(store, **_UNDECODED)
