"""Print the forecasts' skill in docs/reference/accuracy.md. It takes about seven minutes."""

import tempfile
from pathlib import Path

import reanalysis
from studies.validation import records


def show(title: str, run: Path, years: int) -> None:
    table = reanalysis.forecast_skill(run, every="5d", days=5, years=years, progress=False)
    print(title, table[table.band == "all"].round(2).to_string(index=False), sep="\n")
    by_band = table[table.against == "observations"].pivot(index="band", columns="lead")
    print((by_band.rms / by_band.persistence_rms).round(2), by_band.actual_over_stated.round(2))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        twin = records.ROOT / "runs" / "twin.toml"
        reanalysis.run(twin, years=2008, out=folder / "twin", progress=False)
        show("Simulated twin, 2008", folder / "twin", 2008)
        if records.DATA.is_dir():
            files = records.unpack(records.DATA, 2006, folder)
            records.run(files, folder / "real", "2006-01-01", "2006-12-31")
            show("Real OMI, 2006", folder / "real", 2006)


if __name__ == "__main__":
    main()
