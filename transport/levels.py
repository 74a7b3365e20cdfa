"""Hybrid σ-pressure layers, numbered from the top down. Pressures are Pa."""

import tomllib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

ATMOSPHERE = 101_325.0
MEAN_SURFACE_PRESSURE = 98_550.0  # the model's air mass is always this
DU_PER_ATMOSPHERE = 7891 * ATMOSPHERE  # of pure ozone: 1 ppm over 1 hPa is 0.7891 DU
KG_PER_DU = 2.1415e-5  # of ozone, per m²


@dataclass(frozen=True)
class Levels:
    """The edges of the layers lie at p = a + b ps."""

    a: tuple[float, ...]
    b: tuple[float, ...]

    @classmethod
    def of(cls, a: ArrayLike, b: ArrayLike) -> Self:
        """A model's own coefficients, in either order. Raises ValueError if they will not do."""
        a, b = np.asarray(a, float), np.asarray(b, float)
        if a.shape != b.shape or a.size < 3:
            raise ValueError(f"a and b need the same length, 3 or more, not {a.size} and {b.size}")
        if b[0] > b[-1]:
            a, b = a[::-1], b[::-1]
        if (a[-1], b[-1], b[0]) != (0, 1, 0) or a[0] < 0:
            raise ValueError(
                "the edges must run from b = 0 at the top to a = 0, b = 1 at the ground"
            )
        if a[0] > 1000 or (a[0] > 0 and a.max() < 1000):
            raise ValueError("a must be in Pa, and the top at 1000 Pa or above")
        levels = cls((0.0, *a[1:].tolist()), tuple(b.tolist()))  # the top layer holds all above
        if (np.diff(levels.edges(np.array([45_000, 110_000])), axis=0) <= 0).any():
            raise ValueError("a layer vanishes at a surface pressure of 450-1100 hPa; is a in Pa?")
        return levels

    @classmethod
    def published(cls, count: int) -> Self:
        """ECMWF's 60, 91 or 137 levels, or the 72 of GEOS. Raises KeyError for other counts."""
        table = _published()[str(count)]
        return cls(tuple(table["a"]), tuple(table["b"]))

    @classmethod
    def subset(cls, count: int) -> Self:
        """`count` of ECMWF's 60 layers, merged where ozone gains least from resolution."""
        l60 = cls.published(60)
        log_p = np.log(np.maximum(l60.edges(ATMOSPHERE), 5))
        need = np.interp(log_p, np.log([100, 2000, 20_000, 50_000]), [0.25, 1, 1, 0.7])
        depth = np.append(0, np.cumsum(np.diff(log_p) * need[1:]))
        # The edges that make the sum of the layers' squared depths least, by dynamic programming.
        cost = np.where(depth > depth[:, None], (depth - depth[:, None]) ** 2, np.inf)
        best, paths = cost[0], [[0, edge] for edge in range(61)]
        for _ in range(count - 1):
            total = best[:, None] + cost
            best = total.min(axis=0)
            paths = [[*paths[above], edge] for edge, above in enumerate(total.argmin(axis=0))]
        kept = paths[-1]
        return cls(tuple(l60.a[k] for k in kept), tuple(l60.b[k] for k in kept))

    def __len__(self) -> int:
        return len(self.a) - 1

    def edges(self, surface_pressure: ArrayLike = MEAN_SURFACE_PRESSURE) -> np.ndarray:
        """Pressure at the edges, shape (level + 1, *surface_pressure.shape)."""
        ps = np.asarray(surface_pressure, np.float64)
        return np.add.outer(self.a, np.zeros_like(ps)) + np.multiply.outer(self.b, ps)

    @cached_property
    def middles(self) -> np.ndarray:
        """Pressure in the middle of each layer at the mean surface pressure."""
        edges = self.edges()
        return (edges[:-1] + edges[1:]) / 2

    @cached_property
    def samples(self) -> np.ndarray:
        """Pressures that divide each layer's mass evenly, for averaging: shape (level, 8)."""
        edges = self.edges()
        return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8


@cache
def _published() -> dict[str, dict[str, list[float]]]:
    return tomllib.loads((resources.files("transport") / "half_levels.toml").read_text("utf-8"))
