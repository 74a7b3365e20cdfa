"""The 3D model's meteorology: balanced snapshots, interpolated in time."""

from bisect import bisect_right
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.jit import kernel
from transport.levels import ATMOSPHERE, MEAN_SURFACE_PRESSURE, Levels
from transport.meteorology import Meteorology
from transport.meteorology.balance import divergence, flow_with_divergence, polar_correction
from transport.times import STEP


@dataclass(frozen=True)
class Snapshot:
    """The atmosphere at one time. The fluxes, as in `Fluxes`, leave every column's mass alone."""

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
        """The correction goes to the layers that follow the ground, and spares the stratosphere."""
        across = polar_correction(north)
        east, north = east + across[0], north + across[1]
        gain = -divergence(east.sum(axis=0, dtype=float), north.sum(axis=0, dtype=float))
        extra, share = flow_with_divergence(grid, gain), np.diff(levels.b)[:, None, None]
        # Real input does not conserve air mass, and no flux can follow that.
        pressure = surface_pressure + (MEAN_SURFACE_PRESSURE - grid.mean(surface_pressure))
        return cls(east + share * extra[0], north + share * extra[1], pressure, temperature)


class Source(Protocol):
    @property
    def times(self) -> Sequence[int]:
        """When the snapshots are valid: ascending, and on the model's steps."""

    def snapshot(self, index: int) -> Snapshot: ...


class Layered(Meteorology):
    """Linear in time between snapshots, and constant before the first and after the last."""

    def __init__(
        self, source: Source, grid: Grid, levels: Levels, dtype: DTypeLike, *, read_ahead: bool
    ) -> None:
        self._source, self._grid, self._levels, self._dtype = source, grid, levels, np.dtype(dtype)
        self._reader = ThreadPoolExecutor(1) if read_ahead else None
        self._snapshots: dict[int, Snapshot | Future[Snapshot]] = {}
        self._index: int | None = None
        self._ends: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def fluxes(self, time: int) -> Fluxes:
        return Fluxes(*(self._at(name, time + STEP // 2) for name in ("east", "north", "down")))

    def air(self, time: int) -> np.ndarray:
        return self._at("air", time)

    def temperature(self, time: int) -> np.ndarray:
        return self._at("temperature", time)

    def _at(self, name: str, time: int) -> np.ndarray:
        times = self._source.times
        index = bisect_right(times, time) - 1
        first, last = max(index, 0), min(index + 1, len(times) - 1)
        if index != self._index:
            self._index, self._ends = index, self._interval(first, last)
        share = (time - times[first]) / (times[last] - times[first]) if last > first else 0
        return _blend(*self._ends[name], np.array(share, self._dtype)[()])

    def _interval(self, first: int, last: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each field at both ends, with the fluxes that take the air from one to the other."""
        grid, times = self._grid, self._source.times
        ends = self._take(first, last)
        steps = max((times[last] - times[first]) // STEP, 1)
        loss = (
            (ends[0].surface_pressure - ends[1].surface_pressure) * grid.area / ATMOSPHERE / steps
        )
        share = np.diff(self._levels.b)[:, None, None]
        extra = flow_with_divergence(grid, loss) if loss.any() else (0, 0)
        fields = []
        for end in ends:
            east, north = end.east + share * extra[0], end.north + share * extra[1]
            down = np.zeros((len(share) + 1, *grid.shape))
            np.cumsum((share * loss - divergence(east, north))[:-1], axis=0, out=down[1:-1])
            air = np.diff(self._levels.edges(end.surface_pressure), axis=0) * (
                grid.area / ATMOSPHERE
            )
            fields.append(
                [
                    np.ascontiguousarray(f, self._dtype)
                    for f in (east, north, down, air, end.temperature)
                ]
            )
        names = "east", "north", "down", "air", "temperature"
        return dict(zip(names, zip(*fields, strict=True), strict=True))

    def _take(self, first: int, last: int) -> list[Snapshot]:
        known, read = self._snapshots, self._source.snapshot
        wanted = range(first, min(last + 1 + bool(self._reader), len(self._source.times)))
        self._snapshots = {
            n: known.get(n) or (self._reader.submit(read, n) if self._reader else read(n))
            for n in wanted
        }
        ends = self._snapshots[first], self._snapshots[last]
        return [end.result() if isinstance(end, Future) else end for end in ends]


@kernel
def _blend(first: np.ndarray, last: np.ndarray, share: float) -> np.ndarray:
    blend = np.empty_like(first)
    a, b, out = first.ravel(), last.ravel(), blend.ravel()
    for n in range(len(out)):
        out[n] = a[n] + share * (b[n] - a[n])
    return blend
