"""Sums by group, over more rows than fit in memory."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_Part = tuple[np.ndarray, np.ndarray]  # codes (key, group) and sums (term, group)
_LEAST_PENDING = 50_000  # groups of new pieces, before they are merged with the old


class Sums:
    """Rows are added piece by piece. Memory grows with the number of groups only."""

    def __init__(self, keys: Sequence[str], terms: Sequence[str]) -> None:
        self._keys, self._terms = list(keys), list(terms)
        self._parts: list[_Part] = [(np.empty((len(keys), 0), np.int64), np.empty((len(terms), 0)))]

    def __len__(self) -> int:
        """How many groups there are at least."""
        return self._parts[0][1].shape[1]

    def add(self, codes: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> None:
        """`codes` are whole numbers, one array (n,) for each key; `terms` likewise."""
        if len(terms[0]):
            self._parts.append(_reduced(codes, terms))
        if sum(sums.shape[1] for _, sums in self._parts[1:]) > max(len(self) // 4, _LEAST_PENDING):
            self._merge()

    def table(self) -> pd.DataFrame:
        """A row for each group, sorted by the keys."""
        return self._frame(*self._merge())

    def pop(self, below: int) -> pd.DataFrame:
        """The part of `table` whose first key is `below` a code, which is then forgotten."""
        codes, sums = self._merge()
        stop = codes[0].searchsorted(below)
        self._parts = [(codes[:, stop:].copy(), sums[:, stop:].copy())]
        return self._frame(codes[:, :stop], sums[:, :stop])

    def _merge(self) -> _Part:
        if len(self._parts) > 1:
            codes, sums = (np.hstack(arrays) for arrays in zip(*self._parts, strict=True))
            self._parts.clear()
            self._parts.append(_reduced(list(codes), list(sums)))
        return self._parts[0]

    def _frame(self, codes: np.ndarray, sums: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(self._keys + self._terms, [*codes, *sums], strict=True)))


def _reduced(codes: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> _Part:
    count = len(terms[0])
    group, size = np.zeros(count, np.int64), 1
    for code in codes:
        least = int(code.min())
        span = int(code.max()) - least + 1
        group, size = group * span + (code.astype(np.int64) - least), size * span
        if size > 4 * count:  # most combinations do not occur
            occurring, group = np.unique(group, return_inverse=True)
            size = len(occurring)
    member = np.full(size, -1)
    member[group] = np.arange(count)
    occurs = member >= 0
    return (
        np.array([code[member[occurs]] for code in codes], np.int64).reshape(-1, occurs.sum()),
        np.array([np.bincount(group, term, size)[occurs] for term in terms]),
    )
