"""Bias corrections inside the cycle: the fitted ones, and those that follow an anchor."""

import logging
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from obsops.bias.anchor import AnchoredBias
from obsops.bias.colocation import INTERVAL
from obsops.bias.correction import ColumnCorrection, Correction, ProfileCorrection
from obsops.bias.van_der_a import VanDerA
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.status import Status
from reanalysis.assembly.instruments import Instrument, Taken
from transport.model import Model
from transport.times import DAY, STEP, iso

log = logging.getLogger(__name__)

SILENCE = 3 * DAY  # after which an anchor hands over to the next
_SPIN_UP = 2 * DAY


@dataclass
class Corrections:
    """Instruments are known by their numbers."""

    start: int  # of the run
    instruments: list[Instrument]
    fitted: dict[int, Correction]
    anchored: dict[int, AnchoredBias] = field(init=False)
    heard: np.ndarray = field(init=False)  # when each instrument last gave a usable column

    def __post_init__(self) -> None:
        names = [each.keys.name for each in self.instruments]
        self.anchored, self._anchors = {}, {}
        self._announced: set[int] = set()
        for each in self.instruments:
            if (keys := each.keys.bias) and keys.method:
                self.anchored[each.number] = AnchoredBias(keys.bins, keys.first_estimate)
                self._anchors[each.number] = [names.index(name) for name in keys.anchor]
        # An anchor that is due gets time for its first overpass before the next one takes over.
        self.heard = np.array(
            [self.start - SILENCE * (self.start not in each.span) for each in self.instruments]
        )

    def apply(self, taken: Taken, model: Model, time: int) -> Taken:
        """Correct one instrument's window, and hold back what has no correction."""
        number, scenes = taken.instrument.number, taken.scenes
        fitted = self.fitted.get(number)
        if isinstance(fitted, ProfileCorrection) and isinstance(scenes, Profiles):
            factors = fitted.factors(scenes)
            held = np.isnan(factors).any(axis=1)
            shift = np.nan_to_num(scenes.value * np.where(held[:, None], 0, factors - 1))
            taken = replace(taken, scenes=replace(scenes, value=scenes.value + shift), shift=shift)
        elif isinstance(scenes, Columns) and (fitted or number in self.anchored):
            kelvin = model.effective_temperature_near(time, scenes.lat, scenes.lon)
            if isinstance(fitted, ColumnCorrection):
                shift, error = fitted.shift(scenes, kelvin)
                if isinstance(fitted, VanDerA) and np.isnan(shift).all():
                    self._announce_lack(taken.instrument, fitted.lacking(scenes))
            else:
                leads = self._acting(number, time) == number
                if leads:
                    self._announce_lead(taken.instrument, time)
                shift, error = self.anchored[number].shift(scenes, kelvin, filled=leads)
            held = np.isnan(shift)
            shift, error = (np.where(held, 0, f).astype(np.float32) for f in (shift, error))
            scenes = replace(
                scenes, total_ozone=scenes.total_ozone + shift, error=np.hypot(scenes.error, error)
            )
            taken = replace(taken, scenes=scenes, shift=shift, shift_error=error)
        else:
            return taken
        taken.status[held & (taken.status <= Status.MONITORED)] = Status.NO_BIAS_ESTIMATE
        return taken

    def learn(self, seen: list[tuple[Taken, np.ndarray]], model: Model, time: int) -> None:
        """Take in the corrected columns of the window from `time` on, with their forecast."""
        if not self.anchored:
            return
        for taken, _ in seen:
            if (taken.status <= Status.MONITORED).any():
                self.heard[taken.instrument.number] = time
        for number, bias in self.anchored.items():
            acting = self._acting(number, time)
            for taken, forecast in seen:
                if taken.instrument.number in (number, acting):
                    own = taken.instrument.number == number
                    self._add(bias, taken, forecast, model, time, own=own)
            if (time + STEP) % INTERVAL == 0:
                bias.close(time // INTERVAL, spun_up=time - self.start > _SPIN_UP + INTERVAL)
                # Without an anchor the estimate would only follow the model's own drift.
                if acting is not None and acting != number:
                    used = self.instruments[acting].keys.use == "assimilate"
                    bias.update(time // INTERVAL, anchor_assimilated=used)

    def memory(self) -> dict[str, np.ndarray]:
        memory = {
            f"bias_{number}_{name}": array
            for number, bias in self.anchored.items()
            for name, array in bias.memory().items()
        }
        return memory | ({"anchors_heard": self.heard} if memory else {})

    def _acting(self, number: int, time: int) -> int | None:
        """The first of an instrument's anchors that is still heard, which may be itself."""
        anchors = self._anchors[number]
        return next((n for n in anchors if n == number or time - self.heard[n] < SILENCE), None)

    def _announce_lack(self, instrument: Instrument, predictors: list[str]) -> None:
        if predictors and instrument.number not in self._announced:
            self._announced.add(instrument.number)
            log.warning(
                "%s: observations without %s are held back, since its correction needs that.",
                *(instrument.keys.name, " or ".join(predictors)),
            )

    def _announce_lead(self, instrument: Instrument, time: int) -> None:
        if instrument.number in self._announced:
            return
        self._announced.add(instrument.number)
        if self.anchored[instrument.number].has_estimates:
            log.info("%s is the anchor on %s.", instrument.keys.name, iso(time)[:10])
        else:
            log.warning(
                "%s is the anchor on %s, but has not overlapped an earlier one in this run. It is "
                "UNCORRECTED, and so is what follows it: start earlier, or give it a fitted bias.",
                *(instrument.keys.name, iso(time)[:10]),
            )

    @staticmethod
    def _add(
        bias: AnchoredBias, taken: Taken, forecast: np.ndarray, model: Model, time: int, own: bool
    ) -> None:
        columns, usable = cast(Columns, taken.scenes), taken.status <= Status.MONITORED
        if own:
            usable |= taken.status == Status.NO_BIAS_ESTIMATE
            columns = replace(columns, total_ozone=columns.total_ozone - taken.shift)
        else:
            bias.inherit(taken.shift_error[usable])
        columns = columns[usable]
        kelvin = model.effective_temperature_near(time, columns.lat, columns.lon)
        bias.add(columns, kelvin, forecast[usable], anchor=not own)
