"""The analysis and the feedback of one part of a run, written in step."""

import sys

from reanalysis.runfile.settings import Settings
from reanalysis.store import feedback, provenance
from reanalysis.store.analysis import NAME, AnalysisStore
from reanalysis.store.feedback import FeedbackStore, ProfileFeedbackStore
from reanalysis.store.part import Part
from reanalysis.store.series import GrowingStore


class Stores:
    """All streams write the run's own analysis. Each has its feedback to itself, until joined."""

    def __init__(self, part: Part, settings: Settings) -> None:
        version = provenance.version_at(part.run / NAME)
        self.analysis = analysis = AnalysisStore(part.folder, settings, version)
        last = part.stop == settings.period.span[1]
        own = range(
            analysis.rows_before(part.start),
            sys.maxsize if last else analysis.rows_before(part.stop),
        )
        analysis.confine(own, part.run / NAME)
        version = provenance.version_at(part.folder / feedback.NAME)
        self.feedback = FeedbackStore(part.folder, settings, version)
        stores: list[GrowingStore] = [analysis, self.feedback]
        if settings.grid.levels > 1:
            self.profiles = ProfileFeedbackStore(self.feedback, settings)
            stores.append(self.profiles)
        self.by_name = {store.path.relative_to(part.folder).as_posix(): store for store in stores}

    def rows(self) -> dict[str, int]:
        return {name: store.rows for name, store in self.by_name.items()}

    def check(self, rows: dict[str, int]) -> None:
        """Stand at the `rows` of a checkpoint. Raises Damaged unless they are on disk."""
        for name, store in self.by_name.items():
            store.check(rows[name])

    def begin(self) -> None:
        for store in self.by_name.values():
            store.begin()

    def flush(self) -> None:
        for store in self.by_name.values():
            store.flush()
