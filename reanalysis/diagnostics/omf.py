"""Observation minus forecast (OmF) and minus analysis (OmA), grouped."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from obsops.status import Status
from reanalysis.assimilation.quality import FLAGGED
from reanalysis.diagnostics import common_layers, keys
from reanalysis.diagnostics.derived import Derived
from reanalysis.diagnostics.keys import Key
from reanalysis.diagnostics.selection import Selected, Selection
from reanalysis.diagnostics.sums import Sums
from reanalysis.store.feedback import FeedbackReader, Piece
from transport.exceptions import InputError
from transport.species import OZONE

MOST_GROUPS = 800_000  # held at once, which keeps the memory under 1 GB
_MEANS = ["omf_mean", "omf_rms", "oma_mean", "oma_rms", "chi2", "omf_expected", "forecast_mean"]
_SMOOTHED = "oms_mean", "oms_rms"
_RELATIVE = "omf_relative_percent", "oma_relative_percent"

log = logging.getLogger(__name__)


def terms_of(rows: Piece, profiles: bool) -> list[np.ndarray]:
    """What each row adds to the sums of `Departures`."""
    observed, forecast = rows["observed"].astype(np.float64), rows["forecast"]
    omf, oma = observed - forecast, observed - rows["analysis"]
    variance = rows["observed_error"].astype(np.float64) ** 2 + rows["forecast_error"] ** 2
    rejected = rows["status"] > Status.MONITORED
    used = ~rejected & np.isfinite(omf + oma + variance)
    means = [omf, omf**2, oma, oma**2, omf**2 / variance.clip(1e-30), variance, forecast]
    if profiles:
        means.append((rows["top"] + rows["bottom"]) / 2)
    terms = [
        used,
        *(np.where(used, term, 0) for term in means),
        rows["count"],
        rejected * rows["count"],
    ]
    return [term.astype(np.float64, copy=False) for term in terms]


def smoothed_terms(rows: Piece) -> list[np.ndarray]:
    """Of observation minus smoothed field, which a run that is going has not yet for all rows."""
    oms = rows["observed"].astype(np.float64) - rows["smoothed"]
    used = (rows["status"] <= Status.MONITORED) & np.isfinite(oms)
    return [np.where(used, term, 0) for term in (1.0, oms, oms**2)]


def relative_terms(rows: Piece) -> list[np.ndarray]:
    """|y - Hx| over the mean of the two, in % (van Peet et al. 2018, section 6.1)."""
    observed, models = rows["observed"].astype(np.float64), (rows["forecast"], rows["analysis"])
    # With the sizes of both, so that a retrieval below zero gives 200 % and not any number.
    terms = [200 * abs(observed - x) / (abs(observed) + abs(x)).clip(1e-30) for x in models]
    used = (rows["status"] <= Status.MONITORED) & np.isfinite(sum(terms))
    return [np.where(used, term, 0) for term in (1.0, *terms)]


def flagged_terms(rows: Piece) -> list[np.ndarray]:
    """The rows that the quality control has weighed, and in % those that it has all but dropped."""
    return [1.0 * np.isfinite(rows["weight"]), 100.0 * (rows["weight"] < FLAGGED)]


class Departures:
    """The statistics of one grouping."""

    def __init__(
        self,
        by: Sequence[Key],
        feedback: FeedbackReader,
        smoothed: bool = False,
        relative: bool = False,
        flagged: bool = False,
    ) -> None:
        """The terms may go on with `smoothed_terms`, `relative_terms` and `flagged_terms`."""
        self._by, self._feedback = by, feedback
        self._means = _MEANS + ["pressure"] * feedback.profiles
        terms = ["count", *self._means, "observations", "rejected_percent"]
        terms += ["smoothed", *_SMOOTHED] * smoothed + ["relative", *_RELATIVE] * relative
        terms += ["weighed", "flagged_percent"] * flagged
        self.sums = Sums([key.name for key in by], terms)

    def add(self, rows: Piece, terms: Sequence[np.ndarray]) -> None:
        self.sums.add([key.code(rows) for key in self._by], terms)

    def table(self, sums: pd.DataFrame | None = None) -> pd.DataFrame:
        """Of all groups, or of those in `sums`. docs/how-to/judging.md explains the columns."""
        table = self.sums.table() if sums is None else sums
        table[self._means] = table[self._means].div(table["count"], axis=0)
        table[["omf_rms", "oma_rms", "omf_expected"]] **= 0.5
        table["rejected_percent"] *= 100 / table["observations"]
        for name in _MEANS[:4]:
            table[f"{name}_percent"] = 100 * table[name] / table["forecast_mean"]
        if "smoothed" in table:  # later columns come last
            count, mean, square = (table.pop(name) for name in ("smoothed", *_SMOOTHED))
            table["oms_mean"], table["oms_rms"] = mean / count, np.sqrt(square / count)
        if "relative" in table:
            count = table.pop("relative")
            for name in _RELATIVE:
                table[name] = table.pop(name) / count
        if "weighed" in table:
            table["flagged_percent"] = table.pop("flagged_percent") / table.pop("weighed")
        for key in self._by:
            table[key.name] = key.label(table[key.name].to_numpy())
        table = table.astype({"count": np.int64, "observations": np.int64})
        table.attrs = {
            "simulated": self._feedback.simulated,
            "unit": self._feedback.unit,
            "keys": [key.name for key in self._by],
        }
        return table


def tables(
    directory: Path, by: str | Sequence[str], selection: Selection, use: str, *, whole: bool
) -> Iterator[pd.DataFrame]:
    """The table. Unless it is wanted `whole`, one that begins with a date comes in parts."""
    names = [key.name for key in keys.parse(by, [])]
    if "species" in names:
        yield _by_species(directory, by, selection, use)
        return
    vertical = "layer" in names or "height" in names
    feedback = selection.feedback(directory, profiles=vertical)
    settings = feedback.settings
    others = ", ".join(gas.name for gas in settings.gases if settings.observing(gas))
    if not feedback.species.is_ozone:
        feedback = selection.feedback(directory, profiles=True)
    elif others and not (selection.species or selection.instruments):
        log.warning("This is ozone. For %s, give a species, or group by species.", others)
    yield from _of_one_gas(directory, feedback, by, selection, use, whole)


def _by_species(
    directory: Path, by: str | Sequence[str], selection: Selection, use: str
) -> pd.DataFrame:
    """Each gas in its own `unit`. Ozone gives its columns, if it has any and the keys allow."""
    columns, names = FeedbackReader(directory), [key.name for key in keys.parse(by, [])]
    settings, parts = columns.settings, []
    Selected(columns, selection, use)  # checks the names
    for species in (
        [settings.named(selection.species)] if selection.species else [OZONE, *settings.gases]
    ):
        own = [table.name for table in settings.observing(species)]
        named = tuple(name for name in selection.instruments if name in own)
        if not own or (selection.instruments and not named):
            continue
        profiles = not (species.is_ozone and len(columns)) or bool({"layer", "height"} & set(names))
        feedback = FeedbackReader(directory, profiles=profiles, species=species.name)
        (table,) = _of_one_gas(
            directory, feedback, by, replace(selection, instruments=named), use, True
        )
        parts.append(table.assign(species=species.name, unit=feedback.unit))
    if not parts:
        raise InputError(f"{directory}: no instrument observes what is selected")
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    table.attrs = parts[0].attrs | {"unit": ""}
    return table


def _of_one_gas(
    directory: Path,
    feedback: FeedbackReader,
    by: str | Sequence[str],
    selection: Selection,
    use: str,
    whole: bool,
) -> Iterator[pd.DataFrame]:
    names = [key.name for key in keys.parse(by, [])]
    vertical = [name for name in ("layer", "height") if name in names]
    if feedback.profiles and "ozone" in names:
        what = next(iter(vertical), "profiles")
        raise InputError(f"cannot group by both {what} and ozone, which is the total column")
    if len(vertical) > 1:
        raise InputError("cannot group by both layer and height, which has layers of its own")
    flagged = feedback.settings.quality_control.enabled
    departures = Departures(
        keys.parse(by, feedback.instruments),
        feedback,
        feedback.has_smoothed,
        feedback.profiles,
        flagged,
    )
    # A monthly zonal mean scatters far less than a column, so no group may hold both.
    with_zonal = "instrument" in names or not any(True for _ in Selected(feedback, selection, use))
    selected, sums = Selected(feedback, selection, use, with_zonal=with_zonal), departures.sums
    dated = not whole and bool(names) and names[0] in keys.CALENDAR
    pieces = common_layers.regridded(selected) if "height" in names else selected
    rows: Piece | None = None
    for rows in map(Derived(directory, feedback).added_to, pieces):
        more = smoothed_terms(rows) if feedback.has_smoothed else []
        more += relative_terms(rows) if feedback.profiles else []
        more += flagged_terms(rows) if flagged else []
        departures.add(rows, terms_of(rows, feedback.profiles) + more)
        if dated and selected.usable:  # the feedback is in order of time, to within a window
            whole_until = rows["time"][-1:] - feedback.settings.window
            yield departures.table(sums.pop(int(keys.calendar_code(names[0], whole_until)[0])))
        if len(sums) > MOST_GROUPS:
            raise InputError(
                f"grouping by {','.join(names)} gives over {MOST_GROUPS:,} rows. Select less, take "
                "wider bins, or begin the keys with day or month and ask for CSV"
            )
    if not selected.usable:
        log.warning("No statistics: %s.", selected.why_empty())
    elif rows is None:
        log.warning("No statistics: these profiles have points, not layers. Group them by layer.")
    elif selected.others and not feedback.profiles and feedback.has_other_kind():
        log.warning("No columns from %s. For profiles, group by layer.", ", ".join(selected.others))
    if selected.zonal and not with_zonal:
        log.warning(
            "The monthly zonal means of %s are left out. For them, group by instrument.",
            ", ".join(selected.zonal),
        )
    yield departures.table()
