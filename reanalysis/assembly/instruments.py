"""An instrument: its stream of observations, and the run file's choices about them."""

from dataclasses import dataclass, field, replace

import numpy as np

from obsops.columns import Columns
from obsops.losses import DailyLoss
from obsops.profiles import Profiles
from obsops.screening import check_limits
from obsops.sources import Source
from obsops.status import Status
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Screening
from transport.times import STEP

Rows = dict[str, np.ndarray]  # feedback, by variable
PREDICTORS = "sza", "vza", "pixel", "cloud_fraction"


@dataclass(frozen=True)
class Taken:
    """One instrument's observations in one window."""

    instrument: "Instrument"
    start: int  # of the window
    scenes: Columns | Profiles
    status: np.ndarray  # by their own values
    shift: np.ndarray  # the bias correction that `scenes` include: (n,) in DU, or (n, m) in ppm
    shift_error: np.ndarray  # (n,), in DU


@dataclass(frozen=True)
class Instrument:
    number: int
    stream: Source
    keys: Observations
    screening: Screening
    span: range  # the times at which it is used
    error: float  # DU, for columns that carry none
    _loss: DailyLoss = field(default_factory=DailyLoss, compare=False)

    def take(self, start: int) -> Taken | None:
        """The window that begins at `start`, unless it is empty."""
        keys = self.keys
        if start not in self.span:
            return None
        scenes = self.stream.take(start, start + STEP)
        if keys.pixels:
            scenes = scenes[~((scenes.pixel < keys.pixels[0]) | (scenes.pixel > keys.pixels[1]))]
        if keys.thinning > 1:
            scenes = scenes[start // STEP % keys.thinning :: keys.thinning]
        if not len(scenes):
            self.count(start, np.empty(0, int))
            return None
        scenes = self._with_errors(scenes)
        max_sza = self.screening.max_sza if keys.max_sza is None else keys.max_sza
        status = check_limits(scenes, max_sza, self.screening.max_cloud_fraction)
        if keys.use == "monitor":
            status[status == Status.ASSIMILATED] = Status.MONITORED
        values = scenes.value if isinstance(scenes, Profiles) else scenes.total_ozone
        return Taken(
            self, start, scenes, status, np.zeros_like(values), np.zeros_like(scenes.error)
        )

    def count(self, start: int, status: np.ndarray) -> None:
        """Note what became of the observations of the window at `start`."""
        self._loss.add(self.keys.name, start, status)

    def _with_errors(self, scenes: Columns | Profiles) -> Columns | Profiles:
        """The run file's errors where the files have none, and its factors on all."""
        keys, percent = self.keys, scenes.total_ozone / 100
        if (lacking := np.isnan(scenes.error)).any():
            scenes.error[lacking] = (
                np.hypot(keys.error or 0, keys.error_percent * percent[lacking])
                if keys.error_percent
                else self.error
            )
        if isinstance(scenes, Columns) and keys.systematic_percent is not None:
            scenes = replace(scenes, systematic=keys.systematic_percent * percent)
        if keys.error_scale == 1 and not (keys.latitude_factors or keys.sza_factors):
            return scenes
        scale = keys.error_scale * factor_at(keys.latitude_factors, scenes.lat)
        scale *= factor_at(keys.sza_factors, scenes.sza)
        if isinstance(scenes, Profiles):
            scenes = replace(scenes, covariance=scale[:, None, None] ** 2 * scenes.covariance)
        return replace(scenes, error=scale * scenes.error)
