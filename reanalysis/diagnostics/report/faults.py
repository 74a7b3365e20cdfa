"""The checks of the fields, in words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reanalysis.diagnostics.faults import extremes, increments, patches
from reanalysis.diagnostics.faults.fault import Fault
from reanalysis.diagnostics.faults.search import SPIN_UP, Faults
from transport.times import DAY, iso

MOST_LISTED = 8  # of each kind


@dataclass(frozen=True)
class Topic:
    name: str
    found: list[Fault] | None
    describe: Callable[[Fault], str]
    fine: str  # what was checked
    lacking: str  # why nothing could be

    @property
    def text(self) -> str:
        if self.found is None:
            return f"Not checked: {self.lacking}."
        if not self.found:
            return self.fine
        worst, count = self.found[0], len(self.found)
        lead = f"{count:,} findings. The largest is" if count > 1 else "One finding,"
        return f"{lead} {_when(worst)} at {worst.box}, over {_area(worst)}: {self.describe(worst)}."


def topics(faults: Faults) -> Iterator[Topic]:
    early = f"there is no field after the {SPIN_UP} days of spin-up"
    yield Topic(
        "Row-to-row noise", faults.sawtooth, _sawtooth,
        f"No monthly zonal mean has a sawtooth: second differences in latitude that alternate in "
        f"sign and exceed {faults.sawtooth_limit:.0f} DU.",
        early,
    )  # fmt: skip
    yield Topic(
        "Extreme values", faults.extremes, _extreme,
        "Total ozone is plausible, and keeps close to the range observed near its latitude "
        f"within {extremes.DAYS} days, where there is one.",
        early,
    )  # fmt: skip
    yield Topic(
        "Large increments", faults.increments, _increment,
        f"No region has increments over {increments.LEAST:g} DU and {increments.TIMES:g} times "
        "the usual size for its latitude and season.",
        f"too few columns were assimilated after the {SPIN_UP} days of spin-up",
    )  # fmt: skip
    yield Topic(
        "Rejected patches", faults.patches, _patch,
        "No instrument had a patch rejected that was 10 % too high or too low over "
        f"{patches.LEAST_SIZE / 1e5:g} million km², or the equivalent.",
        "no columns were screened against the forecast",
    )  # fmt: skip


def table(faults: Faults) -> pd.DataFrame:
    """A row of text for each of the largest."""
    return pd.DataFrame(
        {
            "Check": topic.name,
            "Days": _days(fault),
            "Place": str(fault.box),
            "Area": _area(fault),
            "Finding": topic.describe(fault),
        }
        for topic in topics(faults)
        for fault in (topic.found or [])[:MOST_LISTED]
    )


def _sawtooth(fault: Fault) -> str:
    return f"a sawtooth in the zonal mean, with second differences up to {fault.value:.1f} DU"


def _extreme(fault: Fault) -> str:
    value = f"{'up' if fault.sign > 0 else 'down'} to {fault.value:.0f} DU"
    if np.isnan(fault.reference):
        return f"{value}, which is not plausible there"
    end = "most" if fault.sign > 0 else "least"
    return f"{value}, where the {end} observed at the nearest latitudes is {fault.reference:.0f}"


def _increment(fault: Fault) -> str:
    return (
        f"{fault.instrument} moved the analysis by up to {fault.value:+.0f} DU, where "
        f"{fault.reference:.1f} is usual"
    )


def _patch(fault: Fault) -> str:
    side, percent = "above" if fault.sign > 0 else "below", 100 * abs(fault.value) / fault.reference
    return (
        f"{fault.instrument} was {abs(fault.value):.0f} DU ({percent:.0f} %) {side} the forecast, "
        "and was rejected. If it got in at the next overpass, the forecast was at fault"
    )


def _days(fault: Fault) -> str:
    return " to ".join(iso(day * DAY)[:10] for day in sorted({fault.first, fault.last}))


def _when(fault: Fault) -> str:
    return f"{'from' if fault.last > fault.first else 'on'} {_days(fault)}"


def _area(fault: Fault) -> str:
    return f"{fault.area / 1e6:.{1 if fault.area >= 1e6 else 2}f} million km²"
