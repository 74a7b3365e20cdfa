"""The least memory that a run needs for its grids."""

from reanalysis.runfile.settings import Settings
from transport.exceptions import InputError

# Measured, and rounded down: what a run holds.
_NUMBERS_PER_CELL, _BYTES_PER_COLUMN, _BYTES_PER_OUTPUT_CELL = 40, 120, 50
_NUMBERS_PER_GAS, _PROGRAM_BYTES = 22, 0.25e9


def check_memory(settings: Settings, memory: float) -> None:
    """Refuse grids that cannot fit in `memory` bytes, before a run finds that out slowly."""
    grid, output = settings.grid, settings.output
    cells = round(180 / grid.dlat * 360 / grid.dlon) * grid.levels
    maps = round(180 / output.dlat * 360 / output.dlon)
    levels = {
        "none": 1,
        "columns": 3,
        "model": grid.levels,
        "pressure": max(grid.levels, len(output.pressures)),
    }
    numbers = _NUMBERS_PER_CELL + _NUMBERS_PER_GAS * len(settings.species)
    model = cells * numbers * (8 if grid.precision == "float64" else 4)
    model += cells // grid.levels * _BYTES_PER_COLUMN
    written = maps * levels[output.ozone] * _BYTES_PER_OUTPUT_CELL
    if (needed := _PROGRAM_BYTES + model + written) > memory:
        key, count = ("grid", cells) if model > written else ("output", maps * levels[output.ozone])
        raise InputError(
            f"{key}: with {count:,} cells on all levels the run needs at least "
            f"{needed / 1e9:.1f} GB of memory, but it may use {memory / 1e9:.1f} GB here; "
            f"ask for more, or raise {key}.dlat and {key}.dlon"
        )
