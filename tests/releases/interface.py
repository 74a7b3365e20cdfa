"""What a program can rely on: the public names, arguments, flags, run-file keys and make targets.

Each is described in plain data, so that a release's description can be kept and compared.
"""

import dataclasses
import inspect
import re
from math import inf
from pathlib import Path

import typer

import reanalysis
from reanalysis.calibration.tuning.result import Tuning
from reanalysis.cli import app
from reanalysis.fetching.driver import Fetched
from reanalysis.runfile.settings import Settings
from reanalysis.runner.preflight.outlook import Outlook
from reanalysis.runner.status import RunStatus
from reanalysis.store.tally import Fit

ROOT = Path(reanalysis.__file__).parents[1]
RETURNED = RunStatus, Fit, Outlook, Fetched, Tuning


def describe():
    """Each part's name, with the limits on its use."""
    for name in reanalysis.__all__:
        yield f"name {name}", {}
        if inspect.isfunction(function := getattr(reanalysis, name)):
            yield from _arguments(function)
    for name, member in vars(reanalysis.Session).items():
        if name == "__init__" or not name.startswith("_"):
            yield f"name Session.{name}", {}
            yield from _arguments(member) if inspect.isfunction(member) else ()
    for kind in RETURNED:
        yield from ((f"attribute {kind.__name__}.{name}", {}) for name in _attributes(kind))
    yield from _commands(typer.main.get_command(app), "reanalysis")
    schema = Settings.model_json_schema()
    yield from _keys(schema, schema["$defs"], "")
    yield from ((f"run file {path.stem}", {}) for path in sorted((ROOT / "runs").glob("*.toml")))
    for target in re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M):
        yield f"make {target}", {}


def broken(released, now):
    """The parts that a program written against the `released` ones could no longer use."""
    changed = [name for name in released if name not in now or _narrower(released[name], now[name])]
    owners = {name.partition(":")[0] for name in released}
    demanded = [name for name in now if now[name].get("required") and name not in released]
    return changed + [name for name in demanded if name.partition(":")[0] in owners]


def _narrower(was, now):
    return (
        now.get("required", False) > was.get("required", False)
        or now.get("least", -inf) > was.get("least", -inf)
        or now.get("most", inf) < was.get("most", inf)
        or ("words" in now and not set(was.get("words", [None])) <= set(now["words"]))
        or any(now.get(key) != was[key] for key in ("place", "default", "takes") if key in was)
    )


def _arguments(function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        limits = {} if each.kind is each.KEYWORD_ONLY else {"place": place}
        if each.default is not each.empty:
            limits["default"] = repr(each.default)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            limits["required"] = True
        yield f"name {function.__qualname__}: {each.name}", limits


def _attributes(kind):
    names = {field.name for field in dataclasses.fields(kind)} | set(vars(kind))
    return sorted(name for name in names if not name.startswith("_"))


def _commands(command, name):
    yield name, {}
    for word, each in getattr(command, "commands", {}).items():
        yield from _commands(each, f"{name} {word}")
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            flags, many = [f"argument {arguments.index(each) + 1}"], each.nargs != 1
        else:
            flags, many = each.opts + each.secondary_opts, each.multiple
        takes = "nothing" if getattr(each, "is_flag", False) else "many" if many else "one"
        yield from ((f"{name}: {f}", {"required": each.required, "takes": takes}) for f in flags)


def _keys(node, tables, key):
    """For each dotted key: the words that it may be, or its bounds."""
    if "$ref" in node:
        node = tables[node["$ref"].rpartition("/")[2]]
    for name, each in node.get("properties", {}).items():
        yield from _keys(each, tables, f"{key}.{name}".lstrip("."))
    for each in node.get("anyOf", []) + ([node["items"]] if "items" in node else []):
        yield from _keys(each, tables, key)
    if node.get("type") in ("string", "number", "integer", "boolean"):
        limits = {
            "words": node.get("enum", [node["const"]] if "const" in node else None),
            "least": node.get("minimum", node.get("exclusiveMinimum")),
            "most": node.get("maximum", node.get("exclusiveMaximum")),
        }
        yield f"key {key}", {name: limit for name, limit in limits.items() if limit is not None}
