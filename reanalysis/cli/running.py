"""The commands that make a run."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from reanalysis.api import running as api
from reanalysis.cli.options import (
    Directory,
    End,
    Set,
    SkipBad,
    Start,
    Years,
    conclude,
    option,
    overrides,
)
from transport.exceptions import InputError

app = typer.Typer(rich_markup_mode=None)
bias = typer.Typer(help="Bias corrections.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(bias, name="bias")
RunFile = Annotated[Path, typer.Argument(metavar="RUN.toml", help="The run file.")]


@app.command()
def run(
    run_file: RunFile,
    years: Years = None,
    start: Start = None,
    end: End = None,
    out: Annotated[
        Path | None, option("--out", "DIR", "Default: runs/output/<name>-<first year>.")
    ] = None,
    assignments: Set = None,
    threads: Annotated[int | None, option("--threads", "N", "Default: the cores allotted.")] = None,
    walltime: Annotated[
        str | None, option("--walltime", "H:MM:SS", "Checkpoint and stop within this time.")
    ] = None,
    streams: Annotated[int, option("--streams", "N", "Run N stretches side by side.")] = 1,
    scheduler: Annotated[
        str | None, option("--scheduler", "WHERE", "For streams: slurm, pbs or a Dask address.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only print the coverage, the gaps and the cost.")
    ] = False,
) -> None:
    """Run a reanalysis. The same command resumes it, and a later end extends it."""
    options: dict[str, Any] = {"years": years, "start": start, "end": end, "out": out}
    options |= {"threads": threads, "walltime": walltime, "streams": streams}
    options |= {"scheduler": scheduler, "set": overrides(assignments)}
    if check:
        print(outlook := api.check(run_file, **options), flush=True)
        if outlook.problems:
            raise InputError("\n".join(outlook.problems))
        return
    result = api.run(run_file, **options)
    conclude(result, "resumes the run")


@app.command()
def fetch(
    run_file: RunFile,
    years: Years = None,
    start: Start = None,
    end: End = None,
    assignments: Set = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only state the volume.")] = False,
    mirror: Annotated[
        str | None, option("--mirror", "URL", "Seek https://host/path at URL/host/path.")
    ] = None,
) -> None:
    """Download what a run file needs."""
    result = api.fetch(
        run_file, years=years, start=start, end=end, set=overrides(assignments), dry_run=dry_run,
        mirror=mirror,
    )  # fmt: skip
    conclude(result, "goes on")


@app.command()
def prepare(
    run_file: RunFile,
    out: Annotated[Path, option("--out", "STORE.zarr", "The store to make.")],
    years: Years = None,
    start: Start = None,
    end: End = None,
    assignments: Set = None,
) -> None:
    """Store a run's meteorology at the model's resolution."""
    api.prepare(run_file, out=out, years=years, start=start, end=end, set=overrides(assignments))
    print(f"Prepared {out}. Name it as meteorology.files.")


@bias.command()
def fit(
    run_file: RunFile,
    out: Annotated[Path, option("--out", "DIR", "The folder for the corrections.")],
    method: Annotated[
        str | None, option("--method", "NAME", "van-der-a, bodeker, van-peet, level or radiance.")
    ] = None,
    instruments: Annotated[
        list[str] | None, option("--instrument", "NAME", "Default: all. May be repeated.")
    ] = None,
    terms: Annotated[str | None, option("--terms", "A,B", "van-der-a: its predictors.")] = None,
    station_offsets: Annotated[
        bool, typer.Option("--station-offsets", help="van-der-a: an offset for each station.")
    ] = False,
    steps: Annotated[
        list[str] | None, option("--step", "DATE", "bodeker: a jump. May be repeated.")
    ] = None,
    reference: Annotated[
        str | None, option("--reference", "NAME", "bodeker: fit to this corrected instrument.")
    ] = None,
    years: Years = None,
    start: Start = None,
    end: End = None,
    assignments: Set = None,
) -> None:
    """Fit corrections to a run file's instruments, against its [ground]."""
    done = api.bias_fit(
        run_file, out=out, method=method, instruments=instruments or (), terms=terms,
        station_offsets=station_offsets, steps=steps or (), reference=reference,
        years=years, start=start, end=end, set=overrides(assignments),
    )  # fmt: skip
    for path, description in done.items():
        print(f"{path}\n{description}\n")
    print("Name each file as its instrument's bias in the run file.", file=sys.stderr)


@bias.command()
def presets() -> None:
    """List the published corrections."""
    for name, description in api.bias_presets().items():
        print(f"{name}\n{description}\n")


@app.command()
def status(directory: Directory) -> None:
    """Say how far a run has got, its pace and its recent OmF."""
    print(api.status(directory).describe(recent=True))


@app.command()
def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files or folders.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    date_order: Annotated[
        str | None, option("--date-order", "ORDER", "day-first or month-first, for CSV.")
    ] = None,
    skip_bad: SkipBad = False,
) -> None:
    """Say what the readers make of observation files."""
    found = api.inspect(*files, date_order=date_order, skip_bad=skip_bad)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for file, facts in zip(files, found, strict=True):
        noun, span = "observation", ", {start} to {end} UTC" if facts["count"] else ""
        if facts.get("zonal_means") == facts["count"]:
            noun, span = "monthly zonal mean", ", {start:.7} to {end:.7}"
        span += "" if facts["min"] is None else ", {min:g} to {max:g} DU"
        noun += "s" * (facts["count"] != 1)
        kind = "{format}, " if facts["format"] else ""
        gases = f"; holds {', '.join(facts['species'])}" if "species" in facts else ""
        print(f"{file}:", (kind + "{count:,} " + noun + span).format(**facts) + gases)


@app.command()
def init(
    name: Annotated[
        str,
        typer.Argument(help="Such as twin, column or msr. Any other name lists them all."),
    ] = "twin",
) -> None:
    """Print a bundled run file."""
    print(api.init(name), end="")
