"""From settings to a cycle that stands at its first window."""

import logging
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from obsops import grid_errors
from obsops.bias.correction import Correction
from obsops.bias.van_der_a import VanDerA
from obsops.catalogue import Entry
from obsops.simulated.bias import PlantedBias
from obsops.simulated.network import SimulatedNetwork
from obsops.simulated.orbit import SimulatedOrbiter
from obsops.simulated.retrievals import RETRIEVALS, SimulatedProfiler
from obsops.sources import FileSource, Source
from reanalysis.assembly.instruments import Instrument
from reanalysis.assembly.models import Models
from reanalysis.assembly.surveying import kinds
from reanalysis.assimilation.covariance.errors import Errors
from reanalysis.assimilation.covariance.growth import Growth
from reanalysis.assimilation.covariance.shape import ShapeError
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.vertical import Structure
from reanalysis.assimilation.cycle import Cycle
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.observations.screening import Screen
from reanalysis.assimilation.solvers.columns import Covariance
from reanalysis.runfile.fields import factor_at
from reanalysis.runfile.observations import DEFAULT_ERROR, Observations
from reanalysis.runfile.settings import Filter, Settings
from transport.chemistry import builtin
from transport.chemistry.scheme import on_layers
from transport.chemistry.table import OZONE
from transport.grid import Grid
from transport.model import Model
from transport.moments import Tracer
from transport.times import HOUR, midnight

log = logging.getLogger(__name__)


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
    corrections, screen = Corrections(start, fleet, fitted), Screen(settings.screening.max_omf)
    return Cycle(start, model, errors, fleet, corrections, settings.profiles, screen, truth)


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
            stream = FileSource(
                entries,
                spool / str(number),
                end,
                profiles=profiles[number],
                name=table.name,
                errors=None if table.states_error else grid_errors.tuned,
            )
        error = assumed_error(table, fitted.get(number))
        fleet.append(Instrument(number, stream, table, settings.screening, table.span, error))
    return fleet


def assumed_error(table: Observations, correction: Correction | None) -> float:
    """In DU, for the columns that come without one."""
    return table.error or getattr(correction, "noise", None) or DEFAULT_ERROR


def note_temperature(settings: Settings) -> None:
    if settings.grid.levels == 1 or settings.meteorology.source == "none":
        log.warning("Without meteorology, effective temperatures come from the climatology.")


def _simulated(table: Observations, truth: Model) -> Source:
    scenes: Source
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


def _surface(keys: Filter, grid: Grid) -> Surface:
    return Surface.bent(
        grid,
        lambda lat: keys.correlation_length * factor_at(keys.zonal_factors, lat),
        lambda lat: keys.correlation_length * factor_at(keys.meridional_factors, lat),
    )


def _errors(settings: Settings, ozone: Tracer, shape_is_observed: bool) -> Errors:
    """The errors of a run that has seen nothing yet."""
    keys, grid, shape = settings.filter, ozone.grid, None
    inferred = settings.meteorology.source == "inferred"
    growth = Growth(keys.growth, keys.growth_scale, keys.growth_half_time, inferred)
    if settings.grid.levels > 1:
        structure = Structure.of(
            settings.grid.vertical,
            keys.shape.pressures,
            keys.shape.error,
            keys.shape.correlation_length,
            keys.shape.depth,
            keys.growth_half_time,
            chemistry=settings.chemistry.scheme != "none",
        )
        leanest = on_layers(builtin.table(), grid, settings.grid.vertical)[:, OZONE].min(axis=0)
        shape = ShapeError(structure, ozone, leanest, carried=shape_is_observed)
    return Errors(
        np.full(grid.shape, growth.saturation(settings.period.span[0], grid.lat)),
        np.zeros(grid.shape),
        shape,
        growth,
        Covariance(grid, _surface(keys, grid), keys.correlation_roughness),
        Tracer(grid, 1, ozone.cells.dtype),
    )
