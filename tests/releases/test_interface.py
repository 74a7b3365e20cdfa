"""A program written against a release works in every later one."""

import json
from pathlib import Path

import pytest

from tests.releases import interface

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))
NOW = dict(interface.describe())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_nothing_that_was_released_has_gone_or_narrowed(release):
    assert interface.broken(json.loads(release.read_text()), NOW) == []


@pytest.mark.parametrize(
    ("part", "limits"),
    [
        ("make lint", None),
        ("name omf: by", {"place": 2, "default": "'instrument'"}),
        ("name omf: by", {"place": 1, "default": "'month'"}),
        ("name omf: unheard_of", {"required": True}),
        ("reanalysis omf: --csv", {"required": False, "takes": "one"}),
        ("key grid.precision", {"words": ["float32"]}),
        ("key grid.levels", {"least": 1, "most": 60}),
    ],
)
def test_a_break_is_noticed(part, limits):
    later = {name: each for name, each in (NOW | {part: limits}).items() if each is not None}
    assert interface.broken(NOW, later) == [part]
