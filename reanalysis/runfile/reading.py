"""From a TOML file and the command line's overrides to `Settings`, and back to TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from obsops import readers
from obsops.readers.containers import naming
from reanalysis.runfile.memory import check_memory
from reanalysis.runfile.mistakes import LISTS, explain
from reanalysis.runfile.paths import make_paths_absolute
from reanalysis.runfile.settings import Settings
from reanalysis.runfile.syntax import read_tables
from transport import plugins
from transport.exceptions import InputError, did_you_mean, naming_argument
from transport.memory import machine_memory
from transport.species import key_of, plugin


def load(source: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> Settings:
    """The settings of a run file, with dotted keys overridden and paths made absolute.

    A mapping stands for a run file in the working directory.
    """
    if isinstance(source, Mapping):
        path, tables = Path("settings"), as_toml(source)
    elif isinstance(source, str | PathLike):
        tables = read_tables(path := Path(source))
    else:
        raise InputError(f"settings: should be a mapping or a run file's path, not {type(source)}")
    if not isinstance(overrides, Mapping):
        raise InputError('set: should be a mapping, as in {"grid.dlat": 4.0}')
    for key, value in overrides.items():
        _override(tables, key, as_toml(value))
    with naming(str(path)):
        _add_plugins_keys(tables.get("species"))
    try:
        tables = Settings.model_validate(tables).model_dump()
    except ValidationError as error:
        # A mistyped key is the likely cause of whatever else is wrong.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{path}: {explain(first, tables)}") from None

    with naming(str(path)):
        make_paths_absolute(tables, path.absolute().parent)
        settings = Settings.model_validate(tables)
        check_memory(settings, machine_memory())
        _check_names(settings)
    return settings


def to_toml(settings: Settings) -> str:
    """A run file that gives `settings` from any folder, with every default written out."""
    return tomli_w.dumps(settings.model_dump(exclude_none=True))


def from_toml(resolved: str) -> Settings:
    """The inverse of `to_toml`."""
    tables = tomllib.loads(resolved)
    absent: dict[str, Any] = {"zonal_factors": [], "meridional_factors": [], "growth_floor": 0.0}
    tables["filter"] = absent | tables.get("filter", {})  # the first release had none of these
    return Settings.model_validate(tables)


def overridden(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """`settings` with dotted keys changed to valid values."""
    tables = settings.model_dump()
    for key, value in overrides.items():
        _override(tables, key, value)
    return Settings.model_validate(tables)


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
    return file.read_text("utf-8").replace('"../data/', '"data/')  # beside wherever it is saved


def as_toml(value: Any) -> Any:
    """A copy, in the types that a run file gives."""
    if isinstance(value, Mapping):
        return {key: as_toml(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_toml(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, PathLike) else value


def _add_plugins_keys(species: Any) -> None:
    """They go into the settings, so that a run's stores open without the plug-in."""
    for table in species if isinstance(species, list) else ():
        if isinstance(table, dict) and isinstance(name := table.get("plugin"), str):
            with naming_argument(f"species.{table.get('name')}.plugin"):
                table |= as_toml(plugin.keys(name)) | table


def _check_names(settings: Settings) -> None:
    """Not in the settings' own checks, since a store has to open without its plug-ins."""
    schemes, scheme = (
        ["linear", "none", *plugins.installed(plugins.CHEMISTRY)],
        settings.chemistry.scheme,
    )
    choices = [("chemistry.scheme", scheme, schemes)]
    for table in (table for table in settings.observations if table.format):
        formats = [reader.NAME for reader in readers.registry()]
        choices.append((f"observations.{table.name}.format", str(table.format), formats))
    for key, name, known in choices:
        if name not in known:
            raise InputError(
                f"{key}: {name!r} is none of {', '.join(known)}{did_you_mean(name, known)}"
            )
    if scheme in schemes[2:] and settings.grid.levels == 1:
        raise InputError(f"chemistry.scheme: {scheme} needs grid.levels above 1")


def _override(tables: dict[str, Any], key: str, value: Any) -> None:
    """In a list, a part of `key` is a position from 0 or the `name` of a table."""
    node: Any = tables
    parts = key.strip().split(".")
    for depth, part in enumerate(parts, 1):
        place: str | int = part
        if isinstance(node, list):
            names = [item.get("name") if isinstance(item, dict) else None for item in node]
            if parts[0] == "species":  # whose names may be in any case
                part = (
                    next((name for name in names if key_of(str(name)) == key_of(part)), part)
                    or part
                )
            if part not in names and not (part.isdecimal() and int(part) < len(node)):
                known = ", ".join(str(name or n) for n, name in enumerate(names)) or "none"
                raise InputError(f"{key}: the run file has no entry {part!r}; it has {known}")
            place = names.index(part) if part in names else int(part)
        elif isinstance(node, dict):
            node.setdefault(part, [] if part in LISTS else {})
        else:
            raise InputError(f"{key}: {'.'.join(parts[: depth - 1])} is a value, not a table")
        if depth == len(parts):
            node[place] = value
        node = node[place]
