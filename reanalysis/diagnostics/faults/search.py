"""All the checks of one run: two passes over its feedback, and one over its fields."""

from dataclasses import dataclass

from obsops.status import Status
from reanalysis.diagnostics.faults import days, extremes, increments, patches
from reanalysis.diagnostics.faults.fault import Episodes, Fault
from reanalysis.diagnostics.faults.sawtooth import Sawtooth
from reanalysis.diagnostics.faults.usual import VARIABLES, Usual
from reanalysis.store.analysis import AnalysisReader
from reanalysis.store.feedback import FeedbackReader
from transport.times import DAY

SPIN_UP = 2  # days from the first assimilated column, in which the start is still being corrected


@dataclass(frozen=True)
class Faults:
    """Each list has the largest first. It is None if there was nothing to check."""

    sawtooth: list[Fault] | None
    extremes: list[Fault] | None
    increments: list[Fault] | None
    patches: list[Fault] | None
    sawtooth_limit: float  # DU


def of_run(analysis: AnalysisReader) -> Faults:
    feedback, model = FeedbackReader(analysis.directory), analysis.settings.grid.horizontal
    # The feedback of a run that is going may reach further than the fields, and is cut to them.
    span = range(analysis.settings.period.span[0] // DAY, -(-analysis.reached // DAY))
    usual = Usual(span, days.of_feedback(feedback, VARIABLES))

    large, rejected = Episodes(), Episodes()
    settled, screened, judged = None, False, False
    for day in days.of_feedback(feedback, (*VARIABLES, "instrument", "count")):
        if day.number not in span:
            break
        assimilated = (day["status"] == Status.ASSIMILATED).any()
        screened |= assimilated or (day["status"] == Status.FAR_FROM_FORECAST).any()
        rejected.add(day.number, patches.find(day, model, feedback.instruments))
        if settled is None and assimilated:
            settled = day.number + SPIN_UP
        if settled is not None and day.number >= settled and usual.knows_increments(day.number):
            judged = True
            large.add(day.number, increments.find(day, model, feedback.instruments, usual))

    teeth, outside, drawn = Sawtooth(analysis.grid, model), Episodes(), False
    for number, fields in days.of_fields(analysis, settled or span.start + SPIN_UP):
        drawn = True
        teeth.add(number, fields)
        outside.add(number, extremes.find(number, fields, analysis.grid, usual))
    return Faults(
        teeth.ranked() if drawn else None,
        outside.ranked() if drawn else None,
        large.ranked() if judged else None,
        rejected.ranked() if screened else None,
        teeth.limit,
    )
