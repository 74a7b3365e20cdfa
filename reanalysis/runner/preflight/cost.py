"""The time, memory and disk that a run will take, scaled from docs/reference/speed.md."""

import math
from dataclasses import dataclass

from reanalysis.runfile.settings import Settings
from transport.species import OZONE
from transport.times import DAY

_MAP, _CELLS = 90 * 120, 90 * 120 * 44  # of the runs that were timed
_GRID_A_DAY = 50_000  # observations, which those runs had
_SECOND_CORE = 1.35  # what it gains. More have not been timed.
_ITERATIONS = 40  # of 4D-Var in a window
_HELPERS = 0.03e9  # bytes of the processes that read and write


@dataclass(frozen=True)
class Load:
    """Means over the period, for a day."""

    columns: float = 0
    profiles: float = 0
    gas_profiles: float = 0  # those of other gases than ozone
    simulated: float = 0  # instruments
    raw_winds: bool = False


@dataclass(frozen=True)
class Cost:
    seconds: float  # on one core
    elapsed: float  # s, on the cores that it has
    memory: float  # bytes
    disk: float


def estimate(settings: Settings, load: Load, days: int, cores: int) -> Cost:
    """Good to a factor of about two, on a processor like that one."""
    grid, output = settings.grid, settings.output
    flat = math.prod(grid.horizontal.shape)
    cells, seen = flat * grid.levels * (grid.levels > 1), min(load.columns / _GRID_A_DAY, 1)
    models = (1 + settings.simulated) * (1 + 0.6 * bool(load.profiles))
    gases = len(settings.species)
    models += 0.6 * gases * (2 + settings.simulated)  # each with its error, and its truth
    size, windows = (cells / _CELLS) ** 1.15, DAY / settings.window
    steps = DAY / settings.step
    ms = steps * (1.1 + 0.1 * load.simulated + 0.8 * flat / _MAP + 7.7 * size * models)  # a day
    ms += 8 + 5 * load.simulated + 60 * seen * (flat / _MAP) ** 0.8
    ms += size * (110 * models + 140 * load.raw_winds)
    ms += 0.6 * math.sqrt(max(load.columns - _GRID_A_DAY, 0)) + 7 * math.sqrt(load.profiles)
    ms += 0.15 * load.gas_profiles * (grid.levels / 20) ** 1.5

    layers = {"none": 0, "columns": 2, "model": grid.levels, "pressure": len(output.pressures)}
    fields = (2 + settings.simulated) * (1 + layers[output.ozone] * (1 + gases))
    values = fields * 180 / output.dlat * 360 / output.dlon * DAY / output.every
    rows = min(load.columns, flat * (1 + load.simulated + (load.columns > 2 * _GRID_A_DAY)))
    rows += 18 * min(load.profiles, flat) + 15 * load.gas_profiles
    state = 50 * max(cells, flat) * (1 + settings.simulated + bool(load.profiles))
    of_gases = 50 * cells * gases * (2 + settings.simulated)
    memory = (
        0.37e9
        + (0.08e9 + 0.15e9 * bool(cells)) * (not settings.simulated)
        + 7 * state
        + 400 * load.columns
        + 3 * of_gases
        + 0.05e9 * gases * bool(load.gas_profiles)
    )
    state += of_gases
    kept = days * DAY / settings.checkpoint.keep if settings.checkpoint.keep else 0
    disk = days * (1.3 * values + 12 * rows) + (2 + kept) * state
    disk += days * 2 * bool(cells) * (flat + 4 * cells / grid.horizontal.nlon)  # increments
    if settings.filter.method != "kalman":
        ms, memory = 1.8 * ms, memory + 3 * state + 20 * cells * steps / windows
    if settings.filter.method == "4dvar":
        observed = sum(bool(settings.observing(each)) for each in (OZONE, *settings.gases))
        sweeps = 2 * _ITERATIONS * steps * observed * (1 + 0.5 * settings.corrects_winds)
        ms += sweeps * (0.1 + 3.8 * size)
        memory += (20 + 32 * settings.corrects_winds) * cells * observed * steps / windows
        disk += days * windows * 3 * max(cells, flat) * settings.corrects_winds
    if settings.smoother.enabled:
        # A day of its trail: every window, and the state at each field.
        trail = windows * (3 * flat + 2 * cells * (bool(load.profiles) + gases))
        trail += DAY / output.every * (0.7 * state if output.ozone != "none" else 25 * flat)
        waiting = (
            DAY / output.every * 8 * (flat + cells * (bool(load.profiles) + gases))
        )  # half as many days
        recent = min(days, 4 * settings.smoother.look_ahead / DAY)
        disk += days * (1.3 * values + 4 * rows) + recent * (trail + waiting / 2)
        ms, memory = 1.4 * ms, memory + 3 * trail
    seconds = days * ms / 1000
    if cores == 1:
        return Cost(seconds, seconds, memory, disk)
    return Cost(seconds, seconds / _SECOND_CORE, memory + _HELPERS + 2 * state, disk)
