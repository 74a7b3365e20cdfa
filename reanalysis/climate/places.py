"""Series at named stations, and interpolating a record's maps to any points."""

import csv
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from obsops.ground import stations as ground
from obsops.paths import find_files
from obsops.readers import text
from obsops.readers.containers import members, naming
from obsops.readers.summaries import labels_among
from reanalysis.climate.means import Reduce
from reanalysis.climate.record import OZONE, Fields, Record
from reanalysis.store.provenance import LAT, LON
from transport.exceptions import InputError
from transport.grid import Grid

Place = tuple[str, float, float]  # name, degrees north and east
_TYPED = re.compile(r"(.+)=([^,=]*),([^,=]*)")
_HEADINGS = ("name", "station"), ("lat", "latitude"), ("lon", "longitude")

log = logging.getLogger(__name__)


def named(given: str | Sequence[str] | Mapping[str, Sequence[float]]) -> list[Place]:
    """From names with places, texts such as "Lauder=-45.04,169.68", tables, or ground files."""
    places: list[Place] = []
    if isinstance(given, Mapping):
        places += [_place("station", str(name), *np.ravel(where)) for name, where in given.items()]
        given = []
    for each in map(str, [given] if isinstance(given, str | Path) else given):
        if typed := _TYPED.fullmatch(each):
            places.append(_place("station", *typed.groups()))
            continue
        for path in find_files("station (a file, or NAME=LAT,LON)", [each]):
            places += _of_ground_file(path) if ground.is_total(path) else _of_table(path)
    places = list(dict.fromkeys(places))
    names = [name for name, _, _ in places]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"station: {twice[0]!r} is given with two different places")
    return places


def coordinates(places: list[Place]) -> dict[str, xr.Variable]:
    names, lat, lon = zip(*places, strict=True)
    label = {"long_name": "station name", "cf_role": "timeseries_id"}
    return {
        "station_name": xr.Variable("station", np.array(names, object), label),
        "lat": xr.Variable("station", np.array(lat), LAT),
        "lon": xr.Variable("station", np.array(lon), LON),
    }


def interpolation(source: Record | Grid, lat: np.ndarray, lon: np.ndarray) -> Reduce:
    """Bilinear, to points that broadcast. Missing where gaps would have over half of the weight.

    Beyond the last row, the values go over into that row's mean at the pole.
    """
    nlat, nlon = source.shape
    poles = np.concatenate([[-90 - 1e-9], source.lat.clip(-90, 90), [90 + 1e-9]])
    row = np.interp(lat, poles, np.arange(nlat + 2))
    around = np.append(source.lon, source.lon[0] + 360)
    column = np.interp((lon - around[0]) % 360 + around[0], around, np.arange(nlon + 1))
    (j, y), (i, x) = (np.divmod(position, 1) for position in (row, column))
    corners = [
        (np.minimum(j + dj, nlat + 1).astype(int), (i + di).astype(int) % nlon, a * b)
        for dj, a in ((0, 1 - y), (1, y))
        for di, b in ((0, 1 - x), (1, x))
    ]

    def at_points(field: np.ndarray) -> np.ndarray:
        rings = field[[0, -1]].mean(axis=1, keepdims=True) + 0 * field[:1]
        padded = np.concatenate([rings[:1], field, rings[1:]])
        return np.sum([padded[j, i] * weight for j, i, weight in corners], axis=0)

    def reduce(fields: Fields) -> Fields:
        known = np.isfinite(fields[OZONE])
        weight = at_points(known.astype(float))
        weight[weight < 0.5] = np.nan
        return {k: at_points(np.where(known, v, 0)) / weight for k, v in fields.items()}

    return reduce


def _place(where: str, name: str, *degrees: str | float) -> Place:
    try:
        lat, lon = (float(str(each).replace("−", "-")) for each in degrees)
    except (TypeError, ValueError):
        lat = lon = np.nan
    if not (abs(lat) <= 90 and -180 <= lon <= 360 and name.strip()):
        raise InputError(
            f"{where}: {name!r} at {', '.join(map(str, degrees))} needs a name, a latitude from "
            "-90 to 90 and a longitude from -180 to 360, in decimal degrees"
        )
    return name.strip(), lat, lon


def _of_ground_file(path: Path) -> list[Place]:
    rows = ground.load([path], {}, everything=True).drop_duplicates("station")
    if rows.empty:
        log.warning("%s has no usable measurement, so its station is left out.", path)
    return list(zip(rows.station, rows.lat, rows.lon, strict=True))


def _of_table(path: Path) -> list[Place]:
    places = []
    for member, stream in members(path):
        with naming(member):
            lines = list(text.lines(stream))
            top, separator, columns = _header(lines)
            rows = list(csv.reader(lines[top + 1 :], delimiter=separator))
            labels = labels_among(
                cell for row in rows for cell in (*row[:1], *row[columns[0] :][:1])
            )
            for number, cells in enumerate(rows, top + 2):
                if labels & {*cells[:1], *cells[columns[0] :][:1]}:
                    log.warning("%s: line %d is a summary, and is left out.", member, number)
                elif "".join(cells).strip() and not cells[0].startswith("#"):
                    if len(cells) <= max(columns) or any(cells[len(lines[top].split(separator)) :]):
                        raise InputError(f"line {number}: its cells do not match the header")
                    name, *degrees = (cells[column] for column in columns)
                    places.append(
                        _place(f"line {number}", name, *(d.replace(",", ".") for d in degrees))
                    )
    if not places:
        raise InputError(f"{path}: no stations")
    return places


def _header(lines: list[str]) -> tuple[int, str, list[int]]:
    for top, line in enumerate(lines[:50]):
        for separator in ",;\t":
            cells = [cell.strip(' "\n').lower() for cell in line.split(separator)]
            found = [[cells.index(word) for word in words if word in cells] for words in _HEADINGS]
            if all(found):
                return top, separator, [each[0] for each in found]
    raise InputError("neither a ground station's file nor a table with name, lat and lon")
