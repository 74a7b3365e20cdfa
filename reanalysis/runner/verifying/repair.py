"""Mending a run directory, with exactly the values that it had.

Only two checkpoints are kept, so lost results are made again by repeating the run from its start.
"""

import shutil
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from reanalysis.runfile.changes import changed_days
from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Period, Settings
from reanalysis.runner import driver
from reanalysis.runner.parallel import plan
from reanalysis.runner.parallel.clusters import Resources
from reanalysis.runner.verifying.findings import Damage, Remedy
from reanalysis.runner.verifying.stores import times_of
from reanalysis.stopping import Stopped, StopRequest
from reanalysis.store import checkpoint, durable, seams
from reanalysis.store.blocks import Blocks
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.chunks import Damaged
from reanalysis.store.outputs import RESOLVED
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from transport.exceptions import InputError
from transport.times import DAY, midnight

FOLDER = ".repair"


def repair(
    directory: Path,
    saved: Checkpoint,
    damage: list[Damage],
    stop_requested: StopRequest,
    progress: bool,
) -> None:
    """Mend what can be mended here. Raises Stopped on request; the same call then goes on."""
    settings, remedies = saved.settings, {each._remedy for each in damage}
    # Streams that wait to be joined own the rows beyond the checkpoint.
    part = replace(Part.whole(directory, settings), stop=saved.time)
    stores = Stores(part, settings)
    if lost := [each for each in damage if each._remedy is Remedy.REPLAY]:
        last = max(each.last or date.min for each in lost)
        again = _replay(directory, saved, last, stop_requested, progress)
        same = _is_the_same_run(stores, saved, again, directory / FOLDER, midnight(last) + DAY)
        for each in lost if same else ():
            each.file.parent.mkdir(parents=True, exist_ok=True)
            made_again = directory / FOLDER / each.file.relative_to(directory)
            durable.write(each.file, made_again.read_bytes())
            durable.sync_folder(each.file.parent)
        shutil.rmtree(directory / FOLDER)
        if not same:
            raise InputError(
                f"{directory}: the repeated run differs from the first, or too little is left to "
                "compare. Its input, the release or the processor may have changed. Nothing was "
                "mended. Restore the files from a backup, or make the whole run again"
            )
    # Not if a newer checkpoint is lost, since this drops its rows. Resuming then does the same.
    waits = Remedy.RESUME in remedies or any(e._holds_results and e not in lost for e in damage)
    if remedies & {Remedy.RENEW, Remedy.REPLAY} and not waits:
        stores.check(saved.rows)
        stores.flush()
        durable.write(directory / RESOLVED, to_toml(settings).encode())
    for each in damage:
        if each.file.suffix == ".npz" and each._remedy is Remedy.RENEW:
            each.file.unlink()


def _replay(
    directory: Path, saved: Checkpoint, last: date, stop_requested: StopRequest, progress: bool
) -> Stores:
    """The run once more, with the same seams, to the day after `last` at least."""
    (start, end), scratch = saved.settings.period.span, directory / FOLDER
    wanted = midnight(last) + 2 * DAY
    if saved.settings.smoother.enabled:  # smoothed fields depend on the days after them
        wanted = min(wanted + Blocks.of(saved.settings).reach, saved.time + -saved.time % DAY)
    end = min(end, wanted)
    end = max([end, *checkpoint.times(scratch)])  # of an earlier try
    settings = saved.settings.model_copy(update={"period": Period.spanning(start, end)})
    if not checkpoint.files(scratch):
        _cut_as_before(directory, settings, saved.time)
    if not driver.run(settings, scratch, Resources(), stop_requested, progress).complete:
        raise Stopped
    return Stores(Part.whole(scratch, settings), settings)


def _cut_as_before(directory: Path, settings: Settings, reached: int) -> None:
    starts = {s.time: s.spin_up_days for s in seams.read(directory)}
    until = min(reached, settings.period.span[1])
    if cuts := [(start - days * DAY, start) for start, days in starts.items() if start < until]:
        plan.save(plan.cut(directory / FOLDER, settings, cuts))


def _is_the_same_run(
    stores: Stores, saved: Checkpoint, again: Stores, scratch: Path, lost_until: int
) -> bool:
    """Whether the repeated run had the same observations, and equals all that is left of the first.

    Something must be left from the end of the loss or later, since only that can vouch for it.
    """
    repeated, start = checkpoint.latest(scratch), saved.settings.period.span[0]
    assert repeated
    pairs = zip(saved.checksums, repeated.checksums, strict=True)
    if any(changed_days(*pair, start, min(saved.time, repeated.time)) for pair in pairs):
        return False
    if vouched := saved.time == repeated.time:
        state = (name for name in saved.arrays if name in ("ozone", "sigma"))
        if not all(np.array_equal(saved.arrays[n], repeated.arrays[n]) for n in state):
            return False
    # Beyond this, the repeated run has smoothed with less of the future than the first.
    settled = Blocks.of(saved.settings).done(repeated.time)
    for key, ours in stores.by_name.items():
        theirs = again.by_name[key]
        for span in ours.spans(min(saved.rows[key], repeated.rows[key])):
            last = times_of(theirs, span, (start, start))[1]
            if key not in stores.of_filter and last >= settled:
                break
            is_late = last >= min(lost_until, saved.time) - DAY
            for name in ours.arrays:
                with suppress(Damaged):
                    if not np.array_equal(ours.read(name, span), theirs.read(name, span), True):
                        return False
                    vouched |= is_late
    return vouched
