"""The command line. Results go to standard output; progress and notices to standard error."""

import sys

import typer

from reanalysis.cli import climate, forecasting, judging, running, verifying
from reanalysis.cli.options import BAD_INPUT, FAILED
from transport.exceptions import InputError

app = typer.Typer(
    help="Join satellite ozone measurements into one gap-free record with uncertainties.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(running.app)
app.add_typer(forecasting.app)
app.add_typer(verifying.app)
app.add_typer(judging.app)
app.add_typer(climate.app)


def main() -> None:
    try:
        app(prog_name="reanalysis")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except OSError as error:  # a full disk or a forbidden folder
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
    except MemoryError as error:
        detail = f" ({error})" * bool(str(error))
        _fail(f"out of memory{detail}; ask for more, or use a coarser grid", BAD_INPUT)
    except FloatingPointError as error:
        _fail(str(error), FAILED)


def _fail(message: str, exit_status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(exit_status)
