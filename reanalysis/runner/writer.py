"""Putting a run's results on disk. It never sees the engine, so it can be in another process."""

from collections.abc import Callable

import numpy as np

from reanalysis.assimilation.descent import Descent
from reanalysis.assimilation.fields import Fields
from reanalysis.assimilation.observations.batch import Rows
from reanalysis.assimilation.observations.zonal import MeansFeedback
from reanalysis.runfile.changes import Checksums, Stamps
from reanalysis.runfile.settings import Settings
from reanalysis.runner.smoothing import Records, Smoothing
from reanalysis.store import checkpoint
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from reanalysis.store.tally import Tally


class Writer:
    def __init__(
        self,
        part: Part,
        settings: Settings,
        stores: Stores,
        smoothing: Smoothing | None,
        inputs: tuple[Checksums, Stamps],
    ) -> None:
        self._part, self._settings, self._inputs = part, settings, inputs
        self._stores, self._smoothing = stores, smoothing
        self.tally = Tally.empty(settings.instruments)

    def fields(self, made: Callable[[], Fields]) -> None:
        self._stores.analysis.append({name: field[None] for name, field in made().items()})

    def feedback(
        self, end: int, columns: list[Rows], profiles: dict[str, list[Rows]], means: MeansFeedback
    ) -> None:
        """That of the window up to `end`. The `profiles` are by kind."""
        stores = self._stores
        for rows in columns:
            stores.feedback.append(rows)
            self.tally.add_columns(end, rows)
        for kind, own in profiles.items():
            for rows in own:
                stores.profiles[kind].append(rows)
                self.tally.add_profiles(end, rows, stores.profiles[kind].species)
        for kind, rows in means.rows:
            unchecked = {"weight": np.full(len(rows["time"]), np.nan)}
            (stores.feedback if kind == "columns" else stores.profiles[kind]).append(
                rows | unchecked
            )
        self.tally.add_means(end, means)

    def increments(self, row: Rows) -> None:
        assert self._stores.increments
        self._stores.increments.append(row)

    def minimisation(self, start: int, descent: Descent, winds: np.ndarray | None) -> None:
        assert self._stores.minimisation
        self._stores.minimisation.add(start, descent, winds)

    def trail(self, time: int, records: Records) -> None:
        assert self._smoothing
        self._smoothing.record(time, records)

    def smooth(self, time: int) -> None:
        assert self._smoothing
        self._smoothing.catch_up(time)

    def checkpoint(self, time: int, arrays: dict[str, np.ndarray], seconds: float) -> None:
        """Only once all that came before it is on disk."""
        self._stores.flush()
        if self._smoothing:
            self._smoothing.flush()
        self.save(time, arrays, seconds)
        if self._smoothing:
            self._smoothing.tidy()

    def save(
        self, time: int, arrays: dict[str, np.ndarray], seconds: float, *, keep: bool = False
    ) -> None:
        (checksums, stamps), arrays = self._inputs, arrays | self.tally.arrays()
        known = self._stores.rows(), checksums, seconds, stamps
        folder = self._part.run if keep else self._part.folder
        checkpoint.save(folder, Checkpoint(time, self._settings, arrays, *known), keep=keep)
