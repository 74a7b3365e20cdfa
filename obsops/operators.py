"""What a retrieval would have given for the model's state (van Peet et al. 2018, section 4).

Model ozone is (n, level), in DU per standard atmosphere, as `Tracer.profile_at` gives it. Other
gases are in their own units. `mass` has the same shape, and is each layer's air in atmospheres.
"""

from typing import Self

import numpy as np

from obsops import layers
from obsops.columns import Columns
from obsops.profiles import NOMINAL_TEMPERATURE, Profiles
from transport.atmosphere import Atmosphere
from transport.grid import Places
from transport.levels import ATMOSPHERE
from transport.moments import Tracer
from transport.species import OZONE, Species

PPM = OZONE.held_as  # of ozone, in the model's unit
_LEAST = 1e-4  # of a gas's unit, under a logarithm


def _edges(mass: np.ndarray) -> np.ndarray:
    edges = np.zeros((len(mass), mass.shape[1] + 1))
    np.cumsum(ATMOSPHERE * mass, axis=1, out=edges[:, 1:])
    return edges


class ColumnOperator:
    """Σ a x + Σ (1 - a) xₐ over a retrieval's layers, or the plain total without a kernel a."""

    def __init__(self, columns: Columns, places: Places, ozone: Tracer) -> None:
        """Only the air of `ozone` is used. The column model ignores kernels."""
        self.places = places
        self.weights: np.ndarray | None = None  # (n, level), if any column has a kernel
        self._offset = columns.offset
        if len(ozone.air) > 1 and columns.kernel.size:
            cell = places.j * ozone.grid.nlon + places.i
            _, first, self.site = np.unique(cell, return_index=True, return_inverse=True)
            self.sites = places[first]  # one in each cell; `site` says which is a column's
            self.weights = column_weights(columns, ozone.air_at(self.sites), self.site)

    def __call__(self, ozone: Tracer) -> np.ndarray:
        """The columns (n,) that would be retrieved, in DU."""
        if self.weights is None:
            return ozone.column_at(self.places)
        return ozone.seen_at(self.places, self.weights) + self._offset


def column_weights(columns: Columns, mass: np.ndarray, site: np.ndarray) -> np.ndarray:
    """The weights (n, level) whose sum with the ozone, plus `columns.offset`, is the retrieval.

    `site` (n,) says which row of `mass` is each column's.
    """
    weights = layers.column_weights(_edges(mass), site, columns.top, columns.bottom, columns.kernel)
    return np.multiply(weights, 1 / ATMOSPHERE, out=weights)


class ProfileOperator:
    """x̂ = xₐ + A (W x - xₐ), or the same in logarithms. W maps to the retrieval's elements."""

    def __init__(
        self,
        profiles: Profiles,
        mass: np.ndarray,
        temperature: np.ndarray,
        species: Species = OZONE,
        share: np.ndarray | None = None,
    ) -> None:
        """`temperature` is (n, level), in K. So is the `share` of the tracer that is the gas."""
        self._profiles, self._species, dense = profiles, species, profiles.density
        weights = profiles.layer_weights(_edges(mass))
        plain = weights[dense].sum(axis=2)
        weights[dense] *= NOMINAL_TEMPERATURE / temperature[dense, None]
        # A ppm of the profiles, which may be at the nominal temperature, in the gas's own unit.
        self.in_unit = np.full(profiles.value.shape, 1 / species.in_ppm)
        self.in_unit[dense] *= plain / weights[dense].sum(axis=2).clip(1e-30)
        self._weights = weights / (species.held_as / species.in_ppm)
        if share is not None:
            self._weights *= share[:, None]
        self._least = _LEAST * species.in_ppm

    @classmethod
    def in_air(
        cls,
        profiles: Profiles,
        mass: np.ndarray,
        atmosphere: Atmosphere,
        places: Places,
        species: Species,
    ) -> Self:
        """With the `atmosphere`'s temperature, and its chemistry at the profiles' local times."""
        kelvin, share = atmosphere.temperature_at(places), None
        if species.share:
            edges, ppm = _edges(mass), atmosphere.ozone.profile_at(places)[0] / PPM
            where = (each[:, None] for each in (profiles.time, profiles.lat, profiles.lon))
            share = species.share(*where, (edges[:, 1:] + edges[:, :-1]) / 200, kelvin, ppm)
        return cls(profiles, mass, kelvin, species, share)

    def __call__(self, gas: np.ndarray) -> np.ndarray:
        """The retrieval without its noise: (n, m), in ppm."""
        log, prior = self._profiles.log, self._transformed(self._profiles.prior)
        smoothed = prior + _times(self._profiles.kernel, self._transformed(self.plain(gas)) - prior)
        smoothed[log] = np.exp(smoothed[log])
        return smoothed

    def plain(self, gas: np.ndarray) -> np.ndarray:
        """W x: the model on the retrieval's elements, (n, m) in ppm."""
        return _times(self._weights, gas)

    def departure(self, forecast: np.ndarray) -> np.ndarray:
        """Observed minus `forecast` (n, m) as the kernel has it: in ppm or logarithms, or zero.

        If the gas's logarithm is analysed, a departure in ppm is that of the logarithm, scaled.
        """
        value, log = self._profiles.value, self._profiles.log
        departure = self._transformed(value) - self._transformed(forecast)
        if self._species.log:
            forecast = forecast[~log].clip(self._least)
            departure[~log] = forecast * np.log(value[~log].clip(self._least) / forecast)
        return np.nan_to_num(departure)

    def mapping(self, gas: np.ndarray) -> np.ndarray:
        """The derivative (n, m, level) of what the kernel acts on, at `gas`."""
        if not (log := self._profiles.log).any():
            return self._weights
        plain = self.plain(gas).clip(self._least)
        return self._weights / np.where(log[:, None], plain, 1)[..., None]

    def _transformed(self, ppm: np.ndarray) -> np.ndarray:
        return np.log(ppm.clip(self._least), out=ppm.copy(), where=self._profiles.log[:, None])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
