"""Sondes as a satellite would have seen them, and its profiles near them.

Both follow van Peet et al. 2018, section 5.4. docs/method/papers.md lists the differences.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy  # its interpolate, which takes a tenth of a run's start, is loaded when first used
from scipy.spatial import KDTree

from obsops.profiles import NOMINAL_TEMPERATURE, Profiles
from transport.chemistry import builtin
from transport.chemistry.table import OZONE, TEMPERATURE
from transport.grid import chord, unit_vectors
from transport.times import HOUR, season

MAX_CLOUD_FRACTION = 0.2
MAX_HOURS = 6.0
MOST_PIXELS = 32  # for each sonde and window: beyond that, the sonde's own error is all that counts

_LONGEST_GAP = np.log(4 / 3)  # between levels, in ln p: about 2 km, as in the sondes' readers
_TOUCHING = 1e-4  # in ln p
_LEAST_SEEN = 0.5  # of a layer's ozone
_MOST_UNSEEN = 0.4  # of the kernel's row, in fractions of the prior
# Assumed, and relative. Neither averages out over many sondes.
_EXTENSION_ERROR, _TEMPERATURE_ERROR = 0.05, 0.015


class Smoothed(NamedTuple):
    value: np.ndarray  # (n, m), ppm: NaN where the sonde cannot stand for the element
    doubt: np.ndarray  # (n, m): the relative, systematic error of what the sonde did not measure


class Flight:
    """One sonde, as splines through each of its unbroken stretches.

    Splines are linear in the samples, so noise does not bias them, and unlike straight lines they
    do not overstate the ozone where it curves upward above the tropopause.
    """

    def __init__(self, sondes: Profiles, row: int = 0) -> None:
        self.time = int(sondes.time[row])
        self.position = unit_vectors(sondes.lat[row], sondes.lon[row])
        self._climate = (
            int(season(self.time) * 6 / np.pi),
            int(abs(builtin.table().lat - sondes.lat[row]).argmin()),
        )
        known = np.flatnonzero(np.isfinite(sondes.value[row]) & (sondes.top[row] > 0))
        known = known[np.argsort(sondes.top[row, known])]
        self._samples = sondes.top[row, known], sondes.bottom[row, known], sondes.value[row, known]

    @cached_property
    def _stretches(self) -> list["scipy.interpolate.CubicSpline"]:
        """The integral of the mixing ratio over pressure (ppm Pa), as functions of ln p."""
        top, bottom, value = self._samples
        levels = (top == bottom).all()
        gaps = np.log(top[1:] / bottom[:-1]) > (_LONGEST_GAP if levels else _TOUCHING)
        stretches = []
        for part in np.split(np.arange(len(top)), np.flatnonzero(gaps) + 1):
            if not levels:
                amounts = np.r_[0, np.cumsum((value * (bottom - top))[part])]
                stretches.append(
                    scipy.interpolate.CubicSpline(
                        np.log(np.r_[top[part[0]], bottom[part]]), amounts
                    )
                )
            elif len(part) > 1:
                partial_pressure = scipy.interpolate.CubicSpline(
                    np.log(top[part]), (value * top)[part]
                )
                stretches.append(partial_pressure.antiderivative())
        return stretches

    def on_elements(self, top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ppm in layers, or at levels, given in Pa, and the share of each that was measured.

        The climatology's shape completes a layer that was mostly measured. The others are NaN.
        """
        usual = _usual_ozone(*self._climate)
        upper, lower = (np.log(np.maximum(p, builtin.TOP)) for p in (top, bottom))
        amount, passed, point = np.zeros(top.shape), np.zeros(top.shape), np.full(top.shape, np.nan)
        for stretch in self._stretches:
            first, last = stretch.x[[0, -1]]
            a, b = upper.clip(first, last), lower.clip(first, last)
            amount += stretch(b) - stretch(a)
            passed += usual(b) - usual(a)
            inside = (top == bottom) & (abs(a - upper) < _TOUCHING)
            point[inside] = stretch(a[inside], 1) / top[inside]
        seen = np.isfinite(point).astype(float)
        np.divide(passed, usual(lower) - usual(upper), out=seen, where=upper < lower)
        seen[seen < _LEAST_SEEN] = 0
        np.divide(amount, seen * (bottom - top), out=point, where=(upper < lower) & (seen > 0))
        return point, seen

    def smoothed(self, profiles: Profiles) -> Smoothed:
        """xₐ + A (x - xₐ) for the sonde x (Rodgers 2000), or the same in logarithms.

        Where the sonde did not measure, x is the retrieval itself. The paper takes the prior,
        whose error the kernel would carry down and pass off as the instrument's.
        """
        log, prior, kernel = profiles.log[:, None], profiles.prior, profiles.kernel
        sonde, seen = self.on_elements(profiles.top, profiles.bottom)
        if (dense := profiles.density).any():
            middle = (profiles.top + profiles.bottom)[dense] / 2
            sonde[dense] *= NOMINAL_TEMPERATURE / _usual_temperature(*self._climate, middle)
        seen[log & ~(sonde > 0)] = 0
        measured = np.isfinite(profiles.value)
        state = np.where(seen > 0, sonde, np.where(measured, profiles.value, prior))

        size = np.where(prior > 0, prior, 1)
        departure = np.log(state / size, out=state - prior, where=log & (state > 0))
        change = (kernel @ departure[..., None])[..., 0]
        value = prior + change
        np.multiply(prior, np.exp(change * log), out=value, where=log)

        size = np.where(log, 1, size)
        relative = kernel * size[:, None] / size[..., None]
        unseen = relative * (1 - seen[:, None])
        value[~measured | (seen == 0) | (abs(unseen).sum(axis=2) > _MOST_UNSEEN)] = np.nan
        by_temperature = _TEMPERATURE_ERROR * dense[:, None] * relative.sum(axis=2)
        by_extension = _EXTENSION_ERROR * np.linalg.norm(unseen, axis=2)
        return Smoothed(value, np.hypot(by_extension, by_temperature))


@cache
def _usual_ozone(month: int, band: int) -> "scipy.interpolate.CubicSpline":
    """The climatology's, in the form of a flight's stretch."""
    table = builtin.table()
    partial_pressure = table.values[OZONE, month, :, band] * table.pressure
    return scipy.interpolate.CubicSpline(np.log(table.pressure), partial_pressure).antiderivative()


def _usual_temperature(month: int, band: int, pressure: np.ndarray) -> np.ndarray:
    """In K, at `pressure` in Pa. The sondes' readers do not keep their own."""
    table = builtin.table()
    kelvin = table.values[TEMPERATURE, month, :, band]
    return np.interp(np.log(pressure), np.log(table.pressure), kelvin)


@dataclass(frozen=True)
class Pairs:
    """A row for each satellite profile and sonde that met. Shorter profiles are padded with NaN."""

    sonde: np.ndarray  # (n,): a number that the pairs of one flight share
    time: np.ndarray  # (n,): of the launch
    sza: np.ndarray  # (n,), degrees
    vza: np.ndarray
    log: np.ndarray  # (n,): as in Profiles
    density: np.ndarray
    top: np.ndarray  # (n, m), Pa
    bottom: np.ndarray
    retrieved: np.ndarray  # (n, m), ppm
    smoothed: np.ndarray  # (n, m): as in Smoothed
    doubt: np.ndarray

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        most = max(part.top.shape[1] for part in parts)

        def padded(field: np.ndarray) -> np.ndarray:
            if field.ndim == 1 or field.shape[1] == most:
                return field
            return np.pad(field, [(0, 0), (0, most - field.shape[1])], constant_values=np.nan)

        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate([padded(piece) for piece in field]) for field in fields))


class _Window:
    """The satellite profiles of one call, at a quarter of their size."""

    def __init__(self, profiles: Profiles) -> None:
        self.end = int(profiles.time.max())
        self.profiles = replace(
            profiles,
            kernel=profiles.kernel.astype(np.float32),
            covariance=np.empty((len(profiles), 0, 0)),
        )

    @cached_property
    def index(self) -> KDTree:
        points = unit_vectors(self.profiles.lat, self.profiles.lon)
        return KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)


class Colocations:
    """Pairs each sonde with the clear profiles within `max_distance` (km) and MAX_HOURS.

    The paper allows 3 hours. A morning orbit is further than that from a noon launch over much of
    the northern hemisphere.
    """

    def __init__(self, max_distance: float) -> None:
        self.max_distance = max_distance
        self.profiles = self.sondes = self.cloudy = 0  # counts: given, given, and near but left out
        self._chord = chord(max_distance)
        self._windows: deque[_Window] = deque()
        self._flights: deque[tuple[int, Flight]] = deque()
        self._pairs: list[Pairs] = []

    def add(self, profiles: Profiles | None, sondes: Profiles | None) -> None:
        """Take one window's satellite profiles and launches. Windows come in order of time."""
        given = [table for table in (profiles, sondes) if table]
        if not given:
            return
        if profiles:
            self.profiles += len(profiles)
            self._windows.append(_Window(profiles))
            for number, flight in self._flights:
                self._pair(self._windows[-1], number, flight)
        if sondes:
            for row in range(len(sondes)):
                self._flights.append((self.sondes, Flight(sondes, row)))
                self.sondes += 1
                for window in self._windows:
                    self._pair(window, *self._flights[-1])

        expired = max(table.time.max() for table in given) - MAX_HOURS * HOUR
        while self._windows and self._windows[0].end < expired:
            self._windows.popleft()
        while self._flights and self._flights[0][1].time < expired:
            self._flights.popleft()

    def pairs(self) -> Pairs | None:
        """All pairs so far."""
        if len(self._pairs) > 1:
            self._pairs = [Pairs.join(self._pairs)]
        return self._pairs[0] if self._pairs else None

    def _pair(self, window: _Window, number: int, flight: Flight) -> None:
        if not (found := window.index.query_ball_point(flight.position, self._chord)):
            return
        rows = np.sort(found)
        rows = rows[abs(window.profiles.time[rows] - flight.time) <= MAX_HOURS * HOUR]
        cloudy = window.profiles.cloud_fraction[rows] >= MAX_CLOUD_FRACTION
        self.cloudy += int(cloudy.sum())
        if not len(rows := rows[~cloudy]):
            return
        nearest = np.argsort(-window.index.data[rows] @ flight.position, kind="stable")
        near = window.profiles[rows[nearest[:MOST_PIXELS]]]
        layers = near.top, near.bottom, near.value, *flight.smoothed(near)
        self._pairs.append(
            Pairs(
                np.full(len(near), number),
                np.full(len(near), flight.time),
                near.sza,
                near.vza,
                near.log,
                near.density,
                *(field.astype(np.float32) for field in layers),
            )
        )
