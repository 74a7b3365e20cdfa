"""From the run file's [filter] and [[species]] to the model of the forecast's errors."""

from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.covariance.gas import GasErrors
from reanalysis.assimilation.covariance.growth import Growth
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.vertical import Structure
from reanalysis.runfile.fields import at_pressure, factor_at
from reanalysis.runfile.settings import Settings
from reanalysis.runfile.species import Gas
from transport.chemistry import builtin
from transport.chemistry.linear import on_layers
from transport.chemistry.table import OZONE
from transport.species import error_unit
from transport.times import DAY


def build(settings: Settings, profile_errors: bool) -> ErrorModel:
    keys, grid, structure, floor = settings.filter, settings.grid.horizontal, None, None
    inferred = settings.meteorology.source == "inferred"
    growth = Growth(
        keys.growth, keys.growth_scale, keys.growth_half_time, inferred, keys.growth_floor
    )
    surface = Surface.bent(
        grid,
        lambda lat: keys.correlation_length * factor_at(keys.zonal_factors, lat),
        lambda lat: keys.correlation_length * factor_at(keys.meridional_factors, lat),
    )
    if settings.grid.levels > 1:
        structure = Structure.of(
            settings.grid.vertical,
            keys.shape.pressures,
            keys.shape.error,
            keys.shape.correlation_length,
            keys.shape.depth,
            keys.growth_half_time,
            chemistry=settings.chemistry.scheme != "none",
            tropical=keys.shape.tropical_factor,
            polar=keys.shape.polar_factor,
            slower=keys.shape.half_time_factor,
            inflation=keys.shape.inflation,
        )
        if profile_errors:  # the floor is the climatology's leanest month
            floor = on_layers(builtin.table(), grid, settings.grid.vertical)[:, OZONE].min(axis=0)
    dtype, roughness = settings.grid.precision, keys.correlation_roughness
    gases = [_of_gas(table, settings) for table in settings.species]
    return ErrorModel(grid, dtype, growth, surface, roughness, structure, floor, gases)


def _of_gas(keys: Gas, settings: Settings) -> GasErrors:
    """The limit is in the `error_unit`, or is that of the logarithm."""
    species, grid, levels = keys.declared, settings.grid.horizontal, settings.grid.vertical
    hpa = levels.middles / 100
    error, tropical, polar, days = (
        at_pressure(pairs, hpa).tolist()
        for pairs in (keys.error, keys.tropical_factor, keys.polar_factor, keys.half_time)
    )
    structure = Structure.of(
        levels,
        hpa.tolist(),
        error,
        [keys.correlation_length],
        keys.depth,
        DAY,
        chemistry=False,
        tropical=tropical,
        polar=polar,
        slower=days,
    )
    limit = structure.limit_at(grid.lat) * (1 if species.log else error_unit(species, hpa)[:, None])
    surface = Surface.sphere(grid, keys.correlation_length)
    source, roughness = settings.source_of(species), settings.filter.correlation_roughness
    tracer = source.tracer if source else None
    return GasErrors(species, structure, limit[..., None], surface, roughness, keys.waves, tracer)
