"""A run as a record, with what its feedback says of its days and of its lasting errors."""

import logging
from dataclasses import replace

import numpy as np

from obsops.status import Status
from reanalysis.climate import bridged, gridded
from reanalysis.climate.budget import standards
from reanalysis.climate.budget.holdings import Holdings
from reanalysis.climate.record import ERROR, OZONE, ZONAL_ERROR, Fields, Record
from reanalysis.runner.status import LONGEST_SILENCE
from reanalysis.store import checkpoint
from reanalysis.store.analysis import AnalysisReader
from reanalysis.store.feedback import FeedbackReader
from reanalysis.store.tally import Tally
from transport.exceptions import InputError
from transport.species import Species
from transport.times import DAY, month_of

log = logging.getLogger(__name__)


def record(run: AnalysisReader, unobserved: bool) -> Record:
    """Days long after any observation are left out, unless the `unobserved` are wanted."""
    directory, settings = run.directory, run.settings
    whole = _stored(run, [name for name in (*gridded.QUANTITIES, gridded.TRUTH) if name in run])
    if not settings.assimilated:
        log.warning("%s assimilates nothing: its fields are the model's alone.", directory)
    holdings = _holdings(run)
    silent = set(np.array(holdings.days)[~holdings.recent().any(axis=1)].tolist())
    bridging = _bridging(holdings, silent, _fed_by_means(run, holdings.days))
    left_out = silent - set(bridging) if settings.assimilated and not unobserved else ()

    def read(first: int, stop: int) -> Fields:
        fields = whole.read(first, stop)
        if bridging:
            errors, own = fields[ERROR], run.times[first:stop] // DAY
            zonal = np.zeros((*errors.shape[:2], 1), np.float32)
            for day in bridging.keys() & set(own.tolist()):
                daily = errors[own == day].mean(axis=(0, 2))
                zonal[own == day, :, 0] = bridged.zonal_error(bridging[day], run.grid.lat, daily)
            fields[ZONAL_ERROR] = np.broadcast_to(zonal, errors.shape)
        return fields

    budget = standards.budget(holdings, settings.observations)
    return replace(
        whole,
        variables=[*whole.variables] + [ZONAL_ERROR] * bool(bridging),
        read=read,
        unobserved=frozenset(left_out),
        budget=budget if budget.instruments else None,
    )


def of_gas(run: AnalysisReader, species: Species, unobserved: bool) -> Record:
    """One to carry the profiles of a gas other than ozone, with that gas's own days left out."""
    directory, settings = run.directory, run.settings
    whole = _stored(run, [OZONE, ERROR])
    fed: set[int] = set()
    for each in filter(None, [species, settings.source_of(species)]):
        for rows in FeedbackReader(directory, profiles=True, species=each.name).pieces():
            fed.update(
                np.unique(rows["time"][rows["status"] == Status.ASSIMILATED] // DAY).tolist()
            )
    if not fed:
        log.warning(
            "%s assimilates no %s: its fields are the model's alone.", directory, species.name
        )
    held = {day + later for day in fed for later in range(LONGEST_SILENCE + 1)}
    silent = frozenset(set((run.times // DAY).tolist()) - held if fed and not unobserved else ())
    return replace(whole, unobserved=silent)


def _stored(run: AnalysisReader, names: list[str]) -> Record:
    """The fields with these `names`, on all of the run's days."""
    if not len(run.times):
        raise InputError(f"{run.directory}: the run has written no fields yet")

    def read(first: int, stop: int) -> Fields:
        return {name: np.concatenate(list(run.fields(name, first, stop))) for name in names}

    return Record(
        str(run.directory),
        run.grid.lat,
        run.grid.lon,
        "snapshots",
        run.times,
        names,
        read,
        simulated=run.settings.simulated,
        smoothed=run.smoothed,
    )


def _holdings(run: AnalysisReader) -> Holdings:
    days = range(run.times[0] // DAY, run.times[-1] // DAY + 1)
    holdings = Holdings(days, len(run.settings.observations))
    for piece in FeedbackReader(run.directory).pieces(with_zonal=True):
        holdings.add_columns(piece)
    for piece in FeedbackReader(run.directory, profiles=True).pieces():
        holdings.add_profiles(piece)
    return holdings


def _bridging(holdings: Holdings, silent: set[int], fed: set[int]) -> dict[int, np.ndarray]:
    """The `silent` days that zonal means hold, with those means' latitudes and errors (2, band).

    A month's rows come as it ends, and only if the run has been through most of it. So the days
    that zonal means have `fed` count too. They are as uncertain as last month without its means.
    """
    rows, found = {month: np.hstack(parts) for month, parts in holdings.bands.items()}, {}
    for day in silent:
        if (month := month_of(day)) in rows:
            found[day] = rows[month][[0, 2]]
        elif day in fed:
            found[day] = rows.get(month - 1, np.empty((3, 0)))[:2]
    return found


def _fed_by_means(run: AnalysisReader, days: range) -> set[int]:
    if not (saved := checkpoint.latest(run.directory)):
        return set()
    tally = Tally.restore(saved.settings.instruments, saved.arrays)
    return {day for span in tally.gaps(days, with_means=True) for day in span}
