"""Finding each instrument's files and reading them once, before a run starts."""

import logging
import time
from itertools import combinations
from pathlib import Path

from tqdm import tqdm

from obsops import catalogue
from obsops.catalogue import Catalogue, Entry
from reanalysis.fetching import ledger
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Settings
from reanalysis.running.stopping import Asked, Stopped
from transport.errors import InputError
from transport.times import DAY, date_of, first_to_last

CATALOGUE = "catalogue.json"
_SURVEY_AT_LEAST = 5.0  # s

log = logging.getLogger(__name__)


def paths(table: Observations, settings: Settings) -> list[Path]:
    """Of an archive, only the years that the period needs."""
    (start, end), key = settings.period.span, f"observations.{table.name}.files"
    if not ledger.applies(table):
        return catalogue.find(key, table.files)
    if max(start, table.span.start) >= min(end, table.span.stop):
        return []
    years = range(date_of(start - DAY).year, date_of(end).year + 1)
    others = {Path(table.files[0], str(year)) for year in range(1970, 2200) if year not in years}
    return [path for path in catalogue.find_any(key, table.files) if path.parent not in others]


def survey(
    settings: Settings,
    known: Catalogue,
    progress: bool,
    asked: Asked = lambda: False,
    since: int | None = None,
) -> list[list[Entry]]:
    """Each instrument's files, all read once so that a bad one is found before the run starts.

    Raises Stopped when `asked`, but not in its first seconds, so that every attempt gets further.
    Raises Missing if an archive has not been fetched from the time `since`, or the start, on.
    """
    start, end = settings.period.span
    surveyed, profiles, heed_from = [], [], time.monotonic() + _SURVEY_AT_LEAST
    for table in settings.observations:
        own = paths(table, settings)
        hide = None if progress else True  # None leaves it to whether there is a terminal
        with tqdm(own, f"Checking {table.name}", unit="file", leave=False, disable=hide) as bar:
            entries = []
            for path in bar:
                if (
                    asked()
                    and time.monotonic() > heed_from
                    and not known.knows(path, table.date_order)
                ):
                    raise Stopped
                if (entry := known.describe(path, table.date_order)).count:
                    entries.append(entry)
        distinct, repeats = catalogue.distinct(entries)
        if repeats:
            log.warning("%s: %d repeated grids or tables are used once.", table.name, repeats)
        days = catalogue.checksums(distinct)
        if ledger.applies(table):
            ledger.require_fetched(table, days, start if since is None else since, end)
        if own and not any(start <= day * DAY < end for day in days):
            held = first_to_last(days) if days else "nothing"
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
        if apart or a_profiles != b_profiles:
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
        awaited = not entries and table.fetch.endswith("sbuv") and layered and table.take == "all"
        return awaited or bool(table.simulated_retrieval)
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


def kinds(settings: Settings, files: list[list[Entry]]) -> list[bool]:
    """For each instrument, whether it gives profiles."""
    tables = zip(settings.observations, files, strict=True)
    return [gives_profiles(table, entries, settings.grid.levels > 1) for table, entries in tables]
