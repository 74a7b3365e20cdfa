"""Prepared meteorology: balanced snapshots at the model's resolution, in one Zarr store."""

import logging
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from numcodecs.checksum32 import CRC32C
from tqdm import tqdm
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec

from reanalysis.runfile.settings import Settings
from reanalysis.store import outputs
from reanalysis.store.chunks import CHUNK_KEYS, CODECS, file_of
from reanalysis.store.provenance import TIME, check_version
from reanalysis.store.series import consolidate
from transport.exceptions import Absent, InputError, reading
from transport.meteorology.layered import Snapshot, Snapshots
from transport.times import iso

# Version 1 had no checksums. In 1 and 2, the fluxes are those over the files' own surface pressure,
# and not over the stored one. The files' was not kept, so reading cannot mend them.
FORMAT_VERSION = 3
_CONTENT = "prepared meteorology"
_PER_FILE = 16  # snapshots
# Winds hardly compress, and a run would spend four times as long on unpacking zstd.
_QUICK: Any = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()
_PLAIN = [BytesCodec, BloscCodec]
_FLUX = "air per 30 minutes, in standard atmospheres times steradians"
_LAYOUT = {
    "east": (("level", "lat", "lon_edge"), _FLUX),
    "north": (("level", "lat_edge", "lon"), _FLUX),
    "surface_pressure": (("lat", "lon"), "Pa"),
    "temperature": (("level", "lat", "lon"), "K"),
}

log = logging.getLogger(__name__)


def _grid_of(settings: Settings) -> dict[str, object]:
    grid, levels = settings.grid, settings.grid.vertical
    keys = {
        "dlat": grid.dlat,
        "dlon": grid.dlon,
        "levels": grid.levels,
        "precision": grid.precision,
    }
    return keys | {"a": list(levels.a), "b": list(levels.b)}


def write(path: Path, source: Snapshots, settings: Settings, progress: bool) -> None:
    """Store every snapshot of `source`. The store appears only once it is whole."""
    if path.exists():
        raise InputError(f"{path}: exists already, and will not be overwritten")
    attrs = {"content": _CONTENT, "format_version": FORMAT_VERSION, "grid": _grid_of(settings)}
    attrs["has_temperature"] = getattr(source, "has_temperature", True)
    attrs["span"] = list(settings.period.span)
    outputs.spare(path, outputs.inputs_of(settings))
    path.parent.mkdir(parents=True, exist_ok=True)
    with outputs.writing(path, replace=False) as partial:
        group = zarr.create_group(partial, attributes=attrs)
        times = np.array(source.times)
        group.create_array(
            "time",
            data=times,
            compressors=CODECS,
            dimension_names=["time"],
            attributes=dict(TIME),
            config={"write_empty_chunks": True},
        )
        starts = range(0, len(times), _PER_FILE)
        for first in tqdm(starts, "Preparing", unit="shard", disable=None if progress else True):
            batch = [source.snapshot(n) for n in range(len(times))[first : first + _PER_FILE]]
            for name, (dims, units) in _LAYOUT.items():
                values = np.array([getattr(snapshot, name) for snapshot in batch])
                array = group.require_array(
                    name,
                    shape=(len(times), *values.shape[1:]),
                    dtype=values.dtype,
                    chunks=(1, *values.shape[1:]),
                    shards=(_PER_FILE, *values.shape[1:]),
                    fill_value=np.nan,
                    compressors=_QUICK,
                    chunk_key_encoding=CHUNK_KEYS,
                    dimension_names=("time", *dims),
                    attributes={"units": units},
                )
                array[first : first + len(batch)] = values
        consolidate(partial)


class Prepared:
    """One or more prepared stores, joined in time."""

    def __init__(self, groups: dict[Path, zarr.Group], settings: Settings) -> None:
        self._where: dict[int, tuple[Path, zarr.Group, int]] = {}
        self._arrays: dict[tuple[Path, str], Any] = {}
        covered, end = settings.period.span
        for path, group in sorted(groups.items(), key=lambda item: _attrs(item[1])["span"]):
            attrs = _attrs(group)
            _check(path, attrs, settings)
            if settings.chemistry.scheme != "none" and not attrs["has_temperature"]:
                raise InputError(f"{path}: prepared without temperature, which chemistry needs")
            if not any((path / "time").glob("c*")):  # zarr would read it as zeros
                raise InputError(f"{path}: its times are missing")
            if attrs["span"][0] <= covered:
                covered = max(covered, attrs["span"][1])
            with reading(path):
                times = np.asarray(group["time"]).tolist()
            for index, time in enumerate(times):
                self._where.setdefault(time, (path, group, index))
        if covered < end:
            raise Absent(f"meteorology.files: nothing is prepared from {iso(covered)} on")
        if old := [path for path, group in groups.items() if _attrs(group)["format_version"] < 3]:
            log.warning(
                "%s was prepared by an earlier release. If its files' surface pressure had a "
                "global mean far from 985.5 hPa, as an idealised one may, the lower layers move at "
                "the wrong speed: prepare it again. Real weather is hardly affected.",
                old[0] if len(old) == 1 else f"{old[0]}, like {len(old) - 1} more,",
            )
        self.times = sorted(self._where)
        self.first_times = {self._where[time][0]: time for time in reversed(self.times)}

    def snapshot(self, index: int) -> Snapshot:
        (path, group, row), arrays = self._where[self.times[index]], []
        with reading(path):
            for name in (field.name for field in fields(Snapshot)):
                if (path, name) not in self._arrays:
                    self._arrays[path, name] = group[name]
                try:
                    values = _record(path / name, self._arrays[path, name], row)
                except (ValueError, RuntimeError):
                    values = None
                if values is None or not np.isfinite(values).all():
                    raise InputError(
                        f"the part for {iso(self.times[index])} is missing or damaged, in "
                        f"{name}; prepare the store again"
                    )
                arrays.append(values)
        return Snapshot(*arrays)


def _record(folder: Path, array: Any, row: int) -> np.ndarray | None:
    """`array[row]`, or None if it is missing. By way of zarr, this takes a tenth of a whole run.

    A shard ends with the offset and length of each chunk, and then their CRC-32C.
    """
    shape, (shard, place) = array.shape[1:], divmod(row, _PER_FILE)
    if not _is_as_written(array):
        return array[row]
    try:
        with file_of(array, folder, shard).open("rb") as file:
            size = file.seek(-16 * _PER_FILE - 4, os.SEEK_END)
            index = CRC32C(location="end").decode(file.read())
            first, count = np.frombuffer(index, "<u8").reshape(-1, 2)[place]
            if first >= size or count > size - first:
                return None
            file.seek(first)
            chunk: Any = file.read(count)
    except FileNotFoundError:
        return None
    if len(array.compressors) > 1:
        chunk = memoryview(CRC32C(location="end").decode(chunk))
    values = np.empty(shape, array.dtype)
    sizes = [int.from_bytes(chunk[n : n + 4], "little") for n in (4, 12)]  # in Blosc's header
    return Blosc().decode(chunk, values) if sizes == [values.nbytes, len(chunk)] else None


def _is_as_written(array: Any) -> bool:
    """Whether no other program has given the array another layout."""
    shape, described = array.shape[1:], array.metadata
    if (array.chunks, array.shards) != ((1, *shape), (_PER_FILE, *shape)):
        return False
    sharding, *others = described.codecs
    return (
        not others
        and described.chunk_key_encoding.to_dict()["configuration"] == {"separator": "."}
        and described.chunk_key_encoding.name == "default"
        and sharding.to_dict()["configuration"]["index_location"] == "end"
        and [type(codec) for codec in sharding.index_codecs] == [BytesCodec, Crc32cCodec]
        and [type(codec) for codec in sharding.codecs] in (_PLAIN, [*_PLAIN, Crc32cCodec])
        and sharding.codecs[0] == sharding.index_codecs[0] == BytesCodec(endian="little")
    )


def open_prepared(paths: Sequence[Path], settings: Settings) -> Prepared | None:
    """The stores at `paths`; None if they are other files."""
    groups = {}
    for path in filter(Path.is_dir, paths):
        with reading(path):
            if (group := zarr.open_group(path, mode="r")).attrs.get("content") == _CONTENT:
                groups[path] = group
    if groups and len(groups) < len(paths):
        raise InputError("meteorology.files: prepared stores cannot be mixed with other files")
    return Prepared(groups, settings) if groups else None


def span_of(path: Path, settings: Settings) -> tuple[int, int]:
    """The period of a store. Raises InputError if it is none, or for another grid."""
    with reading(path):
        attrs = _attrs(zarr.open_group(path, mode="r")) if path.is_dir() else {}
    if attrs.get("content") != _CONTENT:
        raise InputError(f"{path}: not prepared meteorology, which needs a folder of its own")
    _check(path, attrs, settings)
    return tuple(attrs["span"])


def _check(path: Path, attrs: dict, settings: Settings) -> None:
    check_version(path, attrs.get("format_version"), FORMAT_VERSION)
    for key, value in _grid_of(settings).items():
        if attrs["grid"][key] != value:
            raise InputError(f"{path}: prepared for grid.{key} = {attrs['grid'][key]}")


def _attrs(group: zarr.Group) -> dict:
    return dict(group.attrs)
