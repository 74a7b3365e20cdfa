"""Monthly numbers in text: a year to a line, or a month to a line."""

import io
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from obsops.readers import text
from transport.exceptions import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.A | re.I)
_MARK_OR_DATE = re.compile(r"9999|\d{4}-(\d{4}|\d\d(-\d\d)?)")
_GAPS = "", "nan", "na", "n/a", "#n/a"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"


class Line(NamedTuple):
    number: int
    text: str
    ended: bool  # only a file's last line can lack its line end

    @property
    def cells(self) -> list[str]:
        """Split at a spreadsheet's separators, which may enclose an empty cell, or at blanks."""
        row = self.text.replace('"', "")
        if ";" in row:
            cells = row.replace(",", ".").split(";")
        elif re.match(r"\s*[\w.]+\s*,", row):
            cells = row.split(",")
        elif "\t" in row and not re.search(r"\S +\S", row):
            cells = row.lstrip().split("\t")
        else:
            cells = re.sub(r"(?<=\d)-", " -", row).split()  # CPC's -999.9 touches its neighbour
        cells = [cell.strip() for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return cells

    @property
    def is_row(self) -> bool:
        """It begins with a year, or is numbers whose year is mistyped."""
        first, *rest = self.cells
        numeric = len(rest) > 1 and all(map(_NUMBER.fullmatch, rest))
        mistyped = numeric and re.search(r"\d|^$", first) and not first.startswith("#")
        return bool(re.fullmatch(r"\d{4}(\.\d*)?", first) or mistyped)

    def numbers(self) -> list[float]:
        """NaN for an empty cell."""
        for cell in (cells := self.cells):
            if not _NUMBER.fullmatch(cell) and cell.lower() not in _GAPS:
                raise self.error(f"expected a number, found {cell[:20]!r}")
        return [math.nan if cell.lower() in _GAPS else float(cell) for cell in cells]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")


class Row(NamedTuple):
    place: str  # for messages, such as "line 3"
    year: float
    month: float
    values: list[float]


def lines_of(stream: io.BufferedReader) -> list[Line]:
    """Those that are not blank."""
    found = []
    for number, line in enumerate(text.lines(stream), 1):
        plain = line.replace("\xa0", " ").replace("−", "-").rstrip("\x1a\n")
        if plain.strip(" \t;,"):
            found.append(Line(number, plain, line.endswith(("\n", "\x1a"))))
    return found


def monthly(lines: list[Line]) -> Iterator[Row]:
    """A year and its twelve values to a line, or a year, a month and its value."""
    rows = _first_table(lines)
    if any(len(row.cells) > 3 for row in rows):
        yield from _by_year(lines, rows)
    else:
        yield from _by_month(rows, 3, "a year, a month and its value")


def fluxes(lines: list[Line]) -> Iterator[Row]:
    """As `monthly`, or NRC's own file, which adds the adjusted and absolute fluxes."""
    rows = _first_table(lines)
    width = max((len(row.cells) for row in rows), default=0)
    if width != 5 and not (width == 4 and _has(lines, "obsflux")):
        return monthly(lines)
    for line in lines:
        words = [cell.lower() for cell in line.cells]
        if "obsflux" in words and len(words) == 5 and words[2] != "obsflux":
            raise line.error("expected Obsflux in the third column")
    return _by_month(rows, 5, "a year, a month and three fluxes")


def optical_depths(lines: list[Line]) -> Iterator[Row]:
    """The middle of the month in years, then the global, northern and southern means."""
    if not _has(lines, r"year/mon\W+global"):
        raise InputError("expected the heading 'year/mon global', as in NASA GISS's tau.line")
    rows = _first_table(lines)
    for row in rows:
        time, depth, *_ = _counted(row, 4, "a time and three means")
        if not 0.1 < time % 1 * 12 % 1 < 0.9:
            raise row.error(f"expected the middle of a month, such as 1991.458, found {time:g}")
        yield Row(f"line {row.number}", time // 1, time % 1 * 12 // 1 + 1, [depth])
    _check_end(rows)


def _by_month(rows: list[Line], count: int, meaning: str) -> Iterator[Row]:
    for row in rows:
        year, month, value, *_ = _counted(row, count, meaning)
        yield Row(f"line {row.number}", year, month, [value])
    _check_end(rows)


def _by_year(lines: list[Line], rows: list[Line]) -> Iterator[Row]:
    """The latest year may stop early. PSL puts its mark for a gap on the line after the table."""
    _check_months(lines)
    after = [line.cells for line in lines if rows and line.number > rows[-1].number]
    marks = [float(c[0]) for c in after[:1] if len(c) == 1 and _NUMBER.fullmatch(c[0])]
    latest = max((row.cells[0] for row in rows), default="")
    for row in rows:
        # A spreadsheet's empty cells at the end of a row are gaps, in any year.
        separated = max(map(row.text.count, ";,\t")) == 12
        count = len(row.cells)
        short = count < 13 and (separated or row.cells[0] == latest)
        year, *values = _counted(row, count if short else 13, "a year and twelve months")
        if short and not separated:
            _check_alignment(row, rows)
        for month, value in enumerate(values, 1):
            yield Row(f"line {row.number}", year, month, [math.nan if value in marks else value])
    _check_end(rows)


def _first_table(lines: list[Line]) -> list[Line]:
    """The rows. CPC's files hold the index twice or more, each time under a heading."""
    rows: list[Line] = []
    for before, line in zip([None, *lines], lines, strict=False):
        is_span = not rows and re.fullmatch(r"\d{4} \d{4}", " ".join(line.cells))  # PSL's years
        if is_span or not line.is_row or _MARK_OR_DATE.fullmatch(line.text.strip()):
            continue
        if rows and before is not rows[-1] and line.cells[0] == rows[0].cells[0]:
            heading = [each for each in lines if rows[-1].number < each.number < line.number]
            if _has(heading, r"\bjan"):
                break
        rows.append(line)
    return rows


def _counted(row: Line, count: int, meaning: str) -> list[float]:
    if len(numbers := row.numbers()) != count:
        raise row.error(f"expected {count} numbers ({meaning}), found {len(numbers)}")
    return numbers


def _has(lines: list[Line], pattern: str) -> bool:
    return any(re.search(pattern, line.text, re.I) for line in lines)


def _check_months(lines: list[Line]) -> None:
    for line in lines:
        words = re.findall("([a-z]{3})[a-z]*", line.text.lower())
        months = [word for word in words if word in _MONTHS]
        # The MEI's seasons of two months begin with DECJAN.
        if len(months) > 6 and " ".join(months) != _MONTHS and "decjan" not in line.text.lower():
            raise line.error("expected the months from January to December, in that order")


def _check_alignment(short: Line, rows: list[Line]) -> None:
    """In aligned columns, a blank cell would move the later values to earlier months."""

    def ends(row: Line) -> tuple[int, ...]:
        return tuple(found.end() for found in _NUMBER.finditer(row.text))

    others, own = {ends(row) for row in rows if row is not short}, ends(short)
    for full in others if len(others) == 1 else ():
        if set(own) <= set(full) and own != full[: len(own)]:
            raise short.error("a month is blank before others; mark it with -999")


def _check_end(rows: list[Line]) -> None:
    """A download that stops inside a number leaves a smaller one, with fewer decimals."""

    def decimals(row: Line) -> int:
        return len(row.cells[-1].partition(".")[2])

    if len(rows) > 2 and not (last := rows[-1]).ended:
        usual = {decimals(row) for row in rows[:-1]}
        if len(usual) == 1 and decimals(last) < min(usual):
            raise last.error(
                f"expected {min(usual)} decimals as on the other lines, but the file ends in "
                f"{last.cells[-1]!r}; if that is whole, end the line"
            )
