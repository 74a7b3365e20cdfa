"""From settings to a cycle that stands at its first window."""

import logging
from pathlib import Path

import numpy as np
from tqdm import tqdm

from obsops import catalogue
from obsops.catalogue import Catalogue, Entry
from obsops.orbit import SimulatedOrbiter
from obsops.stream import FileStream, Stream
from reanalysis.cycle import Cycle, Instrument
from reanalysis.filter.analysis import Covariance
from reanalysis.filter.growth import Growth
from reanalysis.filter.vertical import emphasis
from reanalysis.runfile.settings import Observations, Settings
from reanalysis.running.models import Models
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
        surveyed.append(distinct)
    return surveyed


def assemble(settings: Settings, models: Models, files: list[list[Entry]], spool: Path) -> Cycle:
    (model, truth), grid = models, settings.grid.horizontal
    start, end = settings.period.span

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
        model=model,
        sigma=np.full(grid.shape, growth.saturation(start, grid.lat)),
        growth=growth,
        covariance=Covariance(grid, keys.correlation_length, keys.correlation_roughness),
        instruments=[
            Instrument(stream(number, table), table.error, table.use == "assimilate", table.span)
            for number, table in enumerate(settings.observations)
        ],
        max_sza=settings.screening.max_sza,
        max_omf=settings.screening.max_omf,
        truth=truth,
        emphasis=emphasis(settings.grid.vertical) if settings.grid.levels > 1 else None,
    )
