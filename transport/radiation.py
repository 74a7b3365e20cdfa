"""A temperature anomaly that ozone heats and radiation damps (after Ménard et al. 2019, section 6).

    DT'/Dt = -T'/τ + β (O3 / O3ref - 1)

T' is added to the meteorology's temperature T, and O3ref is the chemistry's climatology.
Between steps the tracer holds T + T', so that it is observed and stored like any gas. The winds
move only T', and do not respond to it.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from transport.atmosphere import Atmosphere
from transport.cells.slots import MEAN, Z
from transport.chemistry.table import between_months
from transport.grid import Grid
from transport.levels import Levels
from transport.meteorology import Weather
from transport.moments import Tracer
from transport.species import TEMPERATURE
from transport.sun import mean_cos_zenith_angle
from transport.times import DAY

# From RRTMG on the annual mean at 45°N. We add 250 hPa, to keep T' out of the troposphere.
HPA = 1.0, 3.0, 10.0, 30.0, 50.0, 70.0, 100.0, 250.0
DAMPING_TIME = 3.2, 4.6, 7.8, 13.0, 17.0, 21.0, 31.0, 5.0  # τ, days
_SUNLIGHT = 6.8, 2.4, 1.5, 0.66, 0.38, 0.23, 0.10, 0.0  # β, K a day
_INFRARED = -1.5, -1.1, -0.3, 0.08, 0.12, 0.10, 0.11, 0.0
_INSOLATION = 0.25  # for which _SUNLIGHT holds: the sun at 60° for half the day
_OFFSET = 128.0  # K: advection keeps a tracer positive, so T' rides on this
_GIVEN = "given_temperature"  # the name of T among the tracers


@dataclass(frozen=True, eq=False)
class Radiation:
    """It holds no state of its own."""

    grid: Grid
    levels: Levels
    reference: np.ndarray  # O3ref: (month, level, lat), in the model's unit
    damping_time: np.ndarray  # τ: (level,), s
    heating: float = 1.0  # a factor on β. With 0, the air is heated as if by O3ref.
    # Only twins have these:
    bias: float = 0.0  # K, added to T
    forcing: Callable[[int], np.ndarray] | None = None  # K/s: (level, lat, lon)

    def start(self, atmosphere: Atmosphere, kelvin: np.ndarray) -> None:
        """Add the tracers to a new atmosphere whose meteorology has `kelvin`. T' is zero."""
        air = atmosphere.ozone.air
        atmosphere.tracers[TEMPERATURE.tracer] = tracer = Tracer(self.grid, len(air), air.dtype)
        atmosphere.tracers[_GIVEN] = Tracer(self.grid, len(air), air.dtype, flat=True)
        tracer.air[:] = air
        self._add_given(atmosphere, kelvin)

    def rests_on(self, atmosphere: Atmosphere, kelvin: np.ndarray) -> bool:
        """Whether `kelvin` is the T that the atmosphere's T' is added to."""
        return np.allclose(atmosphere.tracers[_GIVEN].mean, kelvin + self.bias, rtol=0, atol=0.01)

    def before(self, atmosphere: Atmosphere, weather: Weather) -> Tracer:
        """Leave only T' in the tracer, which is returned for the winds to move.

        The `atmosphere` gets the temperature that the chemistry is to see in this step.
        """
        assert weather.temperature is not None
        tracer = _without_given(atmosphere.tracers[TEMPERATURE.tracer], atmosphere)
        atmosphere.temperature = weather.temperature + self.bias + tracer.mean
        tracer.mean[:] += _OFFSET
        return tracer

    def after(self, atmosphere: Atmosphere, weather: Weather, time: int) -> None:
        """Heat and damp T' through the step from `time`, exactly for fixed ozone. Put T back."""
        assert weather.temperature is not None
        tracer, tau = atmosphere.tracers[TEMPERATURE.tracer], self.damping_time[:, None, None]
        beta, reference = _of_day(self, time // DAY)
        rate = beta * (atmosphere.ozone.mean / reference - 1)
        if self.forcing:
            rate += self.forcing(time + weather.seconds // 2)
        lost = -np.expm1(-weather.seconds / tau)
        tracer.mean[:] -= _OFFSET
        tracer.cells[:, :, MEAN:] *= (1 - lost[..., None]).astype(tracer.cells.dtype)
        tracer.mean[:] += lost * tau * rate
        self._add_given(atmosphere, weather.temperature)

    def _add_given(self, atmosphere: Atmosphere, kelvin: np.ndarray) -> None:
        """With its slopes, which are kept so that the next step can take out the same."""
        given = atmosphere.tracers[_GIVEN]
        given.cells[:, :, MEAN:] = 0
        given.add_layers(kelvin + self.bias)
        atmosphere.tracers[TEMPERATURE.tracer].cells[:, :, MEAN:Z] += given.cells[:, :, MEAN:]


def carried(atmosphere: Atmosphere, name: str) -> Tracer:
    """What the winds move of the tracer with this `name`."""
    tracer = atmosphere.tracers[name]
    return _without_given(deepcopy(tracer), atmosphere) if name == TEMPERATURE.tracer else tracer


def _without_given(tracer: Tracer, atmosphere: Atmosphere) -> Tracer:
    tracer.cells[:, :, MEAN:Z] -= atmosphere.tracers[_GIVEN].cells[:, :, MEAN:]
    return tracer


@lru_cache(4)  # today's, of a twin's truth and forecast
def _of_day(radiation: Radiation, day: int) -> tuple[np.ndarray, np.ndarray]:
    """β in K/s, and O3ref: (level, lat, 1) each."""
    noon, height = day * DAY + DAY // 2, np.log(radiation.levels.middles / 100)
    sunlight, infrared = (
        np.interp(height, np.log(HPA), x)[:, None] for x in (_SUNLIGHT, _INFRARED)
    )
    beta = infrared + sunlight * mean_cos_zenith_angle(noon, radiation.grid.lat) / _INSOLATION
    reference = between_months(radiation.reference, noon)
    return radiation.heating / DAY * beta[..., None], reference[..., None]
