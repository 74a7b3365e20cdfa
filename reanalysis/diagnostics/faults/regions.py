"""Connected regions of a map, and the boxes of latitude and longitude that hold them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from transport.grid import EARTH_RADIUS, Grid

Cells = tuple[np.ndarray, np.ndarray]  # rows and columns (n,)


@dataclass(frozen=True)
class Box:
    """In degrees. It runs eastward from `west`, and may cross the date line."""

    south: float
    north: float
    west: float = -180.0
    width: float = 360.0

    @classmethod
    def around(cls, grid: Grid, cells: Cells) -> Self:
        rows, columns = cells[0], np.unique(cells[1])
        steps = np.diff(columns, prepend=columns[-1] - grid.nlon)
        first = steps.argmax()  # the box leaves out the widest gap
        width = (grid.nlon - steps[first] + 1) * 360 / grid.nlon
        south, north = grid.lat_edges[[rows.min(), rows.max() + 1]]
        return cls(south, north, grid.lon_edges[columns[first]], width)

    def touches(self, other: "Box") -> bool:
        east = (other.west - self.west) % 360
        beside = east <= self.width or 360 - east <= other.width
        return beside and self.south <= other.north and other.south <= self.north

    def __or__(self, other: "Box") -> "Box":
        """The smallest box that holds both."""
        width, west = min(
            (max(a.width, (b.west - a.west) % 360 + b.width), a.west)
            for a, b in ((self, other), (other, self))
        )
        return Box(
            min(self.south, other.south), max(self.north, other.north), west, min(width, 360)
        )

    def __str__(self) -> str:
        rows = f"{_angle(self.south, 'NS')} to {_angle(self.north, 'NS')}"
        if self.width > 359.99:
            return f"{rows}, all longitudes"
        east = 180 - (180 - self.west - self.width) % 360
        return f"{rows}, {_angle(self.west, 'EW')} to {_angle(east, 'EW')}"


def regions(mask: np.ndarray) -> Iterator[Cells]:
    """The groups of true cells in `mask` (lat, lon), across the date line too.

    A gap of one cell does not part them, since observations need not fall in every cell.
    """
    if not mask.any():
        return
    grown = mask | np.roll(mask, 1, axis=1)
    grown[1:] |= grown[:-1].copy()
    # The first column is repeated at the end, and then whatever labels the two have are joined.
    labels, count = ndimage.label(np.c_[grown, grown[:, 0]], np.ones((3, 3)))
    joined = np.arange(count + 1)
    for west, east in set(zip(labels[:, 0], labels[:, -1], strict=True)):
        joined[joined == joined[east]] = joined[west]
    rows, columns = np.nonzero(mask)
    label = joined[labels[rows, columns]]
    order = label.argsort(kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        yield rows[members], columns[members]


def areas(grid: Grid, cells: Cells) -> np.ndarray:
    """(n,) in km²."""
    return grid.area[cells[0], 0] * EARTH_RADIUS**2


def _angle(degrees: float, sides: str) -> str:
    size = round(abs(degrees), 2)
    return f"{size:g}°{sides[int(degrees < 0)] * (size not in (0, 180))}"
