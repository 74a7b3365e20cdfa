"""Run files as Windows saves them, and their limits."""

import re

import pytest

from reanalysis.runfile import reading, syntax
from transport.exceptions import InputError

CLEAN = """# Météo, 5° grid; "quotes" and C:\\new in a comment
[initial]
file = "maps/first.nc"
[[observations]]
name = "Tromsø \\"B\\""
files = ["data/new/*.csv", "data/users/t.csv", "b/"]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "run.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reading.load(path, {})

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, end):
    settings = load(CLEAN.replace("\n", end).encode(encoding))
    assert settings == load(CLEAN)
    assert settings.instruments == ['Tromsø "B"']


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("/", "\\"),
        CLEAN.replace("/", "\\\\"),
        re.sub(r'"([\w/*.]*/[\w*.]*)"', r"'\1'", CLEAN).replace("/", "\\"),
        "```toml\n" + CLEAN.replace(" = ", "\xa0= ") + "```\n",
    ],
    ids=["single", "doubled", "literal", "pasted"],
)
def test_backslashes_and_pasted_text(load, content):
    assert load(content) == load(CLEAN)


def test_backslashes_on_the_command_line():
    assert syntax.parse_value(r'["data\new", "a\\b"]') == [r"data\new", r"a\b"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (r'initial.file = "C:\data\new"', r"initial.file: C:\data\new is on a Windows drive"),
        (r'ground.files = "\\server\ozone"', "ground.files: " + r"\\server\ozone is on a Windows"),
        (r"initial.file = data\new", "put a path in quotes"),
        ("\ninitial.file = “a.nc”\n", "line 2, column 16); replace the curly quotes"),
        ('initial.file = "a.nc”', "curly quotes"),
        ('grid.dlat = "2"', "without quotes"),
        (r"{\rtf1\ansi [grid]}", "not plain text"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * 100_001, "line 1: longer than the limit"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_refusals(load, content, cause):
    with pytest.raises(InputError, match=f"run.toml: .*{re.escape(cause)}"):
        load(content)


def test_grids_that_cannot_fit_in_memory(load, monkeypatch):
    monkeypatch.setattr(reading, "machine_memory", lambda: 8e9)
    layered = 'meteorology.source = "none"\ngrid.levels = 44\n'
    fine = "{0}.dlat = 0.1\n{0}.dlon = 0.1\n".format
    assert load(fine("grid")).grid.dlat == load(layered + fine("output")).output.dlat == 0.1
    with pytest.raises(InputError, match=r"grid: with 285,120,000 cells .* 46\.6 GB .* use 8\.0"):
        load(layered + fine("grid"))
    with pytest.raises(InputError, match=r"run\.toml: output: with 285,120,000 cells"):
        load(layered + fine("output") + 'output.ozone = "model"')


def test_the_short_forms_of_a_blacklist(load):
    ground = load('ground.blacklist = ["Maitri", { station = 400, years = 2006 }]').ground
    assert ground.banned_years == {"Maitri": [], "400": [2006]}
    with pytest.raises(InputError, match=r"years\.0 = 6"):
        load("ground.blacklist = [{ station = 400, years = [6] }]")
