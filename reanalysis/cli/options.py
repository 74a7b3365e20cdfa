"""What several commands share."""

import sys
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from transport.exceptions import InputError

FAILED, BAD_INPUT, STOPPED = 1, 2, 75  # exit statuses


def option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Directory = Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")]
Years = Annotated[str | None, option("--years", "A[-B]", "Whole years.")]
Start = Annotated[str | None, option("--start", "DATE", "The first day.")]
End = Annotated[str | None, option("--end", "DATE", "The last day, included.")]
Set = Annotated[
    list[str] | None, option("--set", "KEY=VALUE", "Override a key, such as grid.dlat=4.")
]
Species = Annotated[str | None, option("--species", "NAME", "A gas of the run. Default: ozone.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Variable = Annotated[
    str | None, option("--variable", "NAME", "That of total ozone, in netCDF and Zarr.")
]
SkipBad = Annotated[
    bool, typer.Option("--skip-bad", help="Leave out the files that cannot be read, and list them.")
]
Filtered = Annotated[
    bool, typer.Option("--filtered", help="Take the filter's fields of a run, not the smoothed.")
]
Maps = Annotated[
    str | None, option("--maps", "KIND", "monthly, daily or snapshots, if the files do not say.")
]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from reanalysis.runfile.syntax import parse_value

    values = {}
    for override in assignments or []:
        key, equals, value = override.partition("=")
        if not (key and equals):
            raise InputError(f"--set {override}: should be key.path=value")
        values[key] = parse_value(value)
    return values


def deliver(parts: Iterable[Any], csv: bool, out: Path | None) -> None:
    """Print or write a table. Only CSV may come in several `parts`."""
    from reanalysis.diagnostics import tables
    from reanalysis.store import outputs
    from reanalysis.store.provenance import SIMULATED

    first = next(parts := iter(parts))
    if first.attrs["simulated"]:
        print(SIMULATED, file=sys.stderr)
    if out:
        with outputs.writing(out) as partial:
            if out.suffix.lower() == ".nc":
                tables.as_dataset(first).to_netcdf(partial)
            else:
                with partial.open("w", encoding="utf-8") as file:
                    tables.write_csv(chain([first], parts), file)
    elif csv:
        tables.write_csv(chain([first], parts), sys.stdout)
    else:
        tables.write_text(first, sys.stdout)


def conclude(result: Any, the_same_command: str) -> None:
    """Print the `result`. Unless it is complete, say what the same command does, and exit."""
    print(result)
    if not result.complete:
        print(f"Stopped early. The same command {the_same_command}.", file=sys.stderr)
        raise typer.Exit(STOPPED)
