"""Checkpoints: all that a run needs to go on, at full precision. The last two are kept."""

import json
import logging
import zipfile
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from reanalysis.runfile.changes import Checksums, Stamps
from reanalysis.runfile.reading import from_toml, to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store import durable
from reanalysis.store.provenance import check_version
from transport.errors import InputError
from transport.times import iso

FOLDER = "checkpoints"
FORMAT_VERSION = 2
_DAMAGE = (OSError, EOFError, ValueError, KeyError, NotImplementedError, zipfile.BadZipFile)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    time: int
    settings: Settings
    arrays: dict[str, np.ndarray]
    rows: dict[str, int]  # written to each store
    checksums: Checksums
    seconds: float  # of wall-clock time spent in the cycle so far
    stamps: Stamps
    format_version: int = FORMAT_VERSION  # in which it was found


def save(directory: Path, checkpoint: Checkpoint) -> None:
    header = vars(checkpoint) | {"settings": to_toml(checkpoint.settings), "arrays": None}
    header["format_version"] = FORMAT_VERSION
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)

    path = directory / FOLDER / f"{iso(checkpoint.time).replace(':', '')}.npz"
    path.parent.mkdir(exist_ok=True)
    with durable.writing(path) as content:
        np.savez(content, allow_pickle=False, header=encoded, **checkpoint.arrays)
    durable.sync_folder(path.parent)
    durable.remove_partial_files(path.parent)
    files = _files(directory)
    keep = [file for file in files if file <= path][:2]  # a later one is being done again
    for file in set(files) - set(keep):
        file.unlink()


def times(directory: Path) -> list[int]:
    """The times of the checkpoints, whole or not, newest first."""
    return [int(datetime.fromisoformat(f"{file.stem}Z").timestamp()) for file in _files(directory)]


def latest(directory: Path) -> Checkpoint | None:
    """The newest whole checkpoint; None if there are none at all. A run may be writing more."""
    files = _files(directory)
    for file in files:
        try:
            return _load(file)
        except _DAMAGE as error:
            if isinstance(error, FileNotFoundError) and _files(directory) != files:
                return latest(directory)
            if file == files[-1]:
                raise InputError(
                    f"{file}: damaged, and there is no earlier one ({error})"
                ) from None
            log.warning("%s is damaged; using the checkpoint before it.", file)
    return None


def earlier(directory: Path) -> Checkpoint | None:
    """The one before the newest, if it is whole."""
    try:
        return _load(_files(directory)[1])
    except (IndexError, *_DAMAGE):
        return None


def _files(directory: Path) -> list[Path]:
    return sorted((directory / FOLDER).glob("????-??-??T??????.npz"), reverse=True)


def _load(path: Path) -> Checkpoint:
    with path.open("rb") as file, np.load(file) as content:
        arrays = dict(content)  # reading a member checks its CRC
    header = json.loads(arrays.pop("header").tobytes())
    check_version(path, version := header.get("format_version"), FORMAT_VERSION)
    if version == 1 and "running_mean" in arrays:  # it held all six moments
        arrays["running_mean"] = arrays["running_mean"][:, 0]
    header["settings"] = from_toml(header["settings"])
    header["checksums"] = [{int(k): v for k, v in days.items()} for days in header["checksums"]]
    header["stamps"] = {name: tuple(pair) for name, pair in header.get("stamps", {}).items()}
    return Checkpoint(**header | {"arrays": arrays})
