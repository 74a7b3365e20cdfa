"""The command that gets what a run lacks, as the user would type it."""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport.exceptions import InputError, Missing

if TYPE_CHECKING:
    from reanalysis.runfile.settings import Settings


@contextmanager
def advising(
    run_file: str | PathLike[str] | Mapping[str, Any],
    settings: Settings,
    keys: Mapping[str, Any] | None,
) -> Iterator[None]:
    """Add the command to the message about anything that is missing."""
    try:
        yield
    except Missing as error:
        command = fetch_command(run_file, settings, keys)
        raise InputError(f"{error}. To get what is missing: {command}") from None


def fetch_command(
    run_file: str | PathLike[str] | Mapping[str, Any],
    settings: Settings,
    keys: Mapping[str, Any] | None,
) -> str:
    import tomli_w

    if isinstance(run_file, Mapping):
        return "reanalysis.fetch, with the same settings"
    start, end = settings.period.start, settings.period.end
    words = [*_program(), "fetch", str(run_file), "--start", str(start), "--end", str(end)]
    if (start.month, start.day, end.month, end.day) == (1, 1, 12, 31):
        words[-4:] = "--years", "-".join(map(str, sorted({start.year, end.year})))
    for key, value in (keys or {}).items():
        if key.startswith(("observations", "meteorology", "grid")) and value is not None:
            # In a list of mixed kinds, even a table is written on one line.
            written = tomli_w.dumps({"v": [value, 0]}).removeprefix("v = [").rpartition("0,")[0]
            words += "--set", f"{key}={' '.join(map(str.strip, written.splitlines())).strip(' ,')}"
    return shlex.join(words)


def _program() -> list[str]:
    own = Path(sys.executable).with_name("reanalysis")
    if not own.exists():
        return [sys.executable, "-m", "reanalysis"]
    if shutil.which("reanalysis") == str(own):
        return ["reanalysis"]
    return [str(own.relative_to(Path.cwd()) if own.is_relative_to(Path.cwd()) else own)]
