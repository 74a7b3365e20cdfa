"""The covariance of the forecast's errors.

For the total column it is P = D C D (van der A et al. 2010, section 4). D holds the field σ, and
`correlation.py` describes C. In 3D, `profile.py` adds the errors of the profile's shape, and
`gas.py` those of the other gases.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from reanalysis.assimilation.covariance import correlation, tiles
from reanalysis.assimilation.covariance.gas import GasCovariance
from reanalysis.assimilation.covariance.profile import LocalCovariance, ProfileCovariance
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.innovations import Cells, Innovations
from transport.jit import Kernel
from transport.species import OZONE, Species
from transport.threads import share

CONTRAST = 0.25  # the difference in the logarithm of ozone that halves the correlation
_BLOCK = 64  # rows of a matrix product
_LEAST_NOISE = 1e-8  # of R/σ², so that two exact observations of one place can be solved for
_SINGLE_NOISE = 2e-4  # of R/σ² too: with less, float32 would lose the variance that is left


def air_mass(ozone: np.ndarray) -> np.ndarray:
    """The u of `correlation.py`, from total ozone in DU."""
    return np.log(np.maximum(ozone, 1)) / CONTRAST


def likeness(sigma: np.ndarray, ozone: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The factors on C between the places `a` and `b`, from their errors and their ozone."""
    u = air_mass(ozone)
    return np.cosh(np.log(sigma[a] / sigma[b])) ** -2 / (1 + (u[a] - u[b]) ** 2)


def points_in(centres: np.ndarray, cells: Cells) -> np.ndarray:
    """Those (5, n) of the `centres` (5, lat, lon) that are in `cells`."""
    return centres.reshape(5, -1).take(cells[0] * centres.shape[2] + cells[1], axis=1)


def _ends(cells: Cells, reach: np.ndarray) -> np.ndarray:
    """For each of the sorted `cells`, the first that lies north of its row's `reach`."""
    return cells[0].searchsorted(reach, "right")[cells[0]]


def _band_of_product(left: np.ndarray, right: np.ndarray, width: int) -> np.ndarray:
    """Element [m, d] is `left`[m] · `right`[m + d], or 0 beyond the last row."""
    band, right = np.empty((len(left), width)), np.pad(right, [(0, width - 1), (0, 0)])
    for first in range(0, len(left), _BLOCK):
        block = left[first : first + _BLOCK] @ right[first : first + _BLOCK + width - 1].T
        band[first : first + _BLOCK] = sliding_window_view(block, width, axis=1).diagonal().T
    return band


def separable(
    surfaces: Sequence[Surface],
    parts: np.ndarray,
    roughness: float,
    cells: Cells,
    loadings: np.ndarray,
) -> np.ndarray:
    """L C Lᵀ as a band matrix, for rows in sorted `cells` with the `loadings` L (n, level).

    C is a sum of the correlations on the `surfaces`, each times one of the `parts` between levels.
    """
    count, ends = len(loadings), _ends(cells, np.max([each.reach for each in surfaces], axis=0))
    band = np.zeros((count, width := (ends - np.arange(count)).max()))
    for surface, part in zip(surfaces, parts, strict=True):
        points = points_in(surface.points(), cells)
        horizontal = correlation.banded(points, ends, np.zeros(count), roughness)
        band += horizontal[:, :width] * _band_of_product(loadings @ part, loadings, width)
    return band


@dataclass(frozen=True)
class Covariance:
    """Methods that take the `cells` of observations need them sorted from south to north."""

    sigma: np.ndarray  # (lat, lon), DU
    surface: Surface
    roughness: float  # 0 to 1
    profile: ProfileCovariance | None = None
    air_mass: np.ndarray | float = 0.0  # u: (lat, lon)
    precision: DTypeLike = np.float64  # in which the correlation is taken to the grid
    gases: Mapping[str, GasCovariance] = field(default_factory=dict)  # by tracer
    time: int = 0  # s since 1970, for what follows the season

    def following(self, ozone: np.ndarray) -> Self:
        """With correlations that keep to the air masses of this total `ozone`: (lat, lon), DU."""
        return replace(self, air_mass=air_mass(ozone))

    @cached_property
    def centres(self) -> np.ndarray:
        """All cells as the points of `correlation.py`: (5, lat, lon)."""
        return self.surface.points(self.sigma, self.air_mass)

    def at(self, cells: Cells | None = None) -> LocalCovariance:
        """P inside each of the model's columns in `cells`, or else in all. Only in 3D."""
        assert self.profile
        return self.profile.at(self.sigma, cells)

    def layer_weights(self, rows: Innovations) -> np.ndarray:
        """H of the `rows`: (n, level). A plain total sees the layers through their air."""
        return self.at(rows.cells).mass if rows.weights is None else rows.weights

    def species(self, tracer: str) -> Species:
        return self.gases[tracer].fixed.species if tracer != OZONE.tracer else OZONE

    def of(self, tracer: str, cells: Cells) -> LocalCovariance:
        """As `at`, for any gas."""
        return self.gases[tracer].at(cells) if tracer != OZONE.tracer else self.at(cells)

    def of_shape(self, cells: Cells, kernels: np.ndarray | None) -> np.ndarray:
        """The shape's part of H P Hᵀ in units of σ, as a band matrix. Without kernels it is empty.

        `kernels` (n, level) are the weights of total columns, divided by their response. To the
        total this part is noise, but noise that neighbours share, so it does not average away.
        """
        count = len(cells[0])
        if kernels is None or not (profile := self.profile):
            return np.zeros((count, 0))
        loadings = self.at(cells).loadings(kernels[:, None])[1][:, 0] / self.sigma[cells][:, None]
        return separable(profile.surfaces, profile.structure.parts, self.roughness, cells, loadings)

    def among(self, cells: Cells, error: np.ndarray, of_shape: np.ndarray) -> np.ndarray:
        """H P Hᵀ + R in units of σ, as a band matrix, for totals with the `error` (n,) in DU."""
        points, noise = points_in(self.centres, cells), self._noise(cells, error)
        band = correlation.banded(points, _ends(cells, self.surface.reach), noise, self.roughness)
        if (lacking := of_shape.shape[1] - band.shape[1]) > 0:
            band = np.pad(band, [(0, 0), (0, lacking)])
        band[:, : of_shape.shape[1]] += of_shape
        return band

    def spread(self, cells: Cells, weights: np.ndarray) -> np.ndarray:
        """P Hᵀ `weights` in units of σ: (lat, lon)."""
        delicate = abs(weights).max() > 1 / _SINGLE_NOISE
        return self._by_tile(tiles.spread, self.centres, cells, weights, False, delicate=delicate)

    def sigma_after(self, cells: Cells, error: np.ndarray, of_shape: np.ndarray) -> np.ndarray:
        """The σ that is left after totals with the `error` (n,) in DU."""
        noise = self._noise(cells, error)
        work = self.centres, cells, noise, of_shape
        lost = self._by_tile(tiles.explained, *work, delicate=noise.min() < _SINGLE_NOISE)
        return self.sigma * np.sqrt(np.maximum(1 - lost, _LEAST_NOISE))

    def raised(self, cells: Cells, wanted: np.ndarray) -> Self:
        """With σ brought up to `wanted` (n,) in `cells`, which may be in any order.

        Around them it rises by a fading factor, not to a common level. Cells that were just
        corrected must keep a smaller σ, or the next analysis corrects them a second time.
        """
        sigma, centres = self.sigma, self.surface.points(1.0, self.air_mass)
        np.maximum.at(most := np.zeros(sigma.shape), cells, wanted)
        j, i = np.divmod((most.ravel() > 0).nonzero()[0], sigma.shape[1])
        level, factor = (
            self._by_tile(tiles.spread, centres, (j, i), values, True)
            for values in (most[j, i], most[j, i] / sigma[j, i])
        )
        around = np.minimum(level, factor * sigma)
        return replace(self, sigma=np.maximum(np.maximum(sigma, most), around))

    def effort(self, cells: Cells) -> int:
        """About how many cells could be advected in the time that analysing these takes."""
        return len(cells[0]) * self.sigma.size // 70

    def _by_tile(
        self, kernel: Kernel, centres: np.ndarray, cells: Cells, *args: Any, delicate: bool = False
    ) -> np.ndarray:
        """The field (lat, lon) that a kernel of `tiles.py` makes of the points in `cells`."""
        made = np.zeros(self.sigma.size, float if delicate else self.precision)
        cover = self.surface.tiles
        work = *cover, centres.reshape(5, -1), points_in(centres, cells), self.roughness, *args
        share(kernel, len(cover.cells), *work, made, cells=self.effort(cells))
        return made.reshape(self.sigma.shape)

    def _noise(self, cells: Cells, error: np.ndarray) -> np.ndarray:
        return np.maximum((error / self.sigma[cells]) ** 2, _LEAST_NOISE)
