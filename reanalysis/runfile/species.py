"""The run file's [[species]] tables, and the `Species` that each declares."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from reanalysis.runfile.fields import (
    Fraction,
    Length,
    Positive,
    Section,
    Text,
    at_pressure,
    by_pressure,
)
from transport.exceptions import did_you_mean
from transport.species import KELVIN, OZONE, TEMPERATURE, Air, Species, builtin, key_of
from transport.times import DAY

Amount = Annotated[list[list[float]], *by_pressure(0, 1e9)]
Factor = Annotated[list[list[float]], *by_pressure(1e-6, 1e3)]
Days = Annotated[list[list[float]], *by_pressure(1e-3, 1e9)]
# The stores have these variables already.
_TAKEN: tuple[str, ...] = "time", "lat", "lon", "level", "surface_pressure", "station", "count"
_TAKEN += "time_bounds", "bounds", "none"  # the last is a value of corrected_from
_OF_NEW_ONES = (
    *("long_name", "standard_name", "molar_mass", "valid_range"),
    *("initial", "troposphere", "lifetime", "plugin"),
)


class Gas(Section):
    name: str
    # What only a new one has:
    unit: Literal["ppm", "ppb", "ppt", "K"] | None = None
    long_name: Text | None = None
    standard_name: Text | None = None
    molar_mass: Positive | None = None
    valid_range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    initial: Amount | None = None
    troposphere: Annotated[float, Field(ge=0, le=1e9)] | None = None
    lifetime: Days | None = None
    plugin: Text | None = None
    # How it is analysed. A built-in one has its own defaults.
    log: bool = False
    lowest: Positive = 200.0
    max_omf: Positive | None = None
    corrected_from: Text | None = None
    error: Factor = Field(default=0.1, validate_default=True)
    tropical_factor: Factor = Field(default=1.0, validate_default=True)
    polar_factor: Factor = Field(default=1.0, validate_default=True)
    half_time: Days = Field(default=10.0, validate_default=True)
    waves: Fraction = 0.45
    correlation_length: Length = 800.0
    depth: Annotated[float, Field(ge=0.01, le=10)] = 0.4

    @property
    def declared(self) -> Species:
        """Without the chemistry of a plug-in, since a store has to open without that."""
        source = None if self.corrected_from == "none" else self.corrected_from
        own = builtin.named(self.name) or self._new()
        return replace(own, log=self.log, lowest=self.lowest, corrected_from=source)

    def _new(self) -> Species:
        below, lifetime = self.troposphere, self.lifetime
        initial = self.initial or [[100.0, below or 0.0]]
        amounts = [each for each in (below, *(v for _, v in initial)) if each]
        low, high = self.valid_range or (0.0, 10 * max(amounts))
        return Species(
            self.name,
            str(self.unit),
            (low, high),
            self.long_name or self.name,
            lambda _, hpa, lat: at_pressure(initial, hpa) + 0 * lat,
            self.standard_name,
            self.molar_mass,
            chemistry=partial(_decay, lifetime) if lifetime else None,
            troposphere=None if below is None else lambda _: below,
            least=min(amounts) / 10,  # the winds soon bring some to where it starts with none
        )

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and (own := builtin.named(str(table.get("name"))))):
            return table
        if (unit := table.get("unit")) not in (None, own.unit):
            raise ValueError(f"{own.name} is built in, and its unit is {own.unit}, not {unit}")
        keys = {"log": own.log, "lowest": own.lowest, "corrected_from": own.corrected_from}
        return keys | dict(own.errors) | table | {"name": own.name}

    @field_validator("name")
    @classmethod
    def _fit_for_a_variable(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,31}", name):
            raise ValueError("should be a letter and up to 31 more letters, digits, - or _")
        if (key := key_of(name)) in _TAKEN or key.endswith(("_error", "_truth", "_ozone")):
            raise ValueError(f"the name {key} is needed for something else")
        return name

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [key for key in _OF_NEW_ONES if getattr(self, key) is not None]
        if own := builtin.named(self.name):
            if given:
                raise ValueError(f"it is built in, so {given[0]} is for a gas of another name")
            if own.is_temperature and (self.log or self.corrected_from not in (None, "none")):
                raise ValueError("log and corrected_from are for gases")
        elif self.unit == KELVIN:
            raise ValueError('only the species "temperature" is in K')
        elif not (self.unit and (self.troposphere or any(v for _, v in self.initial or ()))):
            names = [each.name for each in builtin.BUILT_IN.values()]
            raise ValueError(
                f"it is none of {', '.join(names)}, so it needs a unit, and an initial or "
                f"troposphere above zero{did_you_mean(self.name.upper(), names)}"
            )
        if key_of(self.corrected_from or "") == TEMPERATURE.key:
            raise ValueError("corrected_from should be a gas; the temperature corrects only ozone")
        if self.valid_range and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range should be the least and then the most")
        if self.lifetime and self.plugin:
            raise ValueError("give a lifetime or a plugin, not both")
        return self


def is_gas(table: Any) -> bool:
    """Whether what a run file lists is a table, and not ozone's."""
    return isinstance(table, dict) and key_of(str(table.get("name"))) != OZONE.key


def is_temperature(table: Any) -> bool:
    return isinstance(table, dict) and key_of(str(table.get("name"))) == TEMPERATURE.key


def without_ozone(tables: Any) -> Any:
    """Every run has ozone, so a table that only names it says nothing."""
    if not isinstance(tables, list):
        return tables
    ozone = [t for t in tables if isinstance(t, dict) and not is_gas(t)]
    if any(len(table) > 1 for table in ozone):
        raise ValueError("O3 takes no keys here: [chemistry] and [filter] have its own")
    return [table for table in tables if table not in ozone]


def check_together(tables: Sequence[Gas]) -> None:
    """Raises ValueError unless the names differ, and each is corrected from a gas that will do."""
    keys = [key_of(table.name) for table in tables]
    follows = {key_of(t.name): key_of(t.corrected_from or "none") for t in tables}
    for table, key in zip(tables, keys, strict=True):
        if keys.count(key) > 1:
            raise ValueError(f"species.name: {table.name!r} is used twice")
        own, source = builtin.named(key), follows[key]
        # A built-in one's default holds only if the run has that gas.
        if source == "none" or (own and own.corrected_from == table.corrected_from):
            if follows.get(source, "none") not in keys:
                continue
        elif source in keys and follows[source] not in keys:
            continue
        raise ValueError(
            f"species.{table.name}.corrected_from: {table.corrected_from!r} should be another of "
            'the [[species]] that is not itself corrected, or "none"'
        )


def _decay(lifetime: list[list[float]], air: Air) -> tuple[float, np.ndarray]:
    logarithms = [[hpa, np.log(days)] for hpa, days in lifetime]
    return 0.0, np.exp(-at_pressure(logarithms, air.hpa)) / DAY
