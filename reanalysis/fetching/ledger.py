"""What a provider offers, kept beside the files, so that a run can tell what has not been fetched.

Each year's folder has a hidden list of its files by day. A day without one does not exist.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import groupby
from pathlib import Path

from obsops import catalogue
from reanalysis.fetching.archives import OBSERVATIONS
from reanalysis.runfile.observations import Observations
from reanalysis.store import durable
from reanalysis.store.records import read_json
from transport.exceptions import Missing
from transport.times import DAY, date_of, first_to_last, midnight, spans

FORMAT_VERSION = 1
_NAME = ".offered.json"
_LONGEST_GAP = 31  # days, among files that were not fetched
_LATENCY = 7  # days that a provider may take to publish


def settled() -> int:
    """The last day, since 1970, whose file would have been published by now."""
    return midnight(date.today()) // DAY - _LATENCY


@dataclass
class Offer:
    """One year's. Days are counted from 1970."""

    files: dict[int, str]
    unusable: list[int] = field(default_factory=list)  # listed, but gone or damaged
    until: int = field(default_factory=settled)  # of later days it says nothing

    def lacks(self, day: int, names: set[str]) -> bool:
        if day in self.files:
            return self.files[day] not in names and day not in self.unusable
        return self.until < day <= settled()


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


def names_in(folder: str) -> set[str]:
    """Of the files at any depth, also as they were before they were compressed."""
    return {name for path in catalogue.find_any("", [folder]) for name in (path.name, path.stem)}


def write(folder: Path, offer: Offer) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    content = json.dumps({"format_version": FORMAT_VERSION, **asdict(offer)})
    durable.write(folder / _NAME, content.encode())


def read(folder: Path) -> Offer | None:
    def offer(stored: dict) -> list[Offer]:
        files = {int(day): str(name) for day, name in dict(stored["files"]).items()}
        return [Offer(files, list(stored["unusable"]), int(stored["until"]))]

    return next(iter(read_json(folder / _NAME, FORMAT_VERSION, offer, "it may be deleted")), None)


def require_fetched(table: Observations, held: Iterable[int], start: int, end: int) -> None:
    """Raise Missing unless all that the archive has is there. `held` are days with observations."""
    folder, days, seen = Path(table.files[0]), wanted(table, start, end), set(held)
    names, lacking, unlisted = names_in(table.files[0]), [], []
    for year, own in groupby(days, lambda day: date_of(day * DAY).year):
        if offer := read(folder / str(year)):
            # By name, since a day also has observations from the files beside its own.
            lacking += [day for day in own if offer.lacks(day, names)]
        else:
            unlisted += [day for day in own if day not in seen and day <= settled()]
    longest = 0 if any(folder.glob(f"*/{_NAME}")) else min(_LONGEST_GAP, len(days) - 1)
    if lacking := lacking + [day for gap in spans(unlisted) if len(gap) > longest for day in gap]:
        raise Missing(
            f"observations.{table.name}.files: {len(lacking):,} day(s) from "
            f"{first_to_last(lacking)} are not in {folder}"
        )
