"""One value in a text file, which knows its line and so can say what is wrong where."""

import csv
import math
import re
from datetime import date
from typing import NamedTuple, NoReturn

from transport.errors import InputError
from transport.times import HOUR, midnight

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I | re.A)
_DATE = re.compile(r"((?:19|2[01])\d\d)(?:[-/ ](\d\d?)[-/ ](\d\d?)|(\d\d)(\d\d))", re.A)
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?(?:\s*(?:Z|UTC?|GMT))?", re.A)


class Cell(NamedTuple):
    line: int
    name: str
    text: str

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"line {self.line}: {self.name} {self.text[:60]!r} {cause}")

    def number(self) -> float:
        """The value, or NaN if there is none."""
        if NUMBER.fullmatch(self.text):
            return float(self.text)
        if self.text.lower() not in ("", "nan", "na", "n/a", "#n/a"):
            self.refuse("is not a number")
        return math.nan

    def within(self, low: float, high: float) -> float:
        if not low <= (value := self.number()) <= high:
            self.refuse(f"is not between {low:g} and {high:g}")
        return value

    def midnight(self) -> int:
        """The time at which this date begins."""
        try:
            if not (found := _DATE.fullmatch(self.text)):
                raise ValueError
            return midnight(date(*(int(part) for part in found.groups() if part)))
        except ValueError:
            self.refuse("is not a date such as 2005-01-23")

    def seconds(self) -> int:
        """This time of day."""
        if not (found := _CLOCK.fullmatch(self.text)):
            self.refuse("is not a time such as 13:45:00")
        return int(found[1]) * HOUR + int(found[2]) * 60 + int(found[3] or 0)


def split(number: int, line: str, delimiter: str) -> list[str]:
    """The fields of the line with this `number`, without their quotes and outer blanks."""
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    return [field.strip() for field in fields]


def with_point(text: str) -> str:
    """`text`, with a point for its decimal comma if it is a number."""
    return point if "," in text and NUMBER.fullmatch(point := text.replace(",", ".")) else text
