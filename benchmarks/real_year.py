"""The time and memory that the command takes for a real year: OMI in 2005, at 2°×3°."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from studies.validation import records
from transport.threads import available_cores


def main() -> None:
    if not records.DATA.is_dir():
        print(f"Skipping the real year: no real data in {records.DATA}")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = records.unpack(records.DATA, 2005, folder)

        def run(name: str, source: Path, end: str) -> None:
            command = [sys.executable, "-m", "reanalysis", "run", records.COLUMN_RUN]
            command += ["--end", end, "--out", folder / name]
            command += ["--set", f"observations.OMI.files={source}"]
            subprocess.run(command, check=True, capture_output=True)

        run("compile", files[0], "2005-01-01")
        began = time.perf_counter()
        run("year", files[0].parent, "2005-12-31")
        seconds = time.perf_counter() - began
        disk = sum(path.stat().st_size for path in (folder / "year").rglob("*"))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(
        f"A real year on {available_cores()} cores: {seconds:.0f} s, "
        f"{peak / 1e6:.0f} MB of memory, {disk / 1e6:.0f} MB of disk"
    )


if __name__ == "__main__":
    main()
