"""The gases that a HARP file holds, and the names of their variables."""

import re

from obsops.readers.formats._harp_units import COLUMN, DENSITY, RATIO, WARMTH
from obsops.readers.hdf import Hdf
from obsops.sought import Sought
from transport.species import key_of

_AMOUNTS = {"column_number_density": COLUMN, "column_density": COLUMN}
_AMOUNTS |= {"number_density": DENSITY, "density": DENSITY}
_RATIOS = {f"{by}_mixing_ratio{of}": RATIO for by in ("volume", "mass") for of in ("", "_dry_air")}
_VARIABLE = re.compile(rf"(.+?)_({'|'.join(_AMOUNTS | _RATIOS)})")
# A formula, perhaps of an isotopologue such as H2O_181, unlike "dry_air" or "tropospheric_NO2".
_FORMULA = re.compile(r"(?=[A-Z]|.*\d)[A-Za-z][A-Za-z\d]*([-_]\d+[a-z]?)?")
_PART = re.compile(r"(tropospheric|stratospheric|surface)_.*|(.*_)?column")
_ERRORS = "uncertainty", "uncertainty_random", "covariance"


def held(file: Hdf) -> list[str]:
    """The gases, spelt as in the file, and last any temperature."""
    names = []
    for found in filter(None, map(_VARIABLE.fullmatch, file.children("/"))):
        # Aerosol and air have densities too, but whatever has a mixing ratio is a gas.
        if _FORMULA.fullmatch(found[1]) or (found[2] in _RATIOS and not _PART.fullmatch(found[1])):
            names.append(found[1])
    # Many products carry a weather model's temperature. A retrieved one has an error.
    if any(f"temperature_{end}" in file for end in _ERRORS):
        names.append("temperature")
    return list(dict.fromkeys(names))


def kinds_of(name: str) -> dict[str, str]:
    """What each variable of a gas measures. Of two that are as complete, the first is read."""
    if key_of(name) == "temperature":
        return {"temperature": WARMTH}
    ordered = _AMOUNTS | _RATIOS if key_of(name) == "ozone" else _RATIOS | _AMOUNTS
    return {f"{name}_{quantity}": kind for quantity, kind in ordered.items()}


def spelling(file: Hdf, gas: Sought) -> str:
    names = [name for name in held(file) if key_of(name) == gas.key]
    return gas.name if gas.name in names or not names else names[0]
