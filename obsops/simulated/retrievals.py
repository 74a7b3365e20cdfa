"""Simulated profiles: nadir retrievals, limb sounders, sondes and microwave channels."""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from obsops.columns import Columns
from obsops.operators import ProfileOperator
from obsops.profiles import Profiles
from obsops.radiances import NOISE, PEAKS, Radiances
from obsops.scenes import between
from obsops.simulated.truth import Truth
from obsops.sources import Source
from obsops.units import DU_PER_PPM_PA
from transport.chemistry import builtin, table
from transport.levels import MEAN_SURFACE_PRESSURE
from transport.species import OZONE, TEMPERATURE, Species
from transport.times import YEAR

_BANDS = np.arange(-85.0, 90, 10)  # of latitude, each with its own prior
_SUNS = np.arange(5.0, 90, 10)  # solar zenith angles, each with its own kernel
_PRIOR_ERROR, _PRIOR_DEPTH = 0.25, 0.85  # relative, and its correlation in scale heights
_USUAL_YEAR = int(35 * YEAR)  # 2005, for the climatology of the other gases
_ALBEDO = 0.3  # the ground's light, relative to that which the whole atmosphere scatters


@dataclass(frozen=True)
class Nadir:
    """A backscatter spectrometer, whose channels see down to where ozone has absorbed them."""

    edges: tuple[float, ...]  # hPa, from the top down
    absorption: tuple[float, float]  # per DU, in the weakest and the strongest of 12 channels
    noise: float  # of each channel's radiance

    def retrieve(self, scenes: Columns, random: np.random.Generator) -> Profiles:
        """Profiles whose `value` is only their noise."""
        kind = _band(scenes), np.minimum(scenes.sza // 10, len(_SUNS) - 1).astype(int)
        prior, kernel, covariance, gain = (each[kind] for each in self._tables())
        noise = gain @ random.normal(0, self.noise, (len(scenes), gain.shape[2], 1))
        return Profiles.of(
            **_where(scenes),
            unit="DU",
            bounds=between(100 * np.array(self.edges)),
            value=noise[..., 0],
            prior=prior,
            kernel=kernel,
            covariance=covariance,
        )

    @cache  # noqa: B019  (the few instruments live as long as the program)
    def _tables(self) -> tuple[np.ndarray, ...]:
        """xₐ (DU), A, Ŝ and the gain G, by latitude band and sun (Rodgers 2000, chapter 4)."""
        edges = 100 * np.array(self.edges)
        middles, air = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        prior = (_climatology(*middles) * DU_PER_PPM_PA * air)[:, None].repeat(len(_SUNS), 1)
        path = 1 + 1 / np.cos(np.radians(_SUNS))
        slant = (path[:, None] * np.geomspace(*self.absorption, 12))[..., None]
        overhead = np.cumsum(prior, axis=-1)[:, :, None]
        scattered = air * np.exp(-slant * (overhead - prior[:, :, None] / 2))
        reflected = _ALBEDO * edges[-1] * np.exp(-slant * overhead[..., -1:])
        radiance = scattered.sum(axis=-1, keepdims=True) + reflected
        # A layer's ozone dims the light that comes from below it.
        jacobian = -slant * (1 - (np.cumsum(scattered, axis=-1) - scattered / 2) / radiance)

        correlation = np.exp(-abs(np.log(middles[:, None] / middles)) / _PRIOR_DEPTH)
        before = _PRIOR_ERROR**2 * prior[..., None] * correlation * prior[..., None, :]
        after = np.linalg.inv(jacobian.mT @ jacobian / self.noise**2 + np.linalg.inv(before))
        gain = after @ jacobian.mT / self.noise**2
        return prior, gain @ jacobian, after, gain


@dataclass(frozen=True)
class Direct:
    """A limb sounder or a sonde: values at levels, with independent errors."""

    levels: tuple[float, ...]  # hPa
    noise: float  # relative to the climatology
    floor: float  # in the gas's unit
    resolution: float = 0  # of its kernel, if it has one: the full width in scale heights
    species: Species = OZONE

    def retrieve(self, scenes: Columns, random: np.random.Generator) -> Profiles:
        """Profiles whose `value` is only their noise."""
        pressure, species = 100 * np.array(self.levels), self.species
        if species.is_ozone:
            usual = _climatology(*pressure)[_band(scenes)]
        else:
            usual = species.climatology(_USUAL_YEAR, pressure / 100, _BANDS[_band(scenes), None])
        precision = np.hypot(self.noise * usual, self.floor)
        known = _where(scenes) | {"value": random.normal(0, precision), "precision": precision}
        if self.resolution:
            kernel = 16.0 ** -((np.log(pressure[:, None] / pressure) / self.resolution) ** 2)
            known |= {"kernel": kernel / kernel.sum(axis=1, keepdims=True), "prior": usual}
        return Profiles.of(**known, unit=species.unit, pressure=pressure, limb=True)


class Microwave:
    """A nadir sounder's stratospheric channels."""

    def retrieve(self, scenes: Columns, random: np.random.Generator) -> Radiances:
        """Brightness temperatures whose `value` is only their noise."""
        noise = random.normal(0, NOISE, (len(scenes), len(NOISE)))
        peaks = 100 * np.array(PEAKS)
        return Radiances.of(
            **_where(scenes), value=noise, precision=NOISE, unit="K", pressure=peaks
        )


_GROUND = MEAN_SURFACE_PRESSURE / 100
_OMI_EDGES = 0.3, 0.5, 1, 2, 3, 5, 7, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, _GROUND
RETRIEVALS: dict[str, Nadir | Direct] = {
    "omi": Nadir(_OMI_EDGES, (1e-3, 0.15), 0.006),
    "gome-2": Nadir((0, *np.geomspace(0.3, _GROUND, 16)), (5e-4, 0.2), 0.008),
    "limb": Direct(tuple(np.geomspace(1, 215.4, 15)), 0.03, 0.03),
    "sonde": Direct(tuple(np.geomspace(10, 825.4, 24)), 0.05, 0.002),
    "mipas": Direct(tuple(np.geomspace(0.7, 120, 13)), 0.04, 0.05, resolution=0.5),
}
# For the other gases, the relative noise and its floor in their unit: like MLS's, and like MIPAS's.
_NOISE = {
    "limb": {"N2O": (0.02, 14), "H2O": (0.06, 0), "HNO3": (0.03, 0.6)},
    "mipas": {"N2O": (0.06, 1), "CH4": (0.05, 20), "HNO3": (0.04, 0.05), "NO2": (0.05, 0.1)},
}
_OF_TEMPERATURE: dict[str, Direct | Microwave] = {
    "limb": Direct(tuple(np.geomspace(0.1, 215.4, 21)), 0, 1.0, species=TEMPERATURE),
    "mipas": Direct(tuple(np.geomspace(0.2, 120, 16)), 0, 1.0, 0.5, TEMPERATURE),
    "amsu-a": Microwave(),
}


def retrieval(name: str, species: Species) -> Nadir | Direct | Microwave:
    if species.is_temperature:
        return _OF_TEMPERATURE[name]
    if species.is_ozone:
        return RETRIEVALS[name]
    noise, floor = _NOISE[name].get(species.name, (0.05, species.valid[1] / 1000))
    return replace(cast(Direct, RETRIEVALS[name]), noise=noise, floor=floor, species=species)


@dataclass(frozen=True)
class SimulatedProfiler:
    """Retrievals of `truth` at the times and places of `scenes`."""

    name: str
    truth: Truth
    scenes: Source
    retrieval: Nadir | Direct | Microwave
    species: Species = OZONE

    def take(self, start: int, end: int) -> Columns | Profiles:
        scenes = self.scenes.take(start, end).columns()
        if not len(scenes):
            return scenes
        random = np.random.default_rng([zlib.crc32(self.name.encode()), start % 2**64, 1])
        noise = self.retrieval.retrieve(scenes, random)
        places = self.truth.ozone.grid.locate(scenes.lat, scenes.lon)
        gas, mass = self.truth.profile_at(places, noise.time, self.species.tracer)
        operator = ProfileOperator.in_air(noise, mass, self.truth.atmosphere, places, self.species)
        return replace(noise, value=noise.value + operator(gas))


@cache
def _climatology(*pressure: float) -> np.ndarray:
    """The annual mean in ppm, shape (band, pressure)."""
    return 1e6 * builtin.table().at(np.array(pressure), _BANDS)[table.OZONE].mean(axis=0).T


def _band(scenes: Columns) -> np.ndarray:
    return np.minimum((scenes.lat + 90) // 10, len(_BANDS) - 1).astype(int)


def _where(scenes: Columns) -> dict:
    return {name: getattr(scenes, name) for name in ("time", "lat", "lon", "sza", "vza", "pixel")}
