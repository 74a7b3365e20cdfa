"""The assimilation cycle: forecast, screen, analyse, one window at a time."""

from dataclasses import dataclass

import numpy as np

from obsops.columns import Columns
from obsops.profiles import Profiles
from reanalysis.assembly.instruments import Instrument, Rows
from reanalysis.assimilation.covariance.errors import Errors
from reanalysis.assimilation.observations.columns import ColumnWindow
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.observations.profiles import ProfileWindow
from reanalysis.assimilation.observations.screening import Screen
from reanalysis.assimilation.solvers import joint
from reanalysis.runfile.settings import ProfileOptions
from transport.model import Model
from transport.times import STEP, iso


@dataclass(frozen=True)
class Feedback:
    columns: list[Rows]
    profiles: list[Rows]


@dataclass
class Cycle:
    time: int
    model: Model
    errors: Errors
    instruments: list[Instrument]
    corrections: Corrections
    options: ProfileOptions
    screen: Screen
    truth: Model | None  # of a twin experiment

    def advance(self) -> Feedback:
        """Go through the next window."""
        model, errors, start = self.model, self.errors, self.time
        self.time += STEP

        # Forecast: the ozone and its errors travel together, and the errors grow.
        if self.truth:
            self.truth.step(start)
        model.step(start, *errors.passengers())
        errors.grow(start)

        # Observe: correct the biases, screen against the forecast, and form super-observations.
        taken = [each for instrument in self.instruments if (each := instrument.take(start))]
        taken = [self.corrections.apply(each, model, start) for each in taken]
        if taken:
            errors.covariance = errors.covariance.following(model.ozone.column())
        totals = [each for each in taken if isinstance(each.scenes, Columns)]
        columns = [ColumnWindow(start, totals, model, errors, self.screen)] if totals else []
        profiles = [
            ProfileWindow(each, model, errors, self.options, self.screen.limit)
            for each in taken
            if isinstance(each.scenes, Profiles)
        ]
        self.corrections.learn(columns[0].screened() if columns else [], model, start)

        # Analyse: profiles together with any columns, or else the columns alone, in 2D.
        before = errors.sigma
        if rows := [observed for window in profiles if (observed := window.observed())]:
            self._analyse_jointly(rows + [window.observed() for window in columns])
        elif columns:
            columns[0].analyse()
        if columns:
            errors.inherit(columns[0].systematic(), before)
        return Feedback([w.feedback() for w in columns], [w.feedback() for w in profiles])

    def memory(self) -> dict[str, np.ndarray]:
        """Every array that later windows depend on. A resumed run writes into them."""
        truth = self.truth.memory() if self.truth else {}
        return (
            self.model.memory()
            | self.errors.memory()
            | self.corrections.memory()
            | self.screen.visits.memory()
            | {f"truth_{name}": array for name, array in truth.items()}
        )

    def require_finite(self) -> None:
        for name, array in self.memory().items():
            if not np.isfinite(array).all():
                raise FloatingPointError(
                    f"{name} is not finite at {iso(self.time)}; it has not been written"
                )

    def _analyse_jointly(self, parts: list[joint.Observed]) -> None:
        errors, rows = self.errors, joint.Observed.join(parts)
        assert errors.shape
        try:
            increment, errors.sigma = joint.analyse(
                errors.covariance, errors.sigma, errors.shape, rows, self.options.trace
            )
        except np.linalg.LinAlgError:
            raise FloatingPointError(
                f"the analysis at {iso(self.time)} has no solution: the forecast's errors dwarf "
                "the observations'. Check filter.shape.error and the profiles' precision"
            ) from None
        self.model.ozone.add_layers(increment)
