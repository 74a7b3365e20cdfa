"""The corrections that van der A et al. (2010) published, by the names of their table 1."""

import difflib
import tomllib
from functools import cache
from importlib import resources
from typing import Any

from obsops.bias.van_der_a import VanDerA
from transport.exceptions import InputError

# The presets for NASA's daily grids, and what the titles of those begin with.
_GRIDS = {"TOMS2a": "NIMBUS-7/TOMS", "TOMS2b": "EP/TOMS", "OMTO3": "OMI TO3"}


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((resources.files("obsops.bias") / "presets.toml").read_text("utf-8"))


def names() -> list[str]:
    return list(_tables())


def for_grids(product: str) -> str | None:
    """The preset for daily grids whose title names this `product`, if there is one."""
    names = (name for name, title in _GRIDS.items() if product.startswith(title))
    return None if "CORRECTED" in product else next(names, None)


def get(name: str) -> VanDerA:
    """The preset called `name`, in any case."""
    known = {key.lower(): key for key in _tables()}
    if key := known.get(name.lower()):
        return VanDerA.model_validate(_tables()[key])
    # People know these by their instruments, too.
    spellings = {table["instrument"].lower(): key for key, table in reversed(_tables().items())}
    spellings |= known
    close = difflib.get_close_matches(name.lower(), spellings, 1, 0.5)
    hint = f" Did you mean {spellings[close[0]]}?" if close else ""
    raise InputError(f"unknown preset {name!r}.{hint} The presets are {', '.join(names())}")
