"""What is damaged or missing in a run directory, and how to mend it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from enum import Enum
from pathlib import Path

from tqdm import tqdm

from reanalysis.runfile.reading import from_toml
from reanalysis.runfile.settings import Settings
from reanalysis.runner.parallel import plan
from reanalysis.runner.verifying.stores import damaged_data, damaged_descriptions, times_of
from reanalysis.store import analysis, checkpoint, feedback, provenance, seams
from reanalysis.store.blocks import Blocks
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.chunks import Damaged
from reanalysis.store.outputs import RESOLVED
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from reanalysis.store.trail import TrailStore
from transport.exceptions import InputError
from transport.times import date_of, iso


class Remedy(Enum):
    RENEW = "No result is lost. To mend these: {repair}"
    REPLAY = (
        "To make these dates again: {repair}\n"
        "That repeats the run up to them, and needs its input. A backup of the files does as well."
    )
    RESUME = "Give the command that made the run. It goes on from the last whole checkpoint."
    STREAM = (
        "To make these dates again, delete that stream's folder in streams/, and give the command "
        "that made the run."
    )
    AFRESH = "Restore these from a backup, or make the whole run again in another folder."


@dataclass(frozen=True)
class Damage:
    file: Path
    cause: str
    first: date | None  # of the days that depend on it
    last: date | None
    _remedy: Remedy = field(repr=False)
    _holds_results: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        days = f" ({self.first} to {self.last})" if self.first else ""
        return f"{self.file}{days}: {self.cause}"


@dataclass
class Verdict:
    """It prints as the list of `damage`, with the way to mend it."""

    directory: Path
    damage: list[Damage] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list, repr=False)

    @property
    def sound(self) -> bool:
        return not self.damage

    def __str__(self) -> str:
        repair = shlex.join(["reanalysis", "verify", str(self.directory), "--repair"])
        lines = [*self._notes, "Nothing is damaged or missing."] if self.sound else [*self._notes]
        for remedy in Remedy:
            if found := [str(each) for each in self.damage if each._remedy is remedy]:
                lines += ["", *found, remedy.value.format(repair=repair)]
        return "\n".join(lines).strip()


def examine(directory: Path, progress: bool) -> tuple[Verdict, Checkpoint | None]:
    """Read every file, and change none. Also gives the newest whole checkpoint."""
    if not directory.is_dir():
        raise InputError(f"{directory}: no such directory")
    stores = [directory / name for name in (analysis.NAME, feedback.NAME)]
    if not (checkpoint.files(directory) or any(map(Path.exists, stores))):
        raise InputError(f"{directory}: not a run directory: it has no stores and no checkpoint")
    verdict, (saved, broken) = Verdict(directory), _checkpoints(directory)
    settings = saved.settings if saved else _settings_without_checkpoint(directory)
    start, end = settings.period.span
    whole = Part.whole(directory, settings)
    verdict.damage += _lost_checkpoints(whole, saved, broken)
    for file in checkpoint.kept(directory):
        try:
            checkpoint.load(file)
        except checkpoint.DAMAGE:
            cause = "damaged; without it, a forecast from there replays more"
            verdict.damage.append(
                Damage(file, cause, *_days((checkpoint.time_of(file),) * 2), Remedy.RENEW)
            )
    if saved and saved.time < end:
        verdict._notes.append(f"The run has reached {iso(saved.time)}, and is not complete.")

    mended = Remedy.RENEW if saved else Remedy.AFRESH
    verdict.damage += _in_stores(whole, settings, saved, mended, progress)
    if any(provenance.version_at(store) == 1 for store in stores):
        verdict._notes.append("Format 1 has no checksums, so a changed value can go unseen.")
    if saved and saved.time > start and (cause := _fault_of_run_file(directory, settings)):
        verdict.damage.append(Damage(directory / RESOLVED, cause, None, None, Remedy.RENEW))
    try:
        seams.read(directory)
    except InputError:
        cause = "damaged; it only reports on the seams, and may be deleted"
        verdict.damage.append(Damage(directory / seams.NAME, cause, None, None, Remedy.AFRESH))
    verdict.damage += _in_streams(whole, settings, saved.time if saved else end, progress)
    verdict.damage = list({each.file: each for each in verdict.damage}.values())
    return verdict, saved


def _checkpoints(folder: Path) -> tuple[Checkpoint | None, list[Path]]:
    """The newest whole one, and the files of those that are damaged."""
    newest, broken = None, []
    for file in checkpoint.files(folder):
        try:
            loaded = checkpoint.load(file)
            newest = newest or loaded
        except FileNotFoundError:  # a run has just replaced it
            return _checkpoints(folder)
        except checkpoint.DAMAGE:
            broken.append(file)
    return newest, broken


def _lost_checkpoints(part: Part, saved: Checkpoint | None, broken: list[Path]) -> Iterator[Damage]:
    folder, last = part.folder / checkpoint.FOLDER, date_of(part.stop - 1)
    if not saved:
        cause = "none is whole, so the run cannot be resumed or extended"
        yield from (Damage(file, "damaged", None, None, Remedy.AFRESH) for file in broken)
        yield Damage(folder, cause, None, None, Remedy.AFRESH)
        return
    times = dict(zip(checkpoint.files(part.folder), checkpoint.times(part.folder), strict=False))
    for file in broken:
        if times.get(file, 0) > saved.time:
            yield Damage(file, "damaged", *_days((saved.time, times[file] - 1)), Remedy.RESUME)
        else:
            remedy = Remedy.RENEW if saved.time == part.stop else Remedy.RESUME
            yield Damage(file, "damaged; the newer one is whole", None, None, remedy)
    if len(times) == 1 and part.begin < saved.time < part.stop:
        cause = "one of the two is missing, and may be the newer"
        yield Damage(folder, cause, date_of(saved.time), last, Remedy.RESUME)


def _settings_without_checkpoint(directory: Path) -> Settings:
    return from_toml(provenance.open_store(directory / analysis.NAME).attrs["run_file"])


def _fault_of_run_file(directory: Path, settings: Settings) -> str:
    try:
        same = from_toml((directory / RESOLVED).read_text("utf-8")) == settings
    except FileNotFoundError:
        return "missing"
    except ValueError:
        same = False
    return "" if same else "damaged or edited: these are not the settings of the checkpoint"


def _in_stores(
    part: Part, settings: Settings, saved: Checkpoint | None, mended: Remedy, progress: bool
) -> Iterator[Damage]:
    """`mended` is the remedy for what the settings alone give."""
    limits = part.start, (saved.time if saved else part.stop) - 1
    if limits[1] < limits[0]:
        return
    stores = Stores(part, settings).by_name
    is_old = 1 in (saved and saved.format_version, *(store.version for store in stores.values()))
    # An earlier release wrote format 1, and its results are not today's.
    remedy = Remedy.REPLAY if mended is Remedy.RENEW else mended
    remedy = Remedy.AFRESH if is_old and part.is_first else remedy
    for key, store in stores.items():
        rows = (
            saved.rows.get(key, 0) if saved else provenance.open_store(store.path)["time"].shape[0]
        )
        for damage in damaged_descriptions(store, rows, settings):
            yield Damage(damage.file, damage.cause, *_days(limits), mended)
        hidden = None if progress else True
        for span in tqdm(store.spans(rows), f"Reading {key}", leave=False, disable=hidden):
            for damage in damaged_data(store, span):
                days = _days(times_of(store, span, limits))
                yield Damage(damage.file, damage.cause, *days, remedy, True)
    if saved and settings.smoother.enabled:
        trail = TrailStore(part.run)
        for day in Blocks.of(settings).needed(part, saved.time, saved.time):
            try:
                trail.check(day, saved.time, settings.window, wholly=True)
            except Damaged as damage:
                # A run that is going may have cleared it away since.
                if saved.time in checkpoint.times(part.folder):
                    yield Damage(damage.file, damage.cause, *_days((day, day)), remedy)


def _in_streams(whole: Part, settings: Settings, reached: int, progress: bool) -> Iterator[Damage]:
    try:
        parts = [part for part in plan.stored(whole.run, settings) if part.start >= reached]
    except InputError:
        cause, file = "damaged; delete all of streams/", whole.run / plan.FOLDER / plan.NAME
        yield Damage(file, cause, *_days((reached, whole.stop - 1)), Remedy.STREAM)
        return
    for part in parts:
        saved, broken = _checkpoints(part.folder)
        if broken or (not saved and (part.folder / feedback.NAME).exists()):
            for file in broken or [part.folder / checkpoint.FOLDER]:
                days = _days((part.start, part.stop - 1))
                yield Damage(file, "damaged" if broken else "missing", *days, Remedy.STREAM)
        if saved:
            yield from _in_stores(part, saved.settings, saved, Remedy.STREAM, progress)


def _days(times: tuple[int, int]) -> tuple[date, date]:
    return date_of(times[0]), date_of(times[1])
