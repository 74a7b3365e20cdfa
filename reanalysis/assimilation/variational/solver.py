"""The variational analysis of one window. It changes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reanalysis.assimilation.covariance.profile import LocalCovariance
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.descent import Descent
from reanalysis.assimilation.innovations import Analysis, GasAnalysis, Innovations
from reanalysis.assimilation.quality import FLAGGED, QualityControl
from reanalysis.assimilation.solvers import Solver, joint
from reanalysis.assimilation.trail import COLUMN, SHAPE
from reanalysis.assimilation.variational.control import (
    Correlations,
    Increments,
    Transform,
    without_extrapolation,
)
from reanalysis.assimilation.variational.cost import (
    Chain,
    Cost,
    Linear,
    Persistence,
    minimise,
)
from reanalysis.assimilation.variational.operator import Operator
from transport.species import OZONE
from transport.tangent import WINDS

Steps = Sequence[Sequence[Innovations]]  # those of each step of a window
_WITHOUT_CONTROL = 5  # iterations at first, so that the quality control starts near the analysis


@dataclass(frozen=True)
class Variational:
    correlations: Correlations
    kalman: Solver  # whose error update stands in for one of its own
    quality: QualityControl | None
    iterations: int  # at most, in an inner loop
    tolerance: float  # the share of the first gradient that may be left
    representativeness: float  # the share of a column's forecast error that is too fine for B

    def as_resolved(self, rows: Innovations, covariance: Covariance) -> Innovations:
        """With what B cannot represent added to the errors of total columns.

        Real errors have more fine structure than TOAR. Dense and precise observations would
        otherwise be misfitted by several of their errors, and taken for gross ones.
        """
        if rows.response is None:
            return rows
        fine = self.representativeness * rows.response * covariance.sigma[rows.cells]
        return replace(rows, error=np.hypot(rows.error, fine))

    def solve(self, innovations: Sequence[Innovations], covariance: Covariance) -> Analysis:
        """3D-Var at one time."""
        innovations = [self.as_resolved(each, covariance) for each in innovations]
        problems = self.problems([innovations], covariance, moving=False)
        for each in problems:
            each.descend(Persistence())
        found, weights = increments_of(problems), weights_of(problems, innovations)
        errors = self.errors_after(innovations, covariance, weights)
        gases = {name: replace(errors.gases[name], change=new) for name, new in found.gases.items()}
        return replace(errors, increment=found.ozone, gases=gases)

    def errors_after(
        self, innovations: Sequence[Innovations], covariance: Covariance, weights: list[np.ndarray]
    ) -> Analysis:
        """An analysis without increments: the errors that the filter would have been left with."""
        pairs = zip(innovations, weights, strict=True)
        idle = [replace(each.weighted(w), departure=np.zeros(len(w))) for each, w in pairs]
        errors = self.kalman.solve(idle, covariance)
        gases = dict(errors.gases)
        for name in sorted({each.tracer for each in innovations if len(each)} & gases.keys()):
            if source := covariance.gases[name].fixed.source:
                gases[source] = _source_after(covariance, gases, name, source)
        return replace(errors, gases=gases, weights=weights if self.quality else ())

    def problems(self, steps: Steps, covariance: Covariance, *, moving: bool) -> list["Problem"]:
        """One for each set of tracers that says nothing of the others.

        Unless the increments are `moving`, all steps count as one.
        """
        steps = steps if moving else [[each for step in steps for each in step]]
        has_winds, families = moving and WINDS in self.correlations.parts, dict[str, set[str]]()
        for name in (each.tracer for step in steps for each in step if len(each)):
            source = covariance.gases[name].fixed.source if name != OZONE.tracer else None
            families.setdefault(WINDS if has_winds else source or name, set()).add(name)
        return [
            Problem(
                self,
                [[each for each in step if len(each) and each.tracer in names] for step in steps],
                covariance,
                moving,
            )
            for names in families.values()
        ]


class Problem:
    """A cost function, and how far it has been minimised."""

    def __init__(
        self, solver: Variational, steps: Steps, covariance: Covariance, moving: bool
    ) -> None:
        self._solver, self.innovations = solver, [each for step in steps for each in step]
        self.tracers = sorted({each.tracer for each in self.innovations})  # that are observed
        parts, layers = set(self.tracers), None
        if moving and WINDS in solver.correlations.parts:
            parts.add(WINDS)
        # Splitting (Ménard et al. 2019, equation 5) needs the source in the control.
        parts |= {
            gas.fixed.source or name for name, gas in covariance.gases.items() if name in parts
        }
        if of_ozone := [each for each in self.innovations if each.tracer == OZONE.tracer]:
            parts.add(COLUMN)
            j, i = np.hstack([each.cells for each in of_ozone])
            reach = solver.correlations.parts[COLUMN].reach
            covariance = without_extrapolation(covariance, (j, i), reach)
            if not all(each.are_totals for each in of_ozone):
                parts.add(SHAPE)
                layers = joint.errors_in_gain(covariance, of_ozone)
            elif moving and covariance.profile:
                layers = covariance.at()
        self.transform = Transform(solver.correlations, covariance, parts, layers)
        rows = [
            [_as_rows(each, covariance, layers, SHAPE in parts) for each in step] for step in steps
        ]
        self.operator = Operator(rows, covariance.sigma.shape)
        self.xi, self.weights = np.zeros(self.transform.size), np.ones(len(self.operator.departure))
        self.descent, self._first_gradient = Descent(len(self.weights)), 0.0

    def cost(self, model: Linear, explained: np.ndarray | float = 0) -> Cost:
        """About the run with the increments so far, which `explained` some of the departures."""
        operator = self.operator
        linear = Chain([self.transform, model, operator])
        return Cost(
            linear, operator.departure - explained, self.xi, operator.groups, self._solver.quality
        )

    def descend(self, model: Linear, explained: np.ndarray | float = 0) -> None:
        """An inner loop. The arguments are those of `cost`."""
        solver, cost, is_first = self._solver, self.cost(model, explained), not self.descent.loops
        plain = replace(cost, quality=None) if is_first else cost
        point = plain.at(self.xi)
        history = [(point.cost, point.of_observations)]
        if is_first:
            self._first_gradient = max(float(np.linalg.norm(point.gradient)), 1e-300)
        small = solver.tolerance * self._first_gradient
        if is_first and cost.quality:
            few = min(_WITHOUT_CONTROL, solver.iterations - 1)
            point, more = minimise(plain, point, few, small)
            point, history = cost.at(point.xi), history + more
        point, more = minimise(cost, point, solver.iterations + 1 - len(history), small)

        self.xi, self.weights = point.xi, point.weights
        self.descent.flagged = int((point.weights < FLAGGED).sum())
        self.descent.loops.append(np.array(history + more))
        self.descent.gradient = float(np.linalg.norm(point.gradient)) / self._first_gradient
        self.descent.converged = self.descent.gradient <= solver.tolerance


def increments_of(problems: Sequence[Problem]) -> Increments:
    increments = Increments()
    for each in problems:
        each.transform.put(each.xi, increments)
    return increments


def weights_of(problems: Sequence[Problem], innovations: Sequence[Innovations]) -> list[np.ndarray]:
    """Those that the quality control has given to some of the problems' `innovations`."""
    found = {
        id(rows): weights
        for each in problems
        for rows, weights in zip(each.innovations, each.operator.split(each.weights), strict=True)
    }
    return [found.get(id(each), np.ones(0)) for each in innovations]


def _source_after(
    covariance: Covariance, found: Mapping[str, GasAnalysis], name: str, source: str
) -> GasAnalysis:
    """The error of a `source` gas, which here also learns from the gas that follows it."""
    gas, before = covariance.gases[name], covariance.gases[source]
    sigma, balance = found[source].sigma if source in found else before.sigma, gas.balance(before)
    split = gas.sigma**2 - balance**2 * (before.sigma**2 - sigma**2)  # before its own observations
    lost = (balance * sigma) ** 2 / split * (1 - found[name].sigma ** 2 / split).clip(0)
    return GasAnalysis(np.zeros(sigma.shape), sigma * np.sqrt(1 - lost))


def _as_rows(
    rows: Innovations, covariance: Covariance, layers: LocalCovariance | None, has_shape: bool
) -> Innovations:
    """Total columns with `weights` on ozone's field, which without `layers` is the total."""
    if (response := rows.response) is None:
        return rows
    if rows.weights is not None and not has_shape:  # what a kernel sees of it is then noise
        of_shape = covariance.at(rows.cells).shape_error(rows.weights)
        rows = replace(rows, error=np.hypot(rows.error, of_shape))
    if layers is None:
        return replace(rows, weights=response[:, None])
    return replace(rows, weights=covariance.layer_weights(rows))
