"""A correction to the level of a standard of zonal means."""

from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from obsops.bias.correction import Correction
from obsops.bias.scope import Fitted, Size
from obsops.zonal import ZonalMeans

LARGEST = 20.0  # %, beyond which a difference tells of wrong files and not of a level


class Level(Correction):
    """One relative offset, for all latitudes, times and layers."""

    method: Literal["level"] = "level"
    offset_percent: Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
    error_percent: Size
    # The rest is for the reader.
    through: list[str] = Field(default_factory=list)  # the tied instruments
    first_day: date | None = None
    last_day: date | None = None
    fitted: Fitted | None = None

    KIND = ZonalMeans.KIND

    def shift(self, means: ZonalMeans, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        percent = means.total_ozone / 100
        return self.offset_percent * percent, self.error_percent * percent

    def describe(self) -> str:
        through = f", through {' and '.join(self.through)}" * bool(self.through)
        lines = [f"Level of the zonal means against ground stations{through}"]
        lines[0] += ", on simulated data." if self.simulated else "."
        if self.fitted and self.first_day and self.last_day:
            lines += self.fitted.lines(self.first_day, self.last_day)
        lines.append(
            f"Added to each mean, and so to all that is tied to them: "
            f"{self.offset_percent:+.2f} ± {self.error_percent:.2f} %."
        )
        return "\n".join(lines + self._shrunk_lines())
