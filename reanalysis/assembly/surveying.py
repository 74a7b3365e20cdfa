"""Finding each instrument's files and reading them once, before a run starts."""

import logging
import time
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from tqdm import tqdm

from obsops import catalogue
from obsops.catalogue import Catalogue, Entry, Options
from obsops.paths import find_any, find_files
from obsops.readers import skipping
from obsops.sought import Sought
from reanalysis.assembly import notices
from reanalysis.fetching import ledger
from reanalysis.fetching.archives import OBSERVATIONS
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Settings
from reanalysis.stopping import Stopped, StopRequest
from transport.exceptions import InputError
from transport.species import key_of
from transport.times import DAY, date_of, first_to_last

CATALOGUE = "catalogue.json"
_SURVEY_AT_LEAST = 5.0  # s

log = logging.getLogger(__name__)


def paths(table: Observations, settings: Settings) -> list[Path]:
    """Of an archive, only the years that the period needs."""
    (start, end), key = settings.period.span, f"observations.{table.name}.files"
    if not ledger.applies(table):
        return find_files(key, table.files)
    if max(start, table.span.start) >= min(end, table.span.stop):
        return []
    first, stop = table.read_span(start, end)
    years = range(date_of(first).year, date_of(stop - 1).year + 1)
    others = {Path(table.files[0], str(year)) for year in range(1970, 2200) if year not in years}
    return [path for path in find_any(key, table.files) if path.parent not in others]


def options(table: Observations, settings: Settings, reached: int | None = None) -> Options:
    """How an instrument's files are read. A run may have `reached` a time after today's end."""
    (start, end), limits = settings.period.span, settings.screening
    max_sza = limits.max_sza if table.max_sza is None else table.max_sza
    period = table.read_span(start, max(end, reached or end))
    cloud = limits.max_cloud_fraction
    if not table.sees_ozone:  # the other gases are measured without sunlight
        max_sza, cloud = 180.0, 1.0
    gas = Sought.of(settings.named(table.species), table.unit)
    return Options(table.date_order, table.skip_bad, *period, max_sza, cloud, table.format, gas)


def offering(table: Observations, files: int) -> AbstractContextManager[None]:
    return skipping.offering(f"set observations.{table.name}.skip_bad = true", files)


def used(table: Observations, settings: Settings) -> range:
    """The times of the period at which an instrument is used."""
    start, end = settings.period.span
    return range(max(start, table.span.start), min(end, table.span.stop))


def usable(read: list[Entry], known: Catalogue) -> list[Entry]:
    """The entries with observations. If none has any, a file from outside the period stands in.

    It tells what kind of instrument this is, which must not change when the run is extended.
    """
    if entries := [entry for entry in read if entry.count]:
        return entries
    for entry in (entry for entry in read if entry.outside):
        whole = replace(entry.options, start=None, end=None, skip_bad=True)
        if (sample := known.describe(Path(entry.path), whole)).count:
            return [sample]
    return []


def survey(
    settings: Settings,
    known: Catalogue,
    progress: bool,
    stop_requested: StopRequest = lambda: False,
    since: int | None = None,
) -> list[list[Entry]]:
    """Each instrument's files, all read once so that a bad one is found before the run starts.

    Raises Stopped on request, but not in its first seconds, so that every attempt gets further.
    Raises Missing if an archive has not been fetched from the time `since`, or the start, on.
    """
    start, end = settings.period.span
    surveyed, profiles, heed_from = [], [], time.monotonic() + _SURVEY_AT_LEAST
    for table in settings.observations:
        own, how = paths(table, settings), options(table, settings, since)
        hide = None if progress else True  # None leaves it to whether there is a terminal
        read = []
        with (
            offering(table, len(own)),
            tqdm(own, f"Checking {table.name}", unit="file", leave=False, disable=hide) as bar,
        ):
            for path in bar:
                if stop_requested() and time.monotonic() > heed_from and not known.knows(path, how):
                    raise Stopped
                read.append(known.describe(path, how))
        for notice in notices.about(read, used(table, settings)):
            log.warning("%s: %s", table.name, notice)
        distinct, repeats = catalogue.distinct(usable(read, known))
        if repeats:
            log.warning("%s: %d repeated grids or tables are used once.", table.name, repeats)
        days = catalogue.days_held(distinct)
        if ledger.applies(table):
            ledger.require_fetched(table, days, start if since is None else since, end)
        if own and not any(start <= day * DAY < end for day in days):
            others = [sum(span) // 2 // DAY for entry in read for span in entry.outside]
            held = first_to_last([*days, *others]) if days or others else "nothing"
            log.warning("%s: no observations in the period; the files hold %s.", table.name, held)
        profiles.append(gives_profiles(table, distinct, settings.grid.levels > 1))
        surveyed.append(distinct)
    _refuse_double_use(settings, surveyed, profiles)
    return surveyed


def _refuse_double_use(settings: Settings, files: list[list[Entry]], profiles: list[bool]) -> None:
    """Two instruments may share files if they assimilate different times, pixels or quantities."""
    used = zip(settings.observations, files, profiles, strict=True)
    assimilated = [each for each in used if each[0].use == "assimilate"]
    for (a, ours, a_profiles), (b, theirs, b_profiles) in combinations(assimilated, 2):
        apart = a.pixels and b.pixels and (a.pixels[1] < b.pixels[0] or b.pixels[1] < a.pixels[0])
        if apart or a_profiles != b_profiles or key_of(a.species) != key_of(b.species):
            continue
        start, end = settings.period.span
        span = range(max(start, a.span.start, b.span.start), min(end, a.span.stop, b.span.stop))
        if both := catalogue.shared(ours, theirs, span):
            raise InputError(
                f"observations.{b.name}.files: {both[1]} repeats observations of {a.name} in "
                f"{both[0]}, which would be assimilated twice; give the two different files, "
                'periods or pixels, or set use = "monitor" for one'
            )


def gives_profiles(table: Observations, entries: list[Entry], layered: bool) -> bool:
    """Whether an instrument's profiles are used. Raises InputError if its files will not do."""
    key, profiles = f"observations.{table.name}", [entry for entry in entries if entry.profiles]
    if not profiles:
        # An archive's profiles count before their time has come, so that the run can be extended.
        of_profiles = table.fetch != "none" and OBSERVATIONS[table.fetch].profiles
        awaited = not entries and of_profiles and layered and table.take == "all"
        return awaited or bool(table.simulated_retrieval) or not table.sees_ozone
    if layered and table.take == "all":
        if mixed := [entry for entry in entries if entry.profiles < entry.count]:
            raise InputError(
                f"{key}.files: {profiles[0].path} holds profiles and {mixed[0].path} columns; "
                "give each kind its own [[observations]] table"
            )
        return True
    if all(entry.min is None for entry in profiles):
        cause = f'{key}.take = "columns"' if layered else "grid.levels = 1"
        raise InputError(f"{profiles[0].path}: profiles without total columns, but {cause}")
    if table.take == "all":
        log.warning("%s: the column model uses only the profiles' total columns.", table.name)
    return False


def gives_zonal_means(table: Observations, entries: list[Entry]) -> bool:
    """Raises InputError if an instrument's files hold other observations too."""
    if not (zonal := [entry for entry in entries if entry.zonal]):
        return not entries and table.fetch != "none" and OBSERVATIONS[table.fetch].monthly
    if mixed := [entry for entry in entries if entry.zonal < entry.count]:
        raise InputError(
            f"observations.{table.name}.files: {zonal[0].path} holds zonal means and "
            f"{mixed[0].path} other observations; give each kind its own [[observations]] table"
        )
    return True


def zonal_names(settings: Settings, files: list[list[Entry]]) -> set[str]:
    """Of the instruments that give monthly zonal means."""
    tables = zip(settings.observations, files, strict=True)
    return {table.name for table, entries in tables if gives_zonal_means(table, entries)}


def kinds(settings: Settings, files: list[list[Entry]]) -> list[bool]:
    """For each instrument, whether it gives profiles."""
    tables = zip(settings.observations, files, strict=True)
    return [gives_profiles(table, entries, settings.grid.levels > 1) for table, entries in tables]
