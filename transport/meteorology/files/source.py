"""Snapshots at the model's resolution, from any mix of files."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from transport.chemistry import builtin
from transport.chemistry.table import TEMPERATURE, between_months
from transport.exceptions import Absent, InputError
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, MEAN_SURFACE_PRESSURE, Levels
from transport.meteorology.files import averaging
from transport.meteorology.files.averaging import CELLS, EAST_FACES, NORTH_FACES
from transport.meteorology.files.fields import Field, Opened, fields_in, why_missing
from transport.meteorology.files.names import KEYS, NAMES, PS, Chosen, T, U, V
from transport.meteorology.files.timeline import Timeline
from transport.meteorology.layered import Snapshot
from transport.times import STEP, iso

_PLAUSIBLE = {U: (-400, 400), V: (-400, 400), T: (90, 400), PS: (30_000, 120_000)}

log = logging.getLogger(__name__)


class Files:
    """Checks names, extent and times when it is made; values as each snapshot is read."""

    def __init__(
        self,
        paths: Sequence[Path | Opened],
        grid: Grid,
        levels: Levels,
        span: tuple[int, int],
        dtype: DTypeLike,
        *,
        need_temperature: bool = True,
        names: Chosen | None = None,
    ) -> None:
        self._grid, self._levels, self._dtype = grid, levels, dtype
        names = names or {}
        found = [field for path in paths for field in fields_in(path, names)]
        by_quantity = {
            q: fields for q in NAMES if (fields := [f for f in found if f.quantity == q])
        }
        needed = [U, V] + [T] * need_temperature + [PS] * any(field.b.any() for field in found)
        needed += [q for q in NAMES if KEYS[q] in names and q not in needed]
        if missing := [q for q in needed if q not in by_quantity]:
            sought = {q: names.get(KEYS[q]) or ", ".join(NAMES[q][:4]) for q in missing}
            raise Absent(
                "meteorology.files: no "
                + "; no ".join(f"{q} (named {sought[q]})" for q in missing)
                + f" on the levels needed. {why_missing(paths, missing, names)}"
            )
        self.times = np.union1d(*(Timeline(q, by_quantity[q], span).times for q in (U, V))).tolist()
        # Beyond the period too, so that a snapshot is the same whatever period it serves.
        reach = min(span[0], self.times[0]), max(span[1], self.times[-1])
        self._timelines = {q: Timeline(q, fields, reach) for q, fields in by_quantity.items()}
        for timeline in self._timelines.values():
            timeline.check(*span)
        records = (record for line in self._timelines.values() for record in line.records())
        self.first_times = {path: time for time, path in sorted(records, reverse=True)}
        self.has_temperature = T in by_quantity
        if (winds := by_quantity[U][0]).b.any():
            span_hpa = winds.a[0] / 100, (winds.a[-1] + winds.b[-1] * ATMOSPHERE) / 100
            log.warning("The model levels are taken to run from %.3g to %.0f hPa.", *span_hpa)
        if PS not in by_quantity:
            log.warning("The meteorology has no surface pressure, so the ground is taken as flat.")
        if T not in by_quantity:
            log.warning("The meteorology has no temperature, so the climatology's is used.")
        top = max(field.a[0] for field in by_quantity[U])
        if top > 2 * levels.middles[0]:
            log.warning("The winds end at %g hPa, and are kept the same above it.", top / 100)
        self._climatology = builtin.table().at(levels.middles, grid.lat)[TEMPERATURE]

    def snapshot(self, index: int) -> Snapshot:
        grid, time = self._grid, self.times[index]
        surface = np.full(grid.shape, MEAN_SURFACE_PRESSURE)
        if PS in self._timelines:
            records = self._timelines[PS].around(time)
            surface = sum((w * self._read(f, n, CELLS) for w, f, n in records), 0 * surface)
        # Real input does not conserve air mass, and no flux can follow that. The file's pressure
        # says where a layer's wind is found, and the shifted one how much air that wind carries.
        shift = MEAN_SURFACE_PRESSURE - grid.mean(surface)
        wide = np.pad(surface, [(0, 0), (1, 1)], "wrap"), np.pad(surface, [(1, 1), (0, 0)], "edge")
        at_east, at_north = (wide[0][:, 1:] + wide[0][:, :-1]) / 2, (wide[1][1:] + wide[1][:-1]) / 2

        def flux(quantity: str, place: str, surface: np.ndarray) -> np.ndarray:
            """Per radian of face."""
            mass = np.diff(self._levels.edges(surface + shift), axis=0) / ATMOSPHERE
            return self._layers(quantity, time, place, surface) * mass * STEP / (1e3 * EARTH_RADIUS)

        east = flux(U, EAST_FACES, at_east) * (np.pi / grid.nlat)
        east[..., -1] = east[..., 0]
        width = np.sqrt(1 - grid.sin_edges[:, None] ** 2) * (2 * np.pi / grid.nlon)
        north = flux(V, NORTH_FACES, at_north) * width
        temperature = self._temperature(time, surface)
        snapshot = Snapshot.balanced(grid, self._levels, east, north, surface + shift, temperature)
        # Rounded as `prepare` stores it, so that a run gives the same result either way.
        return Snapshot(*(array.astype(self._dtype) for array in vars(snapshot).values()))

    def _temperature(self, time: int, surface: np.ndarray) -> np.ndarray:
        """Above the input's top, its departure from the climatology fades with the pressure."""
        normal = between_months(self._climatology, time)[..., None] + 0 * surface
        if T not in self._timelines:
            return normal
        temperature, middles = self._layers(T, time, CELLS, surface), self._levels.middles
        top = self._timelines[T].around(time)[0][1].a[0]
        above = min(int(np.searchsorted(middles, top)), len(middles) - 1)
        fading = middles[:above, None, None] / middles[above]
        temperature[:above] = normal[:above] + fading * (temperature[above] - normal[above])
        return temperature

    def _layers(self, quantity: str, time: int, place: str, surface: np.ndarray) -> np.ndarray:
        edges = self._levels.edges(surface)
        means = np.zeros_like(edges[1:])
        for weight, field, index in self._timelines[quantity].around(time):
            pressure = field.a[:, None, None] + field.b[:, None, None] * surface
            means += weight * averaging.layer_means(
                self._read(field, index, place), pressure, edges
            )
        return means

    def _read(self, field: Field, index: int, place: str) -> np.ndarray:
        values, (low, high) = field.read(index), _PLAUSIBLE[field.quantity]
        if field.quantity != PS:
            averaging.fill_below_ground(values, field.a)
        if not low <= values.min() <= values.max() <= high:
            what = f"values from {values.min():g} to {values.max():g}, outside {low} to {high}"
            raise InputError(
                f"{field.file}: {field.name} at {iso(field.times.flat[index])} has "
                + (
                    "missing values that are not below the ground"
                    if np.isnan(values).any()
                    else what
                )
            )
        lat = field.lat
        if field.quantity in (U, V):
            values, lat = averaging.wind_to_the_poles(values, lat, field.lon)
        return averaging.onto(place, self._grid, values, lat, field.lon)
