"""What a run will find: its input's coverage, the gaps, its cost, and every mistake that shows."""

import math
import os
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from obsops import catalogue
from obsops.catalogue import Catalogue
from obsops.paths import find_files
from reanalysis.assembly import biases, models, notices, surveying
from reanalysis.fetching import archives, ledger
from reanalysis.runfile.fields import duration
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Settings
from reanalysis.runner import branching, resuming
from reanalysis.runner.preflight import cost, coverage
from reanalysis.runner.preflight.cost import Load
from reanalysis.runner.status import LONGEST_SILENCE
from reanalysis.store import checkpoint
from reanalysis.store.disk import free_space, in_bytes, nearest_existing
from reanalysis.store.prepared import Prepared
from reanalysis.store.provenance import SIMULATED
from transport.chemistry.readers import read_table
from transport.exceptions import InputError, Missing
from transport.initial import read_map
from transport.species import OZONE
from transport.times import DAY, HOUR, first_to_last, iso, spans

_LIT_TRACK = 275_000.0  # km a day


@dataclass
class Outlook:
    """It prints as a few lines for people to read."""

    problems: list[str] = field(default_factory=list)  # each would stop the run
    seconds: float = 0  # on one core
    memory: float = 0  # bytes
    disk: float = 0
    elapsed: float = 0  # s, with its threads but without streams
    _lines: list[str] = field(default_factory=list, repr=False)

    def __str__(self) -> str:
        return "\n".join(self._lines)


def check(settings: Settings, directory: Path, fetch_command: str, cores: int) -> Outlook:
    """Nothing is written."""
    return _Check(settings, directory, fetch_command, cores).outlook


class _Check:
    def __init__(self, settings: Settings, directory: Path, fetch_command: str, cores: int) -> None:
        self.outlook, self._settings, self._load = Outlook(), settings, Load()
        self._say: Callable[[str], None] = self.outlook._lines.append
        self._known, self._missing = Catalogue(directory / surveying.CATALOGUE), False
        start, self._end = settings.period.span
        self._days, self._since = range(start // DAY, self._end // DAY), start
        self._heading(directory)
        self._instruments()
        with self._noting():
            self._meteorology()
        with self._noting():
            if settings.grid.levels > 1 and settings.chemistry.table:
                read_table(find_files("chemistry.table", settings.chemistry.table))
            if settings.initial.file:
                read_map(Path(settings.initial.file), settings.grid.horizontal, start)
        self._cost(directory, cores)
        if self._missing:
            self.outlook.problems.append(f"To get what is missing: {fetch_command}")

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.outlook.problems.append(str(error))
            self._missing |= isinstance(error, Missing)

    def _heading(self, directory: Path) -> None:
        settings, grid = self._settings, self._settings.grid
        if settings.simulated:
            self._say(SIMULATED)
        model = f"{grid.levels} levels" if grid.levels > 1 else "the column model"
        model += f" and {', '.join(table.name for table in settings.species)}" * bool(
            settings.species
        )
        if (method := settings.filter.method) != "kalman":
            model += f", by {method} in windows of {duration(settings.window)}"
        self._say(
            f"{first_to_last(self._days)}: {len(self._days):,} days at "
            f"{grid.dlat:g}°×{grid.dlon:g}° with {model}, into {directory}"
        )
        with self._noting():
            existing = nearest_existing(directory)
            if not (existing.is_dir() and os.access(existing, os.W_OK)):
                raise InputError(f"{directory}: it cannot be written, or is no folder")
            if saved := checkpoint.latest(directory):
                self._settings = resuming.continued(directory, saved, biases.pinned(settings))
                self._since = min(saved.time, self._end)
                self._say(f"It resumes at {iso(saved.time)}.")
            elif parent := settings.initial.run:
                replayed = branching.initial_origin(settings).notice
                self._say(f"It starts from the state of {parent}. {replayed}".strip())

    def _instruments(self) -> None:
        settings, unsure = self._settings, False
        fed: dict[str, set[int]] = {OZONE.name: set()}  # the days, by gas
        samples: list[list[catalogue.Entry]] = []
        self._say("\nInstruments")
        for table in settings.observations:
            due = [day for day in self._days if table.is_used_on(day)]
            found, state = coverage.Coverage(set(due)), "not readable"
            with self._noting():
                if table.files:
                    found = coverage.Coverage()
                    paths, how = (
                        surveying.paths(table, settings),
                        surveying.options(table, settings),
                    )
                    with surveying.offering(table, len(paths)):
                        found = coverage.of_files(paths, how, self._known)
                held = sorted(found.days.intersection(due))
                state = _in_words(table, found, held, due)
                self._add_load(table, found, len(held))
                if table.use == "assimilate":
                    fed.setdefault(settings.named(table.species).name, set()).update(held)
                unsure |= bool(found.unknown)
                if ledger.applies(table) and not found.unknown:
                    ledger.require_fetched(table, found.days, self._since, self._end)
            read = found.read + found.empty
            samples.append(surveying.usable(read, self._known))
            self._say(f"  {table.name}: {state if due else 'outside the period'}")
            for notice in notices.about(read, surveying.used(table, settings)):
                self._say(textwrap.indent(notice, "    "))
        with self._noting():
            biases.fitted(biases.pinned(settings), samples, surveying.kinds(settings, samples))
        doubt = ", unless the files not read hold them" * unsure
        for name, days in fed.items():
            gaps = [
                gap
                for gap in spans(set(self._days) - days)
                if len(gap) > LONGEST_SILENCE or not days
            ]
            lacking = f"no {name}" if settings.species else "nothing"
            words = "; ".join(map(first_to_last, gaps)) + doubt if gaps else "none of over a week"
            self._say(f"Gaps with {lacking} to assimilate: {words}")

    def _add_load(self, table: Observations, found: coverage.Coverage, days: int) -> None:
        share, count = days / len(self._days), found.per_day
        if ledger.applies(table):  # as it will be once all is fetched
            share = len(ledger.wanted(table, *self._settings.period.span)) / len(self._days)
            count = count or archives.OBSERVATIONS[table.fetch].count
        if orbit := table.orbit:
            count = _LIT_TRACK / orbit.spacing * max(orbit.swath / orbit.spacing, 1)
            count *= 2 if table.is_simulated_limb else 1  # by night too
        profiles = any(entry.profiles for entry in found.read) and table.take == "all"
        profiles = self._settings.grid.levels > 1 and (profiles or bool(table.simulated_retrieval))
        kind, load = "profiles" if profiles else "columns", self._load
        kind = kind if table.sees_ozone else "gas_profiles"
        more = {kind: getattr(load, kind) + share * count / table.thinning}
        self._load = replace(load, simulated=load.simulated + share * (not table.files), **more)

    def _meteorology(self) -> None:
        source = self._settings.meteorology.source
        if source != "files":
            kinds = {"inferred": "inferred from the ozone", "none": "still air"}
            self._say(f"Meteorology: {kinds.get(source, source)}")
            return
        self._say("Meteorology: not usable")
        weather = models.weather_files(self._settings)
        times, is_prepared = np.array(weather.times), isinstance(weather, Prepared)
        every = (
            f", every {np.median(np.diff(times)) / HOUR:g} h" if len(times) > 1 else ", held fixed"
        )
        self.outlook._lines[-1] = (
            f"Meteorology: {iso(times[0])[:16]} to {iso(times[-1])[:16]}{every}, "
            + ("prepared" if is_prepared else "not prepared")
        )
        self._load = replace(self._load, raw_winds=not is_prepared)

    def _cost(self, directory: Path, cores: int) -> None:
        days = math.ceil((self._end - self._since) / DAY)
        left = cost.estimate(self._settings, self._load, days, cores)
        outlook, free = self.outlook, free_space(directory)
        outlook.seconds, outlook.memory, outlook.disk = left.seconds, left.memory, left.disk
        outlook.elapsed = left.elapsed
        time = f"{_duration(left.seconds)} on one core"
        time += f" or {_duration(left.elapsed)} on {cores}" * (cores > 1)
        self._say(
            f"\nExpect, within a factor of two: {time}, {in_bytes(left.memory)} of "
            f"memory, and {in_bytes(left.disk)} of disk, of which {in_bytes(free)} are free."
        )
        if left.disk > 2 * free:
            outlook.problems.append(f"{directory}: the results will not fit on its disk")


def _duration(seconds: float) -> str:
    return f"{seconds / HOUR:.1f} h" if seconds > HOUR else f"{math.ceil(seconds / 60)} min"


def _in_words(
    table: Observations, found: coverage.Coverage, held: list[int], due: list[int]
) -> str:
    words = f"{first_to_last(held)}, {len(held):,} of {len(due):,} days" if held else "no day"
    if not table.files:
        return f"{words}, simulated"
    if held and (
        gaps := [gap for gap in spans(set(due) - set(held)) if len(gap) > LONGEST_SILENCE]
    ):
        words += f"; none in {', '.join(map(first_to_last, gaps[:3]))}" + ", and more" * (
            len(gaps) > 3
        )
    words += f"; {len(found.read):,} file(s) read" * bool(found.read)
    words += f", {found.by_name:,} dated by name" * bool(found.by_name)
    words += f", {found.unknown:,} too large to read now" * bool(found.unknown)
    if table.use == "monitor":
        return f"{words}; monitored"
    plain = "zonal means" if any(entry.zonal for entry in found.read) else "UNCORRECTED"
    return f"{words}; {table.bias.in_words if table.bias else plain}"
