"""Which changes of settings and input a run may go on with."""

from collections.abc import Iterator
from typing import Any

from reanalysis.runfile.settings import Settings
from transport.times import DAY, iso, midnight

Checksums = list[dict[int, int]]  # of each day's observations, for each instrument

_FREE = {"period": {"end"}, "checkpoint": True, "observations": {"__all__": {"files"}}}


def changed_settings(old: Settings, new: Settings) -> list[str]:
    """A phrase for each changed key that would alter what has been computed."""
    if old.instruments != new.instruments:
        return [f"observations was {old.instruments} and is now {new.instruments}"]
    before, now = (dict(_flat(s.model_dump(exclude=_FREE))) for s in (old, new))  # type: ignore[arg-type]
    return [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]


def changed_input(
    old: Settings, new: Settings, used: Checksums, found: Checksums, reached: int
) -> tuple[list[str], list[str]]:
    """Phrases for observations that differ on days already done: those to refuse, those to note.

    Files come and go under a glob as a record is extended and old input is cleared away, so that
    only earns a notice. Other `files` with other observations are a changed setting, except on
    the last day, into which the next day's file may reach.
    """
    refused, noted = [], []
    first, last = midnight(new.period.start) // DAY, (reached - 1) // DAY
    for was, table, before, now in zip(
        old.observations, new.observations, used, found, strict=True
    ):
        days = [day for day in range(first, last + 1) if before.get(day) != now.get(day)]
        if not days:
            continue
        when = f"{len(days)} day(s) already done, from {iso(days[0] * DAY)[:10]}"
        if was.files != table.files and (days[0] < last or first == last):
            refused.append(f"observations.{table.name}.files gives other observations on {when}")
        else:
            noted.append(f"{table.name}: the observations have changed on {when}")
    return refused, noted


def _flat(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(node, list):
        node = {table["name"]: table for table in node}
    for key, value in node.items():
        if isinstance(value, dict) or key == "observations":
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
