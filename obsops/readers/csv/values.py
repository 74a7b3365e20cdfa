"""The quantities of a table in our units, with fill values taken out and ranges checked."""

from collections.abc import Mapping

import numpy as np

from obsops.readers.csv import units as units
from obsops.readers.csv.cells import BLANK, SIDES, Cells
from obsops.readers.csv.header import REQUIRED, Column
from transport.exceptions import InputError

RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 360),
    "total_ozone": (0, 1e30),
    "error": (0, 1e4),
    "sza": (0, 180),
    "vza": (-90, 90),
    "pixel": (0, 1e6),
    "cloud_fraction": (0, 1),
}
_PLAUSIBLE = 5, 5000  # DU; a whole table outside this is in another unit
_NINES = [10**n - rest for n in range(3, 10) for rest in (1, 0.1, 0.01, 0.001, 0.0001)]
_FILLS = np.array([*_NINES, 32767, 65535, 1e20])
_SMALL_FILLS = np.array([-1, -9, -9.9, -9.99, -99, -99.9, -99.99, 99, 99.9, 99.99])


class Values:
    """Reads the quantities of one table, whose header is on `line`."""

    def __init__(self, columns: Mapping[str, Column], line: int) -> None:
        self._ozone = f"line {line}: column {columns['total_ozone'].title!r}"
        self._units: dict[str, units.Unit] = {}
        for name in (name for name in RANGES if name in columns):
            try:
                self._units[name] = self._unit(columns[name])
            except ValueError as error:
                raise InputError(f"line {line}: column {columns[name].title!r}: {error}") from None
        self._example: float | None = None
        self._plausible = False

    def _unit(self, column: Column) -> units.Unit:
        found = {units.unit(column.role.removeprefix("relative_"), r) for r in column.remarks}
        if len(found) > 1:
            raise ValueError(f"the units {' and '.join(column.remarks)} differ")
        if column.role == "relative_error" and not any(unit.relative for unit in found):
            raise ValueError("add (%) or (fraction)")
        if column.role == "error" and not found and self._units["total_ozone"].size != 1:
            raise ValueError("the ozone is not in DU, so give the error's unit too")
        return found.pop() if found else units.Unit()

    def read(self, chunk: Mapping[str, Cells]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The quantities of all rows, and which rows hold an observation."""
        values, present = {}, np.ones(len(chunk["lat"].cells), bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for name, unit in self._units.items():
                numbers = chunk[name].numbers(_endings(name, unit))
                fill = _is_fill(numbers, name, unit)
                present &= ~fill | (name not in REQUIRED)
                # Adding 0 turns -0 into 0, so that the same rows have the same checksum.
                values[name] = np.where(fill, np.nan, numbers) * unit.size + 0.0
            if "error" in values:
                values["error"][values["error"] <= 0] = np.nan
                values["error"] *= values["total_ozone"] if self._units["error"].relative else 1
        if self._units["lon"].size < 0:  # degrees west may run to 360 too
            values["lon"] += 360 * (values["lon"] < -180)
        return values, present & (values["total_ozone"] > 0)

    def checked(
        self, chunk: Mapping[str, Cells], values: Mapping[str, np.ndarray], present: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The `values` of the rows that are `present`, which must all be in range."""
        if "unit" in chunk:
            _check_units(chunk["unit"], self._units["total_ozone"], present)
        values = dict(values)
        for name in (name for name in SIDES if f"{name}_side" in chunk):
            values[name] = self._on_side(name, chunk, values[name], present)
        for name, numbers in values.items():
            low, high = RANGES[name]
            if name in REQUIRED:
                chunk[name].require(
                    ~(np.isnan(numbers) & present), "is missing, but there is ozone"
                )
            cause = f"is not between {low:g} and {high:g}"
            if self._units[name] != units.Unit():
                cause += " once converted"
            elif name == "cloud_fraction":
                cause += "; if it is in percent, add (%) to the header"
            chunk[name].require(~(((numbers < low) | (numbers > high)) & present), cause)
        known = {name: numbers[present] for name, numbers in values.items()}
        lon = np.where(known["lon"] >= 180, known["lon"] - 360, known["lon"]).astype(np.float32)
        known["lon"] = np.where(lon == 180, -lon, lon)  # rounding may have reached 180 again
        if len(ozone := known["total_ozone"]):
            self._example = ozone[0]
            self._plausible |= bool(((ozone > _PLAUSIBLE[0]) & (ozone < _PLAUSIBLE[1])).any())
        return known

    def _on_side(
        self, name: str, chunk: Mapping[str, Cells], degrees: np.ndarray, present: np.ndarray
    ) -> np.ndarray:
        """`degrees` in the hemispheres of a column of N and S, or of E and W."""
        sides = chunk[f"{name}_side"]
        sign = np.array([SIDES[name].get(cell.strip().lower(), 0) for cell in sides.cells])
        letters = "N or S" if name == "lat" else "E or W"
        sides.require((sign != 0) | ~(degrees > 0) | ~present, f"should be {letters}")
        has_side = np.array([cell.strip()[-1:].isalpha() for cell in chunk[name].cells])
        has_side |= (degrees < 0) | (degrees > 180) | (self._units[name].size < 0)
        differs = degrees * sign < 0
        chunk[name].require(
            ~(differs & has_side & present),
            f"does not fit the column of {letters}; correct it, or remove that column",
        )
        return np.where(differs, -degrees, degrees)

    def finish(self) -> None:
        if self._example is not None and not self._plausible:
            raise InputError(
                f"{self._ozone} has only values such as {self._example:.4g} DU; "
                "give the right unit in the header, as in 'total_ozone (mol/m2)'"
            )


def _is_fill(numbers: np.ndarray, name: str, unit: units.Unit) -> np.ndarray:
    fill = (numbers <= -999) | ((numbers >= 1e30) & (numbers < np.inf)) | np.isin(numbers, _FILLS)
    if name not in REQUIRED:
        low, high = RANGES[name]
        outside = (numbers * unit.size < low) | (numbers * unit.size > high)
        fill |= outside & np.isin(numbers, _SMALL_FILLS)
    return fill


def _endings(name: str, unit: units.Unit) -> dict[str, float]:
    """The signs that may follow a number, and their size in the header's unit."""
    if name == "cloud_fraction" or unit.relative:
        return {"%": 0.01 / unit.size}
    if name not in ("lat", "lon", "sza", "vza") or abs(unit.size) != 1:
        return {}
    sides = {side: sign for side, sign in SIDES.get(name, {}).items() if len(side) == 1}
    return {"°": 1.0} | {side: sign * unit.size for side, sign in sides.items()}


def _check_units(column: Cells, ozone: units.Unit, present: np.ndarray) -> None:
    """A column of units must agree with the header."""
    agrees = {}
    for cell in set(column.cells):
        try:
            agrees[cell] = cell.strip().lower() in BLANK or units.unit("total_ozone", cell) == ozone
        except ValueError:
            agrees[cell] = False
    column.require(
        np.array([agrees[cell] for cell in column.cells]) | ~present,
        "is not the header's unit of total ozone; give it there, as in 'total_ozone (mol/m2)'",
    )
