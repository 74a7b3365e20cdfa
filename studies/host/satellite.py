"""A SIMULATED instrument that maps total ozone by day, from a sun-synchronous orbit."""

import numpy as np
import pandas as pd
import xarray as xr

from studies.host.core import around_the_globe

NOISE = 4.0  # DU, independent from pixel to pixel
MINUTES_AN_ORBIT, INCLINATION, CROSSING_HOUR = 99, np.radians(98.2), 13.75
ACROSS = np.linspace(-1300, 1300, 14) / 6371  # radians from the track to each pixel
DECLINATION = np.radians(-20)  # the sun's, in the core's lasting January


def pixels(start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """The `time`, `lat`, `lon` and `sza` (degrees) of the sunlit pixels, some 200 km apart."""
    scans = pd.date_range(start, end, freq="30s", inclusive="left")
    time, across = scans.repeat(len(ACROSS)), np.tile(ACROSS, len(scans))
    hours = ((time - pd.Timestamp("2000-01-01")) / pd.Timedelta("1h")).to_numpy()
    along = 2 * np.pi * hours * 60 / MINUTES_AN_ORBIT

    # x points to where the orbit crosses the equator northward, and z to the north pole.
    x, ahead = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along)
    y = ahead * np.cos(INCLINATION) - np.sin(across) * np.sin(INCLINATION)
    z = ahead * np.sin(INCLINATION) + np.sin(across) * np.cos(INCLINATION)
    lat, from_noon = np.arcsin(z), np.arctan2(y, x) + np.radians(15 * (CROSSING_HOUR - 12))
    sun = z * np.sin(DECLINATION) + np.cos(lat) * np.cos(DECLINATION) * np.cos(from_noon)
    lon = (np.degrees(from_noon) - 15 * (hours - 12)) % 360
    table = {"time": time, "lat": np.degrees(lat), "lon": lon, "sza": np.degrees(np.arccos(sun))}
    return pd.DataFrame(table).query("sza < 85").reset_index(drop=True)


def observe(truth: xr.DataArray, where: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Those pixels with `total_ozone` and its `error` in DU.

    `truth` is (time, lon, lat), or one map (lon, lat) that all of them see.
    """
    points = {name: xr.DataArray(where[name].to_numpy(), dims="pixel") for name in truth.dims}
    points["lat"] = points["lat"].clip(float(truth.lat.min()), float(truth.lat.max()))
    seen = around_the_globe(truth).interp(points).to_numpy()
    return where.assign(total_ozone=rng.normal(seen, NOISE), error=NOISE)
