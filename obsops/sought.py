"""Which gas an instrument's files must hold, and the refusals of those that do not fit it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from obsops import units
from transport.exceptions import InputError
from transport.species import KELVIN, OZONE, Species, in_ppm, key_of

USUAL_AT = 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.1, 0.01  # hPa
_RUN_FILE = "the run file says"


@dataclass(frozen=True)
class Sought:
    """What the readers need to know of a species, as plain data. The default is ozone."""

    name: str = OZONE.name  # empty for whichever gas a file holds
    unit: str | None = None  # the one that the files state, if the user has said so
    own_unit: str = OZONE.unit  # that of `most` and `usual`
    most: float | None = OZONE.valid[1]
    usual: tuple[float, ...] = (0.02, 0.05, 0.5, 3.5, 6.5, 6.5, 3.0, 1.0, 0.2)  # at USUAL_AT
    molar_mass: float | None = OZONE.molar_mass
    lowest: float | None = None  # hPa
    asked_by: str = field(default="", compare=False)  # the words for that in a refusal

    @classmethod
    def of(cls, species: Species, unit: str | None = None) -> Self:
        if species.is_ozone:
            return cls(unit=unit, asked_by=_RUN_FILE)
        if not species.is_measurable:
            raise InputError(f"{species.name} is in {species.unit}, so no file can hold it")
        hpa, lat = np.reshape(USUAL_AT, (-1, 1, 1)), np.array([[-45.0], [0.0], [45.0]])
        amounts = np.broadcast_to(species.climatology(0, hpa, lat), (len(hpa), len(lat), 1))
        usual = tuple(float(f"{mean:.2g}") for mean in amounts.mean(axis=(1, 2)))
        lowest = float(species.lowest) if np.isfinite(species.lowest) else None
        most, mass = float(species.valid[1]), species.molar_mass
        return cls(species.name, unit, species.unit, most, usual, mass, lowest, _RUN_FILE)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """From its fields, as JSON gives them back."""
        return cls(**{**stored, "usual": tuple(stored["usual"])})

    @property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def is_ozone(self) -> bool:
        return self.key == OZONE.key

    @property
    def in_ppm(self) -> float:
        return in_ppm(self.own_unit)

    @property
    def is_temperature(self) -> bool:
        return self.own_unit == KELVIN

    def among(self, held: Iterable[str]) -> "Sought":
        """The gas to read from a file that holds these. Raises InputError if it is not there.

        A file without any gas is left to its reader, which can say what is missing.
        """
        names = list(held)
        keys = [key_of(name) for name in names]
        if not self.name:
            return OF_OZONE if OZONE.key in keys or not names else _by_name(names[0])
        if names and self.key not in keys:
            *first, last = names
            listed = f"{', '.join(first)} and {last}" if first else last
            raise InputError(f"holds {listed}, but {self._says(self.name)}")
        return self

    def check_stated(self, variable: str, unit: str) -> None:
        """Refuse a variable's `unit` if the user has said that the files state another."""
        if self.unit is not None and not units.same(unit, self.unit):
            raise InputError(f"{variable} is in {unit!r}, but the run file says {self.unit!r}")

    def unfit(self, cause: object) -> InputError:
        """The refusal of a unit that the gas cannot be in. The `cause` names that unit."""
        return InputError(f"{cause}; {self.name} is in {self.own_unit}")

    def _says(self, name: str) -> str:
        return f"{self.asked_by} {name}" if self.asked_by else f"only {name} is read here"


OF_OZONE = Sought()
WHICHEVER = Sought("")  # ozone if the file holds it, and otherwise its first gas


def _by_name(name: str) -> Sought:
    """Nothing is known of the amounts or the mass of a gas that is not built in."""
    from transport.species.builtin import named  # their chemistry is slow to import

    if (species := named(name)) and species.is_measurable:
        return Sought.of(species)
    return Sought(name, most=None, usual=(), molar_mass=None)
