"""A simulated network of Brewers and Dobsons, looking at a simulated atmosphere."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from obsops.ground import dobson
from obsops.ground.dates import local_date, local_noon
from obsops.simulated.truth import Truth
from transport.grid import Places
from transport.sun import solar_zenith_angle
from transport.times import DAY, STEP

_NAME = "simulated"
# The share of the stations in each band of 30° from the south, roughly as in the real network.
_SHARES = 0.08, 0.09, 0.11, 0.16, 0.44, 0.12
_EDGES = np.sin(np.radians([-80, -60, -30, 0, 30, 60, 80]))
_CALIBRATION = 0.005  # standard deviation among stations
_NOISE = 0.01
_CLEAR_DAYS = 0.6
_MAX_SZA = 80.0


@dataclass(frozen=True)
class _Day:
    """The measurements of one UTC day, in order of time. Shapes (n,)."""

    station: np.ndarray
    time: np.ndarray
    gain: np.ndarray  # calibration and noise
    total_ozone: np.ndarray  # DU; NaN until its window has been observed


class SimulatedGround:
    """Stations that measure at local noon. Their noise depends on name and time only."""

    def __init__(self, stations: int, truth: Truth) -> None:
        share, north, east, calibration = _uniform(stations, 4, 0)
        band = np.digitize(share, np.cumsum(_SHARES[:-1]))
        band[: len(_SHARES)] = np.argsort(_SHARES)[::-1][:stations]  # so that no band is empty
        self._lat = np.degrees(np.arcsin(_EDGES[band] + north * np.diff(_EDGES)[band])).round(2)
        self._lon = (359.9 * east - 179.95).round(2)
        self._calibration = 1 + _CALIBRATION * ndtri(calibration)
        self._dobson = np.arange(stations) % 2 == 1
        self._truth = truth
        self._places = truth.ozone.grid.locate(self._lat, self._lon)
        self._days: dict[int, _Day] = {}
        self.stations = pd.DataFrame(
            {
                "station": pd.array([f"{_NAME}-{n + 1:03d}" for n in range(stations)], str),
                "lat": self._lat,
                "lon": self._lon,
                "kind": np.where(self._dobson, "dobson", "brewer"),
            }
        )

    def observe(
        self, start: int, temperature: Callable[[Places], np.ndarray], seconds: int = STEP
    ) -> None:
        """Measure in the `seconds` from `start` on. `temperature` is the effective one, in K."""
        if (number := start // DAY) not in self._days:
            self._days[number] = self._plan(number)
        day = self._days[number]
        window = slice(*day.time.searchsorted((start, start + seconds)))
        if not len(station := day.station[window]):
            return
        places = self._places[station]
        ozone = self._truth.column_at(places, day.time[window]) * day.gain[window]
        if (dobsons := self._dobson[station]).any():
            ozone /= np.where(dobsons, dobson.correction(temperature(places)), 1)
        day.total_ozone[window] = ozone

    def table(self) -> pd.DataFrame:
        """What has been measured, in the form of `obsops.ground.stations.load`."""
        days = list(self._days.values()) or [self._plan(0)]  # for the types of an empty table
        station, time, ozone = (
            np.concatenate([getattr(day, name) for day in days])
            for name in ("station", "time", "total_ozone")
        )
        date = local_date(time, self._lat[station], self._lon[station])
        rows = self.stations.iloc[station].assign(date=date, total_ozone=ozone)
        return rows[np.isfinite(ozone)].sort_values(["station", "date"], ignore_index=True)

    def _plan(self, day: int) -> _Day:
        noon = local_noon(day, self._lat, self._lon)
        sky, noise = _uniform(len(noon), 2, 1, day % 2**32)
        sunny = (sky < _CLEAR_DAYS) & (solar_zenith_angle(noon, self._lat, self._lon) < _MAX_SZA)
        due = np.flatnonzero(sunny)
        due = due[np.argsort(noon[due], kind="stable")]
        gain = self._calibration[due] * (1 + _NOISE * ndtri(noise[due]))
        return _Day(due, noon[due], gain, np.full(len(due), np.nan))


def _uniform(stations: int, each: int, *seed: int) -> np.ndarray:
    """Random numbers (each, stations). A station's do not depend on how many others there are."""
    random = np.random.default_rng([zlib.crc32(_NAME.encode()), *seed])
    return random.random((stations, each)).T
