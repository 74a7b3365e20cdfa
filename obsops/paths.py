"""The files that a run file's patterns name, and whether one has changed."""

import glob
from collections.abc import Iterable
from pathlib import Path

from obsops.readers.containers import is_litter, naming
from transport.cf.signatures import is_zarr
from transport.exceptions import Absent, InputError


def find_files(key: str, patterns: Iterable[str]) -> list[Path]:
    """The files that the run file's `key` names, in order. Each pattern must match something."""
    try:
        return sorted({path for pattern in patterns for path in matching(pattern)})
    except InputError as error:
        raise Absent(f"{key}: {error}") from None


def find_any(key: str, patterns: Iterable[str]) -> list[Path]:
    """As `find_files`, but a folder that is empty, or does not exist yet, adds nothing."""
    paths = []
    for pattern in patterns:
        if glob.has_magic(pattern) and not Path(pattern).exists():
            paths += find_files(key, [pattern])
        elif Path(pattern).exists():
            paths += _files_under(Path(pattern))
    return sorted(set(paths))


def matching(pattern: str) -> set[Path]:
    """The files that a path or glob names. A folder, unless Zarr, stands for all in it."""
    exists = Path(pattern).exists()
    names = [pattern] if exists else glob.glob(pattern, recursive=True)  # noqa: PTH207
    if not exists and not is_litter(Path(pattern).name):
        names = [name for name in names if not is_litter(Path(name).name)]
    paths = {file for name in names for file in _files_under(Path(name))}
    if not paths:
        if exists:
            raise InputError(f"{pattern}: the folder is empty")
        cause = "no file matches" if glob.has_magic(pattern) else "no such file"
        raise InputError(f"{pattern}: {cause}")
    return paths


def _files_under(path: Path, above: tuple[Path, ...] = ()) -> list[Path]:
    if not path.is_dir() or is_zarr(path):
        return [path]
    if (real := path.resolve()) in above:  # a link back to a folder that is being listed
        return []
    with naming(str(path)):
        visible = [child for child in path.iterdir() if not is_litter(child.name)]
    return [file for child in visible for file in _files_under(child, (*above, real))]


def stamp(path: Path) -> str:
    """The size and the time of last change of a file, or of all in a folder together."""
    with naming(str(path)):
        files = [each for each in path.rglob("*") if each.is_file()] if path.is_dir() else [path]
        found = [file.stat() for file in files]
    return f"{sum(s.st_size for s in found)} {max((s.st_mtime_ns for s in found), default=0)}"
