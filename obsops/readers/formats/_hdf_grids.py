"""A day of one of NASA's HDF grids, whose cells have no times of their own."""

from typing import NamedTuple

import numpy as np

from obsops.columns import Columns
from obsops.readers.hdf import Hdf
from obsops.readers.swath import select
from transport.exceptions import InputError
from transport.sun import solar_zenith_angle
from transport.times import HOUR

_EXTRAS = {
    "sza": "SolarZenithAngle",
    "vza": "ViewingZenithAngle",
    "cloud_fraction": "RadiativeCloudFraction",
}


class Cells(NamedTuple):
    at_greenwich: int  # when the satellite passes longitude 0, in s since 1970
    lat: np.ndarray
    lon: np.ndarray  # in [-180, 180)
    ozone: np.ndarray  # (lat, lon), DU; NaN where there is none

    def columns(self, file: Hdf, group: str) -> Columns:
        """The cells with a value, and the angles and clouds that the file's `group` has."""
        time, lat = passing(self.at_greenwich, self.lon), self.lat[:, None]
        fields = {"time": time, "lat": lat, "lon": self.lon, "total_ozone": self.ozone}
        for key, name in _EXTRAS.items():
            if group + name in file:
                fields[key] = file.values(group + name)
                if fields[key].shape != self.ozone.shape:
                    raise InputError(f"{name} is not given for each cell")
        if "sza" not in fields:
            fields["sza"] = solar_zenith_angle(time, lat, self.lon)
        return Columns.of(**select(np.isfinite(self.ozone), **fields))


def passing(at_greenwich: float | np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The satellite passes at the same local time everywhere, so earlier in UTC to the east."""
    return np.round(at_greenwich - lon / 15 * HOUR)
