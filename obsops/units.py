"""The units that observation files use. An unknown one raises InputError."""

import math
import re
from collections.abc import Mapping

from transport.exceptions import InputError

DU_PER_PPM_PA = 7891e-6  # the column of 1 ppm in a layer 1 Pa deep
BOLTZMANN = 1.380649e-23  # J/K
_AVOGADRO = 6.02214076e23
_DU = 2.6867e20  # molecules per m²
_OZONE = 47.998  # g/mol
_KG = _AVOGADRO / 0.047998  # molecules of ozone
_BY_MASS = 28.9644 / _OZONE

_AMOUNTS = {"": 1, "1": 1, "molec": 1, "molecule": 1, "molecules": 1, "mol": _AVOGADRO}
_AMOUNTS |= {"mmol": 1e-3 * _AVOGADRO, "kg": _KG, "g": 1e-3 * _KG, "ug": 1e-9 * _KG}
# Each unit in Pa, DU, ppm by volume, molecules per m³, or K.
_UNITS: dict[str, Mapping[str, float]] = {
    "pressure": {"pa": 1, "hpa": 100, "mb": 100, "mbar": 100, "millibar": 100, "kpa": 1000}
    | {"bar": 1e5, "atm": 101_325},
    "column": dict.fromkeys(("du", "dobson", "dobsons", "dobsonunit", "dobsonunits"), 1.0)
    | {"matm-cm": 1, "m-atm-cm": 1}
    | {f"{k}m-2": v / _DU for k, v in _AMOUNTS.items()}
    | {f"{k}cm-2": 1e4 * v / _DU for k, v in _AMOUNTS.items()},
    "mixing ratio": dict.fromkeys(("1", "ppv", "vmr", "molmol-1", "m3m-3"), 1e6)
    | {"ppm": 1, "ppmv": 1, "umolmol-1": 1, "ppb": 1e-3, "ppbv": 1e-3, "nmolmol-1": 1e-3}
    | {"ppt": 1e-6, "pptv": 1e-6, "pmolmol-1": 1e-6, "molemole-1": 1e6}
    | {"1e-6": 1, "1e-9": 1e-3, "1e-12": 1e-6}
    | dict.fromkeys(("kgkg-1", "gg-1"), 1e6 * _BY_MASS)
    | {"gkg-1": 1e3 * _BY_MASS, "mgkg-1": _BY_MASS, "ugkg-1": 1e-3 * _BY_MASS},
    "number density": {f"{k}m-3": v for k, v in _AMOUNTS.items()}
    | {f"{k}cm-3": 1e6 * v for k, v in _AMOUNTS.items()},
    "temperature": {"k": 1, "kelvin": 1},
}


def factor(unit: str, *kinds: str, molar_mass: float | None = _OZONE) -> tuple[str, float]:
    """Which of `kinds` a unit measures, and its size in Pa, DU, ppm, molecules per m³ or K.

    A unit of mass is one of ozone, unless another `molar_mass` is given, in g/mol.
    """
    plain = _plain(unit)
    for kind in kinds:
        if plain in _UNITS[kind]:
            if not is_by_mass(unit):
                return kind, _UNITS[kind][plain]
            if molar_mass is None:
                raise InputError(f"{unit!r} is by mass, and the gas's molar mass is not known")
            return kind, _UNITS[kind][plain] * (_OZONE / molar_mass)
    raise InputError(f"{unit!r} is not a known unit of {' or '.join(kinds)}")


def is_by_mass(unit: str) -> bool:
    return re.match("[kmu]?g", _plain(unit)) is not None


def same(one: str, other: str) -> bool:
    """Whether these are spellings of one unit, such as ppbv and nmol mol-1."""
    try:
        (kind, size), (its_kind, its_size) = (factor(u or "1", *_UNITS) for u in (one, other))
    except InputError:
        return _plain(one) == _plain(other)
    return kind == its_kind and math.isclose(size, its_size)


def _plain(unit: str) -> str:
    plain = re.sub(r"[\s.^*_]", "", unit.lower().replace("µ", "u"))
    return re.sub(r"/([a-z]+)(\d?)$", lambda m: f"{m[1]}-{m[2] or 1}", plain)


def in_pa(unit: str) -> float:
    return factor(unit, "pressure")[1]


def in_du(unit: str) -> float:
    return factor(unit, "column")[1]


def in_ppm(unit: str) -> float:
    return factor(unit, "mixing ratio")[1]
