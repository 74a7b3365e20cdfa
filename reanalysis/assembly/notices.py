"""What a run, and its check, say about an instrument's files before they are used."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from obsops import catalogue, losses
from obsops.catalogue import Entry
from obsops.readers.skipping import listed
from transport.times import DAY, first_to_last, spans

_MOST_SPANS = 10  # in a notice


def about(entries: list[Entry], used: range) -> Iterator[str]:
    """The files left out, those of no use, and the days mostly lost, within the times `used`."""
    if bad := [reason for entry in entries for reason in entry.bad]:
        yield listed("left out as bad", bad)
    useless = [
        f"{name}: {cause}"
        for entry in entries
        for name, cause, day in entry.unusable
        if day is None or (day[0] * DAY < used.stop and (day[1] + 1) * DAY > used.start)
    ]
    if useless:
        yield listed("no usable observation", useless)

    days: dict[int, Counter[int]] = defaultdict(Counter)
    for entry in catalogue.distinct(entries)[0]:
        own = catalogue.checksums([entry])
        for day, status, count in entry.statuses:
            if day in own and day * DAY in used:
                days[day][status] += count
    if lost := {day: counts for day, counts in days.items() if losses.is_mostly_lost(counts)}:
        runs = spans(lost)
        dates = ", ".join(map(_dates, runs[:_MOST_SPANS])) + " and later" * (
            len(runs) > _MOST_SPANS
        )
        causes = losses.in_words(sum(lost.values(), Counter()))
        yield f"loses most of {len(lost):,} day{'s' * (len(lost) > 1)} ({dates}): {causes}."


def _dates(days: range) -> str:
    return first_to_last(days) if len(days) > 1 else first_to_last(days)[:10]
