"""Which OmF is the error of a one-day forecast, and where a run cannot show it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reanalysis.diagnostics.ages import REACH
from reanalysis.diagnostics.report.style import band_name

DAY_OLD = 18, 30  # h
_FEWEST = 100  # rows
# Where most forecasts are younger, the day-old ones lie beside places that were just analysed.
# Against withheld days of OMI, their OmF is right to 6 % in the tropics, and up to 27 % too
# small at 30-50°. So outside the tropics they have to be the majority.
_LEAST_SHARE, _LEAST_IN_TROPICS = 0.5, 0.05
_HOW = "To measure it, withhold a day and “reanalysis validate --filtered” against it."


@dataclass(frozen=True)
class OneDay:
    text: str
    table: pd.DataFrame  # of text, with a row for each band


def of(ages: pd.DataFrame) -> OneDay | None:
    """From the statistics of assimilated columns by 30° band and age. None if there are none."""
    ages = ages[ages["count"] > 0]
    if ages.empty:
        return None
    sums = pd.DataFrame({"n": ages["count"], "square": ages["count"] * ages.omf_rms**2})
    every, old = (
        sums.mul(keep, axis=0).groupby(ages.lat).sum() for keep in (1, ages.age.between(*DAY_OLD))
    )
    share = old.n / every.n
    least = np.where(abs(every.index) < 30, _LEAST_IN_TROPICS, _LEAST_SHARE)
    shown = (old.n >= _FEWEST) & (share >= least)
    table = pd.DataFrame(
        {
            "Band": every.index.map(band_name),
            "OmF RMS, any age": np.sqrt(every.square / every.n).map("{:.2f} DU".format),
            "Forecasts a day old": [
                f"{n:,} ({part:.1%})" for n, part in zip(old.n, share, strict=True)
            ],
            "One-day error": np.sqrt(old.square / old.n)
            .map("{:.2f} DU".format)
            .where(shown, "not shown"),
        }
    )
    return OneDay(_text(every, old, shown), table[::-1])


def _text(every: pd.DataFrame, old: pd.DataFrame, shown: pd.Series) -> str:
    overall = f"The overall OmF of {np.sqrt(every.square.sum() / every.n.sum()):.2f} DU RMS"
    share = (
        f"{old.n.sum() / every.n.sum():.0%} of the forecasts are a day old: "
        f"{DAY_OLD[0]} to {DAY_OLD[1]} hours since anything was assimilated within {REACH:g} km."
    )
    mixed = (
        f"{overall} mixes all ages, so do not set it beside a one-day figure such as the MSR's "
        f"6 DU. {share}"
    )
    if not shown.any():
        return f"This run cannot show its one-day error. {mixed} {_HOW}"
    bands = old[shown]
    error = np.sqrt(np.average(bands.square / bands.n, weights=np.cos(np.radians(bands.index))))
    figure = f"the one-day error is {error:.2f} DU RMS"
    if len(bands) == 6:
        return f"Over the globe, {figure}. {mixed}"
    where = f"At {', '.join(map(band_name, bands.index))}"
    if list(bands.index) == [-15, 15]:
        where = "In the tropics"
    return (
        f"{where} alone, {figure}. This run cannot show it elsewhere, or for the globe. "
        f"{mixed} {_HOW}"
    )
