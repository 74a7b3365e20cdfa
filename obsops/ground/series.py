"""What one ground file holds, as its reader delivers it."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from obsops.columns import Columns
from transport.sun import solar_zenith_angle

Kind = Literal["dobson", "brewer", "other"]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Station:
    id: str  # WOUDC's, as `identifier` spells it; the name where there is none
    name: str
    lat: float
    lon: float  # in [-180, 180)


@dataclass(frozen=True)
class StationSeries:
    """The measurements that have a value. The arrays are (n,)."""

    station: Station
    kind: Kind
    time: np.ndarray  # int64, s since 1970 UTC; local noon where the file has only a date
    total_ozone: np.ndarray  # DU
    direct_sun: np.ndarray  # bool
    instrument: np.ndarray  # str: the serial number, as `identifier` spells it
    daily: bool  # whether a row stands for its whole day
    issued: int = 0  # when the file was made, in s since 1970, if it says so
    error: np.ndarray | float = np.nan  # DU, where the file states one

    def sza(self) -> np.ndarray:
        return solar_zenith_angle(self.time, self.station.lat, self.station.lon)

    def misplaced(self) -> bool:
        """Whether most direct-sun measurements fall in the dark, as a wrong position makes them."""
        return bool(2 * (self.sza()[self.direct_sun] > 90).sum() > self.direct_sun.sum())

    def columns(self) -> Columns:
        place = self.station
        if self.misplaced():
            _log.warning(
                f"{place.name}: the sun is down at the times of its direct-sun measurements. "
                f"Check its position in the file: latitude {place.lat:g}, longitude {place.lon:g}"
            )
        return Columns.of(
            self.time,
            lat=place.lat,
            lon=place.lon,
            total_ozone=self.total_ozone,
            error=self.error,
            sza=self.sza(),
        )


def identifier(text: str) -> str:
    """One spelling of "099" and "99", since spreadsheets drop the zeros."""
    text = " ".join(text.split())
    return text.lstrip("0").zfill(3) if text.isdigit() else text
