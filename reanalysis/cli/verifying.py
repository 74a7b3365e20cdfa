"""The command that checks a run directory."""

from typing import Annotated

import typer

from reanalysis.api import verifying as api
from reanalysis.cli.options import FAILED, Directory

app = typer.Typer(rich_markup_mode=None)


@app.command()
def verify(
    directory: Directory,
    repair: Annotated[bool, typer.Option("--repair", help="Make again what is lost.")] = False,
) -> None:
    """Name each damaged or missing file of a run, with its dates."""
    print(verdict := api.verify(directory, repair=repair))
    if not verdict.sound:
        raise typer.Exit(FAILED)
