"""The paths in a run file, which are relative to its folder and may come from Windows."""

import glob
import os
import re
from pathlib import Path
from typing import Any

from transport.exceptions import InputError

_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def make_paths_absolute(tables: dict[str, Any], base: Path) -> None:
    lists = {
        f"{name}.files": tables[name]["files"] for name in ("meteorology", "ground", "proxies")
    }
    lists["chemistry.table"] = tables["chemistry"]["table"]
    single = dict.fromkeys(["initial.file", "initial.run"], tables["initial"])
    for table in tables["observations"]:
        lists[f"observations.{table['name']}.files"] = table["files"]
        single[f"observations.{table['name']}.bias.file"] = table["bias"]
    for key, patterns in lists.items():
        patterns[:] = [_absolute(_native(key, pattern, base), base) for pattern in patterns]
    for key, table in single.items():
        if table and (name := table[own := key.rpartition(".")[2]]):
            table[own] = os.path.realpath(base / _home(_native(key, name, base)))


def _native(key: str, name: str, base: Path) -> str:
    """A path that may have been written on Windows, for this machine."""
    if os.name == "nt" or os.path.lexists(base / name):
        return name
    if _WINDOWS_ROOT.match(name):
        raise InputError(
            f"{key}: {name} is on a Windows drive or share; give its path on this machine, "
            "or relative to the run file"
        )
    return name.replace("\\", "/")


def _home(name: str) -> str:
    return os.path.expanduser(name)  # noqa: PTH111  (pathlib's raises for an unknown user)


def _absolute(pattern: str, base: Path) -> str:
    pattern = _home(pattern)
    if not glob.has_magic(pattern) or (base / pattern).exists():
        return os.path.realpath(base / pattern)
    parts = Path(pattern).parts
    plain = next(n for n, part in enumerate(parts) if glob.has_magic(part))
    return str(Path(glob.escape(os.path.realpath(base.joinpath(*parts[:plain]))), *parts[plain:]))
