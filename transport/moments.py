"""A tracer held as second-order moments (Prather 1986, section 3).

Inside a cell the mixing ratio is a sum of Legendre polynomials,

    q = MEAN + X x + XX P2(x) + Y y + YY P2(y) + XY x y + Z z + ZZ P2(z) + XZ x z + YZ y z,

where x, y and z run from -1 to 1 in proportion to air mass: eastward, northward and downward.
These coefficients are Prather's moments S divided by the cell's air mass, which keeps a uniform
field uniform to the last bit. One level has only the first six.

Air is measured in standard atmospheres times steradians, and ozone in DU per standard atmosphere.
So a column is Σ q air / area in DU, and in the column model q is the column itself.
"""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from transport.advection.simd import BYTES, aligned_zeros
from transport.cells import columns, parabolas
from transport.cells.slots import AIR, MEAN, XY, YZ, X, Z
from transport.grid import Grid, Places
from transport.threads import share

_SUM_OVER_SWEEP = 5  # how many cells are summed in the time that one is advected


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

    @classmethod
    def from_cells(cls, grid: Grid, cells: np.ndarray) -> Self:
        """One with a copy of these `cells`."""
        tracer = cls(grid, len(cells), cells.dtype)
        tracer.cells[...] = cells
        return tracer

    def __deepcopy__(self, _: dict) -> Self:
        """A plain copy would lose the alignment, and `cells` would no longer be a view."""
        twin = copy(self)
        twin.padded = aligned_zeros(self.padded.shape, self.padded.dtype)
        twin.padded[...] = self.padded
        twin.cells = twin.padded[..., : self.grid.nlon]
        return twin

    @property
    def air(self) -> np.ndarray:
        """Air mass, shape (level, lat, lon)."""
        return self.cells[:, :, AIR]

    @property
    def mean(self) -> np.ndarray:
        """Mean mixing ratio, shape (level, lat, lon)."""
        return self.cells[:, :, MEAN]

    def empty_belt(self) -> list[list[int]]:
        """For each level, the first and the stop of the rows about the equator without tracer."""
        columns.empty_belt(self.padded, belt := np.empty((len(self.padded), 2), np.intp))
        return belt.tolist()

    def mass(self) -> float:
        """The tracer in the whole atmosphere, in DU sr."""
        return float(np.sum(self.air.astype(np.float64) * self.mean))

    def column(self) -> np.ndarray:
        """Cell-mean total column in DU, shape (lat, lon)."""
        return self._totals()[0]

    def zonal_amounts(self) -> np.ndarray:
        """The zonal mean of each layer's ozone in DU, shape (level, lat)."""
        return self._totals()[1]

    def column_of(self, ratios: np.ndarray) -> np.ndarray:
        """The column (lat, lon), in DU, that mixing `ratios` (level, lat, lon) give in this air."""
        return np.einsum("kji,kji->ji", self.air, ratios) / self.grid.area

    def column_moments(self) -> np.ndarray:
        """The six horizontal moments of the total column in DU, shape (lat, 6, lon)."""
        grid, total = self.grid, np.zeros((self.grid.nlat, 6, self.padded.shape[3]))
        share(
            columns.moments, grid.nlat, self.padded, grid.area.ravel(), total, cells=self.air.size
        )
        return total[..., : grid.nlon]

    def column_at(self, places: Places) -> np.ndarray:
        """The total column in DU at points, from the moments of the cell that each is in."""
        return columns.total_at(self.padded, self.grid.area.ravel(), *places.arrays())

    def profile_at(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Each layer's mixing ratio and air (standard atmospheres) at points: (n, level)."""
        order = np.argsort(places.j * self.grid.nlon + places.i)  # each cell is read once
        return columns.profile_at(self.padded, self.grid.area.ravel(), *places.arrays(), order)

    def seen_at(self, places: Places, weights: np.ndarray) -> np.ndarray:
        """The sums (n,) of `weights` (n, level) times the mixing ratios at points."""
        order = np.argsort(places.j * self.grid.nlon + places.i)
        return columns.seen_at(self.padded, weights, *places.arrays(), order)

    def air_at(self, places: Places) -> np.ndarray:
        """Each layer's air in standard atmospheres at points: (n, level)."""
        return self.air.transpose(1, 2, 0)[places.j, places.i] / self.grid.area[places.j]

    def set_means(self, means: np.ndarray) -> None:
        """Give the cells new `means`. Their structure shrinks along with them, but never grows."""
        shrunk = np.divide(means, self.mean, out=np.ones_like(self.mean), where=means < self.mean)
        self.cells[:, :, X:] *= shrunk[:, :, None]
        self.mean[:] = means

    def fill(self, field: ArrayLike) -> None:
        """Make every level's mixing ratio a smooth (lat, lon) field, with slopes and curvatures."""
        parabolas.fit(np.full(self.grid.shape, field, np.float64), True, self.padded[0])
        if len(self.padded) > 1:
            self.padded[1:, :, MEAN:Z], self.padded[:, :, Z:] = self.padded[0, :, MEAN:Z], 0

    def add(self, field: np.ndarray, emphasis: np.ndarray | None = None) -> np.ndarray:
        """Add a smooth (lat, lon) field in DU, with its slopes, to the total column.

        The layers share it in proportion to their ozone times `emphasis` (level,). It has no
        curvature, which would lift the middle of a cell above a peak in the field. No cell loses
        more than nine tenths of what it holds, so ozone stays positive.
        Returns the change of the `zonal_amounts`.
        """
        emphasis = np.ones(len(self.cells)) if emphasis is None else emphasis / emphasis.max()
        moments, gained = np.zeros_like(self.padded[0, :, :Z]), np.zeros(self.padded.shape[:2])
        parabolas.fit(np.ascontiguousarray(field, np.float64), False, moments)
        work = self.padded, self.grid.area.ravel(), moments, emphasis, gained
        share(parabolas.add_to_column, self.grid.nlat, *work, cells=self.air.size)
        return self._as_amounts(gained)

    def add_layers(self, field: np.ndarray) -> np.ndarray:
        """As `add`, for a (level, lat, lon) `field` of mixing ratios."""
        field, gained = np.ascontiguousarray(field, np.float64), np.zeros(field.shape[:2])
        share(parabolas.add_to_layers, len(field), self.padded, field, gained, cells=field.size)
        return self._as_amounts(gained)

    def add_zonal(self, amounts: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """As `add`, for `zonal_amounts`, of which it has `held` so far.

        A row's cells share them in proportion to their ozone.
        """
        held = self.zonal_amounts() if held is None else held
        part = np.divide(amounts, held, out=np.zeros_like(held), where=held > 0).clip(-0.9)
        parabolas.raise_means(self.padded, part.astype(self.cells.dtype))
        return part * held

    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        levels, nlat, _, width = self.padded.shape
        column, zonal = np.zeros((nlat, width)), np.zeros((levels, nlat))
        work = self.padded, self.grid.area.ravel(), self.grid.nlon, column, zonal
        share(columns.totals, nlat, *work, cells=self.air.size // _SUM_OVER_SWEEP)
        return column[:, : self.grid.nlon], zonal

    def _as_amounts(self, masses: np.ndarray) -> np.ndarray:
        return masses / (self.grid.nlon * self.grid.area[:, 0])
