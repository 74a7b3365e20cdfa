"""Observations with the user's own linear operator, against the forecast."""

from dataclasses import replace
from typing import cast

import numpy as np

from obsops.status import Status
from obsops.weighted import Weighted
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Innovations
from reanalysis.assimilation.observations.batch import Background, Batch, Rows, Rules
from transport.moments import Tracer


class WeightedComparison:
    """Each is screened and assimilated on its own, with no averaging."""

    kind = "weighted"

    def __init__(self, batch: Batch, background: Background, rules: Rules) -> None:
        seen, ozone = cast(Weighted, batch.scenes), background.atmosphere.ozone
        self._places = places = batch.places_in(ozone.grid)
        self._weights = weights = seen.weights * ozone.air_at(places)
        self._lag = batch.lag(ozone.profile_at(places)[0])
        forecast, spread = self._seen_in(ozone, background.covariance)
        omf, error = seen.value - forecast, seen.error.astype(float)
        far = (batch.status == Status.ASSIMILATED) & (
            abs(omf) > rules.max_omf * np.hypot(error, spread)
        )
        status = np.where(far, Status.FAR_FROM_FORECAST, batch.status)

        self.background, self.batches = background, [replace(batch, status=status)]
        used = status == Status.ASSIMILATED
        self.innovations = Innovations(
            *(f[used] for f in (places.j, places.i, omf, error, weights))
        )
        self._rows = {"time": seen.time, "lat": seen.lat, "lon": seen.lon, "status": status}
        self._rows |= {"instrument": np.full(len(seen), batch.instrument), "observed": seen.value}
        self._rows |= {"observed_error": error, "forecast": forecast, "forecast_error": spread}

    def feedback(self, ozone: Tracer, covariance: Covariance) -> Rows:
        analysis, error = self._seen_in(ozone, covariance)
        return self._rows | {"analysis": analysis, "analysis_error": error}

    def sensitivity(self, covariance: Covariance) -> Rows:
        return covariance.at((self._places.j, self._places.i)).sensitivities(self._weights)

    def _seen_in(self, ozone: Tracer, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        """H x and its error: (n,) each."""
        errors = covariance.at((self._places.j, self._places.i)).error(self._weights[:, None])
        profiles = ozone.profile_at(self._places)[0] + self._lag
        return np.vecdot(self._weights, profiles), errors[:, 0]
