"""From settings to a cycle that stands at its first window."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from obsops import catalogue
from obsops.catalogue import Catalogue, Entry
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
from reanalysis.observing.instrument import Instrument
from reanalysis.runfile.settings import Observations, Settings
from reanalysis.running.models import Models
from transport.errors import InputError
from transport.model import Model
from transport.moments import Tracer
from transport.times import DAY, HOUR, iso

log = logging.getLogger(__name__)


def survey(settings: Settings, known: Catalogue, progress: bool) -> list[list[Entry]]:
    """Each instrument's files, all read once so that a bad one is found before the run starts."""
    start, end = settings.period.span
    surveyed = []
    for table in settings.observations:
        paths = catalogue.find(f"observations.{table.name}.files", table.files)
        hide = None if progress else True  # None leaves it to whether there is a terminal
        with tqdm(paths, f"Checking {table.name}", unit="file", leave=False, disable=hide) as bar:
            entries = [entry for entry in map(known.describe, bar) if entry.count]
        distinct, repeats = catalogue.distinct(entries)
        if repeats:
            log.warning("%s: %d repeated grids or tables are used once.", table.name, repeats)
        days = catalogue.checksums(distinct)
        if paths and not any(start <= day * DAY < end for day in days):
            held = " to ".join(iso(f(days) * DAY)[:10] for f in (min, max)) if days else "nothing"
            log.warning("%s: no observations in the period; the files hold %s.", table.name, held)
        gives_profiles(table, distinct, settings.grid.levels > 1)
        surveyed.append(distinct)
    return surveyed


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


def assemble(settings: Settings, models: Models, files: list[list[Entry]], spool: Path) -> Cycle:
    (model, truth), (start, end) = models, settings.period.span
    instruments, shape_is_observed = [], False
    for number, (table, entries) in enumerate(zip(settings.observations, files, strict=True)):
        profiles = gives_profiles(table, entries, settings.grid.levels > 1)
        shape_is_observed |= profiles and table.use == "assimilate"
        if truth and not table.files:
            stream = _simulated(table, truth)
        else:
            stream = FileStream(entries, spool / str(number), end, profiles=profiles)
        instruments.append(Instrument(number, stream, table, settings.screening, table.span))
    errors = _errors(settings, model.ozone, shape_is_observed)
    return Cycle(
        start, model, errors, instruments, settings.profiles, settings.screening.max_omf, truth
    )


def _simulated(table: Observations, truth: Model) -> Stream:
    scenes: Stream
    if orbit := table.orbit:
        crossing = orbit.crossing_time.hour * HOUR + orbit.crossing_time.minute * 60
        scenes = SimulatedOrbiter(
            table.name, truth.ozone, crossing, orbit.swath, orbit.spacing, table.error
        )
        if orbit.retrieval == "limb":
            scenes = replace(scenes, max_sza=180)
    elif table.sondes:
        scenes = SimulatedNetwork(table.sondes.stations, table.sondes.days_between)
    if name := table.simulated_retrieval:
        return SimulatedProfiler(table.name, truth, scenes, RETRIEVALS[name])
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
        shape = ShapeError(structure, ozone, carried=shape_is_observed)
    return Errors(
        np.full(grid.shape, growth.saturation(settings.period.span[0], grid.lat)),
        shape,
        growth,
        Covariance(grid, keys.correlation_length, keys.correlation_roughness),
        Tracer(grid, 1, ozone.cells.dtype),
    )
