"""Aura MLS level 2 (L2GP, HDF-EOS5): a gas or the temperature at levels, with a precision only."""

import logging
from collections.abc import Iterator

import numpy as np

from obsops import units
from obsops.profiles import Profiles
from obsops.readers.amounts import Amounts
from obsops.readers.formats._mls_rules import Rules, rules_of, within
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks, from_tai93, select
from obsops.sought import Sought
from transport.exceptions import InputError
from transport.species import key_of

NAME, STORAGE = "mls", "hdf"
OPTIONS = ("gas",)

_FILE, _SWATHS = "HDFEOS/ADDITIONAL/FILE_ATTRIBUTES", "HDFEOS/SWATHS"
_BLOCK = 1000
_TROPOPAUSE = "WMOTPPressure"  # a swath beside the temperature

_log = logging.getLogger(__name__)


def recognises(file: Hdf) -> bool:
    return _FILE in file and str(file.attribute(_FILE, "InstrumentName")).startswith("MLS")


def gases(file: Hdf) -> list[str]:
    """The standard products. "O3 column", "N2O-APriori" and "HNO3-190" only accompany them."""
    return [swath for swath in file.children(_SWATHS) if swath.isalnum() and swath != _TROPOPAUSE]


def read(file: Hdf, gas: Sought) -> Iterator[Profiles]:
    """The profiles that pass screening. They get no solar angle, as MLS needs no sun."""
    swath = next((each for each in gases(file) if key_of(each) == gas.key), "")
    data, geo = _data(swath), f"{_SWATHS}/{swath}/Geolocation Fields/"
    if not swath or data + "L2gpValue" not in file:
        others = ", ".join(file.children(_SWATHS)) or "none"
        raise InputError(f"an MLS file without level-2 values of {gas.name}; its swaths: {others}")
    rules = rules_of(swath, str(file.attribute(_FILE, "PGEVersion", default="")).strip('"'))
    unit = file.units(data + "L2gpValue")
    sizes = {name: _size(file, swath, name, gas) for name in ("L2gpValue", "L2gpPrecision")}
    gas.check_stated(swath, unit)
    pressure = file.converted(geo + "Pressure", units.in_pa)
    useful = _useful(file, swath, rules, pressure)

    amounts, base = Amounts(gas, swath, unit), "K" if gas.is_temperature else "ppmv"
    for rows in blocks(file.shape(geo + "Time")[0], _BLOCK):
        value, precision = (size * file.values(data + name, rows) for name, size in sizes.items())
        lat, lon = (file.values(geo + name, rows) for name in ("Latitude", "Longitude"))
        # A negative precision marks a level that mostly repeats the prior.
        passing = (precision > 0) & _flagged_good(file, swath, rules, rows, pressure, lat)
        sound = np.ones(len(value), bool)
        for floor in rules.floors:
            sound &= ~(value[:, within(pressure, floor.bottom, floor.top)] < floor.ppm).any(axis=1)
        value, precision = np.where(passing, value, np.nan)[:, useful], precision[:, useful]
        time = from_tai93(file.values(geo + "Time", rows))
        seen = np.asarray(np.isfinite(value).any(axis=1))
        fields = select(
            seen, time=time, lat=lat, lon=lon, value=value, precision=precision, ok=sound
        )
        sound = fields.pop("ok")
        profiles = Profiles.of(**fields, unit=base, pressure=pressure[useful], limb=True)
        # In a mistaken unit every profile could be under a floor, which would hide the cause.
        amounts.add(profiles)
        yield profiles if sound.all() else profiles[sound]
    amounts.check()


def _data(swath: str) -> str:
    return f"{_SWATHS}/{swath}/Data Fields/"


def _size(file: Hdf, swath: str, field: str, gas: Sought) -> float:
    """That of a field's unit, in ppm or K."""
    unit = file.units(_data(swath) + field)
    kind = "temperature" if gas.is_temperature else "mixing ratio"
    try:
        return units.factor(unit, kind, molar_mass=gas.molar_mass)[1]
    except InputError as error:
        raise gas.unfit(f"{_data(swath)}{field}: {error}") from None


def _useful(file: Hdf, swath: str, rules: Rules, pressure: np.ndarray) -> np.ndarray:
    useful = within(pressure, rules.bottom, rules.top, rules.rounding)
    if (upper := rules.upper) and _data(upper.swath) + "Quality" not in file:
        useful &= ~within(pressure, upper.bottom, 0)
        _log.warning(
            f"An MLS file has no swath {upper.swath}, whose flags are needed from "
            f"{upper.bottom:g} hPa up. Its {swath} is not used there."
        )
    if not useful.any():
        raise InputError(f"no level lies between {rules.bottom:g} and {rules.top:g} hPa")
    return useful


def _flagged_good(
    file: Hdf, swath: str, rules: Rules, rows: slice, pressure: np.ndarray, lat: np.ndarray
) -> np.ndarray:
    """Where (profile, level) Status, Quality and Convergence allow a value."""
    status = file.stored(_data(swath) + "Status", rows)
    good = np.outer(_fitted(file, swath, rows, rules.quality, rules.convergence), pressure > 0)
    if rules.low_tropical_quality:
        poor = file.values(_data(swath) + "Quality", rows) <= rules.low_tropical_quality
        good &= ~np.outer((abs(lat) < 30) & poor, pressure > 10_100)
    if rules.clear_from:
        good &= ~np.outer(status != 0, within(pressure, np.inf, rules.clear_from))
    if (upper := rules.upper) and _data(upper.swath) + "Quality" in file:
        fitted = _fitted(file, upper.swath, rows, upper.quality, upper.convergence)
        good[:, within(pressure, upper.bottom, 0)] = (fitted & (status % 2 == 0))[:, None]
    return good


def _fitted(
    file: Hdf, swath: str, rows: slice, quality: float | None, convergence: float
) -> np.ndarray:
    """Which of a swath's retrievals ended well."""
    data = _data(swath)
    good = file.stored(data + "Status", rows) % 2 == 0
    if quality is not None:
        good &= file.values(data + "Quality", rows) > quality
    if data + "Convergence" in file:
        good &= file.values(data + "Convergence", rows) < convergence
    elif rows.start == 0:
        _log.warning("An MLS file has no Convergence, so its profiles are not screened by it.")
    return good
