"""The total columns of one window, from all instruments, against the forecast."""

from typing import Any

import numpy as np

from obsops.columns import Columns
from obsops.operators import ColumnOperator
from obsops.status import STATUSES, Status
from obsops.superobs import Superobs
from obsops.timing import lag
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Innovations
from reanalysis.assimilation.observations.batch import PREDICTORS, Background, Batch, Rows, Rules
from reanalysis.assimilation.observations.screening import Departures, screen
from transport.grid import Places, lat_lon, unit_vectors
from transport.moments import Tracer
from transport.records import changed

_LEAST_RESPONSE = 1e-3


class ColumnComparison:
    """They are screened one by one, and then averaged into super-observations."""

    kind = "columns"

    def __init__(self, batches: list[Batch], background: Background, rules: Rules) -> None:
        atmosphere, ozone = background.atmosphere, background.atmosphere.ozone
        columns = Columns.join([batch.scenes.columns() for batch in batches])
        places = Places.join([batch.places_in(ozone.grid) for batch in batches])
        self._operator = operator = ColumnOperator(columns, places, ozone)
        forecast, weights = operator(ozone), operator.weights
        response = _response(operator, background.covariance)
        totals = forecast if weights is None else ozone.column_at(places)
        self._lag = response * lag(
            _joined(batches, "outset"), totals, columns.time, batches[0].window
        )
        forecast = forecast + self._lag

        sizes = [len(batch.status) for batch in batches]
        instrument = np.array([batch.instrument for batch in batches]).repeat(sizes)
        status = np.concatenate([batch.status for batch in batches])
        omf, error = (columns.total_ozone - forecast) / response, columns.error / response
        if weights is not None:
            # The shape's error can only excuse a column, so those that pass without it are spared.
            sigma = background.covariance.sigma[places.j, places.i]
            far = np.flatnonzero(abs(omf) > rules.max_omf * np.hypot(error, sigma))
            errors = background.covariance.at((places.j[far], places.i[far]))
            error[far] = np.hypot(error[far], errors.shape_error(weights[far]) / response[far])
        position = unit_vectors(columns.lat, columns.lon, np.float32)
        seen = Departures(
            instrument, columns.lat, columns.lon, position, places.j, places.i, omf, error
        )
        use = (status == Status.ASSIMILATED.value).nonzero()[0]
        seen = seen if len(use) == len(status) else seen[use]
        rejected, self.background = screen(seen, background, batches[0].start, rules.max_omf)
        status[use[rejected]] = Status.FAR_FROM_FORECAST.value
        self.batches, stop = [], 0
        for batch, size in zip(batches, sizes, strict=True):
            own = slice(stop, stop := stop + size)
            self.batches.append(changed(batch, status=status[own], forecast=forecast[own]))

        correlation = np.zeros((max(batch.instrument for batch in batches) + 1, STATUSES))
        for batch in batches:
            correlation[batch.instrument] = batch.error_correlation
        kind = instrument * STATUSES + status
        self._superobs = Superobs(ozone.grid, places, kind, columns.error, correlation.ravel())
        self.rows = rows = _averaged(self._superobs, columns, batches, position, forecast)
        j, i, self._response = self._superobs.means([places.j, places.i, response])
        # A group's mean cell. Its mean position could be rounded over an edge.
        self._cells = np.rint(j).astype(np.intp), np.rint(i).astype(np.intp)
        self._weights = None if weights is None else self._superobs.means(weights.T).T
        rows["forecast_error"] = self._error(self.background.covariance)
        if atmosphere.temperature is not None:
            rows["effective_temperature"] = atmosphere.effective_temperature(*self._cells)
        self.innovations = self._innovations(columns)

    def feedback(self, ozone: Tracer, covariance: Covariance) -> Rows:
        return self.rows | {
            "analysis": self._superobs.mean(self._operator(ozone) + self._lag),
            "analysis_error": self._error(covariance),
        }

    def sensitivity(self, covariance: Covariance) -> Rows:
        if self._weights is None:
            return {"response": self._response}
        share = (self._response * covariance.sigma[self._cells] / self._error(covariance)) ** 2
        return {"response": self._response, "shares": share[:, None]}

    def _error(self, covariance: Covariance) -> np.ndarray:
        """The model's error in each super-observation, in DU. A kernel lets in the shape's."""
        error = self._response * covariance.sigma[self._cells]
        if self._weights is None:
            return error
        return np.hypot(error, covariance.at(self._cells).shape_error(self._weights))

    def _innovations(self, columns: Columns) -> Innovations:
        rows, mean, weights = self.rows, self._superobs.mean, self._weights
        used = (rows["status"] == Status.ASSIMILATED.value).nonzero()[0]
        return Innovations(
            self._cells[0][used],
            self._cells[1][used],
            (rows["observed"] - rows["forecast"])[used],
            rows["observed_error"][used],
            None if weights is None else weights[used],
            self._response[used],
            mean(columns.systematic)[used],
        )


def _response(operator: ColumnOperator, covariance: Covariance) -> np.ndarray:
    """The change (n,) in each observation for 1 DU more in the column. A kernel makes it less."""
    if operator.weights is None:
        return np.ones(len(operator.places.j))
    spread = covariance.at((operator.sites.j, operator.sites.i)).spread.take(operator.site, axis=0)
    return np.vecdot(operator.weights, spread).clip(_LEAST_RESPONSE)


def _joined(batches: list[Batch], name: str) -> Any:
    parts = [getattr(batch, name) for batch in batches]
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)


def _averaged(
    superobs: Superobs,
    columns: Columns,
    batches: list[Batch],
    position: np.ndarray,
    forecast: np.ndarray,
) -> Rows:
    """The feedback, but for the model's errors."""
    fields = {name: getattr(columns, name) for name in ("time", *PREDICTORS)}
    fields |= {"observed": columns.total_ozone, "forecast": forecast}
    fields["bias_correction"] = _joined(batches, "shift")
    fields["bias_correction_error"] = _joined(batches, "shift_error")
    means = superobs.means([*position.T, *fields.values()])
    rows = dict(zip(fields, means[3:], strict=True))
    rows["time"] = np.rint(rows["time"])
    rows["lat"], rows["lon"] = lat_lon(means[:3].T)
    rows["instrument"], rows["status"] = np.divmod(superobs.kind, STATUSES)
    return rows | {"observed_error": superobs.error, "count": superobs.count}
