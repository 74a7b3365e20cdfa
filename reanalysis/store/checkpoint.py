"""Checkpoints: all that a run needs to go on, at full precision. The last two are kept."""

import io
import json
import logging
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from reanalysis.runfile.changes import Checksums, Stamps
from reanalysis.runfile.reading import from_toml, to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store import durable
from reanalysis.store.provenance import check_version
from transport.exceptions import InputError
from transport.times import iso

FOLDER, KEPT = "checkpoints", "checkpoints/kept"
_NAMES = "????-??-??T??????.npz"
FORMAT_VERSION = 2
DAMAGE = (OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error)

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


def save(directory: Path, checkpoint: Checkpoint, *, keep: bool = False) -> None:
    """One to `keep` is for forecasts and branches to start from, and is never removed."""
    header = vars(checkpoint) | {"settings": to_toml(checkpoint.settings), "arrays": None}
    header["names"] = list(checkpoint.arrays)  # the zip file's own list has no checksum
    header["format_version"] = FORMAT_VERSION
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)

    path = directory / (KEPT if keep else FOLDER) / f"{iso(checkpoint.time).replace(':', '')}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with durable.writing(path) as content:
        np.savez(content, allow_pickle=False, header=encoded, **checkpoint.arrays)
    durable.sync_folder(path.parent)
    if keep:  # other streams write there too
        return
    durable.remove_partial_files(path.parent)
    found = files(directory)
    last = [file for file in found if file <= path][:2]  # a later one is being done again
    for file in set(found) - set(last):
        file.unlink()


def times(directory: Path) -> list[int]:
    """The times of the checkpoints, whole or not, newest first."""
    return [time_of(file) for file in files(directory)]


def time_of(file: Path) -> int:
    return int(datetime.fromisoformat(f"{file.stem}Z").timestamp())


def latest(directory: Path) -> Checkpoint | None:
    """The newest whole checkpoint; None if there are none at all. A run may be writing more."""
    found = files(directory)
    for file in found:
        try:
            return load(file)
        except DAMAGE as error:
            if isinstance(error, FileNotFoundError) and files(directory) != found:
                return latest(directory)
            if file == found[-1]:
                raise InputError(
                    f"{file}: damaged, and there is no earlier one ({error})"
                ) from None
            log.warning("%s is damaged; using the checkpoint before it.", file)
    return None


def newest(directory: Path) -> Checkpoint:
    """As `latest`, for a directory that has to be a run's."""
    if saved := latest(directory):
        return saved
    cause = "not a run directory: no checkpoint" if directory.exists() else "no such directory"
    raise InputError(f"{directory}: {cause}")


def rows(directory: Path) -> dict[str, int]:
    """What each store had at the newest checkpoint. Quick, since the state is not read."""
    for file in files(directory):
        with suppress(*DAMAGE), zipfile.ZipFile(file) as archive:
            return _header(file, archive)["rows"]
    return {}


def earlier(directory: Path) -> Checkpoint | None:
    """The one before the newest, if it is whole."""
    try:
        return load(files(directory)[1])
    except (IndexError, *DAMAGE):
        return None


def files(directory: Path) -> list[Path]:
    """Newest first."""
    return sorted((directory / FOLDER).glob(_NAMES), reverse=True)


def kept(directory: Path) -> list[Path]:
    return sorted((directory / KEPT).glob(_NAMES))


def load(path: Path) -> Checkpoint:
    """Raises one of DAMAGE unless the file is whole."""
    with zipfile.ZipFile(path) as archive:
        header = _header(path, archive)
        listed = [name.removesuffix(".npy") for name in archive.namelist() if name != "header.npy"]
        arrays = {name: _member(archive, name) for name in header.pop("names", listed)}
    version = header["format_version"]
    if version == 1 and "running_mean" in arrays:  # it held all six moments
        arrays["running_mean"] = arrays["running_mean"][:, 0]
    header["settings"] = from_toml(header["settings"])
    header["checksums"] = [{int(k): v for k, v in days.items()} for days in header["checksums"]]
    header["stamps"] = {name: tuple(pair) for name, pair in header.get("stamps", {}).items()}
    header["arrays"] = arrays
    return Checkpoint(**header)


def _header(path: Path, archive: zipfile.ZipFile) -> dict:
    header = json.loads(_member(archive, "header").tobytes())
    check_version(path, header.get("format_version"), FORMAT_VERSION)
    return header


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read to its end first, since only then is its CRC checked."""
    return np.load(io.BytesIO(archive.read(f"{name}.npy")))
