"""One segment of a run or stream: from its last checkpoint until it ends, or is asked to stop."""

import gc
import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from obsops.catalogue import Entry, checksums
from reanalysis import display
from reanalysis.assembly import biases, models, surveying
from reanalysis.assembly.engine import Engine, assemble
from reanalysis.runfile.settings import Settings
from reanalysis.runner import branching, resuming
from reanalysis.runner.directory import RunDirectory
from reanalysis.stopping import StopRequest
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.part import Part
from transport import threads
from transport.times import DAY, date_of, iso

log = logging.getLogger(__name__)


class Segment:
    """Making one checks the input, and writes nothing."""

    def __init__(
        self,
        settings: Settings,
        part: Part,
        files: list[list[Entry]],
        saved: Checkpoint | None,
        stop_requested: StopRequest,
        progress: bool,
    ) -> None:
        self.part, self._settings, self._files = part, settings, files
        self._own = own = (
            settings
            if part.is_first
            else branching.from_later_start(settings, part.begin, part.stop)
        )
        self.checksums = [checksums(entries) for entries in files]
        self._fitted = biases.fitted(own, files, surveying.kinds(own, files))
        self._models = models.build(own, resuming=saved is not None)
        self._stamps = resuming.stamps(own, self._models[0])
        if saved:
            resuming.notice_changed_files(saved, self._stamps)
            saved = resuming.starting_point(part, saved, settings, self.checksums)
        self.saved = saved
        if saved:
            self._from = saved.time, saved.arrays
        else:
            self._from = own.period.span[0], branching.first_state(own, stop_requested, progress)

    @contextmanager
    def opened(self) -> Iterator[tuple[Engine, RunDirectory]]:
        """The engine and the stores as of the checkpoint, or else new."""
        part, spool = self.part, self.part.folder / ".spool"
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, spool, ignore_errors=True)
            engine = assemble(self._own, self._models, self._files, self._fitted, spool, self._from)
            directory = RunDirectory(part, self._settings, engine, self.checksums, self._stamps)
            if self.saved:
                directory.resume(self.saved)
            else:
                directory.start()
            gc.freeze()  # or each collection walks through all that the libraries have loaded
            stack.callback(gc.unfreeze)
            yield engine, directory

    def go(
        self,
        engine: Engine,
        directory: RunDirectory,
        stop_requested: StopRequest,
        progress: bool,
        cores: int,
    ) -> None:
        part, settings, (start, end) = self.part, self._settings, self._settings.period.span
        verb, last = "Resuming" if self.saved else "Starting", date_of(part.stop - DAY)
        log.info("%s at %s, up to %s, in %s", verb, iso(engine.time), last, part.folder)
        began = time.monotonic() - (self.saved.seconds if self.saved else 0.0)

        def window() -> bool:
            """Do one, and say whether to go on."""
            directory.record_state()
            try:
                directory.record_feedback(engine.advance())
            except ValueError:
                engine.require_finite()  # which is then the cause to name
                raise
            smoothed = directory.smooth()
            stop = engine.time == part.stop or stop_requested()
            # One before the last day too, which an extension may have to do again.
            due = (engine.time - start) % settings.checkpoint.every < engine.window
            if stop or due or smoothed or engine.time == end - DAY:
                directory.checkpoint(time.monotonic() - began)
            show(engine.time)
            return not stop

        with display.meter(part.begin, engine.time, part.stop, progress) as show:
            if directory.smooth():  # the run's end has been moved to where it stands
                directory.checkpoint(time.monotonic() - began)
            # The first window is done alone, so that its kernels are compiled and loaded once.
            if engine.time < part.stop and window():
                with self._on_cores(cores, engine, directory):
                    while window():
                        pass

    @contextmanager
    def _on_cores(self, count: int, engine: Engine, directory: RunDirectory) -> Iterator[None]:
        """With threads for the kernels, and with reading and writing as a pipeline."""
        with ExitStack() as stack:
            # No thread has started yet, so each forked process can start its own.
            stack.enter_context(threads.using(count))
            if count > 1:
                output = self._settings.output
                fields = range(*self._settings.period.span, output.every)
                stack.enter_context(engine.fed_ahead(self.part.stop, fields, output.ozone))
                stack.enter_context(directory.written_behind())
            yield
