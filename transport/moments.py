"""A tracer held as second-order moments (Prather 1986, section 3).

Inside a cell the mixing ratio is a sum of Legendre polynomials,

    q = MEAN + X x + XX P2(x) + Y y + YY P2(y) + XY x y + Z z + ZZ P2(z) + XZ x z + YZ y z,

where x, y and z run from -1 to 1 in proportion to air mass: eastward, northward and downward.
These coefficients are Prather's moments S divided by the cell's air mass, which keeps a uniform
field uniform to the last bit. One level has only the first six.

Air is measured in standard atmospheres times steradians, and ozone in DU per standard atmosphere.
So a column is Σ q air / area in DU, and in the column model q is the column itself.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from transport.advection.simd import BYTES, aligned_zeros
from transport.grid import Grid, Places
from transport.jit import inline, kernel

AIR, MEAN, X, Y, XX, YY, XY, Z, ZZ, XZ, YZ = range(11)


class Tracer:
    """Air mass and moments.

    `cells` has shape (level, lat, slot, lon), so that all of one row lies together in memory.
    It is a view of `padded`, whose rows are filled up to whole vectors with idle cells.
    """

    def __init__(
        self, grid: Grid, levels: int = 1, dtype: DTypeLike = np.float32, *, flat: bool = False
    ) -> None:
        """A `flat` tracer has only the horizontal moments, and does not move vertically."""
        lanes = BYTES // np.dtype(dtype).itemsize
        width = (grid.nlon // lanes + 1) * lanes  # at least one spare, for the periodic neighbour
        slots = 1 + (XY if flat or levels == 1 else YZ)
        self.grid = grid
        self.padded = aligned_zeros((levels, grid.nlat, slots, width), dtype)
        self.padded[:, :, AIR] = 1
        self.cells = self.padded[..., : grid.nlon]
        self.air[:] = grid.area / levels

    @classmethod
    def from_column(cls, grid: Grid, column: ArrayLike, dtype: DTypeLike = np.float32) -> Self:
        """One level with the cell means `column` (DU), and slopes from their differences."""
        tracer = cls(grid, 1, dtype)
        tracer.fill(column)
        return tracer

    @property
    def air(self) -> np.ndarray:
        """Air mass, shape (level, lat, lon)."""
        return self.cells[:, :, AIR]

    @property
    def mean(self) -> np.ndarray:
        """Mean mixing ratio, shape (level, lat, lon)."""
        return self.cells[:, :, MEAN]

    def mass(self) -> float:
        """The tracer in the whole atmosphere, in DU sr."""
        return float(np.sum(self.air.astype(np.float64) * self.mean))

    def column(self) -> np.ndarray:
        """Cell-mean total column in DU, shape (lat, lon)."""
        return self.column_moments()[:, 0]

    def column_moments(self) -> np.ndarray:
        """The six horizontal moments of the total column in DU, shape (lat, 6, lon)."""
        return _column_moments(self.padded, self.grid.area[:, 0], self.grid.nlon)

    def column_at(self, places: Places) -> np.ndarray:
        """The total column in DU at points, from the moments of the cell that each is in."""
        where = places.row, places.column, places.x, places.y
        return _column_at(self.padded, self.grid.area[:, 0], *where)

    def profile_at(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's mixing ratio and air (standard atmospheres) at points: (n, level)."""
        where = places.row, places.column, places.x, places.y
        return _profile_at(self.padded, self.grid.area[:, 0], *where)

    def set_means(self, means: np.ndarray) -> None:
        """Give the cells new `means`. Their structure shrinks along with them, but never grows."""
        shrunk = np.divide(means, self.mean, out=np.ones_like(self.mean), where=means < self.mean)
        self.cells[:, :, X:] *= shrunk[:, :, None]
        self.mean[:] = means

    def fill(self, field: ArrayLike) -> None:
        """Make every level's mixing ratio a smooth (lat, lon) field, with slopes and curvatures."""
        self.padded[:, :, Z:] = 0
        self.cells[:, :, MEAN:Z] = _moments(np.full(self.grid.shape, field, np.float64), 1.0)

    def add(self, field: np.ndarray, emphasis: np.ndarray | None = None) -> None:
        """Add a smooth (lat, lon) field in DU, with its slopes, to the total column.

        The layers share it in proportion to their ozone times `emphasis` (level,). It has no
        curvature, which would lift the middle of a cell above a peak in the field. No cell loses
        more than nine tenths of what it holds, so ozone stays positive.
        """
        emphasis = np.ones(len(self.cells)) if emphasis is None else emphasis / emphasis.max()
        moments = _moments(np.ascontiguousarray(field, np.float64), 0.0)
        _add(self.padded, self.grid.area[:, 0], moments, emphasis)

    def add_layers(self, field: np.ndarray) -> None:
        """As `add`, for a (level, lat, lon) `field` of mixing ratios."""
        _add_layers(self.padded, np.ascontiguousarray(field, np.float64))


@kernel
def _column_moments(cells: np.ndarray, area: np.ndarray, nlon: int) -> np.ndarray:
    total = np.zeros((len(area), 6, nlon))
    for k in range(len(cells)):
        for j in range(len(area)):
            per_area = 1 / area[j]
            for m in range(6):
                for i in range(nlon):
                    total[j, m, i] += cells[k, j, AIR, i] * per_area * cells[k, j, MEAN + m, i]
    return total


@kernel
def _column_at(
    cells: np.ndarray,
    area: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
) -> np.ndarray:
    total = np.zeros(len(rows))
    for n in range(len(rows)):
        j, i, x, y = rows[n], columns[n], xs[n], ys[n]
        for k in range(len(cells)):
            total[n] += _value(cells, k, j, i, x, y) * cells[k, j, AIR, i] / area[j]
    return total


@kernel
def _profile_at(
    cells: np.ndarray,
    area: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    ratio, air = np.empty((len(rows), len(cells))), np.empty((len(rows), len(cells)))
    for n, j in enumerate(rows):
        for k in range(len(cells)):
            ratio[n, k] = _value(cells, k, j, columns[n], xs[n], ys[n])
            air[n, k] = cells[k, j, AIR, columns[n]] / area[j]
    return ratio, air


@inline
def _value(cells: np.ndarray, k: int, j: int, i: int, x: float, y: float) -> float:
    q = cells[k, j, MEAN, i] + x * y * cells[k, j, XY, i]
    q += x * cells[k, j, X, i] + (1.5 * x * x - 0.5) * cells[k, j, XX, i]
    return q + (y * cells[k, j, Y, i] + (1.5 * y * y - 0.5) * cells[k, j, YY, i])


@kernel
def _moments(field: np.ndarray, curvature: float) -> np.ndarray:
    """The parabolas (lat, 6, lon) whose means over each cell and its neighbours are `field`."""
    nlat, nlon = field.shape
    moments, wide = np.empty((nlat, 6, nlon)), np.empty((nlat, nlon + 2))
    for j in range(nlat):
        for i in range(nlon):
            wide[j, i + 1] = field[j, i]
        wide[j, 0], wide[j, -1] = field[j, -1], field[j, 0]
    for j in range(nlat):
        below, above = max(j - 1, 0), min(j + 1, nlat - 1)
        per_row = 0.5 / max(above - below, 1)  # one-sided at the poles
        curved = curvature / 12 if above - below == 2 else 0.0
        south, row, north, out = wide[below], wide[j], wide[above], moments[j]
        for i in range(nlon):
            out[0, i] = row[i + 1]
            out[X - MEAN, i] = (row[i + 2] - row[i]) / 4
            out[XX - MEAN, i] = (row[i + 2] - 2 * row[i + 1] + row[i]) * (curvature / 12)
        for i in range(nlon):
            out[Y - MEAN, i] = (north[i + 1] - south[i + 1]) * per_row
            out[YY - MEAN, i] = (north[i + 1] - 2 * row[i + 1] + south[i + 1]) * curved
            out[XY - MEAN, i] = (north[i + 2] - north[i] - south[i + 2] + south[i]) * (per_row / 4)
    return moments


@kernel
def _add(cells: np.ndarray, area: np.ndarray, moments: np.ndarray, emphasis: np.ndarray) -> None:
    nlat, _, nlon = moments.shape
    held, share = np.empty(nlon), np.empty(nlon)
    for j in range(nlat):
        held[:] = 0
        for k in range(len(cells)):
            for i in range(nlon):
                ozone = cells[k, j, MEAN, i] + 1e-20  # so that an empty column can be filled
                held[i] += emphasis[k] / area[j] * cells[k, j, AIR, i] * ozone
        for i in range(nlon):
            held[i] = 1 / max(held[i], moments[j, 0, i] / -0.9)
        for k in range(len(cells)):
            for i in range(nlon):
                share[i] = emphasis[k] * (cells[k, j, MEAN, i] + 1e-20) * held[i]
            for m in 0, X - MEAN, Y - MEAN, XY - MEAN:
                for i in range(nlon):
                    cells[k, j, MEAN + m, i] += share[i] * moments[j, m, i]


@kernel
def _add_layers(cells: np.ndarray, field: np.ndarray) -> None:
    for k in range(len(cells)):
        moments = _moments(field[k], 0.0)
        for j in range(field.shape[1]):
            for i in range(field.shape[2]):
                most = 0.9 * max(cells[k, j, MEAN, i], 0)
                share = most / -field[k, j, i] if -field[k, j, i] > most else 1.0
                for m in 0, X - MEAN, Y - MEAN, XY - MEAN:
                    cells[k, j, MEAN + m, i] += share * moments[j, m, i]
