"""What the smoother adds to a run's time, and its memory and scratch space as a run gets longer."""

import tempfile
from pathlib import Path

from benchmarks import command
from studies.validation import records

RUNS = records.ROOT / "runs"


def measure(file: Path, folder: Path, smooth: bool, *options: str) -> tuple[float, float, float]:
    """The command's processor time in s, and its memory and the trail that it leaves, in MB."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        setting = f"--set=smoother.enabled={str(smooth).lower()}"
        used = command.run(file, out, "--threads=1", setting, *options)
        return used.processor, used.memory, command.megabytes(out, "smoother/*")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases = {
            "The twin, 120 days": (RUNS / "twin.toml", "--end=2008-04-29"),
            # A short look ahead gives a short run the passes that a long one has.
            "The twin with profiles, 10 days": (
                RUNS / "twin-profiles.toml",
                "--end=2008-01-10",
                "--set=smoother.look_ahead=1d",
            ),
        }
        if records.DATA.is_dir():
            year = records.unpack(records.DATA, 2005, folder)[0].parent
            grids = f"--set=observations.OMI.files={year}"
            cases["Real OMI, 120 days"] = records.COLUMN_RUN, "--end=2005-04-30", grids
        for name, (file, *options) in cases.items():
            first_day = options[0][:-5] + "01-01"
            measure(file, folder, True, first_day, *options[1:])  # which compiles
            (alone, before, _), (both, memory, trail) = (
                measure(file, folder, smooth, *options) for smooth in (False, True)
            )
            print(
                f"{name}: {both / alone:.2f} times the filter's {alone:.0f} s; {memory:.0f} MB "
                f"of memory against {before:.0f}; a trail of {trail:.0f} MB",
                flush=True,
            )
        coarse = [
            f"--set={table}.{step}=10" for table in ("grid", "output") for step in ("dlat", "dlon")
        ]
        for years in "2008", "2008-2010":
            _, memory, trail = measure(
                RUNS / "twin-column.toml", folder, True, f"--years={years}", *coarse
            )
            print(f"A coarse twin, {years}: {memory:.0f} MB of memory, a trail of {trail:.0f} MB")


if __name__ == "__main__":
    main()
