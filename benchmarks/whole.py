"""The time, memory and disk of `make reanalysis YEARS=1978-2016`, beside those of `--check`."""

import tempfile
from pathlib import Path

import reanalysis
from benchmarks import command
from studies.validation import records


def main() -> None:
    file, years = records.ROOT / "runs" / "twin.toml", "1978-2016"
    with tempfile.TemporaryDirectory() as scratch:
        outlook = reanalysis.check(file, years=years, out=(out := Path(scratch, "out")))
        used, disk = command.run(file, out, f"--years={years}"), command.megabytes(out)
    for name, found, expected in [
        ("minutes", used.seconds / 60, outlook.elapsed / 60),
        ("MB of memory", used.memory, outlook.memory / 1e6),
        ("MB of disk", disk, outlook.disk / 1e6),
    ]:
        print(f"The SIMULATED twin, {years}: {found:.0f} {name}; --check expects {expected:.0f}")


if __name__ == "__main__":
    main()
