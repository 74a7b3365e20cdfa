"""A Zarr group that is filled row by row, and can be taken up again at any row it has flushed.

zarr encodes into memory, and `durable.write` puts each file on disk. The metadata is made afresh
from the settings each time, and a shard is always written whole, so the bytes of a store do not
depend on where a run was interrupted.
"""

import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from reanalysis.store import durable
from transport.errors import InputError

COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
CHUNK_KEYS: Any = {"name": "default", "separator": "."}  # no folder for each shard


@dataclass(frozen=True)
class Variable:
    attrs: Mapping[str, Any]
    dtype: str = "float32"
    bits: int = 23  # of a float32's fraction that are kept
    fill: float = np.nan
    without: str = ""  # a dimension of the series that this variable lacks


def round_to_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """float32 `values` to the nearest with `bits` bits of fraction, which compresses well."""
    drop = np.uint32(23 - bits)
    raw = values.view(np.uint32)
    half = (np.uint32(1) << drop >> 1) - 1 + (raw >> drop & 1)  # ties go to even
    return ((raw + half) >> drop << drop).view(np.float32)


def consolidate(store: Any, path: str = "") -> None:
    """Zarr 3 has not yet standardised consolidated metadata, but xarray warns without it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store, path or None)


def shard_file(array: Any, path: Path, number: int) -> Path:
    return path / ".".join(["c", str(number), *"0" * (array.ndim - 1)])


def _has_content(file: Path) -> bool:
    """zarr reads a missing or empty shard as fill values."""
    return file.is_file() and file.stat().st_size > 0


def read_shard(array: Any, path: Path, rows: slice) -> np.ndarray:
    """`rows` of the `array` at `path`, which lie in one shard that a run may be replacing."""
    file = shard_file(array, path, rows.start // array.shards[0])
    while True:
        if not _has_content(file):
            raise InputError(f"{path}: damaged (a part is missing)")
        before, fault = file.stat(), None
        try:
            values = array[rows]
        except (OSError, ValueError, RuntimeError) as error:
            fault = error
        now = file.stat()
        # The index and the chunks are read in turn, and have to come from the same file.
        if (now.st_ino, now.st_mtime_ns) == (before.st_ino, before.st_mtime_ns):
            if fault:
                raise InputError(f"{path}: damaged ({fault})")
            return values


class Series:
    """Variables that grow along their first dimension."""

    def __init__(
        self,
        path: Path,
        attrs: Mapping[str, Any],
        variables: Mapping[str, Variable],
        shard: Mapping[str, int],
        chunk: tuple[int, ...],
        length: int | None = None,
        parent: "Series | None" = None,
    ) -> None:
        """`shard` gives each dimension's size in one file; all but the first are whole.

        Without a `length`, the arrays are as long as the rows flushed. Nothing is written yet.
        With a `parent`, this is a group inside it, and shares its consolidated metadata.
        """
        self.path, self.rows = path, 0
        self._own, self._shared = range(sys.maxsize), path
        self._variables, self._length = variables, length
        self._root: Path = parent.path if parent else path
        self._files: dict[str, Any] = parent._files if parent else {}
        self._written: dict[str, bytes] = parent._written if parent else {}
        inside = path.name if parent else None
        self._group = zarr.create_group(
            MemoryStore(self._files), path=inside, attributes=dict(attrs)
        )
        self.per_shard = next(iter(shard.values()))
        self._buffers, self._arrays = {}, {}
        for name, variable in variables.items():
            axes = zip(shard, shard.values(), chunk, strict=True)
            dims, shape, parts = zip(*(a for a in axes if a[0] != variable.without), strict=True)
            shards = tuple(-(-size // part) * part for size, part in zip(shape, parts, strict=True))
            whole = (length or 0, *shape[1:])
            self._buffers[name] = np.full(shape, variable.fill, variable.dtype)
            self._arrays[name] = self._create(name, variable, whole, dims, parts, shards)

    def add_coordinate(self, name: str, values: np.ndarray, variable: Variable) -> None:
        self._create(name, variable, values.shape, (name,), (1 << 16,), None)[:] = values

    def confine(self, own: range, shared: Path) -> None:
        """Write only the rows `own`, into the store at `shared`, which others are filling too.

        A first shard that begins with another's rows stays in this store, to be copied later.
        """
        self._own, self._shared, self.rows = own, shared, own.start

    def check(self, rows: int) -> None:
        """Raise InputError unless the first `rows` are on disk, and read the last shard's."""
        last, count = divmod(rows, self.per_shard)
        shards = range(self._own.start // self.per_shard, last + bool(count))
        for name, buffer in self._buffers.items() if rows > self._own.start else ():
            folder = self._home(shards[-1]) / name
            try:
                array = zarr.open_array(folder, mode="r")
                buffer[:count] = array[rows - count : rows]
                files = (shard_file(array, self._home(n) / name, n) for n in shards)
                if array.shape[0] < rows or not all(map(_has_content, files)):
                    raise ValueError("a part is missing")
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"{folder}: missing or damaged, so the run cannot go on ({error})"
                ) from None
        self.rows = rows
        self._resize()  # before any other group of the store is flushed

    def begin(self) -> None:
        """Drop whatever lies on disk beyond the rows checked. The flush renews the rest."""
        self.flush()
        for name in self._variables:
            for file in (self._shared / name).glob("*c.[0-9]*"):  # half-written ones too
                if self.rows <= self._shard_number(file.name) * self.per_shard < self._own.stop:
                    file.unlink()

    def take_over(self, path: Path, rows: int) -> Iterator[None]:
        """Append the first `rows` of the same kind of store at `path`. Yields between shards."""
        return self._copy(path, 0, rows)

    def _copy(self, path: Path, first: int, stop: int) -> Iterator[None]:
        try:
            arrays = {name: zarr.open_array(path / name, mode="r") for name in self._variables}
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: missing or damaged ({error})") from None
        while first < stop:
            yield
            rows = slice(first, first := min(stop, (first // self.per_shard + 1) * self.per_shard))
            self.append({k: read_shard(array, path / k, rows) for k, array in arrays.items()})

    def append(self, rows: Mapping[str, np.ndarray]) -> None:
        done, count = 0, len(next(iter(rows.values())))
        while done < count:
            at = self.rows % self.per_shard
            take = min(count - done, self.per_shard - at)
            for name, buffer in self._buffers.items():
                buffer[at : at + take] = rows[name][done : done + take]
            done, self.rows = done + take, self.rows + take
            if at + take == self.per_shard:
                self._encode(self.per_shard)
                self._persist()

    def flush(self) -> None:
        """Put every row on disk, durably."""
        self._encode(self.rows % self.per_shard)
        self._persist()

    def _create(
        self,
        name: str,
        variable: Variable,
        shape: tuple[int, ...],
        dims: tuple[str, ...],
        chunk: tuple[int, ...],
        shards: tuple[int, ...] | None,
    ) -> Any:
        return self._group.create_array(
            name,
            shape=shape,
            dtype=variable.dtype,
            chunks=chunk,
            shards=shards,
            fill_value=variable.fill,
            compressors=COMPRESSOR,
            chunk_key_encoding=CHUNK_KEYS,
            dimension_names=dims,
            attributes=dict(variable.attrs),
            config={"write_empty_chunks": True},  # so that a missing file always means damage
        )

    @staticmethod
    def _shard_number(name: str) -> int:
        return int(name.lstrip(".").split(".")[1])

    def _home(self, shard: int) -> Path:
        return self._shared if shard * self.per_shard >= self._own.start else self.path

    def _file(self, key: str) -> Path:
        folder, _, name = key.rpartition("/")
        if self._shared != self.path and folder in self._variables and name.startswith("c."):
            return self._home(self._shard_number(name)) / key
        return self._root / key

    def _resize(self) -> None:
        for array in self._arrays.values():
            if self._length is None and array.shape[0] != self.rows:
                array.resize((self.rows, *array.shape[1:]))

    def _encode(self, count: int) -> None:
        """Encode the shard whose `count` rows are in the buffers."""
        self._resize()
        for name, array in self._arrays.items():
            values, bits = self._buffers[name][:count], self._variables[name].bits
            if count:
                array[self.rows - count : self.rows] = (
                    round_to_bits(values, bits) if bits < 23 else values
                )

    def _persist(self) -> None:
        """Write the data, then the metadata that makes it visible, the group's last of all."""
        described = (k for k in self._files if k.endswith(".json"))
        if any(self._written.get(key) != self._files[key].to_bytes() for key in described):
            for path in dict.fromkeys([self._group.path, ""]):
                consolidate(self._group.store, path)
        folders = set()
        for key in sorted(self._files, key=lambda key: (key.endswith(".json"), -key.count("/"))):
            is_metadata = key.endswith(".json")
            content = (self._files[key] if is_metadata else self._files.pop(key)).to_bytes()
            if self._written.get(key) != content:
                (file := self._file(key)).parent.mkdir(parents=True, exist_ok=True)
                durable.write(file, content)
                folders.add(file.parent)
            if is_metadata:
                self._written[key] = content
        for folder in folders:
            durable.sync_folder(folder)
