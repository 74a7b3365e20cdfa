"""A run directory while a run writes to it: the stores and the checkpoints, kept in step."""

from collections.abc import Callable

import numpy as np

from reanalysis.assembly.engine import Engine
from reanalysis.assimilation.cycle import Feedback
from reanalysis.assimilation.trail import COLUMN
from reanalysis.runfile.changes import Checksums, Stamps
from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.runner.smoothing import Smoothing
from reanalysis.store import checkpoint, durable
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.increments import DaySoFar
from reanalysis.store.outputs import RESOLVED
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from reanalysis.store.tally import Tally
from transport.exceptions import InputError
from transport.threads import Backlog
from transport.times import DAY

SEAM = "seam"  # in a later stream's checkpoints: its total ozone as the spin-up ended


class RunDirectory:
    """What is recorded may be written later, by a spare thread. `finish` waits for that."""

    def __init__(
        self, part: Part, settings: Settings, engine: Engine, checksums: Checksums, stamps: Stamps
    ) -> None:
        self._part, self._settings, self._engine = part, settings, engine
        self._checksums, self._stamps = checksums, stamps
        self._stores, self._writes = Stores(part, settings), Backlog()
        self._tally = Tally.empty(settings.instruments)
        self._day = DaySoFar(engine.state.atmosphere.ozone) if self._stores.increments else None
        self._smoothing = None
        if settings.smoother.enabled:
            shape = engine.state.errors.relative is not None
            self._smoothing = Smoothing(
                part, settings, self._stores, shape, lambda: engine.meteorology
            )
        self._seam = {} if part.is_first else {SEAM: np.zeros_like(self._columns())}

    def start(self) -> None:
        for store in self._stores.by_name.values():
            if store.path.exists():
                raise InputError(
                    f"{store.path}: results without a checkpoint cannot be resumed, and will not "
                    "be overwritten; move them away or choose another --out"
                )
        # First, so that stores without a checkpoint are never the remains of a killed start.
        self._saving(0.0)()
        self._begin()

    def resume(self, saved: Checkpoint) -> None:
        """The engine has to stand at the checkpoint already."""
        self._stores.check(self._smoothing.resume(saved) if self._smoothing else saved.rows)
        # What an earlier release did not keep starts afresh.
        for name, array in self._own_arrays().items():
            array[...] = saved.arrays.get(name, array)
        # With the end date that now holds. A run that now ends here has to be smoothed first.
        if not (self._smoothing and self._smoothing.is_due(saved.time)):
            self._saving(saved.seconds)()
        self._begin()

    def record_state(self) -> None:
        time, analysis = self._engine.time, self._stores.analysis
        if self._seam and time == self._part.start:
            self._seam[SEAM][:] = self._columns()
        if self._day and time % DAY == 0:
            self._day.begin(self._engine.state.atmosphere.ozone)
        keep, since = self._settings.checkpoint.keep, time - self._settings.period.span[0]
        due = (
            since % keep < self._engine.window
            if keep
            else since == 0 and self._settings.initial.run
        )
        if due and time >= self._part.start:  # a branch keeps its first state in any case
            self._engine.require_finite()
            self._writes.add(self._saving(0.0, keep=True))
        if time >= self._part.start and analysis.is_due(time):
            keys = self._settings.output
            finish = self._engine.capture(analysis.grid, keys.ozone, keys.pressures)
            self._writes.add(lambda: analysis.append({k: f[None] for k, f in finish().items()}))
            if self._smoothing:
                self._writes.add(self._smoothing.recording_state(self._engine))

    def record_feedback(self, feedback: Feedback) -> None:
        if self._engine.time <= self._part.start:
            return
        for rows in feedback.of("columns"):
            self._writes.add(self._stores.feedback.append, rows)
            self._tally.add_columns(self._engine.time, rows)
        for rows in feedback.of("profiles"):
            self._writes.add(self._stores.profiles.append, rows)
            self._tally.add_profiles(self._engine.time, rows)
        for kind, rows in feedback.means.rows:
            store = self._stores.feedback if kind == "columns" else self._stores.profiles
            self._writes.add(store.append, rows)
        self._tally.add_means(self._engine.time, feedback.means)
        if self._day and self._stores.increments:
            self._day.add(feedback.changes, feedback.trail.increments.get(COLUMN))
            if self._engine.time % DAY == 0:
                row = self._day.row(self._engine.time - DAY, self._engine.state.atmosphere.ozone)
                self._writes.add(self._stores.increments.append, row)
        if self._smoothing:
            self._writes.add(self._smoothing.recording_window(self._engine, feedback))

    def smooth(self) -> bool:
        """Smooth what has now been seen far enough ahead. If there was any, a checkpoint is due."""
        if not (self._smoothing and self._smoothing.is_due(self._engine.time)):
            return False
        self._engine.require_finite()
        self._writes.finish()
        self._smoothing.catch_up(self._engine.time)
        return True

    def checkpoint(self, seconds: float) -> None:
        self._engine.require_finite()
        self._writes.add(self._stores.flush)
        if self._smoothing:
            self._writes.add(self._smoothing.flush)
        self._writes.add(self._saving(seconds))
        if self._smoothing:
            self._writes.add(self._smoothing.tidy)

    def finish(self) -> None:
        self._writes.finish()

    def _begin(self) -> None:
        durable.write(self._part.folder / RESOLVED, to_toml(self._settings).encode())
        self._stores.begin()
        durable.sync_folder(self._part.folder)

    def _columns(self) -> np.ndarray:
        engine = self._engine
        return np.array(
            [each.ozone.column() for each in (engine.state.atmosphere, engine.truth) if each]
        )

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return self._tally.arrays() | self._seam | (self._day.arrays() if self._day else {})

    def _saving(self, seconds: float, *, keep: bool = False) -> Callable[[], None]:
        """The call that writes a checkpoint of the present state."""
        time, arrays = self._engine.time, self._engine.arrays() | self._own_arrays()
        arrays = {name: array.copy() for name, array in arrays.items()}

        def save() -> None:
            known = self._stores.rows(), self._checksums, seconds, self._stamps
            folder = self._part.run if keep else self._part.folder
            checkpoint.save(folder, Checkpoint(time, self._settings, arrays, *known), keep=keep)

        return save
