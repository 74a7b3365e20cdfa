"""Total-ozone observations as readers deliver them and the cycle takes them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from transport.times import DAY


@dataclass(frozen=True, slots=True)
class Columns:
    """A table of observed columns. Each field has shape (n,); NaN means "not known".

    `time` is int64 and the rest are float32. The first four are always known.
    """

    time: np.ndarray  # s since 1970-01-01 UTC
    lat: np.ndarray  # degrees north
    lon: np.ndarray  # degrees east, in [-180, 180)
    total_ozone: np.ndarray  # DU
    error: np.ndarray  # DU, one standard deviation
    sza: np.ndarray  # solar zenith angle, degrees
    vza: np.ndarray  # viewing zenith angle, degrees
    pixel: np.ndarray  # position across the track
    cloud_fraction: np.ndarray  # 0 to 1

    @classmethod
    def of(cls, time: ArrayLike, **known: ArrayLike) -> Self:
        """Build a table from the fields that are known. Scalars are repeated in every row."""
        time = np.asarray(time, dtype=np.int64)
        values = dict.fromkeys(FIELDS[1:], np.nan) | known
        return cls(time, **{k: np.full(time.shape, v, np.float32) for k, v in values.items()})

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of `tables`, in order."""
        if len(tables) <= 1:
            return tables[0] if tables else cls.of([])
        return cls(*(np.concatenate([getattr(t, name) for t in tables]) for name in FIELDS))

    @classmethod
    def from_records(cls, records: np.ndarray) -> Self:
        return cls(*(np.ascontiguousarray(records[name]) for name in FIELDS))

    def records(self) -> np.ndarray:
        """The table as one array of `RECORD`."""
        return np.rec.fromarrays([getattr(self, name) for name in FIELDS], dtype=RECORD)

    def hashes(self) -> np.ndarray:
        """A uint64 for each row that depends on all its fields. Checkpoints store sums of them."""
        mixed = self.time.astype(np.uint64)
        for name in FIELDS[1:]:
            mixed = (mixed ^ getattr(self, name).view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        return mixed

    def by_day(self) -> Iterator[tuple[int, Self]]:
        """The rows of each UTC day, with the day's number since 1970."""
        days = self.time // DAY
        order = np.argsort(days, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(days[order])) + 1):
            if len(rows):
                yield int(days[rows[0]]), self[rows]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in FIELDS))


FIELDS = tuple(field.name for field in fields(Columns))
RECORD = np.dtype([(name, "<i8" if name == "time" else "<f4") for name in FIELDS])
