"""From a TOML file and the command line's overrides to `Settings`, and back to TOML."""

import difflib
import glob
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import ValidationError

from obsops.readers import text
from reanalysis.runfile.settings import Settings, Table
from transport.errors import InputError

_MAX_BYTES = 10_000_000


def load(path: Path, overrides: Mapping[str, Any]) -> Settings:
    """The settings of a run file, with dotted keys overridden and paths made absolute."""
    tables = _read(path)
    for key, value in overrides.items():
        _override(tables, key, value)
    try:
        tables = Settings.model_validate(tables).model_dump()
    except ValidationError as error:
        # A mistyped key is the likely cause of whatever else is wrong.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first, tables)}") from None

    base = path.absolute().parent
    named = *tables["observations"], tables["meteorology"], tables["ground"]
    for patterns in *(table["files"] for table in named), tables["chemistry"]["table"]:
        patterns[:] = [_absolute(pattern, base) for pattern in patterns]
    for table in tables["initial"], *(table["bias"] for table in tables["observations"]):
        if table and table["file"]:
            table["file"] = os.path.realpath(base / _home(table["file"]))
    return Settings.model_validate(tables)


def to_toml(settings: Settings) -> str:
    """A run file that gives `settings` from any folder, with every default written out."""
    return tomli_w.dumps(settings.model_dump(exclude_none=True))


def from_toml(resolved: str) -> Settings:
    """The inverse of `to_toml`."""
    return Settings.model_validate(tomllib.loads(resolved))


def parse_value(value: str) -> Any:
    """The value of a `--set`: TOML, or else a plain string."""
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return value


def parse_years(years: str | int) -> dict[str, str]:
    """The overrides that "2005" or "1978-2016" stands for."""
    found = re.fullmatch(r"\s*(\d{4})(?:\s*[-–]\s*(\d{4}))?\s*", str(years))
    if not found:
        raise InputError(f"years: {years!r} should be like 2005 or 1978-2016")
    return {"period.start": f"{found[1]}-01-01", "period.end": f"{found[2] or found[1]}-12-31"}


def bundled(name: str) -> str:
    """The text of a run file that comes with the package."""
    folder = resources.files("reanalysis") / "runs"
    if not folder.is_dir():  # a checkout keeps them at its top
        folder = Path(__file__).parents[2] / "runs"
    files = {f.name.removesuffix(".toml"): f for f in folder.iterdir() if f.name.endswith(".toml")}
    if (file := files.get(name.removesuffix(".toml"))) is None:
        raise InputError(f"no bundled run file is named {name!r}: try {', '.join(sorted(files))}")
    return file.read_text("utf-8")


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES)
        if len(content) == _MAX_BYTES:
            raise InputError(f"{path}: too large for a run file")
        source = content.decode(text.encoding_of(content))
        if not source.strip():
            raise InputError(
                f"{path}: the file is empty; `reanalysis init` prints one to start from"
            )
        return tomllib.loads(source)
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text, so not a TOML run file") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    """In a list, a part of `key` is a position from 0 or the `name` of a table."""
    node: Any = tables
    parts = key.strip().split(".")
    for depth, part in enumerate(parts, 1):
        place: str | int = part
        if isinstance(node, list):
            names = [item.get("name") if isinstance(item, dict) else None for item in node]
            if part not in names and not (part.isdecimal() and int(part) < len(node)):
                known = ", ".join(str(name or n) for n, name in enumerate(names)) or "none"
                raise InputError(f"{key}: the run file has no entry {part!r}; it has {known}")
            place = names.index(part) if part in names else int(part)
        elif isinstance(node, dict):
            node.setdefault(part, [] if part == "observations" else {})
        else:
            raise InputError(f"{key}: {'.'.join(parts[: depth - 1])} is a value, not a table")
        if depth == len(parts):
            node[place] = value
        node = node[place]


def _home(name: str) -> str:
    return os.path.expanduser(name)  # noqa: PTH111  (pathlib's raises for an unknown user)


def _absolute(pattern: str, base: Path) -> str:
    pattern = _home(pattern)
    if not glob.has_magic(pattern) or (base / pattern).exists():
        return os.path.realpath(base / pattern)
    parts = Path(pattern).parts
    plain = next(n for n, part in enumerate(parts) if glob.has_magic(part))
    return str(Path(glob.escape(os.path.realpath(base.joinpath(*parts[:plain]))), *parts[plain:]))


def _explain(error: Any, tables: dict[str, Any]) -> str:
    place = list(error["loc"])
    if place[:1] == ["observations"] and len(place) > 1:
        table = tables["observations"][place[1]]
        place[1] = table.get("name", place[1]) if isinstance(table, dict) else place[1]
    key = ".".join(map(str, place))
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}{_suggestion(error['loc'])}"
    cause = {
        "model_type": f"should be a table, under [{key}]",
        "list_type": "should be a list" + ", each under [[observations]]" * (key == "observations"),
    }.get(error["type"]) or re.sub("^(Value error,|Input) ", "", error["msg"])
    if isinstance(error["input"], dict):
        return f"{key}: {cause}" if key else cause
    value = error["input"]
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


def _keys(table: type[Table]) -> Iterator[tuple[str, ...]]:
    for name, field in table.model_fields.items():
        yield (name,)
        for kind in field.annotation, *get_args(field.annotation):
            if isinstance(kind, type(Table)) and issubclass(kind, Table):
                yield from ((name, *key) for key in _keys(kind))
