"""What both stores say about themselves, and opening one with its format checked."""

import json
import zlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zarr

from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store.chunks import Damaged
from transport.exceptions import InputError

FORMAT_VERSION = 2
TIME = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
}
LAT = {"standard_name": "latitude", "units": "degrees_north"}
LON = {"standard_name": "longitude", "units": "degrees_east"}
SIMULATED = "SIMULATED DATA: this run uses a simulated atmosphere, and is no record of real ozone."


def attributes(title: str, settings: Settings, format_version: int) -> dict[str, Any]:
    attrs = about(title, settings.simulated, format_version) | {"run_file": to_toml(settings)}
    return attrs | ({"crc32": _checksum(attrs)} if format_version > 1 else {})


def about(title: str, simulated: bool, format_version: int) -> dict[str, Any]:
    program = version("ozone-reanalysis")
    return {
        "Conventions": "CF-1.11",
        "title": f"{title} (SIMULATED)" if simulated else title,
        "source": f"ozone-reanalysis {program}",
        "format_version": format_version,
        "program_version": program,
        "simulated": int(simulated),  # netCDF has no booleans
        **({"comment": SIMULATED} if simulated else {}),
    }


def open_store(path: Path) -> Any:
    """The Zarr group of a store, for reading."""
    if not path.is_dir():
        raise InputError(f"{path}: missing, or not in a run directory")
    try:
        group = zarr.open_group(path, mode="r")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise Damaged(path, f"not a readable Zarr store ({error})") from None
    check_version(path, group.attrs.get("format_version"), FORMAT_VERSION)
    check_run_file(path, dict(group.attrs))
    _check_layouts(path)
    return group


def check_run_file(path: Path, attrs: dict[str, Any]) -> None:
    if attrs["format_version"] != 1 and attrs.get("crc32") != _checksum(attrs):
        raise Damaged(path / "zarr.json", "damaged: the checksum of its run file is wrong")


def version_at(path: Path) -> int:
    """The format in which the store at `path` goes on: its own, or today's if it is new.

    The arrays tell it as well as the group does, so one damaged file cannot change it.
    """
    with suppress(OSError, ValueError, KeyError, TypeError):
        attrs = json.loads((path / "zarr.json").read_bytes())["attributes"]
        if attrs["crc32"] == _checksum(attrs):
            check_version(path, attrs["format_version"], FORMAT_VERSION)
    described = [path / "zarr.json", *path.glob("*/zarr.json")]
    sharded = any(b'"sharding_indexed"' in file.read_bytes() for file in described if file.exists())
    return 1 if sharded else FORMAT_VERSION


def _check_layouts(path: Path) -> None:
    """Metadata has no checksum, but the group holds a copy of each array's."""

    def layout(node: dict) -> tuple:
        return node.get("shape", [])[1:], node.get("data_type"), node.get("chunk_grid")

    copies = json.loads((path / "zarr.json").read_bytes()).get("consolidated_metadata") or {}
    for name, copy in copies.get("metadata", {}).items():
        with suppress(FileNotFoundError, ValueError, TypeError):
            if layout(json.loads((path / name / "zarr.json").read_bytes())) == layout(copy):
                continue
        raise Damaged(path, f"its metadata for {name} is missing or damaged")


def _checksum(attrs: dict[str, Any]) -> int:
    """Of the format version and the run file, by which all else is read."""
    return zlib.crc32(json.dumps([attrs["format_version"], attrs.get("run_file")]).encode())


def check_version(path: Path, found: Any, known: int) -> None:
    if not isinstance(found, int):
        raise InputError(f"{path}: not written by this program: it has no format version")
    if found > known:
        raise InputError(f"{path}: format version {found} needs a later release of this program")
