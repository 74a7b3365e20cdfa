"""Monthly proxies: what each file holds, and which is used. Months count from January 1970."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from obsops.paths import find_files
from obsops.readers import hdf
from obsops.readers.containers import HEAD, members, naming
from reanalysis.climate.trends import eesc, proxy_tables, singapore
from reanalysis.climate.trends.proxy_tables import Line, Row
from transport.exceptions import InputError
from transport.times import month_name

ROLES = "qbo", "enso", "solar", "aerosol"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Proxy:
    role: str
    name: str  # for messages
    # One column, or one for each level of the QBO, named by its hPa (0 if that is not known).
    # Months without a value are left out.
    values: pd.DataFrame


@dataclass(frozen=True)
class _Kind:
    role: str
    words: str  # a pattern for what its titles call it
    low: float  # the range of its monthly values
    high: float


# Of two kinds with one role, the earlier is used. The SOI goes further back than the MEI.
_KINDS = {
    "Singapore wind": _Kind("qbo", "iiiii yymm", -60, 60),
    "QBO": _Kind("qbo", r"\bqbo\b|quasi biennial|\b[1-7]0 (mb|hpa) zonal wind", -60, 60),
    "SOI": _Kind("enso", r"\bsoi\b|southern oscillation index|tahiti.*darwin", -60, 60),
    "MEI": _Kind("enso", r"\bmeiv?\b|multivariate enso", -6, 6),
    "solar flux": _Kind("solar", r"\b10\.7 (cm|flux)|\bf 10\.?7\b|obsflux", 50, 500),
    "aerosol optical depth": _Kind("aerosol", "optical depth|optical thickness", 0, 1),
}
_ORDER = [*_KINDS, "EESC"]


def read_all(patterns: Sequence[str], age_of_air: float | None = None) -> dict[str, Proxy]:
    """By role. Where several kinds have one role, a notice says which is used.

    EESC is read if it is wanted for some `age_of_air`, in years.
    """
    proxies = [p for path in find_files("proxies", patterns) for p in _read(path, age_of_air)]
    proxies.sort(key=lambda each: _ORDER.index(_kind_of(each)))
    found: dict[str, Proxy] = {}
    for proxy in proxies:
        other = found.setdefault(proxy.role, proxy)
        if _kind_of(other) != _kind_of(proxy):
            log.warning("The %s is used, and not the %s.", other.name, proxy.name)
        elif other is not proxy:
            found[proxy.role] = _two_levels(other, proxy)
    if age_of_air is not None and "eesc" not in found:
        raise InputError("eesc: none of the proxies is a table with EESC in its title")
    return found


def _kind_of(proxy: Proxy) -> str:
    return proxy.name.partition(" in ")[0]


def _two_levels(first: Proxy, second: Proxy) -> Proxy:
    """CPC gives each level of the QBO its own file. No other kind may come twice."""
    levels = [*first.values, *second.values]
    if len(levels) != 2 or len(set(levels) - {0}) != 2:
        raise InputError(f"proxies: both the {first.name} and the {second.name}; give one")
    both = first.values.join(second.values, how="inner")[sorted(levels, reverse=True)]
    if both.empty:
        raise InputError(f"proxies: the {first.name} and the {second.name} share no month")
    return Proxy(first.role, f"{first.name} and {second.name.partition(' in ')[2]}", both)


def _read(path: Path, age_of_air: float | None) -> Iterator[Proxy]:
    for member, stream in members(path):
        with naming(member):
            if hdf.is_hdf(stream.peek(HEAD)):
                with hdf.opened(stream) as file:
                    rows = list(singapore.from_netcdf(file))
                yield _proxy("Singapore wind", member, rows, singapore.LEVELS)
            else:
                yield from _from_text(member, proxy_tables.lines_of(stream), age_of_air)


def _from_text(member: str, lines: list[Line], age_of_air: float | None) -> Iterator[Proxy]:
    if not lines:
        raise InputError("the file is empty")
    if any(singapore.HEADING.match(line.text) for line in lines):
        yield _proxy("Singapore wind", member, singapore.from_text(lines), singapore.LEVELS)
        return
    titles = _words(" ".join(line.text for line in lines if not line.is_row))
    file_name = _words(Path(member.rpartition(" > ")[2]).name)
    if "eesc" in titles:
        if age_of_air is None:
            log.warning("%s is not used: the trends are linear, unless --eesc is given.", member)
        else:
            yield Proxy("eesc", f"EESC in {member}", eesc.monthly(lines, age_of_air))
        return
    kind = _identify(titles, file_name)
    parsers = {"aerosol": proxy_tables.optical_depths, "solar": proxy_tables.fluxes}
    rows = parsers.get(_KINDS[kind].role, proxy_tables.monthly)(lines)
    proxy = _proxy(kind, member, rows, [_level(titles, file_name) if kind == "QBO" else 0])
    if not _named(titles):
        log.warning("%s has no title that names it. By its name it is the %s.", member, kind)
    yield proxy


def _words(text: str) -> str:
    """In lower case, with one blank between words and numbers: "QBO_30mb" is "qbo 30 mb"."""
    return " ".join(re.findall(r"[a-z]+|\d+(?:\.\d+)?", text.lower()))


def _named(words: str) -> list[str]:
    return [name for name, kind in _KINDS.items() if re.search(kind.words, words)]


def _identify(titles: str, file_name: str) -> str:
    """NOAA gives dozens of indices in one layout, so only words can tell which one a table is."""
    by_title, by_name = _named(titles), _named(file_name)
    kinds = [kind for kind in by_title if kind in by_name] or by_title or by_name
    if len(kinds) > 1:
        raise InputError(f"it names both the {kinds[0]} and the {kinds[1]}; keep one in its title")
    if not kinds or kinds == ["Singapore wind"]:
        raise InputError(
            "nothing in it names a known proxy. If it is one, add a first line that says which: "
            "'SOI', 'MEI', 'QBO 30 hPa' or '10.7 cm flux'"
        )
    return kinds[0]


def _level(titles: str, file_name: str) -> int:
    """The hPa of a table of the QBO, or 0."""
    for words in titles, file_name:
        levels = {int(a or b) for a, b in re.findall(r"\b(\d+) (?:mb|hpa)|\bu (\d+)\b", words)}
        if len(levels) > 1:
            raise InputError(f"it names {min(levels)} and {max(levels)} hPa; give a file for each")
        if levels:
            return levels.pop()
    return 0


def _proxy(kind: str, member: str, rows: Iterable[Row], levels: Sequence[int]) -> Proxy:
    table: dict[int, Row] = {}
    for row in rows:
        if not (1700 < row.year < 2200 and row.year % 1 == 0 and row.month in range(1, 13)):
            raise InputError(f"{row.place}: year {row.year:g} and month {row.month:g} are no date")
        if (index := int(12 * (row.year - 1970) + row.month - 1)) in table:
            raise InputError(f"{row.place}: {month_name(index)} is given twice")
        table[index] = row
    if not table:
        raise InputError("expected rows that begin with a year, and found none")
    frame = pd.DataFrame([row.values for row in table.values()], list(table), levels, float)
    frame = _without_gaps(frame, _KINDS[kind])
    if frame.empty:
        raise InputError("all its values are marked as gaps")
    low, high = _KINDS[kind].low, _KINDS[kind].high
    if len(wrong := frame[((frame < low) | (frame > high)).any(axis=1)]):
        index = wrong.index[0]
        found = next(value for value in wrong.loc[index] if not low <= value <= high)
        raise InputError(
            f"{table[index].place}: expected {low:g} to {high:g} for the {kind}, "
            f"found {found:g} in {month_name(index)}"
        )
    return Proxy(_KINDS[kind].role, f"{kind} in {member}", frame.sort_index())


def _without_gaps(frame: pd.DataFrame, kind: _Kind) -> pd.DataFrame:
    """A mark for a gap is nines, huge or of the wrong sign, and is no possible value."""
    nines = frame.map(lambda value: bool(re.fullmatch(r"-?99+(\.9*)?|9\.9+", f"{value:g}")))
    marks = nines | (abs(frame) > 9000) | ((frame <= 0) & (kind.low >= 0))
    # PSL counts the flux in 0.1 sfu and does not say so. All months have had 60 to 300 sfu.
    if kind.role == "solar" and frame.mask(marks).median().item() > kind.high:
        frame = frame / 10
    return frame.mask(marks & ((frame < kind.low) | (frame > kind.high))).dropna()
