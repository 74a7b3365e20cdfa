"""The time that each map of another provider stands for.

A mean that is taken for a snapshot, or the reverse, gives a scatter many times too large. So where
the files leave that in doubt, the user has to say.
"""

import logging
from itertools import pairwise

import numpy as np

from transport.cf.maps import KINDS, Map, freshest, kind_by_spacing
from transport.exceptions import InputError
from transport.times import iso

_ASK = "say what they are with --maps monthly, daily or snapshots"

log = logging.getLogger(__name__)


def settled(maps: list[Map], kind: str | None) -> list[Map]:
    """All in order, and of the `kind` given. Those in doubt are judged by their spacing."""
    maps = freshest(maps)
    if kind is not None:
        if kind not in KINDS:
            raise InputError(f"maps: {kind!r} should be monthly, daily or snapshots")
        maps = [each.taken_as(kind) for each in maps]
    elif unclear := [each for each in maps if each.doubt]:
        means = any(each.doubt == "mean" for each in unclear)
        if not (kind := kind_by_spacing(np.array([each.start for each in unclear]), means)):
            raise InputError(f"{unclear[0].file}: its maps have no time bounds; {_ASK}")
        meaning = kind if kind == "snapshots" else f"{kind} means"
        log.warning("Maps without time bounds are taken as %s. If not, %s.", meaning, _ASK)
        maps = [each.taken_as(kind) if each.doubt else each for each in maps]
    maps.sort()
    for one, other in pairwise(maps):
        if one.start == other.start:
            raise InputError(
                f"{other.file}: has a map of the same time as {one.file}"
                if one.file != other.file
                else f"{one.file}: has two maps for {iso(one.start)}"
            )
    return maps
