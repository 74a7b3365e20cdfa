"""Whether a run may go on with the settings and input that it has now, and from where."""

import logging
from itertools import compress
from pathlib import Path

from obsops.catalogue import count_in
from obsops.paths import find_files, stamp
from reanalysis.runfile.changes import Checksums, Stamps, as_begun, changed_days, changed_settings
from reanalysis.runfile.settings import Settings
from reanalysis.store import checkpoint, feedback, provenance
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.part import Part
from reanalysis.store.tally import Tally
from transport.exceptions import InputError
from transport.model import FreeRun
from transport.times import DAY, first_day, iso, month_name, month_of

log = logging.getLogger(__name__)


def continued(path: Path, saved: Checkpoint, settings: Settings) -> Settings:
    """The settings to go on with. Raises InputError if the user has changed what counts."""
    kept: list[str] = []
    if 1 in (saved.format_version, provenance.version_at(path / feedback.NAME)):
        settings, kept = as_begun(saved.settings, settings)
    if changes := changed_settings(saved.settings, settings):
        raise _refusal(path, "; ".join(changes))
    if kept:
        log.warning("%s goes on with its own %s, not today's default.", path, ", ".join(kept))
    if saved.format_version == 1 and saved.time < settings.period.span[1]:
        log.warning(
            "%s was written by an earlier release. From %s on it has today's forecast, errors and "
            "screening, which can leave a step there.",
            path,
            iso(saved.time),
        )
    return settings


def starting_point(
    part: Part, saved: Checkpoint, settings: Settings, found: Checksums
) -> Checkpoint:
    """The checkpoint to go on from, given the newest whole one and the observations `found` now.

    Files come and go under a glob as a record is extended and old input is cleared away, so that
    only earns a notice. Other `files` with other observations are a changed setting.
    """
    path, start, end = part.folder, part.begin, settings.period.span[1]
    newest, *earlier = checkpoint.times(path)
    last_day, redo = (saved.time - 1) // DAY, False
    can_redo = end > saved.time == newest and earlier[:1] == [last_day * DAY]
    if saved.time < end < newest:
        raise InputError(
            f"period.end: {path} holds results up to {iso(newest)}, which would be lost"
        )
    tables = zip(saved.settings.observations, settings.observations, strict=True)
    for (was, table), before, now in zip(tables, saved.checksums, found, strict=True):
        if saved.time < newest and (days := changed_days(before, now, saved.time, newest)):
            raise InputError(
                f"{path}: the newest checkpoint is damaged, and the days since the one before "
                f"cannot be done again, since {table.name} has other observations on {_span(days)}"
            )
        days = changed_days(before, now, start, saved.time)
        # The next day's file may reach back into the last day, as those of TOMS do.
        grew = count_in(now.get(last_day, 0)) > count_in(before.get(last_day, 0))
        if grew and can_redo:
            days, redo = days[:-1], True
        elif days[-1:] == [last_day]:
            can_redo = False
        if days and was.files != table.files:
            key = f"observations.{table.name}.files"
            raise _refusal(path, f"{key} gives other observations on {_span(days)}")
        if days:
            log.warning(
                "%s: the observations have changed on %s. These are not computed again.",
                table.name,
                _span(days),
            )
    _notice_changes_ahead(saved, found)
    return (redo and can_redo and checkpoint.earlier(path)) or saved


def _notice_changes_ahead(saved: Checkpoint, found: Checksums) -> None:
    """Zonal means are used a month before their own, and a tie uses the rest of its month."""
    settings, month = saved.settings, month_of((saved.time - 1) // DAY)
    zonal = set(
        compress(settings.instruments, Tally.restore(settings.instruments, saved.arrays).zonal)
    )
    for table, before, now in zip(settings.observations, saved.checksums, found, strict=True):
        is_tied = bool(table.bias and zonal.intersection(table.bias.anchor))
        ahead = 2 * (table.name in zonal and table.use == "assimilate") or is_tied
        if ahead and changed_days(before, now, saved.time + DAY, first_day(month + ahead) * DAY):
            log.warning(
                "%s: the fields of %s would have used observations that have changed or arrived "
                "since. They are not computed again.",
                *(table.name, month_name(month)),
            )


def stamps(settings: Settings, model: FreeRun) -> Stamps:
    """Of the input other than observations. Names are short, so that a project may move."""
    others = (
        find_files("chemistry.table", settings.chemistry.table) if settings.grid.levels > 1 else []
    )
    others += [Path(settings.initial.file)] if settings.initial.file else []
    needed = dict.fromkeys(others, settings.period.span[0]) | model.meteorology.files()
    return {
        Path(*path.parts[-2:]).as_posix(): (time, stamp(path))
        for path, time in needed.items()
        if path.exists()
    }


def notice_changed_files(saved: Checkpoint, now: Stamps) -> None:
    """Only a notice, since a copy has another time of change too."""
    used = {name: stamp for name, (time, stamp) in saved.stamps.items() if time < saved.time}
    if changed := [name for name in used if name in now and now[name][1] != used[name]]:
        log.warning(
            "%s changed since the run used it, going by size and time. What lies before %s is "
            "not computed again.",
            changed[0] + (f" and {len(changed) - 1} more file(s) have" if changed[1:] else " has"),
            iso(saved.time),
        )


def _span(days: list[int]) -> str:
    return f"{len(days)} day(s) already done, from {iso(days[0] * DAY)[:10]}"


def _refusal(path: Path, change: str) -> InputError:
    return InputError(
        f"{path} holds a run with other settings: {change}. "
        "Undo that to resume, or choose another --out"
    )
