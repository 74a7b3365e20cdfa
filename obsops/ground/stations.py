"""The ground measurements to trust (van der A et al. 2010, sections 2.2 and 2.6)."""

import difflib
import io
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from obsops.ground.dates import local_date
from obsops.ground.series import StationSeries, identifier
from obsops.readers import text
from obsops.readers.containers import HEAD, members, naming
from obsops.readers.formats import (
    _woudc,
    gml_sonde,
    nasa_ames,
    noaa_dobson,
    norway_guv,
    pandora,
    shadoz,
    woudc_export,
    woudc_total,
)
from obsops.readers.skipping import FileFilter
from obsops.screening import RANGE
from transport.exceptions import InputError

COLUMNS = {
    "station": str,
    "lat": float,
    "lon": float,
    "kind": str,
    "date": np.int64,
    "total_ozone": float,
}

_READERS = woudc_total, woudc_export, noaa_dobson, norway_guv, pandora
_LARGEST_ERROR = 5.0  # DU; a Pandora states more under cloud, or with the sun on the horizon
_DAY = ["station", "kind", "instrument", "date"]
_MOST_NAMED = 8  # stations in a message

_log = logging.getLogger(__name__)


def is_total(path: Path) -> bool:
    """Whether a file, or any file in an archive, is in a format of ground-based total ozone."""
    with suppress(InputError):  # whoever reads the file will say what is wrong with it
        for name, stream in members(path):
            with suppress(InputError), naming(name):
                if _reader(_head(stream)):
                    return True
    return False


def load(
    paths: Sequence[Path],
    blacklist: Mapping[str, Sequence[int]],
    *,
    everything: bool = False,
    check_blacklist: bool = True,
    wanted: FileFilter | None = None,
) -> pd.DataFrame:
    """The direct-sun totals of Dobsons and Brewers: a row per station, instrument and local date.

    The COLUMNS are `station` (id and name), `lat`, `lon`, `kind` ("dobson" or "brewer"), `date`
    (local days since 1970) and `total_ozone` (DU, not yet corrected for temperature).
    `blacklist` gives the years to leave out, or none for all, by a station's id or name. With
    `everything`, zenith-sky and moon measurements count too, and so does the `kind` "other".
    """
    wanted = wanted or FileFilter()
    parse = partial(_read, wanted=wanted)
    files = [series for path in dict.fromkeys(paths) for series in wanted.read(path, parse)]
    # Where two files give one measurement, the first counts: let that be the later revision.
    files.sort(key=lambda series: -series.issued)
    names: dict[str, list[str]] = defaultdict(list)
    for series in files:
        names[series.station.id].append(series.station.name)
    banned = [
        (code, years)
        for entry, years in blacklist.items()
        for code in _named(entry, names, check_blacklist)
    ]
    if not files:
        return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)

    rows = _rows(files)
    misplaced = sorted({_label(s.station.id, names) for s in files if s.misplaced()})
    tests = {
        "from filter or other instruments": lambda: (rows.kind == "other") & (not everything),
        "not direct sun": lambda: ~rows.direct_sun & (not everything),
        "blacklisted": lambda: _blacklisted(rows, banned),
        f"outside {RANGE[0]:g}-{RANGE[1]:g} DU": lambda: ~rows.total_ozone.between(*RANGE),
        f"uncertain by more than {_LARGEST_ERROR:g} DU": lambda: rows.error > _LARGEST_ERROR,
        "in files whose position or times put the sun below the horizon "
        f"({_some(misplaced)})": lambda: rows.misplaced,
        "with the sun below the horizon": lambda: rows.direct_sun & (rows.sza > 90),
        "given twice": lambda: _repeated(rows),
    }
    read, left_out = len(rows), []
    for cause, test in tests.items():
        if (out := test()).any():
            left_out.append(f"{out.sum():,} {cause}")
            rows = rows[~out]

    means = {"lat": "first", "lon": "first", "total_ozone": "mean"}
    days = rows.groupby(_DAY, as_index=False).agg(means)
    days["station"] = days.station.map({code: _label(code, names) for code in names})
    _log.info(
        f"Ground stations: {len(days):,} daily values at {days.station.nunique():,} "
        f"station{'s' * (days.station.nunique() != 1)}, from {read:,} measurements. "
        f"Left out: {'; '.join(left_out) or 'none'}."
    )
    return days[list(COLUMNS)].astype(COLUMNS)


def _head(stream: io.BufferedReader) -> bytes:
    return stream.peek(HEAD)[:HEAD]


def _reader(head: bytes) -> ModuleType | None:
    return next((reader for reader in _READERS if reader.recognises(head)), None)


def _is_sonde(head: bytes) -> bool:
    if nasa_ames.recognises(head):  # its other layouts hold other things, such as Dobson totals
        return any("2160" in line for line in text.decode(head).lstrip().splitlines()[:2])
    return (
        shadoz.recognises(head)
        or gml_sonde.recognises(head)
        or _woudc.category(head) == "ozonesonde"
    )


def _read(name: str, stream: io.BufferedReader, wanted: FileFilter) -> Iterator[StationSeries]:
    if not (head := _head(stream)).strip():
        raise InputError("the file is empty")
    if reader := _reader(head):
        options, count = {"name": name, "wanted": wanted}, 0
        excluded = len(wanted.outside)
        for series in reader.series(stream, *map(options.get, getattr(reader, "OPTIONS", ()))):
            count += len(series.time)
            yield series
        if not count and len(wanted.outside) == excluded:
            _log.warning("%s holds no measurement with a value.", name)
    elif not _is_sonde(head):
        known = ", ".join(reader.NAME for reader in _READERS)
        raise InputError(f"not a ground station's file: none of {known}, and no ozonesonde")


def _rows(files: Sequence[StationSeries]) -> pd.DataFrame:
    """All measurements. One frame is built in the end, since archives hold a file a month."""
    sizes = [len(series.time) for series in files]
    of_file = pd.DataFrame(
        [
            (number, s.station.id, s.station.lat, s.station.lon, s.kind, s.daily, s.misplaced())
            for number, s in enumerate(files)
        ],
        columns=["file", "station", "lat", "lon", "kind", "daily", "misplaced"],
    )
    rows = of_file.loc[of_file.index.repeat(sizes)].reset_index(drop=True)
    for name in "time", "total_ozone", "direct_sun", "instrument":
        rows[name] = np.concatenate([getattr(series, name) for series in files])
    rows["error"] = np.concatenate([np.broadcast_to(s.error, s.time.shape) for s in files])
    rows["sza"] = np.concatenate([series.sza() for series in files])
    rows["date"] = local_date(rows.time, rows.lat, rows.lon)
    return rows


def _repeated(rows: pd.DataFrame) -> pd.Series:
    """The rows that an earlier file has too, and single observations that a daily value covers."""
    rows = rows.assign(time=rows.time.where(~rows.daily, 0))
    moment = [*_DAY, "daily", "time"]
    return (
        (rows.file != rows.groupby(moment).file.transform("min"))
        | (rows.daily != rows.groupby(_DAY).daily.transform("max"))
        | rows.duplicated([*moment, "total_ozone"])
    )


def _blacklisted(rows: pd.DataFrame, banned: Sequence[tuple[str, Sequence[int]]]) -> np.ndarray:
    year = rows.date.to_numpy().astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    out, rows_of = np.zeros(len(rows), bool), rows.groupby("station").indices
    for code, years in banned:
        if (own := rows_of.get(code)) is not None:
            out[own] |= np.isin(year[own], years) if len(years) else True
    return out


def _named(entry: str, names: Mapping[str, Sequence[str]], required: bool) -> list[str]:
    """The ids of the stations that a blacklist's `entry` means."""
    meaning: dict[str, list[str]] = defaultdict(list)
    for code, own in names.items():
        for spelling in code, _label(code, names), *set(own):
            meaning[identifier(spelling).casefold()].append(code)
    if (wanted := identifier(entry).casefold()) in meaning or not required:
        return meaning[wanted]
    close = [meaning[word][0] for word in difflib.get_close_matches(wanted, meaning, 1)]
    others = _some([_label(code, names) for code in close or sorted(names)])
    raise InputError(
        f"ground.blacklist: no station in ground.files has the id or name {entry!r}; "
        + (f"did you mean {others}?" if close else f"there are {others or 'none'}")
    )


def _label(code: str, names: Mapping[str, Sequence[str]]) -> str:
    """One for each station, although its files spell its name in several ways."""
    name = names[code][0]
    return code if identifier(name) == code else f"{code} {name}"


def _some(labels: Sequence[str]) -> str:
    rest = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + rest
