"""The assimilation cycle: forecast, screen, analyse, one window at a time."""

from dataclasses import dataclass

import numpy as np

from obsops.columns import Columns
from obsops.screening import check_against_forecast, check_limits
from obsops.status import Status
from obsops.stream import Stream
from obsops.superobs import Superobs
from reanalysis.filter.analysis import Covariance
from reanalysis.filter.growth import Growth
from transport.grid import Places, lat_lon, unit_vectors
from transport.model import Model
from transport.moments import Tracer
from transport.times import STEP

Rows = dict[str, np.ndarray]  # feedback: a value for each super-observation, by variable
PREDICTORS = ("sza", "vza", "pixel", "cloud_fraction")


@dataclass(frozen=True)
class Instrument:
    stream: Stream
    error: float  # DU, for observations that carry none
    assimilate: bool
    span: range  # the times at which it is used

    def take(self, start: int, max_sza: float) -> tuple[Columns, np.ndarray]:
        """The observations of one window, and their status by their own values."""
        columns = self.stream.take(start, start + STEP)
        assert isinstance(columns, Columns)
        columns.error[np.isnan(columns.error)] = self.error
        status = check_limits(columns, max_sza)
        if not self.assimilate:
            status[status == Status.ASSIMILATED] = Status.MONITORED
        return columns, status


@dataclass
class Cycle:
    time: int
    model: Model
    sigma: np.ndarray  # the error of the total column: (lat, lon), DU
    growth: Growth
    covariance: Covariance
    instruments: list[Instrument]
    max_sza: float
    max_omf: float  # in standard deviations
    truth: Model | None  # of a twin experiment
    emphasis: np.ndarray | None = None  # where in the vertical a column's increment goes

    def __post_init__(self) -> None:
        self._carrier = Tracer(self.model.ozone.grid, 1, self.model.ozone.cells.dtype)

    def advance(self) -> Rows | None:
        """Go through the next window, and return its feedback if anything was observed."""
        start = self.time
        self.time += STEP
        if self.truth:
            self.truth.step(start)
        self._carrier.fill(self.sigma)
        self.model.step(start, self._carrier)
        self.sigma = self.growth(self._carrier.mean[0], start, self._carrier.grid.lat)

        active = [n for n, instrument in enumerate(self.instruments) if start in instrument.span]
        taken = [self.instruments[n].take(start, self.max_sza) for n in active]
        counts = [len(columns) for columns, _ in taken]
        if not any(counts):
            return None
        columns = Columns.join([columns for columns, _ in taken])
        status = np.concatenate([status for _, status in taken])
        return self._assimilate(columns, status, np.repeat(active, counts))

    def memory(self) -> dict[str, np.ndarray]:
        """Every array that later windows depend on. A resumed run writes into them."""
        truth = self.truth.memory() if self.truth else {}
        return {"sigma": self.sigma, **self.model.memory()} | {
            f"truth_{name}": array for name, array in truth.items()
        }

    def _assimilate(self, columns: Columns, status: np.ndarray, instrument: np.ndarray) -> Rows:
        ozone = self.model.ozone
        places = ozone.grid.locate(columns.lat, columns.lon)
        position = unit_vectors(columns.lat, columns.lon)
        forecast = ozone.column_at(places)
        self._screen(columns, status, places, position, forecast)

        superobs = Superobs(ozone.grid, places, instrument * len(Status) + status, columns.error)
        rows = _describe(superobs, columns, position)
        centres = ozone.grid.locate(rows["lat"], rows["lon"])
        j, i = centres.row, centres.column
        rows["forecast"], rows["forecast_error"] = superobs.mean(forecast), self.sigma[j, i]
        if self.model.temperature is not None:
            rows["effective_temperature"] = self.model.effective_temperature(centres)

        if (used := rows["status"] == Status.ASSIMILATED).any():
            omf = rows["observed"] - rows["forecast"]
            increment, self.sigma = self.covariance.analyse(
                self.sigma, (j[used], i[used]), omf[used], superobs.error[used]
            )
            ozone.add(increment, self.emphasis)
        rows["analysis"] = superobs.mean(ozone.column_at(places))
        rows["analysis_error"] = self.sigma[j, i]
        return rows

    def _screen(
        self,
        columns: Columns,
        status: np.ndarray,
        places: Places,
        position: np.ndarray,
        forecast: np.ndarray,
    ) -> None:
        """Mark what is too far from the forecast, and raise σ where the forecast is at fault."""
        use = np.flatnonzero(status == Status.ASSIMILATED)
        j, i = places.row[use], places.column[use]
        omf, sigma = columns.total_ozone[use] - forecast[use], self.sigma[j, i]
        rejected, wanted = check_against_forecast(
            position[use], omf, columns.error[use], sigma, self.max_omf
        )
        status[use[rejected]] = Status.FAR_FROM_FORECAST
        if (low := wanted > sigma).any():
            self.sigma = self.covariance.raised(self.sigma, (j[low], i[low]), wanted[low])


def _describe(superobs: Superobs, columns: Columns, position: np.ndarray) -> Rows:
    """The feedback that does not depend on the model."""
    rows = {name: superobs.mean(getattr(columns, name)) for name in PREDICTORS}
    rows["time"] = np.rint(superobs.mean(columns.time))
    rows["lat"], rows["lon"] = lat_lon(np.stack([superobs.mean(x) for x in position.T], axis=1))
    rows["instrument"], rows["status"] = np.divmod(superobs.kind, len(Status))
    rows["observed"] = superobs.mean(columns.total_ozone)
    rows["observed_error"], rows["count"] = superobs.error, superobs.count
    return rows
