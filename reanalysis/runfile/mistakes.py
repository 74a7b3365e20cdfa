"""What is wrong with a run file's keys, in the words of the run file."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, get_args

from reanalysis.runfile.fields import Section
from reanalysis.runfile.settings import Settings
from reanalysis.runfile.species import without_ozone

LISTS = "observations", "species"  # of tables, each with a name


def explain(error: Any, tables: dict[str, Any]) -> str:
    place = list(error["loc"])
    if len(place) > 1 and place[0] in LISTS:
        listed = tables[place[0]]
        table = (without_ozone(listed) if place[0] == "species" else listed)[place[1]]
        place[1] = table.get("name", place[1]) if isinstance(table, dict) else place[1]
    key = ".".join(map(str, place))
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}{_suggestion(error['loc'])}"
    cause = {
        "model_type": f"should be a table, under [{key}]",
        "list_type": "should be a list" + f", each under [[{key}]]" * (key in LISTS),
    }.get(error["type"]) or re.sub("^(Value error,|Input) ", "", error["msg"])
    if isinstance(error["input"], dict) or (key == "species" and error["type"] == "value_error"):
        return f"{key}: {cause}" if key else cause
    value = error["input"]
    if error["type"] in ("float_type", "int_type") and isinstance(value, str):
        cause += ", without quotes"
    return f"{key} = {repr(value) if isinstance(value, str) else value}: {cause}"


def _suggestion(place: tuple[str | int, ...]) -> str:
    """The nearest key in the same table, or else in any."""
    *table, typed = (part for part in place if isinstance(part, str))
    keys = list(_keys(Settings))
    beside = [key for key in keys if list(key[:-1]) == table]
    for candidates, cutoff in (beside, 0.7), (keys, 0.85), (beside, 0.5):
        names = {key[-1]: ".".join(key) for key in reversed(candidates)}
        if close := difflib.get_close_matches(typed.lower(), names, 1, cutoff):
            return f"; did you mean {names[close[0]]}?"
    return f"; the keys there are {', '.join(key[-1] for key in beside)}"


def _keys(table: type[Section]) -> Iterator[tuple[str, ...]]:
    for name, field in table.model_fields.items():
        yield (name,)
        for kind in field.annotation, *get_args(field.annotation):
            if isinstance(kind, type(Section)) and issubclass(kind, Section):
                yield from ((name, *key) for key in _keys(kind))
