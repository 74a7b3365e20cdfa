"""Instruments: where their observations come from, and the run file's choices about them."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Self, cast

import numpy as np

from obsops import grid_errors
from obsops.bias.correction import Correction
from obsops.bias.standard import Tie
from obsops.catalogue import Entry
from obsops.losses import DailyLoss
from obsops.profiles import Profiles
from obsops.scenes import Scenes
from obsops.screening import check_limits, for_gas
from obsops.simulated.bias import PlantedBias
from obsops.simulated.network import SimulatedNetwork
from obsops.simulated.orbit import SimulatedOrbiter
from obsops.simulated.retrievals import SimulatedProfiler, retrieval
from obsops.simulated.truth import Truth
from obsops.sources import FileSource, MonthlySource, Source
from obsops.status import Status
from obsops.zonal import ERROR as ZONAL_ERROR
from reanalysis.assembly.surveying import gives_zonal_means, kinds
from reanalysis.assimilation.observations.batch import Batch
from reanalysis.assimilation.solvers import zonal
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.observations import DEFAULT_ERROR, Observations
from reanalysis.runfile.settings import Screening, Settings
from transport.grid import within
from transport.records import changed
from transport.species import OZONE, Species
from transport.times import HOUR, STEP, midnight


@dataclass(frozen=True)
class Instrument:
    number: int
    source: Source
    keys: Observations
    screening: Screening
    span: range  # the times at which it is used
    error: float  # DU, for columns that carry none
    every: int = STEP  # s between the ends of the windows in which it gives a batch
    species: Species = OZONE
    max_omf: float | None = None  # if its gas has its own
    loss: DailyLoss = field(default_factory=DailyLoss, compare=False)

    def take(self, start: int, seconds: int = STEP) -> Batch | None:
        """The window of `seconds` that begins at `start`, unless it is empty."""
        if start not in self.span or (start + seconds) % self.every:
            return None
        return self.batch(self.source.take(start, start + seconds), start, seconds)

    def batch(self, scenes: Scenes, start: int, seconds: int = STEP) -> Batch | None:
        """Those of the `scenes` that the run file asks for, with their errors and first status."""
        keys = self.keys
        for withheld in keys.withhold or ():
            scenes = scenes[~withheld.covers(start, scenes.lat, scenes.lon)]
        if keys.pixels:
            scenes = scenes[~((scenes.pixel < keys.pixels[0]) | (scenes.pixel > keys.pixels[1]))]
        if keys.thinning > 1:
            scenes = scenes[start // seconds % keys.thinning :: keys.thinning]
        if not len(scenes):
            return None
        scenes = self._with_errors(scenes)
        if not self.species.is_ozone:
            scenes = for_gas(cast(Profiles, scenes), self.species)
        max_sza = self.screening.max_sza if keys.max_sza is None else keys.max_sza
        status = check_limits(scenes, max_sza, self.screening.max_cloud_fraction)
        if keys.use == "monitor":
            status[status == Status.ASSIMILATED] = Status.MONITORED
        uncorrected = (
            np.zeros(scenes.observed.shape, scenes.observed.dtype),
            np.zeros(len(status), np.float32),
        )
        errors = keys.error_correlation, keys.relative_error
        seen = self.number, range(start, start + seconds), scenes, status, *uncorrected, *errors
        return Batch(*seen, tracer=self.species.tracer, max_omf=self.max_omf)

    def in_run(self, settings: Settings) -> Self:
        """With the run's declaration of the gas that it sees."""
        species = settings.named(self.keys.species)
        limit = next((t.max_omf for t in settings.species if t.name == species.name), None)
        loss = DailyLoss(None if species.is_ozone else species.name)
        return replace(self, species=species, max_omf=limit, loss=loss)

    def _with_errors(self, scenes: Scenes) -> Scenes:
        """The run file's errors where the files have none, and its factors on all."""
        keys = self.keys
        if (lacking := np.isnan(scenes.error)).any():
            stated = self.error
            if keys.error_percent:
                stated = np.hypot(keys.error or 0, keys.error_percent * (scenes.total_ozone / 100))
            scenes = changed(scenes, error=np.where(lacking, stated, scenes.error))
        if keys.systematic_percent is not None:
            scenes = scenes.with_systematic(keys.systematic_percent * (scenes.total_ozone / 100))
        if keys.error_scale == 1 and not (keys.latitude_factors or keys.sza_factors):
            return scenes
        scale = keys.error_scale * factor_at(keys.latitude_factors, scenes.lat)
        return scenes.with_errors_times(scale * factor_at(keys.sza_factors, scenes.sza))


def fleet(
    settings: Settings,
    truth: Truth | None,
    files: list[list[Entry]],
    fitted: Mapping[int, Correction | Tie],
    spool: Path | None,
) -> list[Instrument]:
    """The run file's instruments. Simulated ones look at the `truth`."""
    instruments, profiles, end = [], kinds(settings, files), settings.period.span[1]
    for number, (table, entries) in enumerate(zip(settings.observations, files, strict=True)):
        if gives_zonal_means(table, entries):
            instruments.append(of_zonal_means(settings, number, entries))
            continue
        if truth and not table.files:
            source = _simulated(table, truth, settings.named(table.species))
        else:
            source = FileSource(
                entries,
                spool and spool / str(number),
                end,
                profiles=profiles[number],
                window=settings.step,
                name=table.name,
                errors=None if table.states_error else grid_errors.tuned,
            )
        error = assumed_error(table, fitted.get(number))
        instrument = Instrument(number, source, table, settings.screening, table.span, error)
        instruments.append(instrument.in_run(settings))
    return instruments


def of_zonal_means(settings: Settings, number: int, entries: list[Entry]) -> Instrument:
    """Its source has chosen the months already, so it is never out of its span."""
    table, always = settings.observations[number], range(-sys.maxsize, sys.maxsize)
    source, error = monthly_source(table, entries), assumed_error(table, None)
    return Instrument(number, source, table, settings.screening, always, error, zonal.EVERY)


def monthly_source(table: Observations, entries: list[Entry]) -> MonthlySource:
    """The table's dates take or withhold a month by its middle, and its regions a band likewise."""
    source = MonthlySource(entries)
    rows = source.rows
    wanted = np.array([time in table.span for time in rows.time.tolist()], bool)
    for each in table.withhold or ():
        during = (rows.time >= each.span.start) & (rows.time < each.span.stop)
        # A band has all longitudes, so a region with only some leaves it alone.
        around = within(each.region, rows.lat[:, None], np.arange(-179.5, 180)).all(axis=1)
        wanted &= ~(during & around)
    if not table.states_error:
        usual = ZONAL_ERROR / 100 * rows.total_ozone
        rows = replace(rows, error=np.where(rows.error > 0, rows.error, usual))
    source.rows = rows[wanted]
    return source


def assumed_error(table: Observations, correction: Correction | Tie | None) -> float:
    """In DU, for the columns that come without one."""
    return table.error or getattr(correction, "noise", None) or DEFAULT_ERROR


def _simulated(table: Observations, truth: Truth, species: Species) -> Source:
    source: Source
    if orbit := table.orbit:
        crossing = orbit.crossing_time.hour * HOUR + orbit.crossing_time.minute * 60
        noise = table.error or DEFAULT_ERROR
        source = SimulatedOrbiter(table.name, truth, crossing, orbit.swath, orbit.spacing, noise)
        source = replace(source, gross_errors=orbit.gross_errors)
        if table.is_simulated_limb or table.is_microwave:
            source = replace(source, max_sza=180)
    elif table.sondes:
        source = SimulatedNetwork(table.sondes.stations, table.sondes.days_between)
    if name := table.simulated_retrieval:
        source = SimulatedProfiler(table.name, truth, source, retrieval(name, species), species)
    if planted := table.planted_bias:
        origin = midnight(table.start or date(2000, 1, 1))
        step_time = midnight(planted.step_date or date.min)
        sizes = planted.model_dump(exclude={"step_date"})
        sizes["in_kelvin"] = species.is_temperature
        source = PlantedBias(source, truth.atmosphere, origin, step_time, **sizes)
    return source
