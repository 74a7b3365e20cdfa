"""A run directory while a run writes to it: the stores and the checkpoints, kept in step."""

import logging
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from reanalysis.assembly.engine import Engine
from reanalysis.assimilation.descent import Descent
from reanalysis.assimilation.feedback import Feedback
from reanalysis.assimilation.trail import COLUMN
from reanalysis.runfile.changes import Checksums, Stamps
from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.runner import smoothing
from reanalysis.runner.writer import Writer
from reanalysis.store import durable
from reanalysis.store.blocks import Blocks
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.increments import DaySoFar
from reanalysis.store.outputs import RESOLVED
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from transport.exceptions import InputError
from transport.pipeline import Backlog
from transport.times import DAY, iso

SEAM = "seam"  # in a later stream's checkpoints: its total ozone and gases as the spin-up ended

log = logging.getLogger(__name__)


class RunDirectory:
    """It takes from the engine what has to be stored, and gives that to the `Writer`."""

    def __init__(
        self, part: Part, settings: Settings, engine: Engine, checksums: Checksums, stamps: Stamps
    ) -> None:
        self._part, self._settings, self._engine = part, settings, engine
        self._stores = stores = Stores(part, settings)
        self._day = DaySoFar(engine.state.atmosphere.ozone) if stores.increments else None
        self._smoothing, self._blocks = None, Blocks.of(settings)
        self._smoothed = self._blocks.first_from(part.start)  # up to this time
        if settings.smoother.enabled:
            shape = engine.state.errors.relative is not None
            self._smoothing = smoothing.Smoothing(
                part, settings, stores, shape, lambda: engine.meteorology
            )
        self._seam = (
            {} if part.is_first else {k: np.zeros_like(v) for k, v in self._at_seam().items()}
        )
        self._writer = Writer(part, settings, stores, self._smoothing, (checksums, stamps))
        self._writes = Backlog(self._writer)

    def start(self) -> None:
        for store in self._stores.by_name.values():
            if store.path.exists():
                raise InputError(
                    f"{store.path}: results without a checkpoint cannot be resumed, and will not "
                    "be overwritten; move them away or choose another --out"
                )
        # First, so that stores without a checkpoint are never the remains of a killed start.
        self._writer.save(self._engine.time, self._arrays(), 0.0)
        self._begin()

    def resume(self, saved: Checkpoint) -> None:
        """The engine has to stand at the checkpoint already."""
        self._stores.check(self._smoothing.resume(saved) if self._smoothing else saved.rows)
        if self._smoothing:
            self._smoothed = self._smoothing.done
        # What an earlier release did not keep starts afresh.
        for name, array in (self._own_arrays() | self._writer.tally.arrays()).items():
            array[...] = saved.arrays.get(name, array)
        # With the end date that now holds. A run that now ends here has to be smoothed first.
        if not self._smoothing_is_due():
            self._writer.save(saved.time, self._arrays(), saved.seconds)
        self._begin()

    def written_behind(self) -> AbstractContextManager[None]:
        """Have another process write and smooth, from now to the end. Leaving waits for it."""
        from_files = self._settings.meteorology.source == "files"
        errors = self._engine.state.errors
        if self._smoothing and (errors.relative or errors.gases) and from_files:
            return nullcontext()  # the smoother shares the cycle's open files of winds
        return self._writes.behind("writing")

    def record_state(self) -> None:
        time, analysis = self._engine.time, self._stores.analysis
        if self._seam and time == self._part.start:
            for name, field in self._at_seam().items():
                self._seam[name][:] = field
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
            self._writes.add(Writer.save, time, self._arrays(), 0.0, keep=True)
        if time >= self._part.start and analysis.is_due(time):
            keys = self._settings.output
            fields = self._engine.capture(analysis.grid, keys.ozone, keys.pressures)
            self._writes.add(Writer.fields, fields)
            if self._smoothing:
                self._writes.add(Writer.trail, time, smoothing.of_state(self._engine, keys.ozone))

    def record_feedback(self, feedback: Feedback) -> None:
        engine, add = self._engine, self._writes.add
        if (end := engine.time) <= self._part.start:
            return
        profiles = {kind: feedback.of(kind) for kind in self._stores.profiles}
        add(Writer.feedback, end, feedback.of("columns"), profiles, feedback.means)
        if feedback.descent:
            _log(feedback.descent, end - engine.window)
            add(Writer.minimisation, end - engine.window, feedback.descent, feedback.winds)
        if self._day:
            self._day.add(feedback.changes, feedback.trail.increments.get(COLUMN))
            if end % DAY == 0:
                add(Writer.increments, self._day.row(end - DAY, engine.state.atmosphere.ozone))
        if self._smoothing:
            add(Writer.trail, end - engine.window, smoothing.of_window(engine, feedback))

    def smooth(self) -> bool:
        """Smooth what has now been seen far enough ahead. If there was any, a checkpoint is due."""
        if not self._smoothing_is_due():
            return False
        self._engine.require_finite()
        self._writes.add(Writer.smooth, self._engine.time)
        self._smoothed = self._blocks.done(self._engine.time)
        return True

    def checkpoint(self, seconds: float) -> None:
        self._engine.require_finite()
        self._writes.add(Writer.checkpoint, self._engine.time, self._arrays(), seconds)
        self._writes.hurry()

    def _smoothing_is_due(self) -> bool:
        return bool(self._smoothing) and self._smoothed < self._blocks.done(self._engine.time)

    def _begin(self) -> None:
        durable.write(self._part.folder / RESOLVED, to_toml(self._settings).encode())
        self._stores.begin()
        durable.sync_folder(self._part.folder)

    def _at_seam(self) -> dict[str, np.ndarray]:
        engine, tracers = self._engine, self._engine.state.atmosphere.tracers
        columns = [each.ozone.column() for each in (engine.state.atmosphere, engine.truth) if each]
        gases = {
            f"{SEAM}_{each.tracer}": tracers[each.tracer].mean for each in self._settings.gases
        }
        return {SEAM: np.array(columns)} | gases

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return self._seam | (self._day.arrays() if self._day else {})

    def _arrays(self) -> dict[str, np.ndarray]:
        return self._engine.arrays() | self._own_arrays()


def _log(descent: Descent, start: int) -> None:
    if descent.loops:
        log.debug("%s: %s", iso(start), descent)
    if not descent.converged:
        log.warning(
            "The minimisation of the window from %s did not converge: %.2g of its gradient is "
            "left. See variational.iterations and variational.tolerance.",
            iso(start),
            descent.gradient,
        )
