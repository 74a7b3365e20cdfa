"""What other installed packages add, through entry points. docs/how-to/python.md describes them."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from transport.exceptions import InputError

READERS, CHEMISTRY, SPECIES = "reanalysis.readers", "reanalysis.chemistry", "reanalysis.species"


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """By name, in alphabetical order. Nothing is imported."""
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda p: p.name)}


def load(group: str, name: str) -> Any:
    point = installed(group)[name]
    try:
        return point.load()
    except Exception as error:  # its code may raise anything
        raise InputError(
            f"the plug-in {name} ({point.value}) cannot be loaded: {error!r}"
        ) from error
