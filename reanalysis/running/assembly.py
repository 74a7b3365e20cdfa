"""From settings to a cycle that stands at its first window."""

import logging
import time
from dataclasses import replace
from datetime import date
from itertools import combinations
from pathlib import Path

import numpy as np
from tqdm import tqdm

from obsops import catalogue, grid_errors
from obsops.bias.correction import Correction
from obsops.bias.van_der_a import VanDerA
from obsops.catalogue import Catalogue, Entry
from obsops.simulated.bias import PlantedBias
from obsops.simulated.network import SimulatedNetwork
from obsops.simulated.orbit import SimulatedOrbiter
from obsops.simulated.retrievals import RETRIEVALS, SimulatedProfiler
from obsops.stream import FileStream, Stream
from reanalysis.cycle import Cycle
from reanalysis.filter.analysis import Covariance
from reanalysis.filter.errors import Errors
from reanalysis.filter.growth import Growth
from reanalysis.filter.shape import ShapeError
from reanalysis.filter.vertical import Structure
from reanalysis.observing.corrections import Corrections
from reanalysis.observing.instrument import Instrument
from reanalysis.runfile.observations import DEFAULT_ERROR, Observations
from reanalysis.runfile.settings import Settings
from reanalysis.running.models import Models
from reanalysis.running.stopping import Asked, Stopped
from transport.chemistry import builtin
from transport.chemistry.scheme import on_layers
from transport.chemistry.table import OZONE
from transport.errors import InputError
from transport.model import Model
from transport.moments import Tracer
from transport.times import DAY, HOUR, first_to_last, midnight

CATALOGUE = "catalogue.json"
_SURVEY_AT_LEAST = 5.0  # s

log = logging.getLogger(__name__)


def survey(
    settings: Settings, known: Catalogue, progress: bool, asked: Asked = lambda: False
) -> list[list[Entry]]:
    """Each instrument's files, all read once so that a bad one is found before the run starts.

    Raises Stopped when `asked`, but not in its first seconds, so that every attempt gets further.
    """
    start, end = settings.period.span
    surveyed, profiles, heed_from = [], [], time.monotonic() + _SURVEY_AT_LEAST
    for table in settings.observations:
        paths = catalogue.find(f"observations.{table.name}.files", table.files)
        hide = None if progress else True  # None leaves it to whether there is a terminal
        with tqdm(paths, f"Checking {table.name}", unit="file", leave=False, disable=hide) as bar:
            entries = []
            for path in bar:
                if (
                    asked()
                    and time.monotonic() > heed_from
                    and not known.knows(path, table.date_order)
                ):
                    raise Stopped
                if (entry := known.describe(path, table.date_order)).count:
                    entries.append(entry)
        distinct, repeats = catalogue.distinct(entries)
        if repeats:
            log.warning("%s: %d repeated grids or tables are used once.", table.name, repeats)
        days = catalogue.checksums(distinct)
        if paths and not any(start <= day * DAY < end for day in days):
            held = first_to_last(days) if days else "nothing"
            log.warning("%s: no observations in the period; the files hold %s.", table.name, held)
        profiles.append(gives_profiles(table, distinct, settings.grid.levels > 1))
        surveyed.append(distinct)
    _refuse_double_use(settings, surveyed, profiles)
    return surveyed


def _refuse_double_use(settings: Settings, files: list[list[Entry]], profiles: list[bool]) -> None:
    """Two instruments may share files if they assimilate different times, pixels or quantities."""
    used = zip(settings.observations, files, profiles, strict=True)
    assimilated = [each for each in used if each[0].use == "assimilate"]
    for (a, ours, a_profiles), (b, theirs, b_profiles) in combinations(assimilated, 2):
        apart = a.pixels and b.pixels and (a.pixels[1] < b.pixels[0] or b.pixels[1] < a.pixels[0])
        if apart or a_profiles != b_profiles:
            continue
        start, end = settings.period.span
        span = range(max(start, a.span.start, b.span.start), min(end, a.span.stop, b.span.stop))
        if paths := catalogue.shared(ours, theirs, span):
            raise InputError(
                f"observations.{b.name}.files: {paths[1]} repeats observations of {a.name} in "
                f"{paths[0]}, which would be assimilated twice; give the two different files, "
                'periods or pixels, or set use = "monitor" for one'
            )


def gives_profiles(table: Observations, entries: list[Entry], layered: bool) -> bool:
    """Whether an instrument's profiles are used. Raises InputError if its files will not do."""
    key, profiles = f"observations.{table.name}", [entry for entry in entries if entry.profiles]
    if not profiles:
        return bool(table.simulated_retrieval)
    if layered and table.take == "all":
        if mixed := [entry for entry in entries if entry.profiles < entry.count]:
            raise InputError(
                f"{key}.files: {profiles[0].path} holds profiles and {mixed[0].path} columns; "
                "give each kind its own [[observations]] table"
            )
        return True
    if all(entry.min is None for entry in profiles):
        cause = f'{key}.take = "columns"' if layered else "grid.levels = 1"
        raise InputError(f"{profiles[0].path}: profiles without total columns, but {cause}")
    if table.take == "all":
        log.warning("%s: the column model uses only the profiles' total columns.", table.name)
    return False


def kinds(settings: Settings, files: list[list[Entry]]) -> list[bool]:
    """For each instrument, whether it gives profiles."""
    tables = zip(settings.observations, files, strict=True)
    return [gives_profiles(table, entries, settings.grid.levels > 1) for table, entries in tables]


def assemble(
    settings: Settings,
    models: Models,
    files: list[list[Entry]],
    fitted: dict[int, Correction],
    spool: Path,
) -> Cycle:
    (model, truth), start = models, settings.period.span[0]
    fleet, profiles = instruments(settings, truth, files, fitted, spool), kinds(settings, files)
    tables = list(zip(settings.observations, profiles, strict=True))
    errors = _errors(settings, model.ozone, any(p and t.use == "assimilate" for t, p in tables))
    if any(isinstance(each, VanDerA) for each in fitted.values()) or any(
        table.bias and table.bias.bins == "temperature" for table, _ in tables
    ):
        note_temperature(settings)
    corrections, max_omf = Corrections(start, fleet, fitted), settings.screening.max_omf
    return Cycle(start, model, errors, fleet, corrections, settings.profiles, max_omf, truth)


def instruments(
    settings: Settings,
    truth: Model | None,
    files: list[list[Entry]],
    fitted: dict[int, Correction],
    spool: Path,
) -> list[Instrument]:
    fleet, profiles, end = [], kinds(settings, files), settings.period.span[1]
    for number, (table, entries) in enumerate(zip(settings.observations, files, strict=True)):
        if truth and not table.files:
            stream = _simulated(table, truth)
        else:
            stream = FileStream(
                entries,
                spool / str(number),
                end,
                profiles=profiles[number],
                errors=None if table.error else grid_errors.tuned,
            )
        error = table.error or getattr(fitted.get(number), "noise", None) or DEFAULT_ERROR
        fleet.append(Instrument(number, stream, table, settings.screening, table.span, error))
    return fleet


def note_temperature(settings: Settings) -> None:
    if settings.grid.levels == 1 or settings.meteorology.source == "none":
        log.warning("Without meteorology, effective temperatures come from the climatology.")


def _simulated(table: Observations, truth: Model) -> Stream:
    scenes: Stream
    if orbit := table.orbit:
        crossing = orbit.crossing_time.hour * HOUR + orbit.crossing_time.minute * 60
        noise = table.error or DEFAULT_ERROR
        scenes = SimulatedOrbiter(
            table.name, truth.ozone, crossing, orbit.swath, orbit.spacing, noise
        )
        if orbit.retrieval == "limb":
            scenes = replace(scenes, max_sza=180)
    elif table.sondes:
        scenes = SimulatedNetwork(table.sondes.stations, table.sondes.days_between)
    if name := table.simulated_retrieval:
        scenes = SimulatedProfiler(table.name, truth, scenes, RETRIEVALS[name])
    if planted := table.planted_bias:
        origin = midnight(table.start or date(2000, 1, 1))
        step_time = midnight(planted.step_date or date.min)
        sizes = planted.model_dump(exclude={"step_date"})
        scenes = PlantedBias(scenes, truth, origin, step_time, **sizes)
    return scenes


def _errors(settings: Settings, ozone: Tracer, shape_is_observed: bool) -> Errors:
    """The errors of a run that has seen nothing yet."""
    keys, grid, shape = settings.filter, ozone.grid, None
    growth = Growth(keys.growth, keys.growth_scale, keys.growth_half_time)
    if settings.grid.levels > 1:
        structure = Structure.of(
            settings.grid.vertical,
            keys.shape.pressures,
            keys.shape.error,
            keys.shape.length,
            keys.shape.depth,
            keys.growth_half_time,
            chemistry=settings.chemistry.scheme != "none",
        )
        leanest = on_layers(builtin.table(), grid, settings.grid.vertical)[:, OZONE].min(axis=0)
        shape = ShapeError(structure, ozone, leanest, carried=shape_is_observed)
    return Errors(
        np.full(grid.shape, growth.saturation(settings.period.span[0], grid.lat)),
        shape,
        growth,
        Covariance(grid, keys.correlation_length, keys.correlation_roughness),
        Tracer(grid, 1, ozone.cells.dtype),
    )
