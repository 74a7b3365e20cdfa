"""The processor time that each stage of a run takes, on one thread."""

import pkgutil
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

# A stage's functions, by where they are looked up. Each is timed without the stages that it calls.
STAGES = {
    "meteorology": ["transport.meteorology.layered.Layered._step"],
    "advection and chemistry": ["transport.model.Model.step"],
    "error field": [
        "transport.model._with_the_column",
        "reanalysis.assimilation.covariance.errors.ErrorModel.tracers",
        "reanalysis.assimilation.covariance.errors.ErrorModel.grow",
    ],
    "cold tracer": ["transport.chemistry.linear.Linear._carry"],
    "reading": ["reanalysis.assembly.surveying.survey", "obsops.sources.FileSource.take"],
    "screening": ["reanalysis.assembly.engine.Engine.advance"],
    "analysis": ["reanalysis.assimilation.cycle.Cycle.analyse"],
    "writing": ["reanalysis.runner.segment.Segment.go"],
}


@contextmanager
def timed() -> Iterator[Counter[str]]:
    """Yields the seconds by stage, which fill as runs are made."""
    seconds: Counter[str] = Counter()
    inside, since = [""], time.process_time()

    def book() -> None:
        nonlocal since
        seconds[inside[-1]] += -since + (since := time.process_time())

    def wrapped(stage: str, function):
        def call(*args, **keys):
            book()
            inside.append(stage)
            try:
                return function(*args, **keys)
            finally:
                book()
                inside.pop()

        return call

    with ExitStack() as stack:
        for stage, names in STAGES.items():
            for name in names:
                stack.enter_context(mock.patch(name, wrapped(stage, pkgutil.resolve_name(name))))
        yield seconds
    del seconds[""]  # starting up
