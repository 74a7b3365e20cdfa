"""Checking a run directory, and mending it."""

from __future__ import annotations

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reanalysis.runner.verifying.findings import Verdict


def verify(
    directory: str | PathLike[str], *, repair: bool = False, progress: bool = True
) -> Verdict:
    """Read every file of a run. The result is `sound`, or lists the `damage`.

    Each has its `file`, its `cause`, and the `first` and `last` day that depend on it.
    With `repair`, what can be is made again, and the result tells what is left.
    """
    from reanalysis.runner.verifying import repair as mending
    from reanalysis.runner.verifying.findings import examine
    from reanalysis.stopping import Stopped, stop_requests
    from reanalysis.store.lock import locked

    path = Path(directory)
    if repair and path.is_dir():
        with locked(path):
            verdict, saved = examine(path, progress)
            if verdict.sound or not saved:
                return verdict
            with stop_requests(float("inf")) as stop_requested, suppress(Stopped):
                mending.repair(path, saved, verdict.damage, stop_requested, progress)
    return examine(path, progress)[0]
