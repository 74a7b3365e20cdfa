"""Total ozone from ground stations and from satellites' files."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obsops.columns import Columns
from obsops.ground import dobson, stations
from obsops.ground.dates import local_noon
from obsops.readers.skipping import GIVE_THE_FLAG, offering, report
from reanalysis.diagnostics.comparison.scores import Pairs
from reanalysis.diagnostics.comparison.source import Reference, cell
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from transport.chemistry import builtin
from transport.exceptions import InputError
from transport.times import DAY

log = logging.getLogger(__name__)


class Stations(Reference):
    """Daily values, against the run at local noon."""

    def __init__(
        self,
        runs: list[AnalysisReader],
        selection: Selection,
        paths: list[Path],
        *,
        everything: bool,
        raw_dobson: bool,
        skip_bad: bool,
    ) -> None:
        super().__init__(runs, selection)
        banned = runs[0].settings.ground.banned_years
        wanted = self.file_filter(skip_bad, DAY)
        with offering(GIVE_THE_FLAG, len(paths)):
            self._days = stations.load(
                paths, banned, everything=everything, check_blacklist=False, wanted=wanted
            )
        report(wanted.bad)
        self._raw_dobson, self.stations = raw_dobson, sorted(set(self._days.station))
        if self._days.empty:
            advice = (
                ""
                if everything
                else " Direct-sun Dobsons and Brewers count, unless --all-measurements."
            )
            raise InputError(f"{paths[0]}: no usable daily values.{advice}")

    def __iter__(self) -> Iterator[Pairs]:
        days = self._days.assign(time=local_noon(self._days.date, self._days.lat, self._days.lon))
        days = days[self.wanted(*(days[name].to_numpy() for name in ("time", "lat", "lon")))]
        if not self._raw_dobson and (days.kind == "dobson").any():
            log.info("Dobsons are corrected for the climatology's effective temperature.")
        for _, month in days.groupby(days.date // 30):
            time, lat, lon, ozone = (
                month[n].to_numpy(copy=True) for n in ("time", "lat", "lon", "total_ozone")
            )
            cold = (month.kind == "dobson").to_numpy() & (not self._raw_dobson)
            for date in np.unique(month.date[cold]):
                own = cold & (month.date == date).to_numpy()
                ozone[own] *= dobson.correction(
                    builtin.effective_temperature(date * DAY + DAY // 2, lat[own])
                )
            site = np.searchsorted(np.array(self.stations), month.station.to_numpy(str))
            yield self.with_total_ozone(time, lat, lon, site, ozone)


class Pixels(Reference):
    """Satellite columns as they are in their files, within the run's limits on sun and cloud."""

    def __init__(
        self, runs: list[AnalysisReader], selection: Selection, paths: list[Path], skip_bad: bool
    ) -> None:
        super().__init__(runs, selection)
        self._paths, self._skip_bad = paths, skip_bad

    def __iter__(self) -> Iterator[Pairs]:
        files = self.file_filter(self._skip_bad)
        for file, _, piece in self.usable(self._paths, files):
            if not isinstance(piece, Columns):
                raise InputError(f"{file}: profiles among columns; validate with each in turn")
            if piece.kernel.size:
                log.warning("The columns' kernels are not applied. A monitored instrument's are.")
            rows = piece[self.wanted(piece.time, piece.lat, piece.lon)]
            site = cell(rows.lat, rows.lon)
            yield self.with_total_ozone(rows.time, rows.lat, rows.lon, site, rows.total_ozone)
        self.note_outside(files)
