"""What a whole `reanalysis run` command takes."""

import os
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_LOOK_EVERY = 2.0  # s


class Used(NamedTuple):
    seconds: float
    processor: float  # s
    memory: float  # MB, at its peak, of all its processes


def run(file: Path, out: Path | str, *options: str) -> Used:
    command = [sys.executable, "-m", "reanalysis", "run", file, "--out", out, *options]
    began = time.perf_counter()
    together, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal together
        while not ended.wait(_LOOK_EVERY):
            with suppress(OSError, TypeError):  # not on Linux, or a process has just ended
                together = max(together, _held_by_family(process.pid))

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        threading.Thread(target=watch).start()
        _, status, used = os.wait4(process.pid, 0)
        ended.set()
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    memory = max(used.ru_maxrss * (1 if sys.platform == "darwin" else 1024), together)
    return Used(time.perf_counter() - began, used.ru_utime + used.ru_stime, memory / 1e6)


def _held_by_family(pid: int) -> int:
    """The bytes of a process and its children. Pages that they share count once."""
    family = [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    summaries = (Path(f"/proc/{each}/smaps_rollup").read_text() for each in family)
    return 1024 * sum(int(re.search(r"^Pss: +(\d+)", each, re.M)[1]) for each in summaries)


def megabytes(folder: Path | str, pattern: str = "**/*") -> float:
    return sum(path.stat().st_size for path in Path(folder).glob(pattern) if path.is_file()) / 1e6
