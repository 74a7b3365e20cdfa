"""A state, the cycle that advances it, and the sources of its weather and observations."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsops.bias.standard import Tie
from obsops.catalogue import Entry
from obsops.simulated.truth import Truth
from reanalysis.assembly import biases, cycles, errors, instruments
from reanalysis.assembly.instruments import Instrument
from reanalysis.assembly.models import Models
from reanalysis.assembly.surveying import kinds, zonal_names
from reanalysis.assimilation.cycle import Cycle
from reanalysis.assimilation.feedback import Feedback
from reanalysis.assimilation.fields import Estimate, Fields
from reanalysis.assimilation.gas_fields import GasEstimate
from reanalysis.assimilation.model_bias import ModelBias
from reanalysis.assimilation.observations.batch import Batch
from reanalysis.assimilation.state import MonthSoFar, State
from reanalysis.runfile.settings import Settings
from transport import pipeline
from transport.grid import Grid
from transport.meteorology import Meteorology
from transport.times import DAY, iso, steps_of

_NOTHING = np.empty(0, int)
_Fed = tuple[list[Batch], Any]  # a window's batches, and some of the truth after it


@dataclass
class Engine:
    state: State
    cycle: Cycle
    meteorology: Meteorology
    instruments: list[Instrument]
    truth: Truth | None  # what the simulated instruments look at
    window: int  # s
    step: int  # of the model; a window has one or more
    _feed: Iterator[_Fed] | None = None

    @property
    def time(self) -> int:
        return self.state.time

    def advance(self, until: int = sys.maxsize) -> Feedback:
        """Go to the end of the window, or cut it short at `until`."""
        start = self.time
        seconds = min(self.window - start % self.window, until - start)
        batches = self._received(start, seconds) if self._feed else self._observed(start, seconds)
        feedback = self.cycle.advance(self.state, self.meteorology, batches, seconds)
        status = {(batch.instrument, batch.start): batch.status for batch in feedback.batches}
        for span in steps_of(start, seconds, self.step):
            for each in (each for each in self.instruments if start in each.span):
                each.loss.add(
                    each.keys.name, span.stop, status.get((each.number, span.start), _NOTHING)
                )
        return feedback

    @contextmanager
    def fed_ahead(self, stop: int, fields: range, ozone: str) -> Iterator[None]:
        """Have another process read or simulate the observations of whole windows up to `stop`.

        It sends a twin's truth at midnight, and what `capture` needs of it for this `ozone` at the
        times of the `fields`. Anything else is made again here, if it is asked for.
        """

        def windows() -> Iterator[_Fed]:
            for start in range(self.time, stop, self.window):
                batches, end = self._observed(start, self.window), start + self.window
                if self.truth and (end % DAY == 0 or (end in fields and ozone != "none")):
                    yield batches, self.truth.atmosphere.arrays()
                else:
                    yield (
                        batches,
                        self.truth.column_moments() if self.truth and end in fields else None,
                    )

        try:
            with pipeline.ahead(windows(), "the observations") as self._feed:
                yield
        finally:
            self._feed = None

    def _observed(self, start: int, seconds: int) -> list[Batch]:
        batches: list[Batch] = []
        for span in steps_of(start, seconds, self.step):
            if self.truth:
                self.truth.step(span.start, len(span))
            batches += filter(None, (each.take(span.start, len(span)) for each in self.instruments))
        return batches

    def _received(self, start: int, seconds: int) -> list[Batch]:
        assert self._feed and seconds == self.window
        batches, truth = next(self._feed)
        if self.truth and isinstance(truth, dict):
            self.truth.restore(truth)
        elif self.truth:
            for span in steps_of(start, seconds, self.step):
                self.truth.put_off(span.start, len(span), truth)
        return batches

    def arrays(self) -> dict[str, np.ndarray]:
        """Those of the state, of a twin's truth and of the ties. Most are views, not copies."""
        truth = self.truth.atmosphere.arrays() if self.truth else {}
        arrays = self.state.arrays() | {f"truth_{name}": array for name, array in truth.items()}
        return arrays | {name: tie.saved(self.time) for name, tie in self._ties().items()}

    def restore(self, time: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Go to saved `arrays`. One that they lack keeps its values."""
        self.state.restore(time, arrays)
        if self.truth:
            own = (name for name in arrays if name.startswith("truth_"))
            self.truth.restore({name.removeprefix("truth_"): arrays[name] for name in own})
        for name, tie in self._ties().items():
            if name in arrays:
                tie.restore(arrays[name])

    def _ties(self) -> dict[str, Tie]:
        fitted = self.cycle.corrections.fitted.items()
        return {f"bias_{n}_differences": each for n, each in fitted if isinstance(each, Tie)}

    def capture(
        self, grid: Grid, ozone: str, hpa: list[float], temperature: np.ndarray | None = None
    ) -> Callable[[], Fields]:
        """Take what is needed of the state, and return the call that gives its fields on `grid`.

        `ozone` and `hpa` are as `output.ozone` and `output.pressures`. The tropopause is that of
        the model's own temperature, or else of this `temperature`, or else of the meteorology's.
        Raises FloatingPointError if not finite.
        """
        if ozone != "none":
            self.require_finite()
        try:
            return self.estimate(ozone, temperature).capture(self.cycle.errors, grid, ozone, hpa)
        except FloatingPointError:
            self.require_finite()  # which names the array and the time
            raise

    def estimate(self, ozone: str, temperature: np.ndarray | None = None) -> Estimate:
        """Views of the state. The arguments are those of `capture`."""
        if ozone == "none":
            temperature = None
        elif (own := self.state.atmosphere.own_temperature()) is not None:
            temperature = own
        elif temperature is None:
            temperature = self.meteorology.temperature(self.time)
        column = self.truth.column_moments() if self.truth else None
        truth = self.truth.ozone if self.truth and ozone != "none" else None
        gases = self._gases(temperature) if ozone in ("model", "pressure") else []
        state = self.state
        return Estimate(state.atmosphere.ozone, state.errors, temperature, column, truth, gases)

    def _gases(self, temperature: np.ndarray | None) -> list[GasEstimate]:
        species, time = [each.species for each in self.cycle.errors.gases.values()], self.time
        model, truth = replace(self.state.atmosphere, temperature=temperature), None
        if self.truth and species:
            kelvin = self.truth.atmosphere.own_temperature()
            if kelvin is None and any(each.share for each in species):
                kelvin = self.truth.temperature(time)
            truth = replace(self.truth.atmosphere, temperature=kelvin)
        errors = self.state.errors.gases
        return [GasEstimate.of(each, time, model, errors[each.tracer], truth) for each in species]

    def require_finite(self) -> None:
        for name, array in self.arrays().items():
            if not np.isfinite(array).all():
                raise FloatingPointError(
                    f"{name} is not finite at {iso(self.time)}; it has not been written"
                )


def assemble(
    settings: Settings,
    models: Models,
    files: list[list[Entry]],
    fitted: biases.Fitted,
    spool: Path | None,
    saved: tuple[int, Mapping[str, np.ndarray]] | None = None,
    *,
    profile_errors: bool = False,
) -> Engine:
    """An engine at its first window, or at the `saved` time and arrays.

    What those lack starts afresh. The errors of the profile's shape are advected if any instrument
    or the balance lowers them, if they were saved, or if `profile_errors` asks for that.
    """
    (forecast, truth), start = models, settings.period.span[0]
    tables = zip(settings.observations, kinds(settings, files), strict=True)
    profile_errors |= any(
        profiles and table.name in settings.assimilated for table, profiles in tables
    )
    profile_errors |= settings.coupling.balance != "none"
    profile_errors |= saved is not None and "shape_error" in saved[1]
    corrections = biases.corrections(settings, fitted)
    cycle = cycles.build(
        settings, forecast.model, errors.build(settings, profile_errors), corrections
    )
    if biases.need_temperature(settings, fitted):
        biases.note_temperature(settings)
    anchors = cycle.corrections.initial(start, [start in t.span for t in settings.observations])
    state = State(start, forecast.atmosphere, cycle.errors.initial(start), anchors)
    state.winds = cycles.wind_correction(settings)
    if zonal_names(settings, files):
        state.month = MonthSoFar(forecast.ozone.air.shape[:2])
    if settings.grid.levels > 1 and settings.model_bias.enabled:
        grid, memory = settings.grid, settings.model_bias.memory
        state.bias = ModelBias(grid.horizontal, grid.levels, memory, by_level=profile_errors)
    fleet = instruments.fleet(settings, truth, files, fitted, spool)
    engine = Engine(
        state, cycle, forecast.meteorology, fleet, truth, settings.window, settings.step
    )
    if saved:
        engine.restore(*saved)
    return engine
