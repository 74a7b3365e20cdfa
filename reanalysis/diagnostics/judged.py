"""What forecasts are judged by: total ozone, or another gas in the middle stratosphere."""

from dataclasses import dataclass, replace

import numpy as np

from obsops.status import Status
from reanalysis.assembly.engine import Engine
from reanalysis.assimilation.observations.batch import Background, Batch, Rows
from reanalysis.assimilation.observations.columns import ColumnComparison
from reanalysis.assimilation.observations.profiles import ProfileComparison
from reanalysis.assimilation.state import State
from transport import climatology
from transport.atmosphere import Atmosphere
from transport.species import Species, error_unit
from transport.times import DAY

_TOP, _BOTTOM = 3, 70  # hPa


@dataclass(frozen=True)
class TotalOzone:
    """Fields are (lat, lon). Times are the engine's."""

    engine: Engine
    unit = "DU"

    def takes(self, batch: Batch) -> bool:
        return batch.forecast is not None

    def field(self, atmosphere: Atmosphere) -> np.ndarray:
        return atmosphere.ozone.column()

    def normal(self) -> np.ndarray:
        """The climatology."""
        return climatology.of_day(self.engine.state.atmosphere.ozone.grid, self.engine.time // DAY)[
            0
        ]

    def variances(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Of the `field`: without and with the error that all observations share."""
        return state.errors.sigma**2, state.errors.total() ** 2

    def rows(self, state: State, batches: list[Batch]) -> Rows:
        """Their feedback against the `state`, with the `normal` there."""
        cycle, lat = self.engine.cycle, state.atmosphere.ozone.grid.lat
        background = Background(state.atmosphere, cycle.covariance(state), state.visits)
        rows = ColumnComparison(batches, background, cycle.rules).rows
        return rows | {"normal": np.interp(rows["lat"], lat, self.normal()[:, 0])}


@dataclass(frozen=True)
class Gas:
    """The same on (level, lat, lon), in K or in % of each level's usual mean.

    NO2's are its family's.
    """

    engine: Engine
    species: Species
    hpa: np.ndarray  # of all the model's levels

    @property
    def unit(self) -> str:
        return self.species.unit if self.species.is_temperature else "%"

    def takes(self, batch: Batch) -> bool:
        return batch.tracer == self.species.tracer

    def field(self, atmosphere: Atmosphere) -> np.ndarray:
        return self._judged(atmosphere.tracers[self.species.tracer].mean)

    def normal(self) -> np.ndarray:
        lat = self.engine.state.atmosphere.ozone.grid.lat[:, None]
        return self._judged(
            self.species.climatology(self.engine.time, self.hpa[:, None, None], lat)
        )

    def variances(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        gas = self.engine.cycle.covariance(state).gases[self.species.tracer]
        variance = self._judged(gas.sigma * (gas.tracer.mean if self.species.log else 1)) ** 2
        return variance, variance

    def rows(self, state: State, batches: list[Batch]) -> Rows:
        cycle, covariance = self.engine.cycle, self.engine.cycle.covariance(state)
        air = replace(state.atmosphere, temperature=self.engine.state.atmosphere.temperature)
        background, tracer = (
            Background(air, covariance, state.visits),
            air.tracers[self.species.tracer],
        )
        parts = [
            ProfileComparison(b, background, cycle.rules).feedback(tracer, covariance)
            for b in batches
        ]
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        hpa = np.nan_to_num((rows["top"] + rows["bottom"]) / 2, nan=2 * _BOTTOM)
        rows["normal"] = self.species.climatology(self.engine.time, hpa, rows["lat"])
        scale = self._per_unit(hpa)
        for name in "normal", "observed", "forecast", "observed_error", "forecast_error":
            rows[name] = rows[name] * scale
        rows["status"] = np.where(_within(hpa), rows["status"], Status.OUT_OF_RANGE)
        return rows

    def _judged(self, field: np.ndarray) -> np.ndarray:
        return (field * self._per_unit(self.hpa)[:, None, None])[_within(self.hpa)]

    def _per_unit(self, hpa: np.ndarray) -> np.ndarray:
        return (100 if self.unit == "%" else 1) / error_unit(self.species, hpa)


Judged = TotalOzone | Gas


def _within(hpa: np.ndarray) -> np.ndarray:
    return (hpa >= _TOP) & (hpa <= _BOTTOM)
