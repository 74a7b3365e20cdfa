"""What the figures and the verdict are made from: one pass over the feedback."""

from collections.abc import Collection
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from reanalysis.diagnostics import jumps, keys
from reanalysis.diagnostics.derived import Derived
from reanalysis.diagnostics.faults import search
from reanalysis.diagnostics.keys import Key
from reanalysis.diagnostics.omf import Departures, terms_of
from reanalysis.diagnostics.report import view
from reanalysis.diagnostics.selection import Selected, Selection, time_of
from reanalysis.store.analysis import AnalysisReader
from reanalysis.store.feedback import FeedbackReader, Piece
from transport.exceptions import InputError

_OF_COLUMNS = {
    "bands": "lat:30",
    "lat": "instrument,lat:5",
    "sza": "instrument,sza:5",
    "vza": "instrument,vza:10",
    "cloud": "instrument,cloud",
    "ozone": "instrument,ozone",
    "age": "lat:30,age:1",
    "map": "lat:6,lon:6",
    "expected": "instrument",
}
_OF_PROFILES = {"layers": "layer", "expected layers": "layer"}
_OF_EITHER = "days", "expected"  # whose figures show profiles as well
_POOLED = "bands", "age", "map"  # over the assimilated instruments, or those named
TABLES = [*_OF_COLUMNS, *_OF_PROFILES, "days"]


class Nothing(Exception):
    """A figure has nothing to show. The message says why."""


class Findings:
    """`tables` has those of TABLES that are `needed`. `limits` and `minus` shape the `view`."""

    def __init__(
        self,
        directory: Path,
        selection: Selection,
        day: str | date | None,
        needed: Collection[str],
        limits: view.Limits = None,
        minus: view.Minus = None,
        filtered: bool = False,
    ) -> None:
        self.analysis, self.selection = AnalysisReader.best(directory, filtered), selection
        self.settings, self._needed = self.analysis.settings, needed
        self.day = time_of("date", day) if day else None
        times = self.analysis.times
        if self.day is not None and not (
            len(times) and times[0] <= self.day < self.analysis.reached
        ):
            raise InputError(f"date: {day} is not in the run, which holds {self.analysis.extent}")
        if self.day is not None and not selection.start <= self.day < selection.end:
            raise InputError(f"date: {day} is not in the period {selection.period}")
        self.view = view.of(self.analysis, limits, minus, filtered)
        self.assimilated = self.settings.assimilated
        self.tables: dict[str, pd.DataFrame] = {}
        self._why: dict[bool, str] = {}  # there are no usable profiles (True), or columns
        self._only_profiles = False
        self._days: list[tuple[pd.DataFrame, pd.DataFrame]] = []
        for profiles in False, True:
            self._gather(FeedbackReader(directory, profiles=profiles))
        if self._days:
            self.tables["days"] = pd.concat([everywhere for everywhere, _ in self._days])

    def table(self, name: str, rejected_too: bool = False) -> pd.DataFrame:
        """Its rows that have statistics, or any observations. Raises Nothing if there are none."""
        table = self.tables[name]
        if (table := table[table["observations" if rejected_too else "count"] > 0]).empty:
            profiles = name in _OF_PROFILES or (name in _OF_EITHER and self._only_profiles)
            raise Nothing(self._why.get(profiles, "no instrument is assimilated"))
        return table

    @cached_property
    def jumps(self) -> pd.DataFrame:
        """They need the table of "days"."""
        if self.selection != jumps.EVERYTHING:  # what was not selected counts as well
            return jumps.of_run(self.analysis.directory, self.selection)
        return jumps.find(pd.concat([sunlit for _, sunlit in self._days]), self.assimilated)

    @cached_property
    def faults(self) -> search.Faults:
        """Those of the whole run. They take passes of their own."""
        return search.of_run(self.analysis)

    def _gather(self, feedback: FeedbackReader) -> None:
        selected, names = Selected(feedback, self.selection, None), feedback.instruments
        groupings = {
            name: Departures(
                keys.parse(by, names) + [_expected(feedback.profiles)] * ("expected" in name),
                feedback,
            )
            for name, by in (_OF_PROFILES if feedback.profiles else _OF_COLUMNS).items()
            if name in self._needed
        }
        days = []
        if "days" in self._needed:
            days.append(jumps.Daily(feedback, jumps.EVERYTHING, with_level=False))
            days.append(jumps.Daily(feedback, jumps.SUNLIT, with_level=True))
        if not (groupings or days):
            return
        pooled = np.isin(names, self.selection.instruments or self.assimilated)
        for rows in map(Derived(self.analysis.directory, feedback).added_to, selected):
            terms = terms_of(rows, feedback.profiles)
            for name, grouping in groupings.items():
                if name in _POOLED and not (keep := pooled[rows["instrument"]]).all():
                    grouping.add(rows, [keep * term for term in terms])
                else:
                    grouping.add(rows, terms)
            for daily in days:
                daily.add(rows, terms)
        self.tables |= {name: grouping.table() for name, grouping in groupings.items()}
        self._days += [(days[0].table(), days[1].table())] if days else []
        if not selected.usable:
            absent = not len(feedback) and feedback.has_other_kind()
            self._only_profiles |= absent and not feedback.profiles
            kind = "profiles" if feedback.profiles else "columns"
            self._why[feedback.profiles] = (
                f"the run has no {kind}" if absent else selected.why_empty()
            )


def _expected(profiles: bool) -> Key:
    """Bins of √(σo² + σf²), a seventh of their value wide; for profiles, over the forecast."""

    def code(rows: Piece) -> np.ndarray:
        expected = np.hypot(rows["observed_error"], rows["forecast_error"])
        expected /= abs(rows["forecast"]).clip(1e-6) if profiles else 1
        return np.floor(5 * np.log2(np.nan_to_num(expected).clip(1e-4, 1e4))).astype(np.int64)

    return Key("bin", code, lambda code: code)
