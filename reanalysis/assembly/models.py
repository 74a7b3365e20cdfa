"""From settings to the forecast model and, in a twin experiment, the true atmosphere."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obsops.paths import find_files
from obsops.screening import RANGE
from obsops.simulated.truth import Truth
from reanalysis.fetching import ledger
from reanalysis.runfile.coupling import Coupling
from reanalysis.runfile.fields import at_pressure
from reanalysis.runfile.settings import Settings
from reanalysis.runfile.species import Gas
from reanalysis.store.prepared import open_prepared
from transport import climatology
from transport.building import layered_model
from transport.chemistry import Chemistry, builtin
from transport.chemistry.linear import Linear, on_layers
from transport.chemistry.plugin import PluginChemistry
from transport.chemistry.readers import read_table
from transport.chemistry.table import OZONE, RATE
from transport.exceptions import Absent, Missing
from transport.meteorology import Meteorology
from transport.meteorology.calm import Calm
from transport.meteorology.forcing import RandomHeating
from transport.meteorology.inferred import Inferred
from transport.meteorology.layered import Layered, Snapshots
from transport.meteorology.simulated import Seasons, Simulated
from transport.meteorology.stirred import Stirred
from transport.model import FreeRun
from transport.moments import Tracer
from transport.radiation import Radiation
from transport.species import Air, Species, plugin
from transport.species.chemistry import Gases
from transport.times import DAY

Models = tuple[FreeRun, Truth | None]  # the forecast, and the truth
# How a twin's forecast gets the chemistry wrong: factors on A2, A3 and the cold tracer's loss.
_WRONG_RATE, _WRONG_OZONE, _WRONG_DESTRUCTION = 0.8, 1.04, 0.7
# The other gases lose at that wrong rate too. These are factors on their production, on what enters
# from the troposphere, and on the tropics' pressures in the climatology that they start from.
_WRONG_PRODUCTION, _WRONG_TROPOSPHERE, _WRONG_HEIGHT = 0.9, {"H2O": 1.08}, 1.25

log = logging.getLogger(__name__)


def build(settings: Settings, *, resuming: bool) -> Models:
    column = None if resuming else _first_column(settings)
    if settings.grid.levels == 1:
        return _columns(settings, column)
    return _layered(settings, column, resuming)


def weather_files(settings: Settings) -> Snapshots:
    """The run's meteorology files, checked against its period."""
    try:
        return _weather_files(settings)
    except Absent as error:
        keys = settings.meteorology
        if keys.fetch != "none" and ledger.is_one_folder(keys.files):
            raise Missing(str(error)) from None
        raise


def _weather_files(settings: Settings) -> Snapshots:
    paths = find_files("meteorology.files", settings.meteorology.files)
    if prepared := open_prepared(paths, settings):
        return prepared
    from transport.meteorology.files.source import Files  # xarray is slow to import

    grid, span = settings.grid, settings.period.span
    return Files(
        paths,
        grid.horizontal,
        grid.vertical,
        span,
        grid.precision,
        need_temperature=settings.chemistry.scheme != "none"
        or any(each.saturation or each.share or each.is_temperature for each in settings.gases),
        names=settings.meteorology.variables,
    )


def _first_column(settings: Settings) -> np.ndarray | None:
    """The total ozone to start from, (lat, lon) in DU; None for the climatology."""
    grid, initial = settings.grid.horizontal, settings.initial
    if initial.file:
        from transport.initial import read_map

        column = read_map(Path(initial.file), grid, settings.period.span[0])
        if column.min() < RANGE[0]:
            log.warning(
                "%s: values down to %.0f DU are taken as ozone.", initial.file, column.min()
            )
        if settings.species:
            log.warning(
                "initial.file gives only ozone. The other gases start from their climatologies; "
                "initial.run would keep them."
            )
        return column
    return np.full(grid.shape, initial.total_ozone) if initial.total_ozone else None


def _columns(settings: Settings, column: np.ndarray | None) -> Models:
    grid, dtype = settings.grid.horizontal, settings.grid.precision
    normal = climatology.total_ozone(settings.period.span[0], grid.lat)[:, None]
    ozone = Tracer.from_column(grid, normal if column is None else column, dtype)
    if settings.meteorology.source == "inferred":
        return FreeRun.of(ozone, Meteorology(), Inferred(grid)), None
    if not settings.simulated:
        return FreeRun.of(ozone, Meteorology(), Chemistry()), None
    true_ozone = Tracer.from_column(grid, normal, dtype)
    truth = FreeRun.of(true_ozone, Simulated(grid, truth=True), Seasons())
    forecast = FreeRun.of(ozone, Simulated(grid, truth=False), Chemistry())
    return forecast, Truth(truth.atmosphere, truth.step)


def _layered(settings: Settings, column: np.ndarray | None, resuming: bool) -> Models:
    grid, levels, dtype = settings.grid.horizontal, settings.grid.vertical, settings.grid.precision
    span, tables = settings.period.span, find_files("chemistry.table", settings.chemistry.table)
    from_files = settings.meteorology.source == "files"
    table = read_table(tables).without_hole() if tables else builtin.table()
    coefficients = on_layers(table, grid, levels)

    def model(source: Snapshots, a: np.ndarray, column: np.ndarray | None, loss: float) -> FreeRun:
        weather, scheme = Layered(source, grid, levels, dtype), settings.chemistry.scheme
        own: dict[str, Any] = {"linear": partial(Linear, a, grid, levels, loss), "none": Chemistry}
        chemistry = own[scheme]() if scheme in own else PluginChemistry(scheme)
        parts = grid, levels, weather, chemistry, a, span[0], dtype, column
        return layered_model(*parts, by_air_mass=from_files and not resuming)

    def with_species(run: FreeRun, species: list[Species], *, truth: bool = False) -> FreeRun:
        if gases := [each for each in species if not each.is_temperature]:
            run = run.carrying(Gases(gases, grid, levels), span[0])
        return (
            run.coupled(_radiation(settings, coefficients[:, OZONE], truth), span[0])
            if settings.is_coupled
            else run
        )

    gases = [_with_its_plugin(table) for table in settings.species]
    if not settings.simulated:
        source = weather_files(settings) if from_files else Calm(grid, levels, *span)
        return with_species(model(source, coefficients, column, 1), gases), None
    wrong = coefficients.copy()
    wrong[:, RATE] *= _WRONG_RATE
    wrong[:, OZONE] *= _WRONG_OZONE
    forecast = model(Stirred(grid, levels, *span, truth=False), wrong, column, _WRONG_DESTRUCTION)
    truth = model(Stirred(grid, levels, *span, truth=True), coefficients, None, 1)
    forecast = with_species(forecast, list(map(_wrong, gases)))
    truth = with_species(truth, gases, truth=True)
    return forecast, Truth(truth.atmosphere, truth.step, gases, truth.meteorology.temperature)


def _radiation(settings: Settings, reference: np.ndarray, truth: bool) -> Radiation:
    """A twin's truth has the default keys, and is heated at random too."""
    grid, levels = settings.grid.horizontal, settings.grid.vertical
    keys = Coupling() if truth else settings.coupling
    tau = DAY * at_pressure(keys.damping_time, levels.middles / 100)
    forcing = RandomHeating(grid, levels) if truth else None
    return Radiation(grid, levels, reference, tau, keys.heating, keys.planted_bias, forcing)


def _with_its_plugin(table: Gas) -> Species:
    species = table.declared
    return replace(species, chemistry=plugin.Chemistry(table.plugin)) if table.plugin else species


def _wrong(species: Species) -> Species:
    """A twin forecast's idea of a gas. The age of air keeps its clock."""
    chemistry, below = species.chemistry, species.troposphere
    factor = _WRONG_TROPOSPHERE.get(species.name, 1)

    def climatology(time: int, hpa: np.ndarray, lat: np.ndarray) -> np.ndarray:
        lifted = hpa * _WRONG_HEIGHT ** np.cos(np.radians(2 * lat))
        return factor * species.climatology(time, lifted, lat)

    def reactions(air: Air) -> tuple[np.ndarray | float, np.ndarray | float]:
        production, rate = chemistry(air) if chemistry else (0.0, 0.0)
        return _WRONG_PRODUCTION * production, _WRONG_RATE * rate

    return replace(
        species,
        climatology=climatology,
        chemistry=reactions if species.is_gas else chemistry,
        troposphere=(lambda time: factor * below(time)) if below else None,
    )
