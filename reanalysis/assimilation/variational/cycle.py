"""The cycle of 3D-Var and 4D-Var, whose windows have several steps (Ménard et al. 2019, section 2).

1. A copy of the state goes through the window. Each observation is compared at its own time.
2. The cost is minimised. 4D-Var then runs the model with that increment, and minimises again.
3. The state itself goes through the window. It gets the increment at the start in 4D-Var, and in
   the middle in 3D-Var. Its errors fall at each step as the filter's would.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from reanalysis.assimilation.cycle import Cycle
from reanalysis.assimilation.descent import Descent
from reanalysis.assimilation.feedback import Changes, Feedback
from reanalysis.assimilation.innovations import Innovations
from reanalysis.assimilation.observations.batch import Batch, Comparison
from reanalysis.assimilation.state import State
from reanalysis.assimilation.trail import COLUMN, SHAPE, Trail
from reanalysis.assimilation.variational.control import Increments
from reanalysis.assimilation.variational.cost import Persistence
from reanalysis.assimilation.variational.solver import (
    Problem,
    Variational,
    increments_of,
    weights_of,
)
from transport.meteorology import Meteorology, Weather
from transport.radiation import carried
from transport.tangent import Fields, Passage, TangentLinear
from transport.times import STEP, steps_of


@dataclass(frozen=True)
class _Step:
    weather: Weather  # without the correction of the winds
    batches: list[Batch]


@dataclass
class _Run:
    """What 4D-Var needs of a run through the window, step by step."""

    tracers: list[str]  # that may be assimilated
    passages: list[Passage] = field(default_factory=list)
    means: list[Fields] = field(default_factory=list)

    def note(self, state: State, weather: Weather) -> None:
        """After the step through this `weather`, whose winds are the corrected ones."""
        tracers = {name: state.atmosphere.tracers[name] for name in self.tracers}
        seconds, stirring = weather.seconds, {}
        if state.winds:
            stirring = {
                n: state.winds.stirring(carried(state.atmosphere, n), seconds) for n in tracers
            }
        self.passages.append(Passage(weather.fluxes, state.time // seconds - 1, stirring))
        self.means.append({name: each.mean.copy() for name, each in tracers.items()})


@dataclass
class _Background:
    """The window without its increment."""

    last: State
    prior: State  # whose errors make B
    run: _Run
    comparisons: list[list[Comparison]] = field(default_factory=list)
    innovations: list[list[Innovations]] = field(default_factory=list)  # of those, `as_resolved`
    raised: list[np.ndarray] = field(default_factory=list)  # the screening's factors on σ
    trails: list[Trail] = field(default_factory=list)


@dataclass(frozen=True)
class VariationalCycle(Cycle):
    solver: Variational
    step: int  # s
    window: int
    outer_loops: int  # 0 for 3D-Var
    winds_kept: float = 0  # the share of their correction that passes to the next window

    def advance(
        self, state: State, meteorology: Meteorology, batches: Sequence[Batch], seconds: int = STEP
    ) -> Feedback:
        """Each of the `batches` is of one step."""
        steps = []
        for span in steps_of(state.time, seconds, self.step):
            weather = meteorology.during(span.start, state.atmosphere, len(span))
            steps.append(_Step(weather, [batch for batch in batches if batch.window == span]))
        meteorology.expect(state.time + seconds, self.step)
        background = self._background(state, steps)
        covariance, moving = self.covariance(background.prior), self.outer_loops > 0
        problems = self.solver.problems(background.innovations, covariance, moving=moving)
        if not moving:
            for each in problems:
                each.descend(Persistence())
        elif problems:
            self._four_dimensional(problems, state, steps, background.run)
        return self._analysed(state, steps, background, problems)

    def forecast(self, state: State, weather: Weather) -> tuple[Trail, Changes]:
        return self._forecast(state, weather, None)

    def _forecast(self, state: State, weather: Weather, run: _Run | None) -> tuple[Trail, Changes]:
        weather = state.winds.added_to(weather) if state.winds else weather
        result = super().forecast(state, weather)
        if run:
            run.note(state, weather)
        if state.winds and state.time % self.window == 0:
            state.winds.psi *= self.winds_kept
        return result

    def _valid_after(self, steps: Sequence[_Step]) -> int:
        """How many steps come before the increment."""
        return 0 if self.outer_loops else (len(steps) + 1) // 2

    def _background(self, start: State, steps: Sequence[_Step]) -> _Background:
        tracers = {batch.tracer for step in steps for batch in step.batches if self.outer_loops}
        found = _Background(state := start.copy(), start, _Run(sorted(tracers)))
        if self.outer_loops:
            # The model's own error, which 4D-Var cannot add on the way, is added at the start.
            found.prior = prior = replace(start, errors=deepcopy(start.errors))
            half = Weather(seconds=sum(step.weather.seconds for step in steps) // 2)
            self.errors.grow(prior.errors, start.time, half, start.atmosphere.tracers)
        for n, step in enumerate(steps, 1):
            local = self.at_outset(state, step.batches)
            found.trails.append(self._forecast(state, step.weather, found.run)[0])
            found.comparisons.append(comparisons := self.observe(state, local))
            resolved = (
                self.solver.as_resolved(c.innovations, c.background.covariance) for c in comparisons
            )
            found.innovations.append(list(resolved))
            batches = [batch for each in comparisons for batch in each.batches]
            self.corrections.learn(state, batches, step.weather.seconds)
            before = state.errors.sigma
            if comparisons:
                screened = comparisons[-1].background
                state.errors.sigma, state.visits = screened.covariance.sigma, screened.visits
            found.raised.append(state.errors.sigma / before)
            self.follow_means(state, step.batches, [])
            if n == self._valid_after(steps):
                found.prior = state.copy()
            elif n > self._valid_after(steps):
                found.prior.errors.sigma *= found.raised[-1]
        return found

    def _four_dimensional(
        self, problems: Sequence[Problem], start: State, steps: Sequence[_Step], background: _Run
    ) -> None:
        run = background
        for loop in range(self.outer_loops):
            if loop:
                state, run = start.copy(), _Run(background.tracers)
                self._add(state, increments_of(problems), [])
                for step in steps:
                    self._forecast(state, step.weather, run)
                    self.follow_means(state, step.batches, [])
            for each in problems:
                model = TangentLinear(start.atmosphere.ozone, run.passages, each.tracers)
                each.descend(model, each.operator(run.means) - each.operator(background.means))

    def _add(self, state: State, increments: Increments, problems: Sequence[Problem]) -> Changes:
        if state.winds and increments.winds is not None:
            state.winds.psi += increments.winds
        innovations = [rows for each in problems for rows in each.innovations]
        return self.add(state, increments.ozone, increments.gases, innovations)

    def _analysed(
        self,
        state: State,
        steps: Sequence[_Step],
        background: _Background,
        problems: Sequence[Problem],
    ) -> Feedback:
        increments, valid = increments_of(problems), self._valid_after(steps)
        state.anchors, state.visits = background.last.anchors, background.last.visits
        changes = self._add(state, increments, problems) if valid == 0 else []
        winds, descent = state.winds.psi.copy() if state.winds else None, Descent()
        for each in problems:
            descent.include(each.descent)
        result = Feedback([], [], Trail(), changes=changes, descent=descent, winds=winds)
        for n, (step, comparisons) in enumerate(zip(steps, background.comparisons, strict=True), 1):
            changes += self.forecast(state, step.weather)[1]
            if n == valid:
                changes += self._add(state, increments, problems)
            if comparisons:
                state.errors.sigma = state.errors.sigma * background.raised[n - 1]
                weights = self._lower_errors(state, background.innovations[n - 1], problems)
                analysed = state
                if n < valid:  # 3D-Var compares its increment with these too
                    analysed = replace(state, atmosphere=deepcopy(state.atmosphere))
                    self._add(analysed, increments, [])
                result.rows.extend(self.rows(analysed, comparisons, weights))
                result.comparisons.extend(comparisons)
            result.means.include(self.follow_means(state, step.batches, changes))
        return replace(result, trail=_trail(state, background))

    def _lower_errors(
        self, state: State, innovations: list[Innovations], problems: Sequence[Problem]
    ) -> Sequence[np.ndarray]:
        """Returns the weights of the quality control, if there is one."""
        covariance = self.covariance(state).following(state.atmosphere.ozone.column())
        weights = weights_of(problems, innovations)
        with self.solving(state):
            errors = self.solver.errors_after(innovations, covariance, weights)
        self.lower(state, covariance.sigma, errors, innovations)
        return errors.weights


def _trail(analysis: State, background: _Background) -> Trail:
    """As if the window were one step of the filter."""
    after, before = analysis.errors, background.last.errors
    new, old = analysis.atmosphere.tracers, background.last.atmosphere.tracers
    kept = {COLUMN: (after.sigma / before.sigma) ** 2}
    increments = {COLUMN: new["ozone"].column() - old["ozone"].column()}
    if after.relative and before.relative:
        kept[SHAPE] = (after.relative.mean / before.relative.mean) ** 2
        increments[SHAPE] = new["ozone"].mean - old["ozone"].mean
    for name, sigma in after.gases.items():
        kept[name] = (sigma.mean / before.gases[name].mean) ** 2
        increments[name] = new[name].mean - old[name].mean
    kept = {name: share.clip(0, 1) for name, share in kept.items()}
    return replace(Trail.of_steps(background.trails), kept=kept, increments=increments)
