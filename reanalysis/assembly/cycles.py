"""From the run file to the cycle of its method."""

import logging

import numpy as np

from reanalysis.assimilation.covariance.balance import Balance, Photochemical, Statistical
from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.covariance.spectral import Spectral
from reanalysis.assimilation.covariance.vertical import between_levels
from reanalysis.assimilation.cycle import Cycle
from reanalysis.assimilation.observations.batch import Rules
from reanalysis.assimilation.observations.corrections import Corrections
from reanalysis.assimilation.quality import QualityControl
from reanalysis.assimilation.solvers import Solver
from reanalysis.assimilation.solvers.balanced import Balanced
from reanalysis.assimilation.solvers.kalman import Kalman
from reanalysis.assimilation.solvers.reweighted import Reweighted
from reanalysis.assimilation.trail import COLUMN, SHAPE
from reanalysis.assimilation.variational.control import Correlations
from reanalysis.assimilation.variational.cycle import VariationalCycle
from reanalysis.assimilation.variational.solver import Variational
from reanalysis.runfile.fields import duration
from reanalysis.runfile.settings import Settings
from transport.chemistry import builtin
from transport.chemistry.linear import on_layers
from transport.levels import ATMOSPHERE
from transport.model import Model
from transport.tangent import WINDS
from transport.winds import WindCorrection

log = logging.getLogger(__name__)


def build(settings: Settings, model: Model, errors: ErrorModel, corrections: Corrections) -> Cycle:
    rules = Rules(settings.screening.max_omf, **settings.profiles.model_dump(exclude={"trace"}))
    kalman, control = Kalman(settings.profiles.trace), settings.quality_control
    quality = QualityControl(control.probability, control.width) if control.enabled else None
    if settings.filter.method == "kalman":
        solver: Solver = Balanced(kalman, balance) if (balance := _balance(settings)) else kalman
        solver = Reweighted(solver, quality) if quality else solver
        return Cycle(model, errors, corrections, rules, solver)
    keys = settings.variational
    if settings.window != keys.window:
        log.warning(
            "Each stored field ends a window, so output.every shortens variational.window to %s.",
            duration(settings.window),
        )
    return VariationalCycle(
        model,
        errors,
        corrections,
        rules,
        Variational(
            _correlations(settings, errors),
            kalman,
            quality,
            keys.iterations,
            keys.tolerance,
            keys.representativeness,
        ),
        settings.step,
        settings.window,
        keys.outer_loops if settings.filter.method == "4dvar" else 0,
        float(np.exp(-settings.window / keys.winds.memory)),
    )


def wind_correction(settings: Settings) -> WindCorrection | None:
    """None so far, in a run that makes one."""
    if not settings.corrects_winds:
        return None
    grid, levels = settings.grid.horizontal, settings.grid.levels
    depth = np.diff(settings.grid.vertical.edges()) / ATMOSPHERE if levels > 1 else np.ones(1)
    return WindCorrection(np.zeros((levels, grid.nlat + 1, grid.nlon)), depth[:, None, None])


def _balance(settings: Settings) -> Balance | None:
    if (keys := settings.coupling).balance == "none":
        return None
    grid, levels = settings.grid.horizontal, settings.grid.vertical
    if keys.balance == "statistical":
        assert keys.correlation
        return Statistical(keys.correlation.at(levels.middles / 100, grid.lat)[..., None])
    return Photochemical(
        on_layers(builtin.table(), grid, levels), levels, keys.balance == "overhead"
    )


def _correlations(settings: Settings, errors: ErrorModel) -> Correlations:
    grid, winds, alone = settings.grid.horizontal, settings.variational.winds, np.ones((1, 1))
    parts = {COLUMN: Spectral(grid, [settings.filter.correlation_length], alone)}
    structures = {name: gas.structure for name, gas in errors.gases.items()}
    for name, each in ({SHAPE: errors.structure} | structures).items():
        if each:
            parts[name] = Spectral(grid, each.by_level, each.correlation)
    if settings.corrects_winds:
        vertical = (
            between_levels(settings.grid.vertical, winds.depth) if errors.structure else alone
        )
        lengths = [winds.correlation_length] * len(vertical)
        parts[WINDS] = Spectral(grid, lengths, vertical, corners=True)
    return Correlations(parts, winds.error)
