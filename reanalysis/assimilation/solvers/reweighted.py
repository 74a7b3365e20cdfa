"""Quality control for a linear solver: it solves again with R / W, until the weights W settle.

Each turn lowers the cost of `quality.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Analysis, Innovations
from reanalysis.assimilation.quality import QualityControl
from reanalysis.assimilation.solvers import Solver

_MOST_TURNS, _SETTLED = 6, 0.1


@dataclass(frozen=True)
class Reweighted:
    solver: Solver
    quality: QualityControl

    def solve(self, innovations: Sequence[Innovations], covariance: Covariance) -> Analysis:
        weights = [np.ones(len(each)) for each in innovations]
        seeing = [
            replace(each, weights=covariance.layer_weights(each))
            if covariance.profile and len(each)
            else each
            for each in innovations
        ]
        for _ in range(_MOST_TURNS):
            weighted = [each.weighted(w) for each, w in zip(innovations, weights, strict=True)]
            analysis = replace(self.solver.solve(weighted, covariance), weights=weights)
            weights = [
                self.quality((each.departure - analysis.seen_by(each)) / each.error, each.groups)[1]
                for each in seeing
            ]
            changes = zip(weights, analysis.weights, strict=True)
            if all((abs(new - old) < _SETTLED).all() for new, old in changes):
                break
        return analysis
