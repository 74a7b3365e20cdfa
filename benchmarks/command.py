"""What a whole `reanalysis run` command takes."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Used(NamedTuple):
    seconds: float
    processor: float  # s
    memory: float  # MB, at its peak


def run(file: Path, out: Path | str, *options: str) -> Used:
    command = [sys.executable, "-m", "reanalysis", "run", file, "--out", out, *options]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    memory = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Used(time.perf_counter() - began, used.ru_utime + used.ru_stime, memory / 1e6)


def megabytes(folder: Path | str, pattern: str = "**/*") -> float:
    return sum(path.stat().st_size for path in Path(folder).glob(pattern) if path.is_file()) / 1e6
