"""The cycle's two stages that change zonal means of ozone. Each acts only every few hours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsops.zonal import ZonalMeans
from reanalysis.assimilation import model_bias
from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.feedback import Changes
from reanalysis.assimilation.observations.batch import Batch
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.observations.zonal import MeansFeedback, ZonalComparison
from reanalysis.assimilation.observations.zonal_forecast import ZonalForecast
from reanalysis.assimilation.solvers import zonal
from reanalysis.assimilation.state import State
from transport.chemistry import Chemistry
from transport.times import DAY


def remove_model_bias(state: State, errors: ErrorModel) -> Changes:
    """Add what the increments have shown the model to lack, and at midnight learn from them."""
    if not (bias := state.bias) or state.time % model_bias.EVERY:
        return []
    ozone, (_, emphasis) = state.atmosphere.ozone, errors.by_level
    shares = emphasis[:, None] * (held := ozone.zonal_amounts())
    shares /= shares.sum(axis=0)
    if state.time % DAY == 0:
        bias.learn(errors.known(state.errors, state.time), shares)
    amounts = bias.daily(shares) * (model_bias.EVERY / DAY)
    return [("bias_correction", ozone.add_zonal(amounts, held))]


@dataclass(frozen=True)
class MonthlyMeans:
    errors: ErrorModel
    corrections: Corrections
    chemistry: Chemistry
    max_omf: float

    def follow(self, state: State, batches: Sequence[Batch], changes: Changes) -> MeansFeedback:
        """If it is due, pull the zonal mean toward any monthly means in `batches`, and sample it.

        The pulls are appended to the `changes`.
        """
        if not state.month or state.time % zonal.EVERY:
            return MeansFeedback()
        batches = [batch for batch in batches if batch.scenes.KIND == ZonalMeans.KIND]
        atmosphere, now = state.atmosphere, ZonalForecast.of(state, self.errors)
        now.so_far.fade(np.exp(-now.rates * zonal.EVERY)[:, None])
        batches = [self.corrections.apply(each, atmosphere, state.anchors) for each in batches]
        found = MeansFeedback([batch.instrument for batch in batches])
        for batch in batches:
            comparison = ZonalComparison(batch, now, self.max_omf)
            found.fed |= comparison.feeds_this_month
            if (change := comparison.increment()).any():
                ratios = np.broadcast_to((change / now.air)[..., None], atmosphere.ozone.air.shape)
                changes.append(("increment", atmosphere.ozone.add_layers(ratios)))
                self.chemistry.keep(atmosphere, change.sum(axis=0)[:, None])
                now.so_far.pull(change)
                now = ZonalForecast.of(state, self.errors)
        for batch in batches if now.horizon.is_month_end else ():
            found.add_rows(ZonalComparison(batch, now, self.max_omf).feedback(state.time))
        now.so_far.sample(now.ozone, last=now.horizon.left == 1)
        return found
