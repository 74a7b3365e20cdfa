"""The cost function, and its minimisation (Ménard et al. 2019, equation 4).

    J = ½ ξᵀξ + ½ |G (ξ - ξ₀) - d|²,    G = R^-½ H M L

d holds the departures from the run that has the increment L ξ₀, divided by their errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.optimize import minimize

from reanalysis.assimilation.quality import QualityControl
from transport.tangent import Fields


class Linear(Protocol):
    """An operator, a covariance's root or a model. They know nothing of each other."""

    def __call__(self, x: Any, /) -> Any: ...

    def adjoint(self, y: Any, /) -> Any: ...


class Persistence:
    """3D-Var's M: every observation sees the same increment."""

    def __call__(self, first: Fields) -> list[Fields]:
        return [first]

    def adjoint(self, later: Sequence[Fields]) -> Fields:
        return later[0]


@dataclass(frozen=True)
class Chain:
    """Linear maps, one after the other."""

    links: Sequence[Linear]

    def __call__(self, x: Any) -> Any:
        for link in self.links:
            x = link(x)
        return x

    def adjoint(self, y: Any) -> Any:
        for link in self.links[::-1]:
            y = link.adjoint(y)
        return y


@dataclass(frozen=True)
class Point:
    """The cost function at one ξ."""

    xi: np.ndarray
    cost: float
    of_observations: float  # Jo
    gradient: np.ndarray
    weights: np.ndarray  # of the quality control


@dataclass(frozen=True)
class Cost:
    linear: Linear  # G
    departure: np.ndarray  # d
    origin: np.ndarray  # ξ₀
    groups: np.ndarray  # the rows that stand or fall together
    quality: QualityControl | None = None

    def at(self, xi: np.ndarray) -> Point:
        residual = (
            self.linear(step) - self.departure
            if (step := xi - self.origin).any()
            else -self.departure
        )
        misfit, weights = float(residual @ residual) / 2, np.ones(len(residual))
        if self.quality:
            misfit, weights = self.quality(residual, self.groups)
        gradient = xi + self.linear.adjoint(weights * residual)
        return Point(xi.copy(), float(xi @ xi) / 2 + misfit, misfit, gradient, weights)


def minimise(
    cost: Cost, first: Point, iterations: int, small: float
) -> tuple[Point, list[tuple[float, float]]]:
    """By L-BFGS from the `first` point, until the gradient's norm is that `small`.

    Returns the last point, and J and Jo after each iteration.
    """
    tried = best = first
    history: list[tuple[float, float]] = []

    def evaluate(xi: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal tried
        tried = tried if np.array_equal(xi, tried.xi) else cost.at(xi)
        return tried.cost, tried.gradient.copy()

    def accept(intermediate_result: Any) -> None:
        nonlocal best
        history.append(((best := tried).cost, best.of_observations))
        if np.linalg.norm(best.gradient) <= small:
            raise StopIteration

    if iterations > 0 and np.linalg.norm(first.gradient) > small:
        options = {"maxiter": iterations, "ftol": 0, "gtol": 0}
        minimize(evaluate, first.xi, jac=True, method="L-BFGS-B", callback=accept, options=options)
    return best, history
