"""The 3D model's meteorology: balanced snapshots, interpolated in time."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from transport.advection.division import divide
from transport.atmosphere import Atmosphere
from transport.fluxes import Division, Fluxes
from transport.grid import Grid
from transport.jit import kernel
from transport.levels import ATMOSPHERE, Levels
from transport.meteorology import Meteorology, Weather
from transport.meteorology.balance import divergence, flow_with_divergence, polar_correction
from transport.threads import Task
from transport.times import HOUR, STEP

_AIR_RESET = 3 * HOUR


@dataclass(frozen=True)
class Snapshot:
    """The atmosphere at one time. Its `Fluxes` are for one STEP, and keep each column's mass."""

    east: np.ndarray
    north: np.ndarray
    surface_pressure: np.ndarray  # (lat, lon), Pa; its global mean is MEAN_SURFACE_PRESSURE
    temperature: np.ndarray  # (level, lat, lon), K

    @classmethod
    def balanced(
        cls,
        grid: Grid,
        levels: Levels,
        east: np.ndarray,
        north: np.ndarray,
        surface_pressure: np.ndarray,
        temperature: np.ndarray,
    ) -> Self:
        """From the fluxes of the layers over this very `surface_pressure`.

        The correction goes to the layers that follow the ground, and spares the stratosphere.
        """
        across = polar_correction(north)
        east, north = east + across[0], north + across[1]
        gain = -divergence(east.sum(axis=0, dtype=float), north.sum(axis=0, dtype=float))
        extra, share = flow_with_divergence(grid, gain), np.diff(levels.b)[:, None, None]
        return cls(east + share * extra[0], north + share * extra[1], surface_pressure, temperature)


class Snapshots(Protocol):
    """One that reads files also has `first_times`: the earliest time that each is read for."""

    @property
    def times(self) -> Sequence[int]:
        """When the snapshots are valid: ascending, and on the model's steps."""

    def snapshot(self, index: int) -> Snapshot: ...


_State = tuple[np.ndarray, ...]  # the eastward, northward and downward flux, air and temperature
_FLUXES, _AIR, _TEMPERATURE = range(3), 3, 4


class Layered(Meteorology):
    """Linear in time between snapshots, and constant before the first and after the last."""

    def __init__(self, source: Snapshots, grid: Grid, levels: Levels, dtype: DTypeLike) -> None:
        self._source, self._grid, self._levels, self._dtype = source, grid, levels, np.dtype(dtype)
        self._snapshots: dict[int, Task[Snapshot]] = {}
        self._cells = len(levels) * grid.nlat * grid.nlon
        self._index: int | None = None
        self._ends: list[_State]
        self._divisions: dict[int, Division] = {}  # of this interval, by the step's length
        self._expected: tuple[tuple[int, int], Task[Weather]] | None = None

    def during(
        self, time: int, atmosphere: Atmosphere | None = None, seconds: int = STEP
    ) -> Weather:
        self.expect(time, seconds)
        assert self._expected
        return self._expected[1].result()

    def air(self, time: int) -> np.ndarray:
        """The air mass (level, lat, lon) at `time`."""
        return self._at(time, _AIR)

    def temperature(self, time: int) -> np.ndarray:
        return self._at(time, _TEMPERATURE)

    def adopt(self, atmosphere: Atmosphere, time: int) -> None:
        """Mixing ratios are kept. Air that differs only by rounding is left as it is."""
        if not np.allclose(atmosphere.ozone.air, air := self.air(time), rtol=1e-3, atol=0):
            atmosphere.ozone.air[:] = air

    def files(self) -> dict[Path, int]:
        times, firsts = self._source.times, getattr(self._source, "first_times", {})
        return {path: times[max(bisect_left(times, t) - 1, 0)] for path, t in firsts.items()}

    def expect(self, time: int, seconds: int = STEP) -> None:
        if not self._expected or self._expected[0] != (time, seconds):
            if self._expected:
                self._expected[1].settle()  # one at a time, since they share the interval
            self._expected = (time, seconds), Task(self._step, time, seconds, cells=self._cells)

    def _at(self, time: int, field: int) -> np.ndarray:
        if self._expected:
            self._expected[1].settle()
        return self._blend(time, time, [field])[0]

    def _step(self, time: int, seconds: int) -> Weather:
        """A step that has snapshots inside it takes its share of each interval's fluxes."""
        times, end = self._source.times, time + seconds
        cuts = [time, *times[bisect_right(times, time) : bisect_left(times, end)], end]
        parts = [self._blend(a, (a + b) // 2, _FLUXES, (b - a) // STEP) for a, b in pairwise(cuts)]
        east, north, down = (reduce(np.add, each) for each in zip(*parts, strict=True))
        fluxes = Fluxes(east, north, down, self._division(seconds) if len(parts) == 1 else None)
        temperature, *air = self._blend(
            cuts[-2], end, [_TEMPERATURE] + [_AIR] * (end % _AIR_RESET == 0)
        )
        return Weather(fluxes, temperature, air[0] if air else None, seconds)

    def _division(self, seconds: int) -> Division:
        if seconds not in self._divisions:
            flows = ((each[_AIR], Fluxes(each[0], each[1], each[2])) for each in self._ends)
            self._divisions[seconds] = divide(*flows, times=seconds // STEP)
        return self._divisions[seconds]

    def _blend(
        self, start: int, time: int, fields: Sequence[int], factor: int = 1
    ) -> list[np.ndarray]:
        """`factor` times some `fields` at `time`, from the interval in which `start` lies."""
        times = self._source.times
        index = bisect_right(times, start) - 1
        first, last = max(index, 0), min(index + 1, len(times) - 1)
        if index != self._index:
            self._ends, self._index, self._divisions = self._interval(first, last), index, {}
        share = (time - times[first]) / (times[last] - times[first]) if last > first else 0
        weights = np.array([share, factor], self._dtype)
        return [_between(self._ends[0][n], self._ends[1][n], *weights) for n in fields]

    def _interval(self, first: int, last: int) -> list[_State]:
        """The state at both ends, with the fluxes that take the air from one to the other."""
        grid, times, levels = self._grid, self._source.times, self._levels
        ends, air_per_pa = self._take(first, last), grid.area / ATMOSPHERE
        steps = max((times[last] - times[first]) // STEP, 1)
        loss = (ends[0].surface_pressure - ends[1].surface_pressure) * air_per_pa / steps
        extra, states = flow_with_divergence(grid, loss), []
        for end in ends:
            fields = end.east, end.north, end.surface_pressure, end.temperature
            east, north, pressure, temperature = (np.ascontiguousarray(f) for f in fields)
            layers = np.diff(levels.a), np.diff(levels.b), air_per_pa[:, 0], pressure
            moving = _moving(east, north, *extra, loss, *layers, np.empty(0, self._dtype))
            states.append((*moving, temperature.astype(self._dtype, copy=False)))
        return states

    def _take(self, first: int, last: int) -> list[Snapshot]:
        """Two snapshots. Then a spare thread may read the next, since files are read in turn."""
        known, read, self._snapshots = self._snapshots, self._source.snapshot, {}
        for n in known.keys() - {first, last}:
            known[n].settle()
        for n in range(first, min(last + 2, len(self._source.times))):
            self._snapshots[n] = task = known.get(n) or Task(read, n)
            if n <= last:
                task.result()
        return [self._snapshots[n].result() for n in (first, last)]


@kernel
def _moving(
    east: np.ndarray,
    north: np.ndarray,
    extra_east: np.ndarray,
    extra_north: np.ndarray,
    loss: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    air_per_pa: np.ndarray,
    pressure: np.ndarray,
    like: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The three fluxes and the air, in the precision of `like`, of layers a + b `pressure` deep.

    Each layer takes the share b of the extra flow, and of the `loss` (lat, lon) that it causes.
    The downward flux follows from continuity.
    """
    levels, (nlat, nlon) = len(b), loss.shape
    new_east, new_north = np.empty(east.shape, like.dtype), np.empty(north.shape, like.dtype)
    down = np.empty((levels + 1, nlat, nlon), like.dtype)
    air, sinking = np.empty((levels, nlat, nlon), like.dtype), np.zeros((nlat, nlon))
    u, v = np.empty(east.shape[1:]), np.empty(north.shape[1:])
    down[0] = 0
    for k in range(levels):
        depth, share = a[k], b[k]
        for j in range(nlat):
            for i in range(nlon + 1):
                new_east[k, j, i] = u[j, i] = east[k, j, i] + share * extra_east[j, i]
        for j in range(nlat + 1):
            for i in range(nlon):
                new_north[k, j, i] = v[j, i] = north[k, j, i] + share * extra_north[j, i]
        for j in range(nlat):
            per_pa = air_per_pa[j]
            for i in range(nlon):
                spreading = (u[j, i + 1] - u[j, i]) + (v[j + 1, i] - v[j, i])
                sinking[j, i] += share * loss[j, i] - spreading
            for i in range(nlon):
                down[k + 1, j, i] = sinking[j, i]
                air[k, j, i] = (depth + share * pressure[j, i]) * per_pa
    down[levels] = 0
    return new_east, new_north, down, air


def _between(first: np.ndarray, last: np.ndarray, share: float, factor: float) -> np.ndarray:
    _interpolate(
        first.ravel(), last.ravel(), share, factor, (blend := np.empty_like(first)).ravel()
    )
    return blend


@kernel
def _interpolate(
    first: np.ndarray, last: np.ndarray, share: float, factor: float, blend: np.ndarray
) -> None:
    for n in range(len(blend)):
        blend[n] = factor * (first[n] + share * (last[n] - first[n]))
