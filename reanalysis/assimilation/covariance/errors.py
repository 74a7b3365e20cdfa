"""The model of the forecast's errors: how they travel and grow, and what covariance they give."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from reanalysis.assimilation.covariance.gas import GasCovariance, GasErrors
from reanalysis.assimilation.covariance.growth import Growth
from reanalysis.assimilation.covariance.profile import ProfileCovariance
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.covariance.vertical import Structure
from reanalysis.assimilation.state import Errors
from reanalysis.assimilation.trail import COLUMN, SHAPE, ByPart
from transport.grid import Grid
from transport.meteorology import Weather
from transport.moments import Tracer

_LEAST = 1e-3  # of the model's unit of ozone, so that an empty layer still has an error


class ErrorModel:
    def __init__(
        self,
        grid: Grid,
        dtype: DTypeLike,
        growth: Growth,
        surface: Surface,
        roughness: float,
        structure: Structure | None = None,
        floor: np.ndarray | None = None,
        gases: Sequence[GasErrors] = (),
    ) -> None:
        """A 3D model has a `structure`. One that assimilates profiles also has a `floor`.

        That is the ozone (level, lat) below which a layer's error shrinks no further. Without
        profiles to lower it, the relative error stays at its limit and is not advected.
        """
        self._growth, self._surface, self._roughness = growth, surface, roughness
        self.structure, self._advects_profile = structure, floor is not None
        self._floor = np.full((grid.nlat, 1), _LEAST) if floor is None else floor.T.clip(_LEAST)
        self._surfaces = [Surface.sphere(grid, km) for km in structure.lengths] if structure else []
        limit = structure.limit_at(grid.lat) if structure else np.empty((0, 1))
        self._limit = np.broadcast_to(limit[..., None], (len(limit), *grid.shape))
        self.gases = {each.species.tracer: each for each in gases}
        self._carrier = Tracer(grid, 1, dtype)  # σ travels on it, and it is refilled in each step

    def initial(self, time: int) -> Errors:
        """The errors of a state that has seen no observation."""
        grid, relative = self._carrier.grid, None
        if self._advects_profile:
            relative = Tracer(grid, len(self._limit), self._carrier.cells.dtype)
            relative.mean[:] = self._limit
        sigma = np.full(grid.shape, self._growth.saturation(time, grid.lat))
        errors = Errors(sigma, np.zeros(grid.shape), relative)
        for name, gas in self.gases.items():
            errors.gases[name] = Tracer(grid, len(gas.limit), self._carrier.cells.dtype)
            errors.gases[name].mean[:] = gas.limit
        return errors

    def tracers(self, errors: Errors, weather: Weather) -> list[Tracer]:
        """Ozone's errors as passive tracers for the model to advect. Call `grow` after its step."""
        if not weather.fluxes:
            return []
        self._carrier.fill(errors.sigma)
        return [self._carrier] + ([errors.relative] if errors.relative else [])

    def grow(
        self, errors: Errors, time: int, weather: Weather, tracers: Mapping[str, Tracer] = {}
    ) -> ByPart:
        """Let the advected errors grow through the step from `time`, which the `tracers` have made.

        Returns the share of each variance that this has added.
        """
        advected = self._carrier.mean[0].astype(float) if weather.fluxes else errors.sigma
        errors.sigma = self._growth(advected, time, self._carrier.grid.lat, weather.seconds)
        grown = {COLUMN: _new_share(advected, errors.sigma)}
        if (relative := errors.relative) and (structure := self.structure):
            grown[SHAPE] = self._grow(relative, self._limit[..., :1], structure, weather.seconds)
        for name, gas in self.gases.items():
            sigma = errors.gases[name]
            more = GasCovariance(gas, tracers[name], sigma.mean).stirred(weather.seconds)
            grown[name] = self._grow(sigma, gas.limit, gas.structure, weather.seconds, more)
        return grown

    def _grow(
        self,
        error: Tracer,
        limit: np.ndarray,
        structure: Structure,
        seconds: int,
        more: np.ndarray | None = None,
    ) -> np.ndarray:
        """Toward its `limit`, and by `more` variance. Returns the share that is new."""
        limit, half_time = (
            field.astype(error.mean.dtype) for field in (limit, structure.half_time[:, None, None])
        )
        means = self._growth.toward(limit, half_time, error.mean, seconds)
        if more is not None:
            means = np.sqrt(means**2 + more.astype(means.dtype))
        new = _new_share(error.mean, means)
        error.set_means(means)
        return new

    def weather(self, errors: Errors, time: int) -> tuple[np.ndarray, np.ndarray]:
        """σ's limit in DU, and the share of its square that observations have left: (lat,) each."""
        limit = self._growth.saturation(time, self._carrier.grid.lat)
        return limit[:, 0], np.minimum((errors.sigma / limit) ** 2, 1).mean(axis=1)

    def known(self, errors: Errors, time: int) -> np.ndarray:
        """The share of the largest variance that observations have removed, as zonal means.

        The first row is the column's. If profiles are assimilated, one follows for each level.
        """
        left = self.weather(errors, time)[1][None]
        if relative := errors.relative:
            left = np.vstack([left, np.minimum((relative.mean / self._limit) ** 2, 1).mean(axis=2)])
        return 1 - left

    @property
    def by_level(self) -> tuple[np.ndarray, np.ndarray]:
        """`Structure.rates` and `Structure.emphasis`, also for the column model."""
        structure = self.structure
        return (structure.rates, structure.emphasis) if structure else (np.zeros(1), np.ones(1))

    def covariance(
        self, errors: Errors, ozone: Tracer, tracers: Mapping[str, Tracer] = {}, time: int = 0
    ) -> Covariance:
        """Of ozone, and of the gases among the `tracers`. It holds only until the state changes."""
        profile = None
        if structure := self.structure:
            relative = errors.relative.mean if errors.relative else self._limit
            profile = ProfileCovariance(structure, self._surfaces, self._floor, ozone, relative)
        return Covariance(
            errors.sigma,
            self._surface,
            self._roughness,
            profile,
            precision=self._carrier.cells.dtype,
            gases={
                name: GasCovariance(gas, tracers[name], errors.gases[name].mean)
                for name, gas in self.gases.items()
                if name in tracers
            },
            time=time,
        )


def _new_share(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.maximum(1 - (before / after) ** 2, 0)
