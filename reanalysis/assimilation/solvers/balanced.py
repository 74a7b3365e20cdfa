"""Ozone's share of a temperature increment, by splitting (Ménard et al. 2019, equations 5 and 20).

The temperature is solved first, and ozone gets A δT. Ozone's own observations are then taken in
against that. They do not correct the temperature.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reanalysis.assimilation.covariance.balance import Balance
from reanalysis.assimilation.covariance.gas import MOST_SHARED
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Analysis, Increment, Innovations, LayerIncrement
from reanalysis.assimilation.solvers import Solver
from reanalysis.assimilation.trail import ByPart
from transport.moments import Tracer
from transport.species import OZONE, TEMPERATURE


@dataclass(frozen=True)
class Balanced:
    solver: Solver
    balance: Balance

    def solve(self, innovations: Sequence[Innovations], covariance: Covariance) -> Analysis:
        of_ozone = [each for each in innovations if each.tracer == OZONE.tracer and len(each)]
        others = [each for each in innovations if each.tracer != OZONE.tracer]
        first = self.solver.solve(others, covariance)
        if not (found := first.gases.get(TEMPERATURE.tracer)):
            return replace(self.solver.solve(of_ozone, covariance), gases=first.gases)
        shift, covariance = self._split(found.change, found.sigma, covariance)
        left = []
        for each in of_ozone:
            seen = shift.seen_by(replace(each, weights=covariance.layer_weights(each)))
            left.append(replace(each, departure=each.departure - seen))
        second = self.solver.solve(left, covariance)
        assert covariance.profile
        relative = covariance.profile.relative if second.relative is None else second.relative
        return Analysis(_Sum(second.increment, shift), second.sigma, relative, first.gases)

    def _split(
        self, kelvin: np.ndarray, after: np.ndarray, covariance: Covariance
    ) -> tuple[LayerIncrement, Covariance]:
        """A δT, and the covariance that is left once the temperature's σ has fallen to `after`."""
        profile, before = covariance.profile, covariance.gases[TEMPERATURE.tracer].sigma
        assert profile
        ozone = covariance.at().size.T.reshape(before.shape)
        shift, balanced = (
            self.balance(x, covariance.time, ozone / before) for x in (kelvin, before)
        )
        shared = np.minimum(abs(balanced) / ozone, MOST_SHARED) ** 2
        relative = profile.relative * np.sqrt(1 - shared * (1 - (after / before) ** 2))
        return LayerIncrement(shift), replace(
            covariance, profile=replace(profile, relative=relative)
        )


@dataclass(frozen=True)
class _Sum:
    """Ozone's `own` increment, and the `shift` that the temperature gives it."""

    own: Increment
    shift: LayerIncrement

    def add_to(self, ozone: Tracer) -> np.ndarray:
        return self.shift.add_to(ozone) + self.own.add_to(ozone)

    def by_part(self, ozone: Tracer) -> ByPart:
        own = self.own.by_part(ozone)
        return {part: own.get(part, 0) + each for part, each in self.shift.by_part(ozone).items()}

    def seen_by(self, rows: Innovations) -> np.ndarray:
        return self.own.seen_by(rows) + self.shift.seen_by(rows)
