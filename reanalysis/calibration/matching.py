"""Matching a run file's instruments with ground stations, sondes or a reference instrument."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from obsops import catalogue
from obsops.bias.sondes import Colocations
from obsops.bias.zonal import ZonalDifferences
from obsops.columns import Columns
from obsops.ground import stations
from obsops.ground.overpasses import Overpasses
from obsops.paths import find_files
from obsops.profiles import Profiles
from obsops.readers.skipping import FileFilter, offering, report
from obsops.simulated.ground import SimulatedGround
from obsops.simulated.network import SimulatedNetwork
from obsops.simulated.retrievals import RETRIEVALS, SimulatedProfiler
from obsops.simulated.truth import Truth
from obsops.sources import FileSource, Source
from obsops.status import Status
from reanalysis import display
from reanalysis.assembly import biases, instruments, models, surveying
from reanalysis.calibration.roles import Roles
from transport.exceptions import InputError
from transport.grid import Places
from transport.times import DAY, first_to_last

_SKIP = "set ground.skip_bad = true"

log = logging.getLogger(__name__)


class Matches:
    """Instruments are taken uncorrected, but for the `reference` and those tied to a standard."""

    def __init__(self, roles: Roles, reference: str | None, spool: Path) -> None:
        self._settings = settings = roles.settings
        self.names, self.standards, found = roles.names, roles.standards, roles.found
        self._reference, self._spool = reference, spool
        kinds = surveying.kinds(settings, found)
        self._profiles = dict(zip(settings.instruments, kinds, strict=True))
        if reference and self._profiles[reference]:
            raise InputError(f"{reference} gives profiles, but a reference has to give columns")

        forecast, truth = models.build(settings, resuming=True)
        self._model = truth or Truth(forecast.atmosphere, forecast.step)
        fitted = biases.fitted(settings, found, kinds)
        self._instruments = instruments.fleet(settings, truth, found, fitted, spool)
        self._corrections = biases.corrections(settings, fitted)
        self._anchors = self._corrections.initial(0, [])  # none of these instruments has one
        self._network = SimulatedGround(settings.ground.simulated_stations or 1, self._model)
        self._overpasses: dict[str, Overpasses] = {}
        # For each tied instrument: its columns, and the sum of their ties' errors in %.
        self._tie_errors = {n: np.zeros(2) for tied in self.standards.values() for n in tied}
        self.sondes: dict[str, Colocations] = {}
        self.zonal: dict[str, ZonalDifferences] = {}

    def keep(self, *, profiles: bool, required: Sequence[str]) -> None:
        """Drop the instruments of the other kind, none of which may be `required`."""
        kept = [name for name in self.names if self._profiles[name] == profiles]
        if wrong := [n for n in self.names if n not in kept and (n in required or not kept)]:
            kinds = ("columns", "profiles") if profiles else ("profiles", "columns")
            raise InputError(f"{wrong[0]} gives {kinds[0]}, but the method is for {kinds[1]}")
        self.names = kept

    def drop_unmatched(self) -> dict[str, str]:
        """Drop the instruments for which the ground has nothing, and give the cause for each."""
        causes: dict[str, str] = {}
        for profiles in {self._profiles[name] for name in self.names}:
            if cause := self._lack_of_sondes() if profiles else self._lack_of_totals():
                causes |= {name: cause for name in self.names if self._profiles[name] == profiles}
        self.names = [name for name in self.names if name not in causes]
        return causes

    def collect(self, progress: bool) -> None:
        """Go through the period. The model runs only for its temperatures, or as a twin's truth."""
        settings, model, ground = self._settings, self._model, self._settings.ground
        matched = (each for name in self.names for each in self.standards.get(name, [name]))
        for name in matched:
            if self._profiles[name]:
                self.sondes[name] = Colocations(ground.max_distance)
            elif self._reference:
                self.zonal[name] = ZonalDifferences()
            else:
                sites = self._network.stations if ground.simulated_stations else self._measured
                self._overpasses[name] = Overpasses(sites, ground.max_distance)
        launches = self._launches() if self.sondes else None
        if self._overpasses:
            biases.note_temperature(settings)

        (start, end), window = settings.period.span, settings.step
        today: dict[str, list[tuple[Columns, np.ndarray]]] = defaultdict(list)
        with display.meter(start, start, end, progress) as show:
            for time in range(start, end, window):
                if settings.meteorology.source in ("simulated", "files"):
                    model.step(time, window)
                if ground.simulated_stations and self._overpasses:
                    self._network.observe(time, partial(self._temperature, time), window)
                self._window(time, launches.take(time, time + window) if launches else None, today)
                if (time + window) % DAY == 0:
                    self._day(today)
                    today.clear()
                show(time + window)

    def overpasses(self, name: str) -> pd.DataFrame:
        simulated = self._settings.ground.simulated_stations
        return self._overpasses[name].table(self._network.table() if simulated else self._measured)

    def through_ties(self, standard: str) -> tuple[pd.DataFrame, list[str], float]:
        """The overpasses in a standard's months, whose they are, and their ties' error in %."""
        tables = {}
        for name, months in self.standards[standard].items():
            table = self.overpasses(name)
            month = table.time.to_numpy(np.int64).astype("M8[s]").astype("M8[M]").astype(int)
            tables[name] = table[np.isin(month, list(months))]
        count, errors = np.sum([self._tie_errors[name] for name in tables], axis=0)
        seen = [name for name, table in tables.items() if len(table)]
        return pd.concat(tables.values(), ignore_index=True), seen, errors / max(count, 1)

    def _window(self, time: int, sondes: Columns | Profiles | None, today: dict[str, list]) -> None:
        """Columns are kept for the day, with their temperature or their correction's error."""
        flown = cast(Profiles, sondes[sondes.fault == 0]) if sondes else None
        atmosphere = self._model.atmosphere
        for instrument in self._instruments:
            name, scenes = instrument.keys.name, None
            matched = *self._overpasses, *self.sondes, *self.zonal, self._reference
            if name in matched and (batch := instrument.take(time, self._settings.step)):
                batch = self._corrections.apply(batch, atmosphere, self._anchors)
                usable = batch.status <= Status.MONITORED
                scenes = batch.scenes[usable] if usable.any() else None
            if name in self.sondes:
                self.sondes[name].add(cast(Profiles | None, scenes), flown or None)
            elif scenes:
                assert batch
                beside = batch.shift_error[usable]
                if name in self._tie_errors:
                    self._tie_errors[name] += len(scenes), 100 * np.sum(beside / scenes.total_ozone)
                if not self._reference:
                    beside = atmosphere.effective_temperature_near(time, scenes.lat, scenes.lon)
                today[name].append((scenes, beside))

    def _temperature(self, time: int, places: Places) -> np.ndarray:
        grid = self._model.ozone.grid
        lat, lon = grid.lat[places.j], grid.lon[places.i]
        return self._model.atmosphere.effective_temperature_near(time, lat, lon)

    def _day(self, today: dict[str, list]) -> None:
        def joined(name: str) -> tuple[Columns, np.ndarray]:
            columns, beside = zip(*today[name] or [(Columns.of([]), np.empty(0))], strict=True)
            return Columns.join(columns), np.concatenate(beside)

        for name, overpasses in self._overpasses.items():
            if today[name]:
                overpasses.add(*joined(name))
        for name, zonal in self.zonal.items():
            zonal.add(joined(name)[0], *joined(str(self._reference)))

    @cached_property
    def _files(self) -> dict[Path, bool]:
        """The ground's files, and whether each holds total ozone."""
        paths = find_files("ground.files", self._settings.ground.files)
        return {path: stations.is_total(path) for path in paths}

    @cached_property
    def _measured(self) -> pd.DataFrame:
        ground, (start, end) = self._settings.ground, self._settings.period.span
        wanted = FileFilter(range(start - DAY, end + DAY), ground.skip_bad)
        with offering(_SKIP, len(self._files)):
            days = stations.load(list(self._files), ground.banned_years, wanted=wanted)
        report(wanted.bad)
        return days

    @cached_property
    def _sonde_files(self) -> list[catalogue.Entry]:
        if self._settings.ground.blacklist:
            log.warning(
                "ground.blacklist is for total ozone; leave bad sondes out of ground.files."
            )
        how = catalogue.Options(None, self._settings.ground.skip_bad, *self._settings.period.span)
        with offering(_SKIP, len(self._files)):
            entries = [catalogue.describe(p, how) for p, total in self._files.items() if not total]
        report([reason for entry in entries for reason in entry.bad])
        return entries

    @cached_property
    def _flights(self) -> list[catalogue.Entry]:
        return catalogue.distinct(entry for entry in self._sonde_files if entry.profiles)[0]

    def _lack_of_totals(self) -> str:
        if self._reference or self._settings.ground.simulated_stations:
            return ""
        if not any(self._files.values()):
            return "ground.files names no total ozone, which a fit of columns needs"
        return self._lack(self._measured.date.tolist(), "direct-sun Dobson or Brewer values")

    def _lack_of_sondes(self) -> str:
        if self._settings.ground.simulated_sondes:
            return ""
        others = [first // DAY for entry in self._sonde_files for first, _ in entry.outside]
        return self._lack([*catalogue.checksums(self._flights), *others], "sondes")

    def _lack(self, days: list[int], what: str) -> str:
        start, end = self._settings.period.span
        if any(start <= day * DAY < end for day in days):
            return ""
        if not days:
            return f"ground.files holds no {what}"
        return f"ground.files holds no {what} in the period, only from {first_to_last(days)}"

    def _launches(self) -> Source:
        if keys := self._settings.ground.simulated_sondes:
            network = SimulatedNetwork(keys.stations, keys.days_between)
            return SimulatedProfiler("ground", self._model, network, RETRIEVALS["sonde"])
        end = self._settings.period.span[1]
        return FileSource(
            self._flights, self._spool / "sondes", end, profiles=True, window=self._settings.step
        )
