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
        shift = np.zeros(0)
        if found := first.gases.get(TEMPERATURE.tracer):
            shift, covariance = self._split(found.change, found.sigma, covariance)
            of_ozone = [
                replace(each, departure=each.departure - _seen(shift, each, covariance))
                for each in of_ozone
            ]
        second = replace(self.solver.solve(of_ozone, covariance), gases=first.gases)
        if not found:
            return second
        assert covariance.profile
        relative = covariance.profile.relative if second.relative is None else second.relative
        return replace(
            second, increment=_Sum(second.increment, shift, covariance), relative=relative
        )

    def _split(
        self, kelvin: np.ndarray, after: np.ndarray, covariance: Covariance
    ) -> tuple[np.ndarray, Covariance]:
        """A δT, and the covariance that is left once the temperature's σ has fallen to `after`."""
        profile, before = covariance.profile, covariance.gases[TEMPERATURE.tracer].sigma
        assert profile
        ozone = covariance.at().size.T.reshape(before.shape)
        shift, balanced = (
            self.balance(x, covariance.time, ozone / before) for x in (kelvin, before)
        )
        shared = np.minimum(abs(balanced) / ozone, MOST_SHARED) ** 2
        relative = profile.relative * np.sqrt(1 - shared * (1 - (after / before) ** 2))
        return shift, replace(covariance, profile=replace(profile, relative=relative))


@dataclass(frozen=True)
class _Sum:
    """Ozone's `own` increment, and the `shift` (level, lat, lon) that the temperature gives it."""

    own: Increment
    shift: np.ndarray
    covariance: Covariance

    def add_to(self, ozone: Tracer) -> np.ndarray:
        return ozone.add_layers(self.shift) + self.own.add_to(ozone)

    def by_part(self, ozone: Tracer) -> ByPart:
        own, balanced = self.own.by_part(ozone), LayerIncrement(self.shift).by_part(ozone)
        return {part: own.get(part, 0) + each for part, each in balanced.items()}

    def seen_by(self, rows: Innovations) -> np.ndarray:
        return self.own.seen_by(rows) + _seen(self.shift, rows, self.covariance)


def _seen(shift: np.ndarray, rows: Innovations, covariance: Covariance) -> np.ndarray:
    return np.vecdot(covariance.layer_weights(rows), shift[:, *rows.cells].T)
