"""Running, resuming and extending a reanalysis."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from obsops.catalogue import Catalogue
from reanalysis.diagnostics.progress import RunStatus, not_started, read_status
from reanalysis.runfile.reading import check_memory
from reanalysis.runfile.settings import Settings
from reanalysis.running import biases, display, resuming, surveying
from reanalysis.running.leg import Leg
from reanalysis.running.stopping import Asked, Stopped
from reanalysis.store import checkpoint, outputs
from reanalysis.store.lock import locked
from reanalysis.store.part import Part
from reanalysis.store.provenance import SIMULATED
from reanalysis.store.stores import Stores
from reanalysis.streams import coordinator, plan
from reanalysis.streams.clusters import Resources
from transport import threads
from transport.errors import InputError
from transport.memory import allowed_memory
from transport.times import iso

log = logging.getLogger(__name__)


def run(
    settings: Settings, path: Path, resources: Resources, asked: Asked, progress: bool
) -> RunStatus:
    """Bring the run in `path` to its end date, or as far as it gets before it is `asked` to stop.

    All input is checked before any result in `path` is made or changed.
    """
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: a file, so it cannot be the run directory")
    outputs.spare(path)
    check_memory(settings, allowed_memory())
    with ExitStack() as stack:
        early = stack.enter_context(display.notices(progress))
        stack.enter_context(threads.using(1))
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
                settings, catalogue, progress, asked, saved.time if saved else None
            )
        except Stopped:
            create()
            catalogue.save()
            log.warning("Stopped while checking the input. The files read so far are remembered.")
            return not_started(path, settings, saved)

        parts = plan.parts(path, settings, files, saved, resources.streams)
        leg = Leg(settings, parts[0], files, saved)
        if leg.saved and leg.saved.time >= settings.period.span[1]:
            Stores(Part.whole(path, leg.saved.settings), leg.saved.settings).check(leg.saved.rows)
            plan.remove(path)
            log.info("Nothing to do: the run has already reached %s.", iso(leg.saved.time))
            status = read_status(path)
            return replace(status, stop=status.reached)

        create()
        with leg.opened(resources.threads_each(1)) as (cycle, directory):
            catalogue.save()
            stack.enter_context(display.log_file(path / display.LOG, early))
            if settings.simulated:
                log.info(SIMULATED)
            if len(parts) == 1:
                leg.go(cycle, directory, asked, progress)
        found = leg.checksums
        del leg, cycle, directory
        if len(parts) > 1:
            plan.save(parts)
            coordinator.run(settings, parts, found, resources, asked)
        else:
            plan.remove(path)
        status = read_status(path)
        log.debug("%s", status)
        return status
