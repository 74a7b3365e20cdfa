"""Running, resuming and extending a reanalysis."""

import logging
import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from obsops.catalogue import Catalogue, checksums
from reanalysis.cycle import Cycle
from reanalysis.diagnostics.progress import RunStatus, read_status
from reanalysis.runfile.settings import Settings
from reanalysis.running import assembly, biases, display, models, resuming
from reanalysis.running.stopping import stop_requests
from reanalysis.store import checkpoint
from reanalysis.store.directory import RunDirectory, locked
from reanalysis.store.provenance import SIMULATED, open_store
from transport.errors import InputError
from transport.threads import using
from transport.times import DAY, iso

log = logging.getLogger(__name__)


def run(settings: Settings, path: Path, threads: int, deadline: float, progress: bool) -> RunStatus:
    """Bring the run in `path` to its end date, or as far as it gets before it is asked to stop.

    All input is checked before anything in `path` is made or changed.
    """
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: a file, so it cannot be the run directory")
    with ExitStack() as stack:
        early = stack.enter_context(display.notices(progress))
        stack.enter_context(using(threads))
        settings = biases.pinned(settings)
        if existed := path.exists():
            stack.enter_context(locked(path))
        saved = checkpoint.latest(path)
        if saved:
            resuming.check_settings(path, saved, settings)

        catalogue = Catalogue(path / "catalogue.json")
        files = assembly.survey(settings, catalogue, progress)
        found = [checksums(entries) for entries in files]
        fitted = biases.fitted(settings, files, assembly.kinds(settings, files))
        built = models.build(settings, resuming=saved is not None)
        if saved:
            saved = resuming.starting_point(path, saved, settings, found)
            if saved.time >= settings.period.span[1]:
                for store in saved.rows:
                    open_store(path / store)
                log.info("Nothing to do: the run has already reached %s.", iso(saved.time))
                status = read_status(path)
                return replace(status, end=status.reached)

        if not existed:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
        stack.callback(shutil.rmtree, path / ".spool", ignore_errors=True)
        cycle = assembly.assemble(settings, built, files, fitted, path / ".spool")
        directory = RunDirectory(path, settings, cycle, found)
        if saved:
            directory.resume(saved)
        else:
            directory.start()
        catalogue.save()

        stack.enter_context(display.log_file(path / "log.txt", early))
        if settings.simulated:
            log.info(SIMULATED)
        verb = "Resuming" if saved else "Starting"
        log.info("%s at %s, up to %s, in %s", verb, iso(cycle.time), settings.period.end, path)
        _go(cycle, directory, settings, saved.seconds if saved else 0.0, deadline, progress)
        status = read_status(path)
        log.debug("%s", status)
        return status


def _go(
    cycle: Cycle,
    directory: RunDirectory,
    settings: Settings,
    seconds_before: float,
    deadline: float,
    progress: bool,
) -> None:
    start, end = settings.period.span
    began = time.monotonic() - seconds_before
    with stop_requests(deadline) as asked, display.meter(start, cycle.time, end, progress) as show:
        stop = False
        while not stop:
            directory.record_state()
            directory.record_feedback(cycle.advance())
            stop = cycle.time == end or asked()
            # One before the last day too, which an extension may have to do again.
            due = (cycle.time - start) % settings.checkpoint.every == 0 or cycle.time == end - DAY
            if stop or due:
                directory.checkpoint(time.monotonic() - began)
            show(cycle.time)
        directory.finish()
