"""Ozonesondes in NASA Ames format 2160, as NDACC and NILU keep them.

The header names the variables of a sample and those of a whole flight (the auxiliary ones), each
with a scale and a missing value. A list of numbers may run over several lines.
"""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obsops.profiles import Profiles
from obsops.readers import text
from obsops.readers.formats._cell import NUMBER, Cell
from obsops.readers.formats._sonde import Ascent, in_pa, require_whole
from obsops.readers.skipping import FileFilter
from transport.exceptions import InputError
from transport.times import HOUR

NAME, STORAGE, OPTIONS = "nasa-ames", "text", ("wanted",)

_FIRST = re.compile(r"\s*(\d{1,3})\s+(1001|10[12]0|[234]010|2110|2160|2310)(\s|$)", re.A)
_LATEST_LAUNCH = 48  # hours after the start of the file's date
_UNIT = re.compile(r"[(\[]\s*(.*?)\s*[)\]]")
_PATTERNS = {
    "pressure": r"(air |atmospheric )?pressure( at observation)?\s*([(\[]|$)",
    "ozone partial pressure": r"(ozone|o3) partial pressure\s*([(\[]|$)",
    "launch time in UT hours": r"launch time.*\b(UTC?|GMT) hours",
    "latitude in degrees north": r"(?!.*\b(south|s)\b)(north |station )?latitude.*deg",
    "longitude in degrees east": r"(?!.*\b(west|w)\b)(east |station )?longitude.*deg",
}


class _Variable(NamedTuple):
    label: Cell
    place: int
    scale: float = 1
    missing: float = np.nan

    def value(self, record: list[Cell]) -> float:
        raw = record[self.place].number()
        return np.nan if raw == self.missing else raw * self.scale

    def within(self, record: list[Cell], low: float, high: float) -> float:
        if not low <= (value := self.value(record)) <= high:
            cell = record[self.place]._replace(name=self.label.text)
            cell.refuse(f"is missing, or not between {low:g} and {high:g}")
        return value

    def in_pa(self) -> float:
        if not (unit := _UNIT.search(self.label.text)):
            self.label.refuse("has no unit")
        return in_pa(Cell(self.label.line, "the unit", unit[1]))


class _Lines:
    """The lines of a file, taken in turn. `what` names the part that is expected."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._lines, self.number, self.line, self.previous = text.lines(stream), 0, "", ""

    def advance(self) -> bool:
        self.previous, self.line = self.line, next(self._lines, "")
        self.number += bool(self.line)
        return bool(self.line)

    def skip_to_text(self) -> bool:
        while self.advance() and not self.line.strip():
            pass
        return bool(self.line)

    def string(self, what: str) -> Cell:
        if not self.advance():
            raise InputError(f"line {self.number}: expected {what}, but the file ends")
        return Cell(self.number, what, " ".join(self.line.split()))

    def strings(self, count: int, what: str) -> list[Cell]:
        return [self.string(what) for _ in range(count)]

    def record(self, count: int, what: str, *, remarks: bool = False) -> list[Cell]:
        cells: list[Cell] = []
        start = self.number + 1
        while len(cells) < count:
            words = self.string(f"the end of {what}").text.split()
            cells += [Cell(self.number, f"in {what},", word) for word in words]
        if len(cells) > count and not (remarks and not NUMBER.fullmatch(cells[count].text)):
            raise InputError(f"line {start}: damaged: expected {count} numbers for {what}")
        return cells[:count]

    def numbers(self, count: int, what: str) -> list[float]:
        return [cell.number() for cell in self.record(count, what, remarks=True)]

    def count(self, what: str, low: int = 0, high: int = 9999) -> int:
        return int(self.record(1, f"the number of {what}", remarks=True)[0].within(low, high))


def recognises(head: bytes) -> bool:
    # NDACC puts a line of its own first.
    return any(_FIRST.match(line) for line in text.decode(head).lstrip().splitlines()[:2])


def read(stream: io.BufferedReader, wanted: FileFilter) -> Iterator[Profiles]:
    """A table for each flight; a file may hold several of one day."""
    lines = _Lines(stream)
    day, end = _date(lines)
    if wanted.excludes(day, day + _LATEST_LAUNCH * HOUR):
        return
    sampled, auxiliary, strings = _variables(lines, end)
    pressure, ozone, launch, lat, lon = (
        _find(variables, what)
        for variables, what in zip([sampled] * 2 + [auxiliary] * 3, _PATTERNS, strict=True)
    )
    scales = pressure.in_pa(), ozone.in_pa()
    lines.string("the station's name")
    while True:
        facts = lines.record(len(auxiliary), "the flight's description")
        time = day + round(launch.within(facts, 0, _LATEST_LAUNCH) * HOUR)
        place = lat.within(facts, -90, 90), lon.within(facts, -180, 360)
        levels = int(facts[0].within(1, 1e6))  # whatever its name, and even if it looks missing
        lines.strings(strings, "the end of the flight's description")
        numbers, samples = [], []
        for level in range(1, levels + 1):
            record = lines.record(len(sampled), f"level {level} of {levels}")
            numbers.append(record[0].line)
            samples.append((pressure.value(record), ozone.value(record)))
        require_whole(lines.number, lines.line, lines.previous)
        yield Ascent(numbers, *(np.array(samples) * scales).T).profile(time, *place)
        if not lines.skip_to_text():
            return
        words = lines.line.split()  # the next station's name
        if len(words) > 1 and all(NUMBER.fullmatch(word) for word in words):
            raise InputError(f"line {lines.number}: more than the {levels} levels announced")


def _date(lines: _Lines) -> tuple[int, int]:
    """The day, and the number of the header's last line."""
    while not (first := _FIRST.match(lines.string("the header").text)):
        pass
    if first[2] != "2160":
        raise InputError(f"line {lines.number}: NASA Ames format {first[2]}; only 2160 can be read")
    end = lines.number - 1 + int(first[1])
    lines.strings(5, "the date")
    dates = lines.record(6, "the dates", remarks=True)
    return Cell(lines.number, "the date", " ".join(cell.text for cell in dates[:3])).midnight(), end


def _variables(lines: _Lines, end: int) -> tuple[list[_Variable], list[_Variable], int]:
    """The variables of a sample and of a flight, and how many strings follow those."""
    lines.strings(2, "the variables")  # the spacing of levels, and the length of a station's name
    axis, _ = lines.strings(2, "the variable")

    count = lines.count("variables", 1)
    scales, missing = lines.numbers(count, "the scales"), lines.numbers(count, "the missing values")
    labels = lines.strings(count, "the variable")
    sampled = [_Variable(axis, 0), *map(_Variable, labels, range(1, count + 1), scales, missing)]

    total = lines.count("auxiliary variables", 1)
    strings = lines.count("auxiliary strings", 0, total - 1)
    count = total - strings
    scales, missing = lines.numbers(count, "the scales"), lines.numbers(count, "the missing values")
    lines.numbers(strings, "the strings' lengths")
    lines.strings(strings, "the missing strings")
    labels = lines.strings(total, "the auxiliary variable")
    auxiliary = list(map(_Variable, labels, range(count), scales, missing))

    for kind in "special", "normal":
        lines.strings(lines.count(f"{kind} comments"), "the end of the comments")
    if lines.number != end:
        raise InputError(f"line {lines.number}: damaged: the header should end at line {end}")
    return sampled, auxiliary, strings


def _find(variables: list[_Variable], what: str) -> _Variable:
    found = [v for v in variables if re.match(_PATTERNS[what], v.label.text, re.I)]
    if not found:
        raise InputError(f"not an ozonesonde that can be read: the header names no {what}")
    if len(found) > 1:
        found[1].label.refuse(f"is a second {what}")
    return found[0]
