"""The units of HARP's gases, and of their errors and kernels."""

import re

from obsops import units
from obsops.readers.hdf import Hdf
from obsops.sought import Sought
from transport.exceptions import InputError

COLUMN, RATIO, DENSITY = "column", "mixing ratio", "number density"
WARMTH = "temperature"
BASE = {COLUMN: "DU", RATIO: "ppmv", DENSITY: "molec/m3", WARMTH: "K"}
DIMENSIONLESS = "", "1"

_BY_MASS = dict.fromkeys((*DIMENSIONLESS, "kg/kg", "kgkg-1", "g/g", "gg-1"), 1.0)
_BY_MASS |= dict.fromkeys(("ppm", "ppmw", "ug/g", "µg/g", "mg/kg"), 1e-6)
_BY_MASS |= dict.fromkeys(("ppb", "ppbw", "ng/g", "ug/kg", "µg/kg"), 1e-9)
_POWER = re.compile(r"([A-Za-zµ%]+)(?:\^|\*\*)?(-?\d+)?")


def measure(gas: Sought, name: str, unit: str, *kinds: str) -> tuple[str, float]:
    """Which of `kinds` the `unit` of variable `name` measures, and its size in that BASE unit."""
    # "1" and "ppm" are by mass or by volume as the variable's name says.
    parts = _BY_MASS.get(re.sub(r"[\s.^*]", "", unit))
    peta = unit.startswith("Pmolec")
    try:
        if "mass_mixing_ratio" in name and parts and RATIO in kinds:
            if gas.molar_mass is None:
                raise InputError(f"{unit!r} is by mass, and the gas's molar mass is not known")
            return RATIO, parts * units.factor("kg/kg", RATIO, molar_mass=gas.molar_mass)[1]
        kind, size = units.factor(unit[peta:] or "1", *kinds, molar_mass=gas.molar_mass)
    except InputError as error:
        cause = f"{name}: {error}"
        raise (InputError(cause) if "pressure" in kinds else gas.unfit(cause)) from None
    return kind, size * (1e15 if peta else 1)


def root(name: str, unit: str) -> str:
    """The unit of which a covariance's `unit` is the square."""
    if whole := re.fullmatch(r"\((.*)\) *(?:\^|\*\*)?2", unit):
        return whole[1]
    if any(int(power or 1) % 2 for _, power in _POWER.findall(unit)):
        raise InputError(f"{name}: {unit!r} is not the square of a unit")
    return _POWER.sub(lambda m: m[1] + ("" if m[2] == "2" else str(int(m[2]) // 2)), unit)


def acts_on_logarithms(file: Hdf, name: str) -> bool:
    """Whether a kernel is that of ln x. HARP has no way to say so, hence the attribute acts_on."""
    unit = file.units(name, default="")
    if unit not in DIMENSIONLESS and not re.fullmatch(r"(.+)/\1", unit.replace(" ", "")):
        raise InputError(f"{name}: a kernel in {unit!r} is not dimensionless")
    words = [unit, *(str(file.attribute(name, key)) for key in ("description", "long_name"))]
    hinted = re.search(r"\b(ln|log(10|arithm\w*)?)\b", " ".join(words), re.I)
    acts_on = file.attribute(name, "acts_on", default=None if hinted else "linear")
    if acts_on not in ("ln", "linear"):
        raise InputError(f"{name} may act on logarithms: set its acts_on to 'ln' or 'linear'")
    return acts_on == "ln"
