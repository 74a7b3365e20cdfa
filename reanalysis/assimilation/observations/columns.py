"""The total columns of one window, from all instruments."""

from dataclasses import replace
from typing import cast

import numpy as np

from obsops import operators
from obsops.columns import Columns
from obsops.status import STATUSES, Status
from obsops.superobs import Superobs
from reanalysis.assembly.instruments import PREDICTORS, Rows, Taken
from reanalysis.assimilation.covariance.errors import Errors
from reanalysis.assimilation.observations.screening import Departures, Screen
from reanalysis.assimilation.solvers.joint import Observed
from transport.grid import lat_lon, unit_vectors
from transport.model import Model

_LEAST_RESPONSE = 1e-3


class ColumnWindow:
    """Making one screens the columns, which may raise σ, and joins them to super-observations."""

    def __init__(
        self, time: int, taken: list[Taken], model: Model, errors: Errors, screen: Screen
    ) -> None:
        self._ozone, self._errors, grid = model.ozone, errors, model.ozone.grid
        self._columns = columns = Columns.join([cast(Columns, each.scenes) for each in taken])
        self._places = places = grid.locate(columns.lat, columns.lon)
        self._weights: np.ndarray | None = None  # (n, level), if any has a kernel
        response = np.ones(len(columns))  # of each observation to a DU more in the column
        if errors.shape and columns.kernel.size:
            ozone, mass = self._ozone.profile_at(places)
            self._weights = operators.column_weights(columns, mass)
            cells, cell = np.unique(places.j * grid.nlon + places.i, return_inverse=True)
            spread = errors.background(np.divmod(cells, grid.nlon)).spread[cell]
            response = np.vecdot(self._weights, spread).clip(_LEAST_RESPONSE)
            forecast = np.vecdot(self._weights, ozone) + columns.offset
        else:
            forecast = self._model_columns()

        status = np.concatenate([each.status for each in taken])
        instrument = np.concatenate([np.full(len(t.scenes), t.instrument.number) for t in taken])
        self._taken, self._status, self._forecast = taken, status, forecast
        self._screen(screen, time, instrument, response)
        for each in taken:
            each.instrument.count(time, status[instrument == each.instrument.number])

        correlation = np.zeros((instrument.max() + 1, STATUSES))
        for each in taken:
            correlation[each.instrument.number] = each.instrument.keys.error_correlation
        kind = instrument * STATUSES + status
        self._superobs = Superobs(grid, places, kind, columns.error, correlation.ravel())
        self._rows = rows = self._describe()
        shifts = np.concatenate([(each.shift, each.shift_error) for each in taken], axis=1)
        rows["bias_correction"], rows["bias_correction_error"] = map(self._superobs.mean, shifts)
        centres = self._superobs.centres(places)
        self._cells = centres.j, centres.i
        self._response = 1.0 if self._weights is None else self._superobs.mean(response)
        rows["forecast"] = self._superobs.mean(forecast)
        rows["forecast_error"] = self._response * errors.sigma[self._cells]
        if model.temperature is not None:
            rows["effective_temperature"] = model.effective_temperature(centres)
        self._used = rows["status"] == Status.ASSIMILATED

    def analyse(self) -> None:
        """Correct the column part of the error alone, as in the MSR."""
        errors, rows, used = self._errors, self._rows, self._used
        if used.any():
            omf = (rows["observed"] - rows["forecast"]) / self._response
            error, (j, i) = rows["observed_error"] / self._response, self._cells
            increment, errors.sigma = errors.covariance.analyse(
                errors.sigma, (j[used], i[used]), omf[used], error[used]
            )
            self._ozone.add(increment, errors.shape.structure.emphasis if errors.shape else None)

    def systematic(self) -> np.ndarray:
        """Each row of the grid's mean systematic error of the columns used, in DU, or else NaN."""
        rows, used = self._cells[0][self._used], self._superobs.mean(self._columns.systematic)
        count = np.bincount(rows, minlength=self._ozone.grid.nlat)
        return np.bincount(rows, used[self._used], len(count)) / np.where(count, count, np.nan)

    def observed(self) -> Observed:
        """The rows for an analysis together with profiles."""
        if self._weights is None:
            weights = self._errors.background(self._cells).mass
        else:
            weights = np.stack([self._superobs.mean(level) for level in self._weights.T], axis=1)
        omf, error = self._rows["observed"] - self._rows["forecast"], self._superobs.error
        total = np.ones(len(omf), bool)
        return Observed(*self._cells, weights / error[:, None], omf / error, total)[self._used]

    def screened(self) -> list[tuple[Taken, np.ndarray]]:
        """Each instrument's columns with their final status, and the forecast (n,) of each."""
        seen, stop = [], 0
        for each in self._taken:
            rows = slice(stop, stop := stop + len(each.scenes))
            seen.append((replace(each, status=self._status[rows]), self._forecast[rows]))
        return seen

    def feedback(self) -> Rows:
        """Call it after the analysis."""
        return self._rows | {
            "analysis": self._superobs.mean(self._model_columns()),
            "analysis_error": self._response * self._errors.sigma[self._cells],
        }

    def _model_columns(self) -> np.ndarray:
        if self._weights is None:
            return self._ozone.column_at(self._places)
        ozone, _ = self._ozone.profile_at(self._places)
        return np.vecdot(self._weights, ozone) + self._columns.offset

    def _screen(
        self, screen: Screen, time: int, instrument: np.ndarray, response: np.ndarray
    ) -> None:
        """Mark what is too far from the forecast, and raise σ where the forecast is at fault."""
        errors, columns = self._errors, self._columns
        use = np.flatnonzero(self._status == Status.ASSIMILATED)
        j, i = self._places.j[use], self._places.i[use]
        omf = columns.total_ozone - self._forecast
        fields = instrument, columns.lat, columns.lon, omf / response, columns.error / response
        seen = Departures(*[field[use] for field in fields] + [errors.sigma[j, i]])
        rejected, wanted = screen(time, seen)
        self._status[use[rejected]] = Status.FAR_FROM_FORECAST
        if (low := wanted > seen.sigma).any():
            errors.sigma = errors.covariance.raised(errors.sigma, (j[low], i[low]), wanted[low])

    def _describe(self) -> Rows:
        """The feedback that does not depend on the model."""
        superobs, columns = self._superobs, self._columns
        position = unit_vectors(columns.lat, columns.lon, np.float32)
        rows = {name: superobs.mean(getattr(columns, name)) for name in PREDICTORS}
        rows["time"] = np.rint(superobs.mean(columns.time))
        rows["lat"], rows["lon"] = lat_lon(np.stack([superobs.mean(x) for x in position.T], axis=1))
        rows["instrument"], rows["status"] = np.divmod(superobs.kind, STATUSES)
        rows["observed"] = superobs.mean(columns.total_ozone)
        rows["observed_error"], rows["count"] = superobs.error, superobs.count
        return rows
