"""From innovations and the forecast's covariance to an increment and new errors."""

from collections.abc import Sequence
from typing import Protocol

from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Analysis, Innovations


class Solver(Protocol):
    def solve(self, innovations: Sequence[Innovations], covariance: Covariance) -> Analysis:
        """Changes neither argument. Raises LinAlgError if there is no solution."""
