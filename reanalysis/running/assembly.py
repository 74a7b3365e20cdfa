"""From settings to a cycle that stands at its first window."""

import logging
from pathlib import Path

import numpy as np
from tqdm import tqdm

from obsops import catalogue
from obsops.catalogue import Catalogue, Entry
from obsops.orbit import SimulatedOrbiter
from obsops.screening import RANGE
from obsops.stream import FileStream, Stream
from reanalysis.cycle import Cycle, Instrument
from reanalysis.filter.analysis import Covariance
from reanalysis.filter.growth import Growth
from reanalysis.runfile.settings import Observations, Settings
from transport import climatology
from transport.errors import InputError
from transport.grid import Grid
from transport.meteorology import Meteorology
from transport.meteorology.inferred import Inferred
from transport.meteorology.simulated import Simulated
from transport.model import Model
from transport.moments import Tracer
from transport.times import DAY, HOUR, iso

log = logging.getLogger(__name__)


def survey(settings: Settings, known: Catalogue, progress: bool) -> list[list[Entry]]:
    """Each instrument's files, all read once so that a bad one is found before the run starts."""
    start, end = settings.period.span
    surveyed = []
    for table in settings.observations:
        try:
            paths = sorted({path for pattern in table.files for path in catalogue.find(pattern)})
        except InputError as error:
            raise InputError(f"observations.{table.name}.files: {error}") from None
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
        surveyed.append(distinct)
    return surveyed


def first_column(settings: Settings, *, resuming: bool) -> np.ndarray:
    """The total ozone that the run starts from, (lat, lon) in DU."""
    grid, initial = Grid.spaced(settings.grid.dlat, settings.grid.dlon), settings.initial
    if initial.file and not resuming:
        from transport.initial import read_map  # xarray is slow to import

        column = read_map(Path(initial.file), grid)
        if column.min() < RANGE[0]:
            log.warning(
                "%s: values down to %.0f DU are taken as ozone.", initial.file, column.min()
            )
        return column
    normal = climatology.total_ozone(settings.period.span[0], grid.lat)
    return np.full(grid.shape, initial.total_ozone or normal[:, None])


def assemble(
    settings: Settings, column: np.ndarray, files: list[list[Entry]], spool: Path
) -> Cycle:
    grid, dtype = Grid(*column.shape), settings.grid.precision
    start, end = settings.period.span
    ozone, truth = Tracer.from_column(grid, column, dtype), None
    meteorology = Meteorology()
    if settings.meteorology.source == "inferred":
        meteorology = Inferred(ozone)
    elif settings.meteorology.source == "simulated":
        meteorology = Simulated(grid, dtype, truth=False)
        normal = Tracer.from_column(grid, climatology.total_ozone(start, grid.lat)[:, None], dtype)
        truth = Model(normal, Simulated(grid, dtype, truth=True))

    def stream(number: int, table: Observations) -> Stream:
        if not (table.orbit and truth):
            return FileStream(files[number], spool / str(number), end)
        orbit = table.orbit
        crossing = orbit.crossing_time.hour * HOUR + orbit.crossing_time.minute * 60
        return SimulatedOrbiter(
            table.name, truth.ozone, crossing, orbit.swath, orbit.spacing, table.error
        )

    keys = settings.filter
    growth = Growth(keys.growth, keys.growth_scale, keys.growth_half_time)
    return Cycle(
        time=start,
        model=Model(ozone, meteorology),
        sigma=np.full(grid.shape, growth.saturation(start, grid.lat)),
        growth=growth,
        covariance=Covariance(grid, keys.correlation_length, keys.correlation_roughness),
        instruments=[
            Instrument(stream(number, table), table.error, table.use == "assimilate")
            for number, table in enumerate(settings.observations)
        ],
        max_sza=settings.screening.max_sza,
        max_omf=settings.screening.max_omf,
        truth=truth,
    )
