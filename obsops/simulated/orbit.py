"""Simulated observations: a sun-synchronous satellite looking at a simulated atmosphere."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from obsops.columns import Columns
from obsops.simulated.truth import Truth
from transport.grid import EARTH_RADIUS, Places, lat_lon
from transport.records import changed
from transport.sun import solar_zenith_angle
from transport.times import DAY

_PERIOD = 5933  # s; with the inclination and height, that of Aura
_INCLINATION = np.radians(98.2)
_HEIGHT = 705.0  # km


@dataclass(frozen=True)
class SimulatedOrbiter:
    """Noisy samples of `truth`, by default in daylight. The noise depends on name and time only."""

    name: str
    truth: Truth
    crossing_time: int  # local time of the northward equator crossing, s after midnight
    swath: float  # km; 0 looks straight down
    spacing: float  # km between pixels, along the track and across it
    noise: float  # DU
    max_sza: float = 85.0
    _today: dict[int, tuple[Columns, Places]] = field(default_factory=dict)

    def take(self, start: int, end: int) -> Columns:
        if (day := start // DAY) not in self._today:
            self._today.clear()
            noise = self._noise(day * DAY, (day + 1) * DAY)
            self._today[day] = noise, self.truth.ozone.grid.locate(noise.lat, noise.lon)
        noise, places = self._today[day]
        window = slice(*noise.time.searchsorted((start, end)).tolist())
        rows = noise[window]
        ozone = rows.total_ozone + self.truth.column_at(places[window], rows.time)
        return changed(rows, total_ozone=ozone.astype(np.float32))

    def _noise(self, start: int, end: int) -> Columns:
        """The pixels of a period, with their noise in place of ozone."""
        interval = _PERIOD * self.spacing / (2 * np.pi * EARTH_RADIUS)
        scans = interval * np.arange(np.ceil(start / interval), np.ceil(end / interval))[:, None]
        pixel = np.arange(max(round(self.swath / self.spacing), 1))
        across = (pixel - pixel.mean()) * self.spacing / EARTH_RADIUS
        lat, lon = self._footprints(scans, across)
        sza = solar_zenith_angle(scans, lat, lon)
        height = np.cos(across) - EARTH_RADIUS / (EARTH_RADIUS + _HEIGHT)
        vza = np.degrees(np.arctan2(abs(np.sin(across)), height))

        scan, pixel = lit = np.nonzero(sza < self.max_sza)
        random = np.random.default_rng([zlib.crc32(self.name.encode()), start % 2**64])
        return Columns.of(
            np.clip(scans[scan, 0], start, end - 1),
            lat=lat[lit],
            lon=lon[lit],
            total_ozone=self.noise * random.standard_normal(len(scan)),
            sza=sza[lit],
            vza=vza[pixel],
            pixel=pixel,
        )

    def _footprints(self, time: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude of the points `across` radians to the left of the track."""
        angle = 2 * np.pi * ((time + zlib.crc32(self.name.encode())) / _PERIOD % 1)
        x, ahead = np.cos(across) * np.cos(angle), np.cos(across) * np.sin(angle)
        y = ahead * np.cos(_INCLINATION) - np.sin(across) * np.sin(_INCLINATION)
        z = ahead * np.sin(_INCLINATION) + np.sin(across) * np.cos(_INCLINATION)
        lat, from_node = lat_lon(np.stack([x, y, z], axis=-1))
        node = 360 * (self.crossing_time - time % DAY) / DAY
        return lat, (from_node + node + 180) % 360 - 180
