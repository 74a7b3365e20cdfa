"""Mending a run directory, with exactly the values that it had.

Only two checkpoints are kept, so lost results are made again by repeating the run from its start.
"""

import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from reanalysis.diagnostics import seams
from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Period, Settings
from reanalysis.running import driver
from reanalysis.running.stopping import Asked, Stopped
from reanalysis.store import checkpoint, durable
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.chunks import Damaged
from reanalysis.store.outputs import RESOLVED
from reanalysis.store.part import Part
from reanalysis.store.series import Series
from reanalysis.store.stores import Stores
from reanalysis.streams import plan
from reanalysis.streams.clusters import Resources
from reanalysis.verifying.findings import Damage, Remedy
from transport.errors import InputError
from transport.times import DAY

FOLDER = ".repair"


def repair(
    directory: Path, saved: Checkpoint, damage: list[Damage], asked: Asked, progress: bool
) -> None:
    """Mend what can be mended here. Raises Stopped when `asked`; the same call then goes on."""
    settings, remedies = saved.settings, {each._remedy for each in damage}
    # Streams that wait to be joined own the rows beyond the checkpoint.
    part = replace(Part.whole(directory, settings), stop=saved.time)
    stores = Stores(part, settings)
    if lost := [each for each in damage if each._remedy is Remedy.REPLAY]:
        last = max(each.last or date.min for each in lost)
        again = _replay(directory, saved, last, asked, progress)
        same = _agrees(lost, stores, again, saved.rows)
        for key, name, span in [each._where for each in lost if each._where and same]:
            _copy(again.by_name[key], stores.by_name[key], name, span)
        shutil.rmtree(directory / FOLDER)
        if not same:
            raise InputError(
                f"{directory}: the repeated run differs from the first, so its input, the release "
                "or the kind of processor has changed. Nothing was mended. Restore the files from "
                "a backup, or make the whole run again"
            )
    # Not if a newer checkpoint is lost, since this drops its rows. Resuming then does the same.
    if remedies & {Remedy.RENEW, Remedy.REPLAY} and Remedy.RESUME not in remedies:
        stores.check(saved.rows)
        stores.flush()
        durable.write(directory / RESOLVED, to_toml(settings).encode())
    for each in damage:
        if each.file.parent.name == checkpoint.FOLDER and each._remedy is Remedy.RENEW:
            each.file.unlink()


def _replay(directory: Path, saved: Checkpoint, last: date, asked: Asked, progress: bool) -> Stores:
    """The run once more, with the same seams, to the day after `last` at least."""
    (start, end), scratch = saved.settings.period.span, directory / FOLDER
    end = min(end, _midnight(last) + 2 * DAY)
    end = max([end, *checkpoint.times(scratch)])  # of an earlier try
    settings = saved.settings.model_copy(update={"period": Period.spanning(start, end)})
    if not checkpoint.files(scratch):
        _cut_as_before(directory, settings, saved.time)
    if not driver.run(settings, scratch, Resources(), asked, progress).complete:
        raise Stopped
    return Stores(Part.whole(scratch, settings), settings)


def _cut_as_before(directory: Path, settings: Settings, reached: int) -> None:
    starts = {_midnight(date.fromisoformat(s.day)): s.spin_up_days for s in seams.read(directory)}
    until = min(reached, settings.period.span[1])
    if cuts := [(start - days * DAY, start) for start, days in starts.items() if start < until]:
        plan.save(plan.cut(directory / FOLDER, settings, cuts))


def _copy(source: Series, target: Series, name: str, span: slice) -> None:
    (file := target.file(name, span.start)).parent.mkdir(parents=True, exist_ok=True)
    durable.write(file, source.file(name, span.start).read_bytes())
    durable.sync_folder(file.parent)


def _agrees(lost: list[Damage], stores: Stores, again: Stores, rows: dict[str, int]) -> bool:
    """Whether the repeated run has the values of what is left of the first, at each loss."""
    for key, first in {(each._where[0], each._where[2].start) for each in lost if each._where}:
        ours = stores.by_name[key]
        spans = [span for span in ours.spans(rows[key]) if span.start <= first]
        if not _are_equal(ours, again.by_name[key], spans):
            return False
    return True


def _are_equal(ours: Series, theirs: Series, spans: list[slice]) -> bool:
    """In the last of the `spans`, or else in the nearest before it of which anything is left."""
    for span in reversed(spans):
        compared = False
        for name in ours.arrays:
            try:
                repeated = theirs.read(name, span)
            except Damaged:  # it has fewer rows
                return False
            try:
                if not np.array_equal(ours.read(name, span), repeated, equal_nan=True):
                    return False
                compared = True
            except Damaged:
                pass
        if compared:
            break
    return True


def _midnight(day: date) -> int:
    return (day - date(1970, 1, 1)).days * DAY
