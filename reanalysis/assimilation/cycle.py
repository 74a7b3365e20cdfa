"""The assimilation cycle: forecast, observe, screen, solve and apply, one window at a time.

This is the only code that changes a `State`. Operators, screening, covariances and solvers are
given what they need, and return new values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.observations.batch import Background, Batch, Comparison, Rows, Rules
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.observations.operators import compare
from reanalysis.assimilation.solvers import Solver
from reanalysis.assimilation.state import State
from transport.meteorology import Meteorology, Weather
from transport.model import Model
from transport.times import STEP, iso


@dataclass(frozen=True)
class Feedback:
    """What became of a window's observations."""

    batches: list[Batch]  # corrected, and with their final status
    rows: list[tuple[str, Rows]]  # super-observations, with their kind: "columns", "profiles" ...

    def of(self, kind: str) -> list[Rows]:
        return [rows for own, rows in self.rows if own == kind]


@dataclass(frozen=True)
class Cycle:
    model: Model
    errors: ErrorModel
    corrections: Corrections
    rules: Rules
    solver: Solver

    def advance(self, state: State, meteorology: Meteorology, batches: Sequence[Batch]) -> Feedback:
        """Take `state` through the next window, whose observations are the `batches`."""
        self.forecast(state, meteorology.during(state.time, state.atmosphere))
        meteorology.expect(state.time)
        comparisons = self.observe(state, batches)
        self.corrections.learn(state, [batch for each in comparisons for batch in each.batches])
        return self.analyse(state, comparisons)

    def forecast(self, state: State, weather: Weather) -> None:
        """The ozone and its errors travel together, and the errors grow."""
        self.model.step(state.atmosphere, weather, state.time, *self.errors.tracers(state.errors))
        self.errors.grow(state.errors, state.time)
        state.time += STEP

    def observe(self, state: State, batches: Sequence[Batch]) -> list[Comparison]:
        """Correct the biases, and screen against the forecast. This changes nothing."""
        if not batches:
            return []
        corrected = [
            self.corrections.apply(batch, state.atmosphere, state.anchors) for batch in batches
        ]
        ozone = state.atmosphere.ozone
        covariance = self.errors.covariance(state.errors, ozone).following(ozone.column())
        return compare(
            corrected, Background(state.atmosphere, covariance, state.visits), self.rules
        )

    def analyse(self, state: State, comparisons: list[Comparison]) -> Feedback:
        """Solve for the increment, and apply it."""
        if not comparisons:
            return Feedback([], [])
        screened, innovations = comparisons[-1].background, [c.innovations for c in comparisons]
        try:
            analysis = self.solver.solve(innovations, screened.covariance)
        except np.linalg.LinAlgError:
            raise FloatingPointError(
                f"the analysis at {iso(state.time)} has no solution: the forecast's errors dwarf "
                "the observations'. Check filter.shape.error and the profiles' precision"
            ) from None

        ozone = state.atmosphere.ozone
        analysis.increment.add_to(ozone)
        state.errors.update(screened.covariance.sigma, analysis, innovations)
        state.visits = screened.visits

        covariance = self.errors.covariance(state.errors, ozone)
        return Feedback(
            [batch for each in comparisons for batch in each.batches],
            [(each.kind, each.feedback(ozone, covariance)) for each in comparisons],
        )
