"""What a provider offers, kept beside the files, so that a run can tell what has not been fetched.

Each year's folder has a hidden list of its files by day. A day without one does not exist.
An archive of monthly means has one list, with each file under its first day.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import groupby
from pathlib import Path

from obsops.paths import find_any
from reanalysis.fetching.advice import going_without
from reanalysis.fetching.archives import OBSERVATIONS, Archive, Part
from reanalysis.runfile.observations import Observations
from reanalysis.store.records import read_json, write_json
from transport.exceptions import Missing
from transport.times import DAY, date_of, first_to_last, midnight, spans

FORMAT_VERSION = 2  # the first had one file a day, and counted the unusable by their days
_NAME = ".offered.json"
_LONGEST_GAP = 31  # days, among files that were not fetched
_LATENCY = 7  # days that a provider may take to publish


def settled() -> int:
    """The last day, since 1970, whose file would have been published by now."""
    return midnight(date.today()) // DAY - _LATENCY


@dataclass
class Offer:
    """One year's. Days are counted from 1970."""

    files: dict[int, list[str]]
    unusable: list[str] = field(default_factory=list)  # listed, but gone or damaged
    until: int = field(default_factory=settled)  # of later days it says nothing

    @classmethod
    def of(cls, names: dict[Part, str]) -> "Offer":
        files = defaultdict(list)
        for (day, _), name in sorted(names.items()):
            files[day].append(name)
        return cls(dict(files))

    def lacks(self, day: int, archive: Archive, there: dict[Part, list[Path]]) -> bool:
        """Any version of a file will do."""
        if day not in self.files:
            return self.until < day <= settled()
        return any(
            archive.part(name) not in there and name not in self.unusable
            for name in self.files[day]
        )


def is_one_folder(files: list[str]) -> bool:
    """Whether they name a place to fetch into, and not the user's own choice of files."""
    return len(files) == 1 and not re.search(r"[*?]", files[0]) and not Path(files[0]).is_file()


def applies(table: Observations) -> bool:
    return table.fetch != "none" and is_one_folder(table.files)


def wanted(table: Observations, start: int, end: int) -> range:
    """The days since 1970 from `start` to `end` (s) on which an instrument's archive is of use."""
    archive = OBSERVATIONS[table.fetch]
    first = max(start, table.span.start, midnight(archive.first))
    stop = min(end, table.span.stop, midnight(archive.last) + DAY)
    return range(first // DAY, -(-stop // DAY))


def parts_in(folder: Path, archive: Archive) -> dict[Part, list[Path]]:
    """The archive's files at any depth, also those that have been compressed."""
    there = defaultdict(list)
    for path in find_any("", [str(folder)]):
        if part := archive.part(path.name) or archive.part(path.stem):
            there[part].append(path)
    return dict(there)


def write(folder: Path, offer: Offer) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / _NAME, FORMAT_VERSION, asdict(offer))


def read(folder: Path) -> Offer | None:
    def offer(stored: dict) -> list[Offer]:
        files, unusable = dict(stored["files"]), list(stored["unusable"])
        if stored["format_version"] == 1:
            unusable = [name for day, name in files.items() if int(day) in unusable]
            files = {day: [str(name)] for day, name in files.items()}
        return [Offer({int(day): files[day] for day in files}, unusable, int(stored["until"]))]

    return next(iter(read_json(folder / _NAME, FORMAT_VERSION, offer, "it may be deleted")), None)


def require_fetched(table: Observations, held: Iterable[int], start: int, end: int) -> None:
    """Raise Missing unless all that the archive has is there. `held` are days with observations."""
    archive, folder = OBSERVATIONS[table.fetch], Path(table.files[0])
    if table.fetch == "skip" or not (days := wanted(table, start, end)):
        return
    if archive.monthly:
        lacking = _lacking_years(archive, folder, days)
        what = f"the monthly means of {first_to_last(lacking)}" if lacking else ""
    else:
        lacking = _lacking_days(archive, folder, days, set(held))
        what = f"{len(lacking):,} day(s) from {first_to_last(lacking)}" if lacking else ""
    if lacking:
        advice = going_without(table, is_anchor=archive.monthly)
        raise Missing(f"observations.{table.name}.files: {what} are not in {folder}. {advice}")


def _lacking_days(archive: Archive, folder: Path, days: range, seen: set[int]) -> list[int]:
    there, lacking, unlisted = parts_in(folder, archive), [], []
    for year, own in groupby(days, _year):
        if offer := read(folder / str(year)):
            # By name, since a day also has observations from the files beside its own.
            lacking += [day for day in own if offer.lacks(day, archive, there)]
        else:
            unlisted += [day for day in own if day not in seen and day <= settled()]
    longest = 0 if any(folder.glob(f"*/{_NAME}")) else min(_LONGEST_GAP, len(days) - 1)
    return lacking + [day for gap in spans(unlisted) if len(gap) > longest for day in gap]


def _lacking_years(archive: Archive, folder: Path, days: range) -> list[int]:
    """The `days` whose file is not there. The means may end long before the period does."""
    if not find_any("", [str(folder)]):
        return list(days)
    offer, there = read(folder) or Offer({}), parts_in(folder, archive)
    years = {_year(day) for day in offer.files if offer.lacks(day, archive, there)}
    return [day for day in days if _year(day) in years]


def _year(day: int) -> int:
    return date_of(day * DAY).year
