"""Running, resuming and extending a reanalysis."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from obsops.catalogue import Catalogue
from reanalysis import display
from reanalysis.assembly import biases, surveying
from reanalysis.runfile.memory import check_memory
from reanalysis.runfile.settings import Settings
from reanalysis.runner import rehearsal, resuming
from reanalysis.runner.parallel import coordinator, plan
from reanalysis.runner.parallel.clusters import Resources
from reanalysis.runner.segment import Segment
from reanalysis.runner.status import RunStatus, not_started, read_status
from reanalysis.stopping import Stopped, StopRequest
from reanalysis.store import checkpoint, outputs
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.lock import locked
from reanalysis.store.part import Part
from reanalysis.store.provenance import SIMULATED
from reanalysis.store.stores import Stores
from transport import threads
from transport.exceptions import InputError
from transport.memory import allowed_memory
from transport.times import iso

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    path: Path,
    resources: Resources,
    stop_requested: StopRequest,
    progress: bool,
) -> RunStatus:
    """Bring the run in `path` to its end date, or as far as it gets before it is asked to stop.

    All input is checked before any result in `path` is made or changed.
    """
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: a file, so it cannot be the run directory")
    outputs.spare(path)
    check_memory(settings, allowed_memory())
    with ExitStack() as stack:
        early = stack.enter_context(display.notices(progress))
        stack.enter_context(threads.using(1))
        if resources.threads_each(1) > 1:
            stack.enter_context(rehearsal.beside(settings.grid))
        settings, existed = biases.pinned(settings), path.exists()

        def claim() -> None:
            stack.enter_context(locked(path))
            coordinator.dismiss(path)

        def create() -> None:
            if not existed:
                path.mkdir(parents=True, exist_ok=True)
                claim()

        if existed:
            claim()
        if saved := checkpoint.latest(path):
            settings = resuming.continued(path, saved, settings)
        else:
            outputs.spare_from_run(path, settings)
        catalogue = Catalogue(path / surveying.CATALOGUE)
        try:
            files = surveying.survey(
                settings, catalogue, progress, stop_requested, saved.time if saved else None
            )
            parts = plan.parts(path, settings, files, saved, resources.streams)
            segment = Segment(settings, parts[0], files, saved, stop_requested, progress)
        except Stopped:
            create()
            catalogue.save()
            log.warning("Stopped while checking the input. The files read so far are remembered.")
            return not_started(path, settings, saved)

        if segment.saved and _is_finished(segment.saved, settings):
            Stores(Part.whole(path, segment.saved.settings), segment.saved.settings).check(
                segment.saved.rows
            )
            plan.remove(path)
            log.info("Nothing to do: the run has already reached %s.", iso(segment.saved.time))
            status = read_status(path)
            return replace(status, stop=status.reached)

        create()
        with segment.opened() as (engine, directory):
            catalogue.save()
            stack.enter_context(display.log_file(path / display.LOG, early))
            if settings.simulated:
                log.info(SIMULATED)
            if len(parts) == 1:
                segment.go(engine, directory, stop_requested, progress, resources.threads_each(1))
        found = segment.checksums
        del segment, engine, directory
        if len(parts) > 1:
            plan.save(parts)
            coordinator.run(settings, parts, found, resources, stop_requested)
        else:
            plan.remove(path)
        status = read_status(path)
        log.debug("%s", status)
        return status


def _is_finished(saved: Checkpoint, settings: Settings) -> bool:
    """A run whose end is moved back to where it stands has still to smooth its last days."""
    end = settings.period.span[1]
    unsmoothed = settings.smoother.enabled and saved.time == end < saved.settings.period.span[1]
    return saved.time >= end and not unsmoothed
