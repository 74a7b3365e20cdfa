"""What both stores say about themselves, and opening one with its format checked."""

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zarr

from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Settings
from transport.errors import InputError

FORMAT_VERSION = 1
TIME = {
    "standard_name": "time",
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
}
LAT = {"standard_name": "latitude", "units": "degrees_north"}
LON = {"standard_name": "longitude", "units": "degrees_east"}
SIMULATED = "SIMULATED DATA: this run uses a simulated atmosphere, and is no record of real ozone."


def attributes(title: str, settings: Settings) -> dict[str, Any]:
    return about(title, settings.simulated) | {"run_file": to_toml(settings)}


def about(title: str, simulated: bool) -> dict[str, Any]:
    program = version("ozone-reanalysis")
    return {
        "Conventions": "CF-1.11",
        "title": f"{title} (SIMULATED)" if simulated else title,
        "source": f"ozone-reanalysis {program}",
        "format_version": FORMAT_VERSION,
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
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: not a readable Zarr store ({error})") from None
    check_version(path, group.attrs.get("format_version"), FORMAT_VERSION)
    return group


def read_json(path: Path, known: int, items: Callable[[dict], list], advice: str) -> list:
    """The `items` of a JSON file whose format version is `known`; none if there is no file."""
    try:
        stored = json.loads(path.read_bytes())
        check_version(path, stored["format_version"], known)
        return items(stored)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged; {advice}") from None


def check_version(path: Path, found: Any, known: int) -> None:
    if not isinstance(found, int):
        raise InputError(f"{path}: not written by this program: it has no format version")
    if found > known:
        raise InputError(f"{path}: format version {found} needs a later release of this program")
