"""The room on a disk, for a folder that may not exist yet."""

import shutil
from pathlib import Path


def nearest_existing(path: Path) -> Path:
    """`path`, or the folder that it would be made under."""
    path = path.absolute()
    return next(each for each in (path, *path.parents) if each.exists())


def free_space(path: Path) -> int:
    """In bytes, where `path` is or will be."""
    return shutil.disk_usage(nearest_existing(path)).free


def in_bytes(count: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB")) if count >= s
    )
    return f"{float(f'{count / (size or 1e3):.2g}'):g} {unit}"
