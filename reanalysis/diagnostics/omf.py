"""Observation minus forecast (OmF) and minus analysis (OmA), grouped."""

import difflib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from obsops.status import Status
from reanalysis.store.feedback import FeedbackReader
from transport.errors import InputError

_Rows = dict[str, np.ndarray]


def _calendar(unit: str) -> Callable[[_Rows], np.ndarray]:
    return lambda rows: rows["time"].astype("M8[s]").astype(f"M8[{unit}]").astype(np.int64)


def _band(name: str, top: int) -> Callable[[_Rows], np.ndarray]:
    return lambda rows: np.minimum(rows[name] // 10 * 10 + 5, top - 5)


# How each key is computed from the rows. Angles fall in 10° bands, named by their centres.
KEYS: dict[str, Callable[[_Rows], np.ndarray]] = {
    "instrument": lambda rows: rows["instrument"],
    "year": _calendar("Y"),
    "month": _calendar("M"),
    "day": _calendar("D"),
    "lat": _band("lat", 90),
    "sza": _band("sza", 180),
}
_READ = ["time", "lat", "sza", "instrument", "status", "observed", "forecast", "analysis"]
_READ += ["observed_error", "forecast_error"]
_TERMS = ["count", "omf_mean", "omf_rms", "oma_mean", "oma_rms", "chi2"]


def departures(directory: Path, by: Sequence[str], status: Status) -> pd.DataFrame:
    """The keys and statistics of the rows with `status`, read a shard at a time."""
    by = list(dict.fromkeys(by))
    for key in set(by) - set(KEYS):
        close = "".join(f"; did you mean {c}?" for c in difflib.get_close_matches(key, KEYS, 1))
        raise InputError(f"cannot group by {key!r}: the keys are {', '.join(KEYS)}{close}")
    feedback = FeedbackReader(directory)
    groups = by or ["all"]
    parts = [_sums(piece, by, status) for piece in feedback.pieces(_READ)]
    if parts:
        table = pd.concat(parts).groupby(groups, dropna=False, as_index=False).sum()
    else:
        table = pd.DataFrame(columns=groups + _TERMS, dtype=np.int64)
    table[_TERMS[1:]] = table[_TERMS[1:]].div(table["count"], axis=0)
    table[["omf_rms", "oma_rms"]] **= 0.5

    if "instrument" in by:
        table["instrument"] = [feedback.instruments[index] for index in table["instrument"]]
    if "year" in by:
        table["year"] += 1970
    for key in {"month", "day"} & set(by):
        table[key] = table[key].to_numpy().astype(f"M8[{key[0].upper()}]").astype(str)
    table = table[by + _TERMS]
    table.attrs["simulated"] = feedback.simulated
    return table


def _sums(piece: _Rows, by: list[str], status: Status) -> pd.DataFrame:
    wanted = piece["status"] == status
    rows = {name: values[wanted] for name, values in piece.items()}
    observed = rows["observed"].astype(np.float64)
    omf, oma = observed - rows["forecast"], observed - rows["analysis"]
    chi2 = omf**2 / (rows["observed_error"] ** 2 + rows["forecast_error"] ** 2)
    terms = dict(zip(_TERMS, (1, omf, omf**2, oma, oma**2, chi2), strict=True))
    keys = {key: KEYS[key](rows) for key in by} or {"all": np.zeros(len(omf))}
    return pd.DataFrame(keys | terms).groupby(list(keys), dropna=False, as_index=False).sum()
