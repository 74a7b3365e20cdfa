"""The time and memory that the command takes for a real year: OMI in 2005, at 2°×3°."""

import tempfile
from pathlib import Path

from benchmarks import command
from studies.validation import records
from transport.threads import available_cores


def main() -> None:
    if not records.DATA.is_dir():
        print(f"Skipping the real year: no real data in {records.DATA}")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = records.unpack(records.DATA, 2005, folder)

        grids = f"--set=observations.OMI.files={files[0].parent}"
        command.run(records.COLUMN_RUN, folder / "compile", grids, "--end=2005-01-01")
        used = command.run(records.COLUMN_RUN, folder / "year", grids, "--end=2005-12-31")
        disk = command.megabytes(folder / "year")
    print(
        f"A real year on {available_cores()} cores: {used.seconds:.0f} s, "
        f"{used.memory:.0f} MB of memory, {disk:.0f} MB of disk"
    )


if __name__ == "__main__":
    main()
