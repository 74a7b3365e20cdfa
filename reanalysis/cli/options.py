"""What several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

FAILED, BAD_INPUT, STOPPED = 1, 2, 75  # exit statuses


def option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Directory = Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")]
Years = Annotated[str | None, option("--years", "A[-B]", "Whole years.")]
Start = Annotated[str | None, option("--start", "DATE", "The first day.")]
End = Annotated[str | None, option("--end", "DATE", "The last day, included.")]
