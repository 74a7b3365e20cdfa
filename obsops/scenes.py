"""What columns and profiles have in common: a table with a row for each scene observed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from transport.jit import kernel
from transport.records import changed
from transport.times import DAY

if TYPE_CHECKING:
    from obsops.columns import Columns

SCALARS = "time", "lat", "lon", "total_ozone", "error", "sza", "vza", "pixel", "cloud_fraction"


@dataclass(frozen=True)
class Scenes:
    """The first axis of every field is the row. NaN means "not known".

    `time` is int64 and the other SCALARS are float32. Time and place are always known.
    """

    time: np.ndarray  # s since 1970-01-01 UTC
    lat: np.ndarray  # degrees north
    lon: np.ndarray  # degrees east, in [-180, 180)
    total_ozone: np.ndarray  # DU
    error: np.ndarray  # of total_ozone, in DU: one standard deviation
    sza: np.ndarray  # solar zenith angle, degrees
    vza: np.ndarray  # viewing zenith angle, degrees
    pixel: np.ndarray  # position across the track, from 0
    cloud_fraction: np.ndarray  # 0 to 1
    fault: np.ndarray  # int8: the Status that makes a row unusable, or 0

    KIND: ClassVar[str]
    PADDED_WITH_ZERO: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more `tables`, in order. Those with fewer layers are padded."""
        if len(tables) == 1:
            return tables[0]
        joined, every = {}, zip(*[vars(table).values() for table in tables], strict=True)
        for name, parts in zip(vars(tables[0]), every, strict=True):
            if parts[0].ndim > 1 and len({part.shape[1:] for part in parts}) > 1:
                most = max(part.shape[1] for part in parts)
                fill = 0 if name in cls.PADDED_WITH_ZERO else np.nan
                pads = [[(0, 0)] + [(0, most - n) for n in part.shape[1:]] for part in parts]
                parts = tuple(
                    np.pad(part, pad, constant_values=fill)
                    for part, pad in zip(parts, pads, strict=True)
                )
            joined[name] = np.concatenate(parts)
        return changed(tables[0], **joined)

    @classmethod
    def from_records(cls, records: np.ndarray) -> Self:
        return cls(**{k: np.ascontiguousarray(records[k]) for k in records.dtype.names or ()})

    @property
    def observed(self) -> np.ndarray:
        """The values that are assimilated."""
        return self.total_ozone

    def columns(self) -> "Columns":
        """The total columns among them."""
        raise NotImplementedError

    def looks_down(self) -> np.ndarray | bool:
        """Which rows (n,) need the sun and a clear sky."""
        return True

    def shifted(self, shift: np.ndarray, error: np.ndarray) -> Self:
        """With a bias correction added to what is `observed`. Its `error` (n,) is in DU."""
        return changed(
            self, total_ozone=self.total_ozone + shift, error=np.hypot(self.error, error)
        )

    def with_errors_times(self, factor: np.ndarray) -> Self:
        return changed(self, error=factor * self.error)

    def with_systematic(self, error: np.ndarray | float) -> Self:
        """With the `error` in DU that all observations of a place share, if the kind has one."""
        return self

    def records(self) -> np.ndarray:
        """The table as one structured array."""
        records = np.empty(len(self), [(k, v.dtype, v.shape[1:]) for k, v in vars(self).items()])
        for name, field in vars(self).items():
            records[name] = field
        return records

    def hashes(self) -> np.ndarray:
        """A uint64 for each row, which padding leaves alone. Checkpoints store sums of them."""
        mixed = self.time.astype(np.uint64)
        for name in SCALARS[1:]:
            _mix(mixed, np.ascontiguousarray(getattr(self, name)).view(np.uint32))
        layers = np.zeros_like(mixed)
        for field in vars(self).values():
            if field.ndim > 1 and field.size:
                _add_bits(layers, np.ascontiguousarray(field, np.float32).reshape(len(self), -1))
        _mix(mixed, layers)
        return mixed

    def in_order(self) -> tuple[Self, np.ndarray]:
        """Each row once, sorted by time and then by content; and the times of the repeats."""
        second, hashes = (self.time % DAY).astype(np.uint64), self.hashes()
        order = np.argsort(second << np.uint64(47) | hashes >> np.uint64(17))
        order = order[np.argsort(self.time[order] // DAY, kind="stable")]
        repeated = np.append(False, np.diff(hashes[order]) == 0)[: len(order)]
        return self[order[~repeated]], self.time[order[repeated]]

    def split(self, period: int = DAY) -> Iterator[tuple[int, Self]]:
        """The rows of each `period`, with its number since 1970."""
        numbers = self.time // period
        if len(self) and numbers.min() == numbers.max():
            yield int(numbers[0]), self
            return
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if len(rows):
                yield int(numbers[rows[0]]), self[rows]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        if isinstance(rows, slice):
            return changed(self, **{name: field[rows] for name, field in vars(self).items()})
        if (rows := np.asarray(rows)).dtype.kind != "i":  # `take` is quicker, but needs numbers
            rows = np.arange(len(self))[rows if rows.size else []]
        return changed(self, **{name: field.take(rows, 0) for name, field in vars(self).items()})


@kernel
def _mix(hashes: np.ndarray, bits: np.ndarray) -> None:
    for n in range(len(hashes)):
        mixed = (hashes[n] ^ np.uint64(bits[n])) * np.uint64(0x9E3779B97F4A7C15)
        hashes[n] = mixed ^ mixed >> np.uint64(29)


@kernel
def _add_bits(sums: np.ndarray, values: np.ndarray) -> None:
    bits = values.view(np.uint32)
    for n in range(len(sums)):
        for m in range(values.shape[1]):
            sums[n] += np.uint32(0) if np.isnan(values[n, m]) else bits[n, m]


def scalars(time: ArrayLike, known: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """The SCALARS from those that are `known`. A single value is repeated in every row."""
    time = np.asarray(time, dtype=np.int64)
    values = {**dict.fromkeys(SCALARS[1:], np.nan), **known}
    fields = {name: np.full(time.shape, value, np.float32) for name, value in values.items()}
    fields["lon"][fields["lon"] >= 180] -= 360
    return {"time": time, **fields}


def between(edges: ArrayLike) -> np.ndarray:
    """The bounds (..., layer, 2) of the layers between `edges` (..., layer + 1)."""
    edges = np.asarray(edges)
    return np.stack([edges[..., :-1], edges[..., 1:]], axis=-1)


def top_and_bottom(bounds: ArrayLike, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The pressures of layers with `bounds` in either order; NaN where a layer has no depth."""
    bounds = np.broadcast_to(np.asarray(bounds, np.float64), (*shape, 2))
    top, bottom = (
        np.minimum(bounds[..., 0], bounds[..., 1]),
        np.maximum(bounds[..., 0], bounds[..., 1]),
    )
    if not (deep := top < bottom).all():
        top, bottom = np.where(deep, top, np.nan), np.where(deep, bottom, np.nan)
    return top, bottom


@kernel
def out_of_order(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Which rows' layers or levels (n, m) do not all follow each other, upward or downward."""
    wrong = np.zeros(len(top), np.bool_)
    for n in range(len(top)):
        downward = upward = True
        deepest = deepest_back = -np.inf
        for m in range(top.shape[1]):
            upper, lower, back = top[n, m], bottom[n, m], top.shape[1] - 1 - m
            downward &= not upper < 0.9999 * deepest
            upward &= not top[n, back] < 0.9999 * deepest_back
            deepest, deepest_back = np.fmax(deepest, lower), np.fmax(deepest_back, bottom[n, back])
            wrong[n] |= upper < 0 or lower <= 0 or lower > 2e5 or (m > 0 and upper == top[n, m - 1])
        wrong[n] |= not (downward or upward)
    return wrong
