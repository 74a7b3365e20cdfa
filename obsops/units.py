"""The units that observation files use. An unknown one raises InputError."""

import re

from transport.exceptions import InputError

DU_PER_PPM_PA = 7891e-6  # the column of 1 ppm in a layer 1 Pa deep
BOLTZMANN = 1.380649e-23  # J/K
_AVOGADRO = 6.02214076e23
_DU = 2.6867e20  # molecules per m²
_KG = _AVOGADRO / 0.047998  # molecules of ozone
_BY_MASS = 28.9644 / 47.998

_AMOUNTS = {"": 1, "1": 1, "molec": 1, "molecule": 1, "molecules": 1, "mol": _AVOGADRO}
_AMOUNTS |= {"mmol": 1e-3 * _AVOGADRO, "kg": _KG, "g": 1e-3 * _KG, "ug": 1e-9 * _KG}
# Each unit in Pa, DU, ppm by volume, or molecules per m³.
_UNITS = {
    "pressure": {"pa": 1, "hpa": 100, "mb": 100, "mbar": 100, "millibar": 100, "kpa": 1000}
    | {"bar": 1e5, "atm": 101_325},
    "column": dict.fromkeys(("du", "dobson", "dobsons", "dobsonunit", "dobsonunits"), 1.0)
    | {"matm-cm": 1, "m-atm-cm": 1}
    | {f"{k}m-2": v / _DU for k, v in _AMOUNTS.items()}
    | {f"{k}cm-2": 1e4 * v / _DU for k, v in _AMOUNTS.items()},
    "mixing ratio": dict.fromkeys(("1", "ppv", "vmr", "molmol-1", "m3m-3"), 1e6)
    | {"ppm": 1, "ppmv": 1, "umolmol-1": 1, "ppb": 1e-3, "ppbv": 1e-3, "nmolmol-1": 1e-3}
    | {"ppt": 1e-6, "pptv": 1e-6, "kgkg-1": 1e6 * _BY_MASS},
    "number density": {f"{k}m-3": v for k, v in _AMOUNTS.items()}
    | {f"{k}cm-3": 1e6 * v for k, v in _AMOUNTS.items()},
}


def factor(unit: str, *kinds: str) -> tuple[str, float]:
    """Which of `kinds` a unit measures, and its size in Pa, DU, ppm or molecules per m³."""
    plain = re.sub(r"[\s.^*_]", "", unit.lower().replace("µ", "u"))
    plain = re.sub(r"/([a-z]+)(\d?)$", lambda m: f"{m[1]}-{m[2] or 1}", plain)
    for kind in kinds:
        if plain in _UNITS[kind]:
            return kind, _UNITS[kind][plain]
    raise InputError(f"{unit!r} is not a known unit of {' or '.join(kinds)}")


def in_pa(unit: str) -> float:
    return factor(unit, "pressure")[1]


def in_du(unit: str) -> float:
    return factor(unit, "column")[1]


def in_ppm(unit: str) -> float:
    return factor(unit, "mixing ratio")[1]
