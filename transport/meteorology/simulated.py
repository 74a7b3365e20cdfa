"""A simulated one-level atmosphere for twin experiments: seasonal jets and travelling waves."""

import numpy as np

from transport import climatology
from transport.atmosphere import Atmosphere
from transport.cells.slots import MEAN
from transport.chemistry import Chemistry
from transport.fluxes import Fluxes
from transport.grid import EARTH_RADIUS, Grid
from transport.meteorology import Meteorology, Weather
from transport.times import DAY, STEP, season

_JET = 14.0  # m/s in the annual mean; 30 % more in winter
_RELAXATION = 15 * DAY  # of the true ozone toward the climatology
# Zonal wavenumber, latitude and width (degrees), peak northward wind (m/s), eastward phase speed
# (degrees a day), and the days in which the wave swells and fades.
_WAVES = np.array(
    [
        (1, 68, 18, 4.0, 4.0, 23.0),
        (2, 58, 16, 5.0, -3.0, 17.0),
        (4, 48, 14, 6.0, 7.0, 11.0),
        (6, 40, 12, 6.0, 9.0, 7.3),
        (3, 0, 20, 2.5, -5.0, 13.0),
        (7, -38, 12, 6.0, 10.0, 6.1),
        (5, -47, 14, 6.0, 8.0, 9.7),
        (2, -58, 16, 5.0, 6.0, 19.0),
        (1, -68, 18, 3.0, -2.0, 29.0),
    ]
)


class Simulated(Meteorology):
    """The true atmosphere, or the forecast model's deliberately wrong idea of it.

    The forecast's jets are a quarter too weak, its waves have 60 % of their strength and lie
    an eighth of a wavelength too far west.
    """

    def __init__(self, grid: Grid, *, truth: bool) -> None:
        self._grid = grid
        jet_share, wave_share, self._lag = (1, 1, 0.0) if truth else (0.75, 0.6, np.pi / 4)
        per_step = STEP / (1000 * EARTH_RADIUS)  # from m/s to radians a step
        profile = np.sin(np.radians(2 * grid.lat)) ** 2 * np.radians(180 / grid.nlat)
        self._jets = jet_share * _JET * per_step * profile

        number, centre, width, wind = _WAVES.T[:4]
        edges = grid.lat_edges[:, None]
        shape = np.exp(-(((edges - centre) / width) ** 2)) * np.cos(np.radians(edges))
        self._waves = wave_share * wind * per_step * shape / number

    def during(self, time: int, atmosphere: Atmosphere, seconds: int = STEP) -> Weather:
        grid, middle = self._grid, time + seconds / 2
        winter = np.sign(grid.lat) * np.cos(season(middle - 15 * DAY))
        zonal = np.append(0, -np.cumsum(self._jets * (1 + 0.3 * winter)))

        number, _, _, _, speed, life = _WAVES.T[:, :, None]
        phase = number * np.radians(grid.lon_edges[:-1] - speed * middle / DAY) + self._lag
        strength = 0.7 + 0.3 * np.sin(2 * np.pi * middle / DAY / life)
        psi = zonal[:, None] + self._waves @ (strength * np.cos(phase))
        fluxes = Fluxes.from_stream_function(psi * (seconds / STEP), atmosphere.ozone.cells.dtype)
        return Weather(fluxes, air=grid.area, seconds=seconds)


class Seasons(Chemistry):
    """The true ozone relaxes toward the climatology. The forecast knows nothing of that."""

    def react(self, atmosphere: Atmosphere, time: int, seconds: int = STEP) -> None:
        ozone, share = atmosphere.ozone, seconds / _RELAXATION
        ozone.padded[:, :, MEAN:] *= 1 - share
        normal = climatology.of_day(ozone.grid, time // DAY)[0]
        ozone.add(np.broadcast_to(share * normal, ozone.grid.shape))
