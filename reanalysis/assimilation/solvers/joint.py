"""The Kalman update for columns and profiles together, with both parts of the error.

Every observation is a row: weights over one model column, and a departure, both divided by its
error. Sorted by latitude, H P Hᵀ + I is a band matrix. `covariance/profile.py` describes P.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import dia_array
from scipy.spatial import cKDTree

from reanalysis.assimilation.covariance import correlation
from reanalysis.assimilation.covariance.profile import LocalCovariance, ProfileCovariance
from reanalysis.assimilation.covariance.total import Covariance, points_in
from reanalysis.assimilation.innovations import (
    Analysis,
    Cells,
    Innovations,
    LayerIncrement,
    sectors,
)
from reanalysis.assimilation.solvers import local
from transport.grid import EARTH_RADIUS
from transport.threads import share

BATCH = 4000  # rows solved together; more are taken in sectors of longitude, in turn
_BLOCK = 128  # rows of the band matrix made at once
_LEAST = 1e-8  # of its variance that a cell keeps


@dataclass(frozen=True)
class _Rows:
    """Rows of H and of y - H x, divided by the observations' errors."""

    j: np.ndarray
    i: np.ndarray
    weights: np.ndarray  # (n, level)
    departure: np.ndarray
    total: np.ndarray  # whether each is a total column
    fresh: np.ndarray  # (n, level): the share of the shape's variance that is new to each
    in_gain: np.ndarray  # (n, level): the same, inflated for a nadir instrument

    @classmethod
    def of(cls, innovations: Sequence[Innovations], covariance: Covariance) -> Self:
        assert covariance.profile
        parts, inflation = [], covariance.profile.structure.inflation
        for each in sorted(innovations, key=lambda each: each.are_totals):
            weights = covariance.layer_weights(each)
            scaled = weights / each.error[:, None], each.departure / each.error
            fresh = in_gain = np.ones_like(weights)
            if each.fresh is not None:
                fresh, in_gain = each.fresh, each.fresh * inflation**2
            total = np.full(len(each), each.are_totals)
            parts.append((*each.cells, *scaled, total, fresh, in_gain))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def cells(self) -> Cells:
        return self.j, self.i

    def __len__(self) -> int:
        return len(self.j)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*[field[rows] for field in vars(self).values()])


def analyse(covariance: Covariance, innovations: Sequence[Innovations], trace: float) -> Analysis:
    """With a `trace` below 1, the solve keeps only the largest eigenvalues of H P Hᵀ + I that make
    up that share of its trace (van Peet et al. 2018, section 4)."""
    profile, rows = covariance.profile, _Rows.of(innovations, covariance)
    assert profile
    has_kernels = any(each.are_totals and each.weights is not None for each in innovations)
    increment = np.zeros(profile.relative.shape)
    loose, (fresh, in_gain) = _around(profile, rows[~rows.total])
    seen, left = profile.for_gain(in_gain), np.ones(fresh.shape)
    for part in sectors(rows.cells, BATCH):
        covariance = replace(covariance, profile=replace(profile, relative=seen * left))
        batch = rows[part]
        local_errors = covariance.at(batch.cells)
        if rows.departure.any():  # or else only the errors are asked for
            system = _System(covariance, local_errors.untied(loose[batch.cells]), batch)
            done = (batch.weights * increment[:, batch.j, batch.i].T).sum(axis=1)
            standard = system.spread(_solve(system.band, batch.departure - done, trace))
            everywhere = covariance.at().untied(loose.ravel())
            increment += everywhere.increment(standard).T.reshape(increment.shape)

        # A tile's error update has room for few rows. So total columns lower σ first, by the
        # cheaper 2D rule, and that room is left to the profiles.
        if (total := batch.total).any():
            cells, weights = batch[total].cells, batch.weights[total]
            response = abs(local_errors[total].sensitivity(weights[:, None])).clip(1e-8)
            of_shape = covariance.of_shape(cells, weights / response if has_kernels else None)
            sigma = covariance.sigma_after(cells, 1 / response[:, 0], of_shape)
            covariance = replace(covariance, sigma=sigma)
        if len(batch := batch[~total]):
            system = _System(covariance, covariance.at(batch.cells), batch)
            kept = np.sqrt(np.maximum(1 - system.explained(), _LEAST)).transpose(2, 0, 1)
            covariance = replace(covariance, sigma=covariance.sigma * kept[0])
            left *= kept[1:]
    relative = profile.relative * np.sqrt(1 - fresh * (1 - left**2))
    return Analysis(LayerIncrement(increment), covariance.sigma, relative)


def errors_in_gain(covariance: Covariance, innovations: Sequence[Innovations]) -> LocalCovariance:
    """P in every column, as `analyse` takes it for the increment of these `innovations`."""
    profile, rows = covariance.profile, _Rows.of(innovations, covariance)
    assert profile
    loose, (_, in_gain) = _around(profile, rows[~rows.total])
    profile = replace(profile, relative=profile.for_gain(in_gain))
    return profile.at(covariance.sigma).untied(loose.ravel())


def _around(errors: ProfileCovariance, profiles: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """How near each cell is to the `profiles`, and the `fresh` and `in_gain` of the nearest.

    The nearness is 1 within the longest correlation length, and 0 beyond two. The shares are on
    (2, level, lat, lon). They include the ceiling on ozone, and are 1 beyond four lengths.
    """
    grid, unit = errors.ozone.grid, max(errors.structure.lengths) / EARTH_RADIUS
    cells, site = np.unique(profiles.j * grid.nlon + profiles.i, return_inverse=True)
    shares = np.zeros((len(cells) + 1, 2, profiles.fresh.shape[1]))
    np.maximum.at(shares, site, np.stack([profiles.fresh, profiles.in_gain], axis=1))
    shares[-1] = 1  # the tree gives this index where it finds nothing
    tree = cKDTree(grid.centres.reshape(-1, 3)[cells])
    chord, nearest = tree.query(grid.centres, distance_upper_bound=4 * unit)
    ceiling = np.where(nearest < len(cells), errors.unswollen(), 1)
    return np.clip(2 - chord / unit, 0, 1), shares.transpose(1, 2, 0)[..., nearest] * ceiling


def _solve(band: np.ndarray, departure: np.ndarray, trace: float) -> np.ndarray:
    if trace == 1:
        return solveh_banded(band.T, departure, lower=True, check_finite=False)
    count = len(band)  # LAPACK's dense routine is several times faster than its banded one
    lower = dia_array((band.T, -np.arange(band.shape[1])), shape=(count, count)).toarray()
    values, vectors = np.linalg.eigh(lower)
    kept = np.cumsum(values) > (1 - trace) * values.sum()
    return vectors[:, kept] @ (departure @ vectors[:, kept] / values[kept])


class _System:
    """Rows sorted by cell, from south to north. A site is a cell that has any."""

    def __init__(self, covariance: Covariance, errors: LocalCovariance, rows: _Rows) -> None:
        """`errors` are those in the cells of the `rows`."""
        assert covariance.profile
        self._grid = grid = covariance.profile.ozone.grid
        self._roughness, own = covariance.roughness, covariance.profile.surfaces
        self._centres = np.array([covariance.centres, *(surface.points() for surface in own)])
        surfaces = [covariance.surface, *own]
        self._reach = max((each.reach - np.arange(grid.nlat)).max() for each in surfaces)  # in rows
        _, starts, self._site = np.unique(
            rows.j * grid.nlon + rows.i, return_index=True, return_inverse=True
        )
        self._starts, self._row = np.append(starts, len(rows)), rows.j[starts]
        sites = self._row, rows.i[starts]
        self._points = np.array([points_in(centres, sites) for centres in self._centres])

        of_column, of_shape = (f[:, 0] for f in errors.loadings(rows.weights[:, None]))
        # Each row's covariance with ε and with η at its own site, by horizontal length.
        self._with_column, self._with_shape = of_column, of_shape @ errors.structure.parts
        left = [of_column[:, None]] + [of_shape] * len(self._with_shape)
        self.band = self._band(left, [of_column[:, None], *self._with_shape])

    def _band(self, left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
        """H P Hᵀ + I: element [m, d] pairs row m with row m + d."""
        site, count = self._site, len(self._site)
        ends = self._starts[np.searchsorted(self._row, self._row + self._reach, "right")][site]
        band = np.zeros((count, (ends - np.arange(count)).max()))
        for first in range(0, count, _BLOCK):
            own = slice(first, min(first + _BLOCK, count))
            near, base = slice(first, ends[own][-1]), site[first]
            between = self._between(
                *(self._points[..., base : site[s][-1] + 1] for s in (own, near))
            )
            block = sum(
                rho[site[own] - base][:, site[near] - base] * (a[own] @ b[near].T)
                for rho, a, b in zip(between, left, right, strict=True)
            )
            local.skew(block, band[own])
        band[:, 0] += 1
        return band

    def _strips(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Strips of grid rows, their sites, and the correlations (length, cell, site)."""
        few = len(self._site) <= local.ROWS  # distant ones matter too, through the near ones
        reach = self._grid.nlat if few else self._reach
        for south in range(0, self._grid.nlat, local.TILE):
            strip = slice(south, south + local.TILE)
            sites = slice(*np.searchsorted(self._row, (south - reach, strip.stop + reach)))
            if sites.stop > sites.start:
                cells = self._centres[:, :, strip].reshape(len(self._centres), 5, -1)
                yield strip, sites, self._between(cells, self._points[..., sites])

    def _between(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """The correlations (length, these, those) of points (length, 5, n)."""
        pairs = zip(np.ascontiguousarray(these), np.ascontiguousarray(those), strict=True)
        return np.array([correlation.between(*pair, self._roughness) for pair in pairs])

    def spread(self, solution: np.ndarray) -> np.ndarray:
        """ε and η in every cell, (cell, 1 + level), from (H P Hᵀ + I)⁻¹ (y - H x)."""
        column = np.add.reduceat(self._with_column * solution, self._starts[:-1])
        shape = np.add.reduceat(self._with_shape * solution[:, None], self._starts[:-1], axis=1)
        field = np.zeros((*self._grid.shape, 1 + shape.shape[2]))
        for strip, sites, rho in self._strips():
            flat = field[strip].reshape(-1, field.shape[2])
            flat[:, 0] = rho[0] @ column[sites]
            flat[:, 1:] = (rho[1:] @ shape[:, sites]).sum(axis=0)
        return field.reshape(-1, field.shape[2])

    def explained(self) -> np.ndarray:
        """The share of their variance that ε and η lose: (lat, lon, 1 + level)."""
        lost = np.zeros((*self._grid.shape, 1 + self._with_shape.shape[2]))
        rows = self.band, self._with_column, self._with_shape
        for strip, sites, rho in self._strips():
            starts = self._starts[sites.start : sites.stop + 1]
            tiles = -(-lost.shape[1] // local.TILE)
            share(
                local.explained, tiles, rho, starts, *rows, lost[strip], cells=50 * lost[strip].size
            )
        return lost
