"""Tropopause height and potential vorticity at 550 K, from the model's meteorology."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from reanalysis.assembly import models
from reanalysis.climate import places
from reanalysis.climate.record import OZONE, Record
from reanalysis.runfile.reading import load
from reanalysis.runfile.settings import Settings
from transport.exceptions import InputError
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, Levels
from transport.meteorology.layered import Snapshot, Snapshots
from transport.times import DAY, HOUR, STEP, date_of
from transport.tropopause import tropopause

THETA = 550.0  # K
_KAPPA, _GRAVITY, _OMEGA, _RADIUS = 0.2857, 9.80665, 7.292e-5, 1e3 * EARTH_RADIUS


def from_files(names: list[str], record: Record, days: range) -> "Predictors":
    """`names` are patterns of meteorology, or one run file, which also gives the model's grid."""
    period = {"start": str(date_of(days[0] * DAY)), "end": str(date_of(days[-1] * DAY))}
    if len(names) == 1 and names[0].lower().endswith(".toml"):
        keys = {f"period.{key}": day for key, day in period.items()}
        settings = load(Path(names[0]), keys | {"chemistry.scheme": "linear"})  # needs temperatures
        if settings.meteorology.source != "files":
            raise InputError(f'{names[0]}: filling needs meteorology.source = "files"')
    else:
        settings = Settings.model_validate({"period": period, "meteorology": {"files": names}})
    grid = settings.grid
    return Predictors(models.weather_files(settings), grid.horizontal, grid.vertical, record)


class Predictors:
    """Of a `source` on the model's `grid` and `levels`, for the cells of a `record`."""

    def __init__(self, source: Snapshots, grid: Grid, levels: Levels, record: Record) -> None:
        self._source, self._grid, self._levels, self._lon = source, grid, levels, record.lon
        self._onto = places.interpolation(grid, record.lat[:, None], record.lon)
        self._at = lru_cache(40)(self._of_snapshot)

    def __call__(self, day: int) -> np.ndarray:
        """Height in km and PV in PVU at local noon: (2, lat, lon)."""
        times = self._source.times
        place = np.interp(day * DAY + (12 - self._lon / 15) * HOUR, times, np.arange(len(times)))
        indices = range(int(place.min()), int(np.ceil(place.max())) + 1)
        return np.sum([self._at(n) * (1 - abs(place - n)).clip(0) for n in indices], axis=0)

    def _of_snapshot(self, index: int) -> np.ndarray:
        snapshot = self._source.snapshot(index)
        _, height = tropopause(snapshot.temperature, self._levels.edges(snapshot.surface_pressure))
        fields = height / 1000, potential_vorticity(snapshot, self._grid, self._levels)
        return np.array([self._onto({OZONE: field})[OZONE] for field in fields], "f4")


def potential_vorticity(snapshot: Snapshot, grid: Grid, levels: Levels) -> np.ndarray:
    """-g (ζ + f) ∂θ/∂p on the THETA surface, in PVU: (lat, lon)."""
    edges = levels.edges(snapshot.surface_pressure)
    pressure, mass = (edges[:-1] + edges[1:]) / 2, np.diff(edges, axis=0) / ATMOSPHERE
    theta = snapshot.temperature * (1e5 / pressure) ** _KAPPA
    below = (theta > THETA).sum(axis=0, keepdims=True).clip(1, len(theta) - 1)
    log_theta, log_p = np.log(theta), np.log(pressure)

    def around(field: np.ndarray) -> list[np.ndarray]:
        return [np.take_along_axis(field, below + n, axis=0)[0] for n in (-1, 0)]

    upper, lower = around(log_theta)
    share = ((np.log(THETA) - upper) / (lower - upper)).clip(0, 1)

    def on_surface(field: np.ndarray) -> np.ndarray:
        upper, lower = around(field)
        return upper + share * (lower - upper)

    # Back from the air that crosses a face in a step to m/s. The poles' faces have no length.
    speed, cos_edges = _RADIUS / STEP / mass, np.sqrt(1 - grid.sin_edges[:, None] ** 2)
    u = (
        on_surface((snapshot.east[..., 1:] + snapshot.east[..., :-1]) / 2 * speed)
        * grid.nlat
        / np.pi
    )
    across = snapshot.north[:, 1:] + snapshot.north[:, :-1]
    dlon = 2 * np.pi / grid.nlon
    v = on_surface(across * speed) / ((cos_edges[1:] + cos_edges[:-1]) * dlon)

    # The circulation around each cell, over its area.
    along = np.pad((u[1:] + u[:-1]) / 2, [(1, 1), (0, 0)]) * cos_edges * dlon
    sides = (np.roll(v, -1, axis=1) - np.roll(v, 1, axis=1)) / 2 * np.pi / grid.nlat
    vorticity = (sides - np.diff(along, axis=0)) / (grid.area * _RADIUS)
    coriolis = 2 * _OMEGA * np.sin(np.radians(grid.lat[:, None]))
    slope = on_surface(np.gradient(log_theta, axis=0) / np.gradient(log_p, axis=0))
    return -1e6 * _GRAVITY * (vorticity + coriolis) * slope * THETA / np.exp(on_surface(log_p))
