"""An instrument: its stream of observations, and the run file's choices about them."""

from dataclasses import dataclass, replace

import numpy as np

from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.screening import check_limits
from obsops.status import Status
from obsops.stream import Stream
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Screening
from transport.times import STEP

Rows = dict[str, np.ndarray]  # feedback, by variable
PREDICTORS = "sza", "vza", "pixel", "cloud_fraction"


@dataclass(frozen=True)
class Taken:
    """One instrument's observations in one window."""

    instrument: "Instrument"
    scenes: Columns | Profiles
    status: np.ndarray  # by their own values
    shift: np.ndarray  # the bias correction that `scenes` include: (n,) in DU, or (n, m) in ppm
    shift_error: np.ndarray  # (n,), in DU


@dataclass(frozen=True)
class Instrument:
    number: int
    stream: Stream
    keys: Observations
    screening: Screening
    span: range  # the times at which it is used
    error: float  # DU, for columns that carry none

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
            return None
        scenes.error[np.isnan(scenes.error)] = self.error
        if (scale := keys.error_scale) != 1:
            scenes = replace(scenes, error=scale * scenes.error)
            if isinstance(scenes, Profiles):
                scenes = replace(scenes, covariance=scale**2 * scenes.covariance)
        max_sza = self.screening.max_sza if keys.max_sza is None else keys.max_sza
        status = check_limits(scenes, max_sza, self.screening.max_cloud_fraction)
        if keys.use == "monitor":
            status[status == Status.ASSIMILATED] = Status.MONITORED
        values = scenes.value if isinstance(scenes, Profiles) else scenes.total_ozone
        return Taken(self, scenes, status, np.zeros_like(values), np.zeros_like(scenes.error))
