"""Bias corrections inside the cycle: the fitted ones, and those that follow an anchor."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obsops.bias.anchor import AnchoredBias, Bins, Estimate
from obsops.bias.colocation import INTERVAL
from obsops.bias.correction import Correction
from obsops.bias.standard import Tie
from obsops.radiances import Radiances, thicknesses
from obsops.status import Status
from reanalysis.assimilation.observations.batch import Batch
from reanalysis.assimilation.state import Anchors, State
from transport.atmosphere import Atmosphere
from transport.records import changed
from transport.times import DAY, iso

log = logging.getLogger(__name__)

SILENCE = 3 * DAY  # after which an anchor hands over to the next
SPIN_UP = 2 * DAY  # of a cold start, before its OmF tell anything about a bias


@dataclass(frozen=True)
class Anchoring:
    """How one instrument's bias is estimated."""

    anchors: list[int]  # the first that still observes is used, and may be the instrument itself
    bins: Bins
    first_estimate: Estimate
    sza_breaks: Sequence[float] = ()


@dataclass(frozen=True)
class Corrections:
    """Instruments are known by their numbers."""

    spun_up: int  # the time from which OmF is used
    names: Sequence[str]
    assimilated: Sequence[bool]
    fitted: Mapping[int, Correction | Tie]
    anchored: Mapping[int, Anchoring]
    _announced: set[int] = field(default_factory=set)  # so that each notice is given once

    def initial(self, time: int, due: Sequence[bool]) -> Anchors:
        """An anchor that is `due` gets time for its first overpass before the next takes over."""
        biases = {
            n: AnchoredBias(a.bins, a.first_estimate, a.sza_breaks)
            for n, a in self.anchored.items()
        }
        return Anchors(biases, np.array([time - SILENCE * (not each) for each in due]))

    def apply(self, batch: Batch, atmosphere: Atmosphere, anchors: Anchors) -> Batch:
        """The `batch` corrected. What has no correction is held back."""
        number, scenes = batch.instrument, batch.scenes
        if number not in self.fitted and number not in self.anchored:
            return batch
        if isinstance(scenes, Radiances):
            kelvin = thicknesses(atmosphere, scenes.lat, scenes.lon)
        else:
            kelvin = atmosphere.effective_temperature_near(batch.start, scenes.lat, scenes.lon)
        if fitted := self.fitted.get(number):
            shift, error = fitted.shift(scenes, kelvin)
        else:
            if leads := self._acting(number, batch.start, anchors) == number:
                self._announce_lead(number, batch.start, anchors)
            shift, error = anchors.biases[number].shift(scenes.columns(), kelvin, leads=leads)

        shift, error, status = (
            shift.astype(batch.shift.dtype),
            error.astype(np.float32),
            batch.status,
        )
        if (unknown := np.isnan(shift)).any():
            if fitted and unknown.all():
                self._announce_lack(number, fitted.lacking(scenes))
            held = unknown.reshape(len(scenes), -1).any(axis=1)
            shift[unknown] = error[held] = 0
            status = np.where(held & (status <= Status.MONITORED), Status.NO_BIAS_ESTIMATE, status)
        scenes = scenes.shifted(shift, error)
        return changed(batch, scenes=scenes, status=status, shift=shift, shift_error=error)

    def learn(self, state: State, batches: Sequence[Batch], seconds: int) -> None:
        """Update the anchored biases from the screened `batches` of the window just forecast."""
        if not self.anchored:
            return
        time, anchors = state.time - seconds, state.anchors
        totals = [batch for batch in batches if batch.forecast is not None]
        for batch in totals:
            if batch.instrument < len(anchors.heard) and (batch.status <= Status.MONITORED).any():
                anchors.heard[batch.instrument] = time
        for number, bias in anchors.biases.items():
            acting = self._acting(number, time, anchors)
            for batch in totals:
                if batch.instrument in (number, acting):
                    _add(bias, batch, state.atmosphere, own=batch.instrument == number)
            if state.time % INTERVAL == 0:
                # Without an anchor, OmF would only tell of the model's own drift.
                follows = acting not in (None, number)
                bias.close(time // INTERVAL, use_omf=follows and time > self.spun_up + INTERVAL)
                if follows and acting is not None:
                    bias.update(time // INTERVAL, anchor_assimilated=self.assimilated[acting])

    def _acting(self, number: int, time: int, anchors: Anchors) -> int | None:
        """The anchor of an instrument at `time`."""
        listed = self.anchored[number].anchors
        return next((n for n in listed if n == number or time - anchors.heard[n] < SILENCE), None)

    def _announce_lack(self, number: int, predictors: list[str]) -> None:
        if predictors and number not in self._announced:
            self._announced.add(number)
            log.warning(
                "%s: observations without %s are held back, since its correction needs that.",
                *(self.names[number], " or ".join(predictors)),
            )

    def _announce_lead(self, number: int, time: int, anchors: Anchors) -> None:
        if number in self._announced:
            return
        self._announced.add(number)
        if anchors.biases[number].has_estimates:
            log.info("%s is the anchor on %s.", self.names[number], iso(time)[:10])
        else:
            log.warning(
                "%s is the anchor on %s, but has not overlapped an earlier one in this run. It is "
                "UNCORRECTED, and so is what follows it: start earlier, or give it a fitted bias.",
                *(self.names[number], iso(time)[:10]),
            )


def _add(bias: AnchoredBias, batch: Batch, atmosphere: Atmosphere, own: bool) -> None:
    """Give `bias` the instrument's `own` columns uncorrected, or its anchor's corrected."""
    assert batch.forecast is not None
    columns, usable = batch.scenes.columns(), batch.status <= Status.MONITORED
    if own:
        usable |= batch.status == Status.NO_BIAS_ESTIMATE
        columns = replace(columns, total_ozone=columns.total_ozone - batch.shift)
    else:
        bias.inherit(batch.shift_error[usable])
    columns = columns[usable]
    kelvin = atmosphere.effective_temperature_near(batch.start, columns.lat, columns.lon)
    bias.add(columns, kelvin, batch.forecast[usable], anchor=not own)
