"""The assimilation cycle: forecast, observe, screen, solve and apply, one window at a time.

Only this, its `zonal_stages.py` and `variational/cycle.py` change a `State`. Operators, screening,
covariances and solvers are given what they need, and return new values.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from obsops.zonal import ZonalMeans
from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.feedback import Changes, Feedback
from reanalysis.assimilation.innovations import Analysis, Increment, Innovations
from reanalysis.assimilation.observations.batch import (
    Background,
    Batch,
    Comparison,
    Rows,
    Rules,
    quality_of,
)
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.observations.operators import compare
from reanalysis.assimilation.observations.zonal import MeansFeedback
from reanalysis.assimilation.solvers import Solver
from reanalysis.assimilation.state import State
from reanalysis.assimilation.trail import COLUMN, ByPart, Trail
from reanalysis.assimilation.zonal_stages import MonthlyMeans, remove_model_bias
from transport.meteorology import Meteorology, Weather
from transport.model import Model
from transport.times import STEP, iso


@dataclass(frozen=True)
class Cycle:
    model: Model
    errors: ErrorModel
    corrections: Corrections
    rules: Rules
    solver: Solver

    def advance(
        self, state: State, meteorology: Meteorology, batches: Sequence[Batch], seconds: int = STEP
    ) -> Feedback:
        """Take `state` through a window of `seconds`, whose observations are the `batches`."""
        local = self.at_outset(state, batches)
        weather = meteorology.during(state.time, state.atmosphere, seconds)
        trail, changes = self.forecast(state, weather)
        meteorology.expect(state.time, seconds)
        comparisons = self.observe(state, local)
        screened = [batch for each in comparisons for batch in each.batches]
        self.corrections.learn(state, screened, seconds)
        feedback = self.analyse(state, comparisons, trail)
        means = self.follow_means(state, batches, changes)
        return replace(feedback, means=means, changes=changes + feedback.changes)

    def at_outset(self, state: State, batches: Sequence[Batch]) -> list[Batch]:
        """Those that see single columns, with what the model has there before the step."""
        local = (batch for batch in batches if batch.scenes.KIND != ZonalMeans.KIND)
        return [batch.with_outset(state.atmosphere.tracers[batch.tracer]) for batch in local]

    def forecast(self, state: State, weather: Weather) -> tuple[Trail, Changes]:
        """The gases and their errors travel together, and the errors grow."""
        atmosphere, changes = state.atmosphere, remove_model_bias(state, self.errors)
        passive = self.errors.tracers(state.errors, weather)
        of_gases = list(state.errors.gases.values())
        flow = self.model.step(atmosphere, weather, state.time, *passive, with_gases=of_gases)
        grown = self.errors.grow(state.errors, state.time, weather, atmosphere.tracers)
        state.time += weather.seconds
        if atmosphere.produced is not None:
            changes.append(("chemistry", atmosphere.produced))
        return Trail(flow, grown), changes

    def covariance(self, state: State) -> Covariance:
        atmosphere = state.atmosphere
        return self.errors.covariance(
            state.errors, atmosphere.ozone, atmosphere.tracers, state.time
        )

    def observe(self, state: State, batches: Sequence[Batch]) -> list[Comparison]:
        """Correct the biases, and screen against the forecast. This changes nothing."""
        if not batches:
            return []
        corrected = [
            self.corrections.apply(batch, state.atmosphere, state.anchors) for batch in batches
        ]
        covariance = self.covariance(state).following(state.atmosphere.ozone.column())
        return compare(
            corrected, Background(state.atmosphere, covariance, state.visits), self.rules
        )

    def analyse(
        self, state: State, comparisons: list[Comparison], trail: Trail | None = None
    ) -> Feedback:
        """Solve for the increment, and apply it. The `trail` is that of the forecast."""
        trail = trail or Trail()
        if not comparisons:
            return Feedback([], [], trail)
        screened, innovations = comparisons[-1].background, [c.innovations for c in comparisons]
        with self.solving(state):
            analysis = self.solver.solve(innovations, screened.covariance)
        gases = {name: gas.change for name, gas in analysis.gases.items()}
        changes = self.add(state, analysis.increment, gases, innovations)
        kept = self.lower(state, screened.covariance.sigma, analysis, innovations)
        state.visits = screened.visits
        rows = self.rows(state, comparisons, analysis.weights)
        trail = replace(trail, kept=kept, increments=analysis.by_part(state.atmosphere.ozone))
        return Feedback(comparisons, rows, trail, changes=changes)

    @contextmanager
    def solving(self, state: State) -> Iterator[None]:
        try:
            yield
        except np.linalg.LinAlgError:
            raise FloatingPointError(
                f"the analysis at {iso(state.time)} has no solution: the forecast's errors dwarf "
                "the observations'. Check filter.shape.error and the profiles' precision"
            ) from None

    def add(
        self,
        state: State,
        increment: Increment,
        gases: Mapping[str, np.ndarray],
        innovations: Sequence[Innovations],
    ) -> Changes:
        """Ozone's `increment` and those of the `gases`, which these `innovations` gave."""
        ozone, tracers = state.atmosphere.ozone, state.atmosphere.tracers
        added = increment.add_to(ozone)
        for name, change in gases.items():
            tracers[name].add_layers(change)
        if state.bias and (
            seen := [each.j for each in innovations if tracers[each.tracer] is ozone]
        ):
            state.bias.add(added, np.concatenate(seen))
        return [("increment", added)]

    def lower(
        self,
        state: State,
        sigma: np.ndarray,
        analysis: Analysis,
        innovations: Sequence[Innovations],
    ) -> ByPart:
        """Take the errors of an `analysis`, as `Errors.update` does."""
        kept = state.errors.update(sigma, analysis, innovations)
        if state.month:
            state.month.fade(kept[COLUMN].mean(axis=1))
        return kept

    def rows(
        self, state: State, comparisons: Sequence[Comparison], weights: Sequence[np.ndarray]
    ) -> list[Rows]:
        """The feedback of each, against the analysed `state`, and with any `weights`."""
        tracers, covariance = state.atmosphere.tracers, self.covariance(state)
        rows = [each.feedback(tracers[each.innovations.tracer], covariance) for each in comparisons]
        for own, each, found in zip(rows, comparisons, weights, strict=False):
            own["weight"] = quality_of(own, each.innovations, found)
        return rows

    def follow_means(
        self, state: State, batches: Sequence[Batch], changes: Changes
    ) -> MeansFeedback:
        means = MonthlyMeans(
            self.errors, self.corrections, self.model.chemistry, self.rules.max_omf
        )
        return means.follow(state, batches, changes)
