"""The numbers in one column of a table, as spreadsheets and people write them."""

import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from transport.exceptions import InputError

BLANK = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
SIDES = {
    "lat": {"n": 1, "north": 1, "s": -1, "south": -1},
    "lon": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


class Cells:
    """The text of one column, and the lines it came from."""

    def __init__(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.name, self.cells, self.lines = name, cells, lines

    def refuse(self, row: int, cause: str) -> NoReturn:
        raise InputError(f"line {self.lines[row]}: {self.name} {self.cells[row][:40]!r} {cause}")

    def require(self, good: np.ndarray, cause: str) -> None:
        if not good.all():
            self.refuse(int(np.argmin(good)), cause)

    def numbers(self, endings: Mapping[str, float]) -> np.ndarray:
        """NaN for blanks. A number may have one of the `endings`, which multiplies it."""
        try:
            return np.array(self.cells, np.float64)
        except ValueError:
            has_points = any("." in cell for cell in self.cells)
            return np.array([self._number(n, endings, has_points) for n in range(len(self.cells))])

    def _number(self, row: int, endings: Mapping[str, float], has_points: bool) -> float:
        cell = self.cells[row].strip().lower()
        if cell in BLANK:
            return np.nan
        if has_points and "," in cell and _THOUSANDS.fullmatch(cell):
            self.refuse(row, "has a comma where other rows have a decimal point")
        cell, factor = cell.replace(",", ".").replace("−", "-"), 1.0
        # "-20 S" could mean either side.
        if cell[-1] in endings and not (cell[-1].isalpha() and cell[0] == "-"):
            cell, factor = cell[:-1].rstrip("° "), endings[cell[-1]]
        try:
            return factor * float(cell)
        except ValueError:
            self.refuse(row, "is not a number")
