"""Gases as data. `builtin.py` declares ours, and `chemistry.py` makes any of them react."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from transport.chemistry.builtin import table
from transport.chemistry.table import OZONE as _A3
from transport.chemistry.table import TEMPERATURE as _A5
from transport.chemistry.table import between_months
from transport.levels import ATMOSPHERE
from transport.times import YEAR

FRACTIONS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}
KELVIN = "K"


@dataclass(frozen=True)
class Air:
    """What a gas's chemistry may depend on. The arrays broadcast to (level, lat, lon)."""

    time: int  # s since 1970
    hpa: np.ndarray  # (level, 1, 1)
    lat: np.ndarray  # (lat, 1), degrees
    lon: np.ndarray  # (lon,)
    temperature: np.ndarray  # K
    gases: Mapping[str, np.ndarray]  # those that the model carries, by name, each in its own unit


@dataclass(frozen=True)
class Species:
    """A gas, or another tracer. Its amounts are in its own `unit`."""

    name: str  # as in run files and in HARP
    unit: str  # for a gas, one of the FRACTIONS
    valid: tuple[float, float]  # what an observation can be, apart from its noise
    long_name: str
    climatology: Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # of the time, hPa and lat
    standard_name: str | None = None  # CF's
    molar_mass: float | None = None  # g/mol
    errors: Mapping[str, Any] = field(default_factory=dict)  # the defaults of a run file's table
    # P and k of dq/dt = P - k q, per second:
    chemistry: Callable[[Air], tuple[np.ndarray | float, np.ndarray | float]] | None = None
    saturation: Callable[[Air], np.ndarray] | None = None  # what exceeds it is removed
    troposphere: Callable[[int], float] | None = None  # what is prescribed there, at a time
    # If the model carries its whole family, the gas's share of that. See `nitrogen.no2_share`.
    share: Callable[..., np.ndarray] | None = None
    log: bool = False  # whether its logarithm is analysed
    lowest: float = 200.0  # hPa: observations from further down are not used
    corrected_from: str | None = None  # a gas whose increments tell of this one's
    least: float | None = None  # that its `usual` amount is taken to be; by default from `valid`
    held_as: float = 1.0  # what its tracer holds for one `unit`

    @cached_property
    def is_ozone(self) -> bool:
        return self.name == "O3"

    @cached_property
    def key(self) -> str:
        """Its name in the stores."""
        return key_of(self.name)

    @cached_property
    def tracer(self) -> str:
        """Its name in an `Atmosphere`, and so in checkpoints."""
        return self.key if self.is_ozone else f"gas_{self.key}"

    @property
    def is_gas(self) -> bool:
        return self.unit in FRACTIONS

    @property
    def is_temperature(self) -> bool:
        return self.unit == KELVIN

    @property
    def is_measurable(self) -> bool:
        return self.is_gas or self.is_temperature

    @property
    def stored_as(self) -> float:
        """What the stores hold for one `unit`: they have mole fractions."""
        return FRACTIONS.get(self.unit, 1.0)

    @property
    def in_ppm(self) -> float:
        return in_ppm(self.unit)


def in_ppm(unit: str) -> float:
    """The size of a `Species.unit` in `Profiles`, which hold gases in ppm and temperatures in K."""
    return 1.0 if unit == KELVIN else FRACTIONS[unit] / FRACTIONS["ppm"]


def key_of(name: str) -> str:
    """Names that differ only in case, or in - and _, are those of one species."""
    key = name.lower().replace("-", "_")
    return "ozone" if key == "o3" else key


def usual(species: Species, hpa: np.ndarray) -> np.ndarray:
    """The climatology's global mean at these pressures (level,), in 2005. It is never zero."""
    lat = np.degrees(np.arcsin(np.linspace(-0.95, 0.95, 20)))
    means = species.climatology(int(35.25 * YEAR), hpa[:, None], lat).mean(axis=1)
    return np.maximum(means, species.least or 1e-4 * species.valid[1])


def error_unit(species: Species, hpa: np.ndarray) -> np.ndarray:
    """What its errors are stated in, by level: a gas's `usual` amount, or 1 K."""
    return np.ones(len(hpa)) if species.is_temperature else usual(species, hpa)


def _from_table(
    which: int, factor: float, time: int, hpa: np.ndarray, lat: np.ndarray
) -> np.ndarray:
    """A `Species.climatology` from one of the built-in chemistry's coefficients."""
    (pressures, k), (lats, j) = (np.unique(each, return_inverse=True) for each in (hpa, lat))
    field = between_months(table().at(100 * pressures, lats)[which], time)
    return factor * field[k.reshape(np.shape(hpa)), j.reshape(np.shape(lat))]


# Its chemistry and errors have tables of their own in the run file, since it has a total column.
OZONE = Species(
    "O3",
    "ppm",
    (0.0, 20.0),
    "ozone",
    partial(_from_table, _A3, 1e6),
    "mole_fraction_of_ozone_in_air",
    molar_mass=47.998,
    lowest=np.inf,
    held_as=7891e-6 * ATMOSPHERE,  # DU in a ppm of one standard atmosphere
)

# `transport/radiation.py` takes the place of its chemistry. Its errors are guesses, in K.
TEMPERATURE = Species(
    "temperature",
    KELVIN,
    (130.0, 350.0),
    "air temperature",
    partial(_from_table, _A5, 1.0),
    "air_temperature",
    errors={"error": [[1, 3.0], [10, 1.5], [100, 1.0]], "waves": 0.1, "correlation_length": 1000.0},
)
