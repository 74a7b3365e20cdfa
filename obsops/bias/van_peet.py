"""Factors for a profile's layers, by angles and time, from sondes (van Peet et al. 2018, 5.4)."""

import datetime
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obsops.bias.correction import CorrectionTable, ProfileCorrection
from obsops.bias.sondes import Pairs
from obsops.profiles import Profiles
from transport.times import midnight

ENOUGH_SONDES = 20  # for a year or a bin to have its own

SMALLEST, LARGEST = 1 / 3, 3.0  # beyond these, a factor tells of wrong units and not of a bias


class Estimate(CorrectionTable):
    factor: Annotated[float, Field(ge=SMALLEST, le=LARGEST)]
    error: Annotated[float, Field(ge=0)]  # the factor's standard error
    sondes: Annotated[int, Field(ge=1)]


class _Angles(CorrectionTable):
    sza_from: int
    vza_from: int | None = None  # without it, for the viewing angles that have no bin


class Bin(Estimate, _Angles):
    """The last base's keys come first in the file."""


class _Years(CorrectionTable):
    first_year: int
    last_year: int
    date: datetime.date  # the mean of its launches, where its factors hold exactly


class Period(Estimate, _Years):
    """A year, or several. Its own factor is for the angles that have no bin."""

    bins: list[Bin] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.first_year <= self.date.year <= self.last_year:
            raise ValueError(f"{self.date} is not in {self.first_year}-{self.last_year}")
        if len({(cell.sza_from, cell.vza_from) for cell in self.bins}) < len(self.bins):
            raise ValueError(f"the period of {self.date} has a bin twice")
        return self

    def estimate(self, sza_from: int | None, vza_from: int | None) -> Estimate:
        """That of the narrowest pool which holds a bin. None is an unknown angle."""
        cells = {(cell.sza_from, cell.vza_from): cell for cell in self.bins}
        if sza_from is None:
            return self
        return cells.get((sza_from, vza_from)) or cells.get((sza_from, None)) or self


class Layer(CorrectionTable):
    top_hpa: Annotated[float, Field(ge=0)]
    bottom_hpa: Annotated[float, Field(le=2000)]
    periods: list[Period]  # none: the layer is left as it is

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.top_hpa >= self.bottom_hpa:
            raise ValueError(f"top_hpa = {self.top_hpa:g} must be less than bottom_hpa")
        if any(a.last_year >= b.first_year for a, b in pairwise(self.periods)):
            raise ValueError("a layer's periods must be in order, and not overlap")
        return self


class VanPeet(ProfileCorrection):
    """An element takes the factor of the layer that holds its middle pressure."""

    method: Literal["van-peet"] = "van-peet"
    max_distance_km: Annotated[float, Field(gt=0)]
    max_hours: Annotated[float, Field(gt=0)]
    pairs: Annotated[int, Field(ge=1)]
    sondes: Annotated[int, Field(ge=1)]
    climatological_temperature: bool = False  # whether it turned sondes into number densities
    sza_bins_from: list[int]
    vza_bins_from: list[int]
    layers: list[Layer]  # from the top down

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in "sza_bins_from", "vza_bins_from":
            starts = getattr(self, name)
            if starts[:1] != [0] or starts != sorted(set(starts)):
                raise ValueError(f"{name} must rise from 0")
        for upper, lower in pairwise(self.layers):
            if upper.bottom_hpa != lower.top_hpa:
                raise ValueError(f"the layer after {upper.bottom_hpa:g} hPa must start there")
        if not any(layer.periods for layer in self.layers):
            raise ValueError("no layer has a factor")
        for cell in (c for layer in self.layers for period in layer.periods for c in period.bins):
            if cell.sza_from not in self.sza_bins_from:
                raise ValueError(f"sza_from = {cell.sza_from} is not in sza_bins_from")
            if cell.vza_from not in (None, *self.vza_bins_from):
                raise ValueError(f"vza_from = {cell.vza_from} is not in vza_bins_from")
        return self

    def factors(self, profiles: Profiles) -> np.ndarray:
        """What to multiply each `value` by: (n, m). It is 1 where sondes gave no factor."""
        return self._table.at(profiles, self._table.factors)

    def errors(self, profiles: Profiles) -> np.ndarray:
        """The standard error of each factor: (n, m). It is 0 where sondes gave no factor."""
        return self._table.at(profiles, self._table.errors)

    @cached_property
    def _table(self) -> "_Table":
        return _Table(self)

    def describe(self) -> str:
        lines = [
            f"Profile factors (van Peet et al. 2018) from {self.pairs} pairs with {self.sondes} "
            f"sondes, within {self.max_distance_km:g} km and {self.max_hours:g} hours."
        ]
        bins = len(self.sza_bins_from) * len(self.vza_bins_from)
        bare: list[list[float]] = []
        for layer in self.layers:
            if periods := layer.periods:
                factor, error = np.mean([(p.factor, p.error) for p in periods], axis=0)
                own = sum(cell.vza_from is not None for p in periods for cell in p.bins)
                pooled = [
                    f"{p.first_year}-{p.last_year}" for p in periods if p.first_year < p.last_year
                ]
                lines.append(
                    f"  {layer.top_hpa:g}-{layer.bottom_hpa:g} hPa: {factor:.3f} ± {error:.3f} "
                    f"from {sum(p.sondes for p in periods)} sondes; "
                    f"{own} of {bins * len(periods)} angle bins have their own factor"
                    + (f"; too few sondes to split {', '.join(pooled)}" if pooled else "")
                )
            elif bare and bare[-1][1] == layer.top_hpa:
                bare[-1][1] = layer.bottom_hpa
            else:
                bare.append([layer.top_hpa, layer.bottom_hpa])
        lines.append(
            f"Unknown angles, and bins with under {ENOUGH_SONDES} sondes, take a wider pool: "
            "all viewing angles, or else all angles."
        )
        lines += self._shrunk_lines()
        if bare:
            spans = ", ".join(f"{top:g}-{bottom:g}" for top, bottom in bare)
            lines.append(f"Left as they are, for want of usable sondes: {spans} hPa.")
        dates = [period.date for layer in self.layers for period in layer.periods]
        lines.append(
            f"The factors are linear between dates, and held before {min(dates)} and after "
            f"{max(dates)}."
            if any(len(layer.periods) > 1 for layer in self.layers)
            else "There is one period, so the factors do not change with time."
        )
        if self.climatological_temperature:
            lines.append("The sondes became number densities at the climatology's temperature.")
        return "\n".join(lines)


class _Table:
    """A correction's factors and errors as arrays (date, sza, vza, layer).

    The last bin of each angle is for unknown ones, and the last layer for pressures outside all.
    """

    def __init__(self, fitted: VanPeet) -> None:
        layers = fitted.layers
        self._sza, self._vza = fitted.sza_bins_from, fitted.vza_bins_from
        self._edges = 100 * np.array([layers[0].top_hpa, *(layer.bottom_hpa for layer in layers)])
        self._times = np.unique([midnight(p.date) for layer in layers for p in layer.periods])
        shape = len(self._times), len(self._sza) + 1, len(self._vza) + 1, len(layers) + 1
        self.factors, self.errors = np.ones(shape), np.zeros(shape)
        for i, j, k in np.ndindex(*shape[1:3], len(layers)):
            if periods := layers[k].periods:
                times = [midnight(period.date) for period in periods]
                cells = [p.estimate([*self._sza, None][i], [*self._vza, None][j]) for p in periods]
                self.factors[:, i, j, k] = np.interp(self._times, times, [c.factor for c in cells])
                # Linear, and so an upper bound, since part of the error is common to all years.
                self.errors[:, i, j, k] = np.interp(self._times, times, [c.error for c in cells])

    def at(self, profiles: Profiles, table: np.ndarray) -> np.ndarray:
        place = np.interp(profiles.time, self._times, np.arange(len(self._times)))
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        angles = bin_of(profiles.sza, self._sza), bin_of(profiles.vza, self._vza)
        rows = table[before, *angles]
        rows += (place - before)[:, None] * (table[after, *angles] - rows)
        return np.take_along_axis(rows, layer_of(profiles, self._edges), axis=1)


def bin_of(angle: np.ndarray, starts: list[int]) -> np.ndarray:
    """The bin of each angle, or one past the last if it is unknown."""
    return np.where(np.isnan(angle), len(starts), np.searchsorted(starts, abs(angle), "right") - 1)


def layer_of(elements: Profiles | Pairs, edges: np.ndarray) -> np.ndarray:
    """The layer (n, m) of each element's middle, or one past the last if there is none."""
    return (np.searchsorted(edges, (elements.top + elements.bottom) / 2, "right") - 1) % len(edges)
