"""Sudden changes in an instrument's daily mean OmF, or in the share of it that is rejected."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from reanalysis.diagnostics import keys
from reanalysis.diagnostics.omf import Departures, terms_of
from reanalysis.diagnostics.selection import Selected, Selection, is_zonal
from reanalysis.diagnostics.sums import Sums
from reanalysis.store.feedback import FeedbackReader, Piece
from reanalysis.store.tally import SCORED
from transport.times import DAY

COLUMNS = ["day", "instrument", "quantity", "before", "after", "lasting", "note"]
EVERYTHING = Selection()
SUNLIT = Selection(region=(-60.0, 60.0, -180.0, 180.0))  # where the seasons cause no jumps
_BAND = 10  # degrees
_WEEK = 7
_BEFORE, _AFTER, _AROUND = 21, 14, 91  # days: the two levels compared, and the usual scatter
_FEWEST = 4  # days on each side
_SPIN_UP, _SETTLING = 7, 2  # days left out after a start or a long gap, and after a short one
NEEDS = f"that takes {_FEWEST + 1} days of an instrument, after the first {_SPIN_UP} of the run"
_LONGEST_GAP = 30  # days across which an instrument is compared with itself
# The least changes that count, in %: one that lasts, and one of a single day.
_LEAST = {"OmF": (0.4, 0.3), "profile OmF": (1.0, 1.5), "rejected": (2.0, 5.0)}
_OF_TEMPERATURE = 0.1, 0.2  # in place of the "profile OmF": about 0.25 and 0.5 K
_LEAST_LEAP = 0.7  # %, of the mean ozone; the real one changed by up to 0.53 in 1984 and 2005
_SIGMAS = 6.0  # and in standard errors

log = logging.getLogger(__name__)


class Daily:
    """Each instrument's statistics by day; for profiles, over the layers from 100 to 1 hPa."""

    def __init__(self, feedback: FeedbackReader, where: Selection, *, with_level: bool) -> None:
        """`find` needs the `level`, which is the mean observed ozone of a fully covered day."""
        self._profiles, self._where = feedback.profiles, where
        self._in_kelvin = feedback.species.is_temperature
        self._departures = Departures(keys.parse("instrument,day", feedback.instruments), feedback)
        self._bands = Sums(["instrument", "day", "band"], ["rows", "ozone"]) if with_level else None

    def add(self, rows: Piece, terms: list[np.ndarray]) -> None:
        keep = self._where.inside(rows["lat"], rows["lon"])
        if self._profiles:  # unusable profiles have no pressures
            middle = (rows["top"] + rows["bottom"]) / 2
            keep &= ~((middle < SCORED[0]) | (middle > SCORED[1]))
        self._departures.add(rows, [keep * term for term in terms])
        if self._bands is not None:
            used = keep * terms[0]
            codes = [rows["instrument"], rows["time"] // DAY, (rows["lat"] // _BAND).astype(int)]
            self._bands.add(codes, [used, used * np.nan_to_num(rows["observed"])])

    def table(self) -> pd.DataFrame:
        table = self._departures.table()
        if self._bands is not None:
            table = table.assign(level=_level(self._bands.table()))
        table = table.query("observations > 0")
        return table.assign(
            day=table.day.to_numpy(str).astype("M8[D]").astype(np.int64),
            profiles=self._profiles,
            in_kelvin=self._in_kelvin,
        )


def _level(bands: pd.DataFrame) -> pd.Series:
    """By instrument and day. Band by band, so that a missing orbit does not shift the mean."""
    area = np.cos(np.radians(_BAND * (bands.band + 0.5))) * (bands.rows > 0)
    bands = bands.assign(area=area, ozone=area * bands.ozone / bands.rows)
    days = bands.groupby(["instrument", "day"], as_index=False).sum()
    whole = days.area > 0.99 * days.groupby("instrument").area.transform("median")
    return (days.ozone / days.area)[whole]


def of_run(directory: Path, selection: Selection) -> pd.DataFrame:
    """The jumps on the selected days. The days and instruments around them are read as well."""
    tables, zonal = [], set[str]()
    for profiles in False, True:
        feedback = selection.feedback(directory, profiles=profiles)
        Selected(feedback, selection, None)  # checks the names
        daily = Daily(feedback, selection if selection.regional else SUNLIT, with_level=True)
        for rows in feedback.pieces(with_zonal=True):
            monthly = is_zonal(rows)
            zonal |= {feedback.instruments[n] for n in np.unique(rows["instrument"][monthly])}
            rows = rows.where(~monthly)
            daily.add(rows, terms_of(rows, profiles))
        tables.append(daily.table())
    own = feedback.settings.observing(feedback.species)
    found = find(pd.concat(tables), feedback.settings.assimilating(feedback.species), selection)
    asked = set(selection.instruments or [table.name for table in own])
    if asked & zonal:
        log.warning(
            "The monthly zonal means of %s have no days to compare. See `reanalysis omf --by "
            "month,instrument`.",
            ", ".join(sorted(asked & zonal)),
        )
    if not found.attrs["days_compared"] and (asked - zonal or not zonal):
        log.warning("No selected day could be compared with those before it: %s.", NEEDS)
    found.attrs |= {"simulated": feedback.simulated, "unit": "%", "keys": COLUMNS[:3]}
    return found


def find(
    days: pd.DataFrame, assimilated: list[str], selection: Selection = EVERYTHING
) -> pd.DataFrame:
    """The jumps in the tables of `Daily`, in order of date. `before` and `after` are in %.

    Its attribute `days_compared` says how many of the selected days could have shown one.
    """
    fed = days[days.instrument.isin(assimilated) & (days["count"] > 0)]
    unsettled, events, found = _unsettled(np.unique(fed.day)), _events(fed), []
    compared: set[int] = set()
    for name, own in days.groupby("instrument"):
        if name not in (selection.instruments or [name]):
            continue
        usual = own.observations.rolling(4 * _WEEK + 1, 1, center=True).median()
        own = own.assign(coverage=own.observations / usual)
        own = own[(own.coverage >= 0.5) & ~own.day.isin(unsettled)]
        changes: list[tuple] = []
        for quantity, stretch in _series(own):
            compared.update(stretch.day[_FEWEST:][selection.during(stretch.day[_FEWEST:] * DAY)])
            is_temperature = quantity != "rejected" and np.any(own.get("in_kelvin"))
            least = _OF_TEMPERATURE if is_temperature else _LEAST[quantity]
            changes += [(day, quantity, *rest) for day, *rest in _jumps(stretch, *least)]
        known = [day for day, quantity, *_ in changes if quantity == "OmF"]
        for leap in _leaps(own[~own.day.isin(fed.day[fed.instrument != name])]):
            if all(abs(leap[0] - day) > _WEEK for day in known):
                changes.append(leap)
        for day, *facts in changes:
            if selection.start <= day * DAY < selection.end:
                near = [text for when, text in events if abs(when - day) <= _WEEK]
                found.append((str(np.datetime64(day, "D")), name, *facts, "; ".join(near)))
    table = pd.DataFrame(sorted(found), columns=COLUMNS)
    table.attrs["days_compared"] = len(compared)
    return table


def _series(days: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """One instrument's quantities, in stretches of `day`, `value` and its standard `error`."""
    share = days.rejected_percent.clip(100 / days.observations, 50)
    omf = days.omf_mean_percent, days.omf_rms_percent / np.sqrt(days["count"])
    rejected = days.rejected_percent, np.sqrt(share * (100 - share) / days.observations)
    series = {"profile OmF" if days.profiles.any() else "OmF": omf, "rejected": rejected}
    for quantity, (values, error) in series.items():
        known = pd.DataFrame({"day": days.day, "value": values, "error": error}).dropna()
        for _, stretch in known.groupby((known.day.diff() > _LONGEST_GAP).cumsum()):
            yield quantity, stretch.reset_index(drop=True)


def _leaps(days: pd.DataFrame) -> Iterator[tuple[int, str, float, float, bool]]:
    """Changes of the mean observed column from one fully covered day to the next, in %.

    Where one instrument maps the globe, each strip corrects the forecast for the next one, and
    under a third of a step reaches the OmF.
    """
    days = days[abs(days.coverage - 1) < 0.1].query("not profiles and level > 0")
    change = 100 * days.level.pct_change()[days.day.diff() == 1]
    scatter = 1.48 * change.abs().rolling(_AROUND, _WEEK, center=True).median()
    for row in change.index[abs(change) > np.maximum(_LEAST_LEAP, (_SIGMAS - 1) * scatter)]:
        yield int(days.day[row]), "mean ozone", 0.0, change[row], False


def _jumps(
    series: pd.DataFrame, least_lasting: float, least_brief: float
) -> Iterator[tuple[int, float, float, bool]]:
    """The day, the levels before and after, and whether the new one lasts.

    A single day has to count too: the analysis follows an instrument that has no rival, so that a
    step in it shows in the OmF only once.
    """
    value = series.value
    before = value.rolling(_BEFORE, _FEWEST).median().shift()
    after = value[::-1].rolling(_AFTER, _FEWEST).median()[::-1]
    # From differences, which a step hardly touches. 1.05 turns their median into σ.
    scatter = 1.05 * value.diff(3).abs().rolling(_AROUND, 1, center=True).median()
    scatter = np.fmax(scatter, series.error.rolling(_AFTER, 1, center=True).median())
    behind, ahead = value.rolling(_BEFORE, 1), value[::-1].rolling(_AFTER, 1)
    spread = 1.25 * np.sqrt(1 / behind.count().shift() + 1 / ahead.count()[::-1])  # of two medians
    lasting = abs(after - before) > np.maximum(least_lasting, _SIGMAS * spread * scatter)
    last_week = value.rolling(_WEEK, _FEWEST).median().shift()  # which lags less behind the seasons
    leap = np.minimum(abs(value - before), abs(value - last_week))
    brief = leap > np.maximum(least_brief, _SIGMAS * np.fmax(scatter, series.error))

    step = (ahead.mean()[::-1] - behind.mean().shift()) / spread
    flagged = np.flatnonzero(lasting | brief)
    for group in np.split(flagged, np.flatnonzero(np.diff(flagged) > _AFTER) + 1):
        if not len(group):
            continue
        firsts = list(group[brief[group]][:1])
        lasts = bool(lasting[group].any())
        if lasts:  # medians pass the limit some days early, so the means date it
            firsts.append(abs(step[group]).idxmax())
        n = min(firsts)
        yield int(series.day[n]), before[n], (after if lasts else value)[n], lasts


def _unsettled(fed: np.ndarray) -> list[int]:
    """The days on which the analysis is still catching up, from those with assimilation."""
    gaps = np.diff(fed, prepend=-np.inf) - 1
    lengths = np.select([gaps > _LONGEST_GAP, gaps > 0], [_SPIN_UP, _SETTLING])
    return [day + n for day, length in zip(fed, lengths, strict=True) for n in range(length)]


def _events(fed: pd.DataFrame) -> list[tuple[int, str]]:
    """When assimilated instruments come and go, which moves the OmF of the others."""
    events = []
    for name, own in fed.groupby("instrument"):
        for last, first in pairwise([fed.day.min() - 1, *own.day, fed.day.max() + 1]):
            if first - last > _FEWEST:
                events += [(last, f"{name} stops")] * bool(last >= fed.day.min())
                events += [(first, f"{name} starts")] * bool(first <= fed.day.max())
    return events
