"""Rows that are in order of time, cut into windows or days."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np


def periods(time: np.ndarray, length: int) -> Iterator[tuple[int, slice]]:
    """Each period of `length` seconds that has rows: its number since 1970, and those rows."""
    number = time // length
    starts = np.flatnonzero(np.diff(number, prepend=number[:1] - 1))
    for first, stop in pairwise([*starts, len(number)]):
        yield int(number[first]), slice(first, stop)
