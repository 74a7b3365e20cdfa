"""Estimating the level of a standard of zonal means, from ground stations.

A station cannot be compared with a zonal mean. So it is compared with the instruments that are
tied to the standard, which have the standard's level and see the station's own weather.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from obsops.bias.level import LARGEST, Level
from obsops.bias.regression import solve
from obsops.bias.sample import CALIBRATION, from_overpasses
from obsops.bias.scope import Fitted, rounded
from transport.exceptions import InputError
from transport.times import DAY, YEAR, date_of

if TYPE_CHECKING:
    import pandas as pd

_TYPICAL = 1.0  # %: how far a record that is fit to be a standard may be from the ground


def fit(overpasses: "pd.DataFrame", through: list[str], tie_error: float) -> Level:
    """From `overpasses` of the instruments named in `through`, with their ties applied.

    `tie_error` is those ties' mean error in %. Each year has its own.
    """
    sample, frame = from_overpasses(overpasses)
    # The solver judges outliers in DU, so the ratios are taken at the usual ozone.
    percent = sample.calibration / CALIBRATION / 100
    ratios = np.log(frame["ground"].to_numpy(float) / frame["satellite"].to_numpy(float))
    sample = replace(sample, difference=100 * percent * ratios)
    solution = solve(sample, np.ones((len(sample), 1)), "weighed")
    used = solution.used
    if few := used.too_few_stations():
        raise InputError(f"a level needs three stations: {few['offset']}")
    offset = 100 * np.expm1(solution.coefficients / percent / 100)
    if abs(offset[0]) > LARGEST:
        raise InputError(f"the stations differ by {offset[0]:+.0f} %, which is no matter of level")
    years = max(len(np.unique(used.time // DAY)) * DAY / YEAR, 1)
    covariance = solution.covariance / percent**2 + tie_error**2 / years
    relative = replace(solution, coefficients=offset, covariance=covariance)
    relative, shrunk = relative.shrunk(["level"], {"level": (_TYPICAL, "%")})
    return Level(
        offset_percent=rounded(relative.coefficients[0]),
        error_percent=rounded(relative.errors[0]),
        shrunk=shrunk,
        through=through,
        first_day=date_of(used.time.min()),
        last_day=date_of(used.time.max()),
        fitted=Fitted.of(solution),
    )
