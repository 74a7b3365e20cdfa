"""What a provider offers, kept beside the files, so that a run can tell what has not been fetched.

Each year's folder has a hidden list of its files by day. A day without one does not exist.
"""

import json
from collections.abc import Iterable
from datetime import date
from itertools import groupby
from pathlib import Path

from reanalysis.fetching.archives import OBSERVATIONS
from reanalysis.runfile.observations import Observations
from reanalysis.store import durable
from reanalysis.store.provenance import read_json
from transport.errors import Missing
from transport.times import DAY, date_of, first_to_last, midnight, spans

FORMAT_VERSION = 1
_NAME = ".offered.json"
_LONGEST_GAP = 31  # days, in a year that has no list


def wanted(table: Observations, start: int, end: int) -> range:
    """The days since 1970 from `start` to `end` (s) on which an instrument's archive is of use."""
    archive = OBSERVATIONS[table.fetch]
    first = max(start, table.span.start, midnight(archive.first))
    stop = min(end, table.span.stop, midnight(archive.last) + DAY)
    return range(first // DAY, -(-stop // DAY))


def write(folder: Path, offered: dict[int, str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    files = {str(date_of(day * DAY)): name for day, name in sorted(offered.items())}
    durable.write(
        folder / _NAME, json.dumps({"format_version": FORMAT_VERSION, "files": files}).encode()
    )


def read(folder: Path) -> dict[int, str] | None:
    """None if there is no list."""

    def files(stored: dict) -> list[tuple[int, str]]:
        return [
            (midnight(date.fromisoformat(k)) // DAY, str(v))
            for k, v in dict(stored["files"]).items()
        ]

    if not (folder / _NAME).exists():
        return None
    return dict(read_json(folder / _NAME, FORMAT_VERSION, files, "it may be deleted"))


def require_fetched(table: Observations, held: Iterable[int], start: int, end: int) -> None:
    """Raise Missing unless all that the archive has is there. `held` are days with observations."""
    days, seen, lacking, unlisted = wanted(table, start, end), set(held), [], []
    for year, own in groupby(days, lambda day: date_of(day * DAY).year):
        if (offered := read(folder := Path(table.files[0], str(year)))) is None:
            unlisted += [day for day in own if day not in seen]
        else:  # by name, since a day also has observations from the files beside its own
            there = {name for path in folder.iterdir() for name in (path.name, path.stem)}
            lacking += [day for day in own if day in offered and offered[day] not in there]
    for gap in spans(unlisted):
        if len(gap) > _LONGEST_GAP or len(gap) == len(days):
            lacking += gap
    if lacking:
        raise Missing(
            f"observations.{table.name}.files: {len(lacking):,} day(s) from "
            f"{first_to_last(lacking)} are not in {table.files[0]}"
        )
