"""The manual against the code: run-file keys and defaults, commands and flags, links, exports."""

import re
import tomllib
from datetime import date, time
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

import reanalysis
from reanalysis.cli import app
from reanalysis.runfile.fields import duration
from reanalysis.runfile.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def keys_of(model, prefix=""):
    """Each key of the run file, with its field."""
    for name, field in model.model_fields.items():
        kinds = field.annotation, *get_args(field.annotation)
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if inner and name != "blacklist":
            yield from keys_of(inner[0], f"{prefix}{name}.")
        else:
            yield prefix + name, field


def documented():
    """Each key of the reference, with what it gives as the default."""
    prefix, found = "", {}
    page = (ROOT / "docs" / "reference" / "run-file.md").read_text("utf-8")
    for line in page.partition("## What may change")[0].splitlines():
        if line.startswith("## "):
            prefix = f"{line[3:].lower()}."
        elif line.startswith("| `"):
            names, defaults = (re.findall("`([^`]+)`", cell) for cell in line.split("|")[1:3])
            for n, name in enumerate(names):
                found[prefix + name] = defaults[n % len(defaults)] if defaults else None
    return found


def commands(group=None, prefix=""):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
            yield prefix + name, flags


def test_the_reference_has_every_key_and_no_other():
    assert set(documented()) - {"observations.bias"} == set(dict(keys_of(Settings)))


def test_the_reference_s_defaults_are_the_code_s():
    fields, compared = dict(keys_of(Settings)), 0
    for key, written in documented().items():
        if written is None or key in (
            "filter.correlation_length",
            "observations.error",
            "observations.max_sza",
        ):
            continue  # these depend on other keys
        given = tomllib.loads(f"value = {written}")["value"]
        default = fields[key].get_default(call_default_factory=True, validated_data={})
        if isinstance(given, str) and isinstance(default, int | time):
            default = duration(default) if isinstance(default, int) else f"{default:%H:%M}"
        assert default in (given, [given]), key
        compared += isinstance(given, int | float | str | date)
    assert compared > 50


def test_every_command_is_a_function_and_is_in_the_manual_with_its_flags():
    known = dict(commands())
    exported = {name.replace(" ", "_") for name in known} | {"check", "forecast_skill"}
    exported |= {"InputError", "Session"}
    assert set(reanalysis.__all__) == exported
    assert [flag for flags in known.values() for flag in flags if flag not in MANUAL] == []
    assert [name for name in known if f"reanalysis {name}" not in MANUAL] == []
    for name, flags in known.items():
        for usage in re.findall(rf"reanalysis {name}\b([^`\n]*(?:\n {{10,}}[^\n]*)*)", MANUAL):
            assert set(re.findall(r"--[a-z-]+", usage.partition("&&")[0])) <= flags, usage


def prose(page):
    """A page without its blocks of code, whose comments would pass for headings."""
    return re.sub("```.*?```", "", page.read_text("utf-8"), flags=re.S)


def links(page):
    """The file and anchor of each link or picture that stays within the repository."""
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', prose(page)):
        yield (page.parent / (target or page.name)).resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", prose(path).lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert anchors.count(anchor) == 1, f"{path.name}#{anchor}"


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert {page.resolve() for page in others} - {path for path, _ in links(readme)} == set()


def test_the_modules_and_studies_that_the_manual_names_exist():
    folders = "reanalysis|obsops|transport|studies|tests"
    paths = re.findall(rf"`((?:{folders})/[\w/.]*)`", MANUAL)
    modules = re.findall(r"\b(?:studies|benchmarks)(?:\.\w+)+", MANUAL)
    paths += [module.replace(".", "/") + ".py" for module in modules]
    assert len(paths) > 50
    assert [path for path in paths if not (ROOT / path).exists()] == []
