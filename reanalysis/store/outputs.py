"""The files that commands write for the user: never in the place of an input or of part of a run,
and under their name only once they are whole."""

import errno
import glob
import os
import secrets
import shutil
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from obsops.paths import find_files
from reanalysis.runfile.reading import load
from reanalysis.runfile.settings import Settings
from reanalysis.store import checkpoint
from transport.cf.signatures import is_zarr
from transport.exceptions import InputError

RESOLVED = "resolved.toml"
RUN_ENTRIES = (
    *("analysis.zarr", "feedback.zarr", "smoothed.zarr", checkpoint.FOLDER, "streams", "smoother"),
    *(RESOLVED, "log.txt", "catalogue.json", "seams.json", "increments.zarr", "minimisation.zarr"),
)


def spare(outputs: Path | list[Path], inputs: Iterable[str | Path] = ()) -> None:
    """Raise InputError if an output is part of any run, or is, holds or lies in an input.

    `inputs` are paths or patterns. A run or a run file also stands for the files that it names.
    """
    threatened = {}
    for out in outputs if isinstance(outputs, list) else [outputs]:
        target, link = Path(os.path.realpath(out)), Path(os.path.realpath(out.parent), out.name)
        for entry in target, *target.parents, link, *link.parents:
            if entry.name.lower() in RUN_ENTRIES and _is_run(entry.parent):
                raise InputError(f"{out}: part of the run in {entry.parent}; write to another name")
        within = out.glob("**/*" if is_zarr(out) else "*") if out.is_dir() else ()
        for each in out, *within, *filter(is_zarr, target.parents):
            if identity := _identity(each):
                threatened[identity] = out
    for file in (file for name in inputs if threatened for file in _files(str(name))):
        if (identity := _identity(file)) in threatened:
            raise InputError(
                f"{threatened[identity]}: that would spoil the input {file}; write to another name"
            )


def spare_from_run(directory: Path, settings: Settings) -> None:
    """Raise InputError if a new run in `directory` would write over a file that is not a run's."""
    if _is_run(directory):  # without a checkpoint, which is refused for that
        return
    # A run that was stopped while it checked its input has left its catalogue, and nothing else.
    for file, own in (directory / RESOLVED, None), (directory / "catalogue.json", b'{"version": '):
        if file.is_file() and not (own and own.startswith(file.read_bytes()[: len(own)])):
            raise InputError(f"{file}: a run here would write over it; rename it")
    spare([directory / name for name in RUN_ENTRIES], inputs_of(settings))


def inputs_of(settings: Settings) -> list[str]:
    """The paths and patterns that a run file names."""
    names = [*settings.meteorology.files, *settings.ground.files, *settings.chemistry.table]
    names += [name for table in settings.observations for name in table.files]
    single = [settings.initial.file, *(t.bias.file for t in settings.observations if t.bias)]
    return names + [name for name in single if name]


@contextmanager
def writing(out: Path, *, replace: bool = True) -> Iterator[Path]:
    """A path at which to make a file or folder, which becomes `out` once it is whole.

    Each writer has its own, so of two that write to one name, the later one wins whole.
    """
    prefix = f".{out.name[:50]}.{socket.gethostname()}."
    _clear_remains(out.parent, prefix)
    scratch = out.with_name(f"{prefix}{os.getpid()}.{secrets.token_hex(4)}.partial")
    partial = scratch / "new"
    try:
        scratch.mkdir()
        yield partial
        if partial.is_dir():
            _move_folder(partial, out, replace)
        else:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())  # where a network disk reports that it is full
            partial.replace(out)
    except OSError as error:
        if error.errno and (error.filename is None or scratch.name in str(error.filename)):
            raise OSError(error.errno, error.strerror, str(out)) from None
        raise
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise InputError(f"{out}: cannot be written; is the disk full? ({error})") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write(out: Path, content: bytes | memoryview) -> None:
    with writing(out) as partial:
        partial.write_bytes(content)


def _move_folder(new: Path, out: Path, replace: bool) -> None:
    """A folder cannot take another's place in one step, and a second writer may come between."""
    while True:
        try:
            new.rename(out)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                raise
            if not replace:
                raise InputError(f"{out}: exists already, and will not be overwritten") from None
        with suppress(FileNotFoundError):
            out.rename(new.with_name(f"old-{secrets.token_hex(4)}"))


def _clear_remains(folder: Path, prefix: str) -> None:
    """Those of killed writers on this machine. Another machine's may still be at work."""
    for scratch in folder.glob(f"{glob.escape(prefix)}*.partial") if os.name == "posix" else ():
        try:
            os.kill(int(scratch.name.removeprefix(prefix).split(".")[0]), 0)
        except ProcessLookupError:
            shutil.rmtree(scratch, ignore_errors=True)
        except (PermissionError, ValueError):
            pass


def _is_run(folder: Path) -> bool:
    return bool(checkpoint.files(folder)) or all((folder / s).is_dir() for s in RUN_ENTRIES[:2])


def _identity(path: Path) -> tuple[int, int] | None:
    """The same by any link or spelling. None if there is no such file."""
    try:
        return (found := path.stat()).st_dev, found.st_ino
    except OSError:
        return None


def _files(name: str) -> Iterator[Path]:
    """What cannot be read adds nothing, since the command that needs it will say so."""
    path, names = Path(name), [name]
    if path.name in RUN_ENTRIES and _is_run(path.parent):
        path = path.parent
    with suppress(InputError):
        if _is_run(path):
            saved = checkpoint.latest(path)
            names = inputs_of(saved.settings if saved else load(path / RESOLVED, {}))
        elif path.suffix.lower() == ".toml":
            names += inputs_of(load(path, {}))
    for pattern in names:
        with suppress(InputError):
            yield from find_files("", [pattern])
