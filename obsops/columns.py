"""Total-ozone observations as readers deliver them and the cycle takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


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

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in FIELDS))


FIELDS = tuple(field.name for field in fields(Columns))
