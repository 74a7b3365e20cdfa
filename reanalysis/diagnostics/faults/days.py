"""The feedback of columns and the fields, one UTC day at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from reanalysis.diagnostics.periods import periods
from reanalysis.store.analysis import AnalysisReader
from reanalysis.store.feedback import FeedbackReader
from transport.grid import Grid
from transport.times import DAY


@dataclass(frozen=True)
class Day:
    """Rows of the feedback."""

    number: int  # since 1970
    rows: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.rows[name]

    def where(self, keep: np.ndarray) -> "Day":
        return Day(self.number, {name: values[keep] for name, values in self.rows.items()})

    def mapped(self, grid: Grid, *values: np.ndarray) -> np.ndarray:
        """The sums (value, lat, lon) of `values`, each (n,), in the cells of the rows."""
        places = grid.locate(self["lat"], self["lon"])
        cell, size = places.j * grid.nlon + places.i, grid.nlat * grid.nlon
        return np.array([np.bincount(cell, each, size).reshape(grid.shape) for each in values])


def of_feedback(feedback: FeedbackReader, names: Sequence[str]) -> Iterator[Day]:
    """The days that have rows, with these variables."""

    def parts() -> Iterator[tuple[int, list[np.ndarray]]]:
        for piece in feedback.pieces():
            for day, rows in periods(piece["time"], DAY):
                yield day, [piece[name][rows] for name in names]

    for day, own in groupby(parts(), itemgetter(0)):
        whole = map(np.concatenate, zip(*(part for _, part in own), strict=True))
        yield Day(day, dict(zip(names, whole, strict=True)))


def of_fields(analysis: AnalysisReader, first: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each day from the `first` on, with its total ozone (time, lat, lon)."""

    def parts() -> Iterator[tuple[int, np.ndarray]]:
        times = analysis.times
        if (index := int(times.searchsorted(first * DAY))) == len(times):
            return
        for fields in analysis.fields("total_ozone", index, len(times)):
            for day, rows in periods(times[index : index + len(fields)], DAY):
                yield day, fields[rows]
            index += len(fields)

    for day, own in groupby(parts(), itemgetter(0)):
        yield day, np.concatenate([part for _, part in own])
