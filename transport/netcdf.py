"""Finding total ozone, its error and its axes in a CF dataset."""

import logging
import re
from pathlib import Path

import numpy as np
import xarray as xr

from transport.cf.clock import maps_at
from transport.cf.opening import opened
from transport.cf.packed import File, files_in
from transport.exceptions import InputError, did_you_mean
from transport.levels import KG_PER_DU

_NAMES = ("total_ozone", "total_ozone_column", "tco3", "gtco3", "to3", "toz", "tco")
_STANDARD_NAMES = (
    "atmosphere_mole_content_of_ozone",
    "atmosphere_mass_content_of_ozone",
    "equivalent_thickness_at_stp_of_atmosphere_ozone_content",
)
_DU_PER = {
    **dict.fromkeys(("du", "dobson", "dobsons", "dobsonunit", "dobsonunits", "1e-5m"), 1.0),
    **dict.fromkeys(("molm-2", "mol/m2"), 1 / 4.4615e-4),
    **dict.fromkeys(("kgm-2", "kg/m2"), 1 / KG_PER_DU),
    **dict.fromkeys(("moleculescm-2", "molecules/cm2", "moleccm-2", "molec/cm2"), 1 / 2.6867e16),
    "m": 1e5,
}
_ERRORS = "_error", "_standard_error", "_uncertainty", "_unc", "_uncert", "_err"
# Not used, because a standard deviation may be the spread from day to day, as the MSR's is.
_LIKE_ERRORS = re.compile(
    r"uncert|error|precision|sigma|deviation|(\b|_)(unc|err|std|stdev|stddev|sd)(\b|_)", re.I
)
_RENAME = "name the right one total_ozone"

log = logging.getLogger(__name__)


def total_ozone(
    dataset: xr.Dataset, check_units: bool = True, *, name: str | None = None, remedy: str = _RENAME
) -> tuple[xr.DataArray, float]:
    """The variable that holds it, or has that `name`, not yet read; and its unit's size in DU."""
    names = [str(key) for key in dataset.data_vars]
    if name is not None and name not in names:
        choice = did_you_mean(name, names) or f"; it has {_listed(candidates(dataset) or names)}"
        raise InputError(f"no variable is named {name}{choice}")
    if not (name := name or ozone_name({key: dataset[key].attrs for key in names})):
        likely = candidates(dataset)
        held = f"It may be {_listed(likely)}" if likely else f"It has {_listed(names) or 'none'}"
        raise InputError(
            f"no variable is named total_ozone or has its CF standard name. {held}; {remedy}"
        )
    return dataset[name], in_du(dataset[name]) if check_units else np.nan


def with_ozone(path: Path, name: str | None = None) -> list[File]:
    """The file itself, or those in an archive that have total ozone, or the variable `name`.

    The CDS puts other kinds of variable into members of their own. If no member has it, all are
    returned, so that the first is refused with what it does hold.
    """
    if len(files := files_in(path)) == 1:
        return files
    kept = []
    for file in files:
        with opened(file) as dataset:
            attrs = {str(key): each.attrs for key, each in dataset.data_vars.items()}
        if name in attrs if name else ozone_name(attrs):
            kept.append(file)
    if kept and (others := [file.member for file in files if file not in kept]):
        log.warning("%s: no %s is in %s.", path, name or "total ozone", _listed(others))
    return kept or files


def ozone_name(attrs: dict[str, dict]) -> str | None:
    """Which of the variables with these attributes is known to hold total ozone."""
    meanings = {name: str(own.get("standard_name")) for name, own in attrs.items()}
    # TCO can also stand for the tropospheric column.
    named = {n.lower(): n for n in attrs if not meanings[n].startswith(("tropo", "strato"))}
    if found := [named[name] for name in _NAMES if name in named]:
        return found[0]
    found = [name for name in attrs if meanings[name] in _STANDARD_NAMES]
    found = [name for name in found if not re.search("prior|clim|guess", name, re.I)] or found
    if len(found) > 1:
        log.warning(
            "%s all have total ozone's standard name; %s is used.", _listed(found), found[0]
        )
    return found[0] if found else None


def candidates(dataset: xr.Dataset) -> list[str]:
    """The variables that may hold total ozone, going by their names and units."""
    return [
        str(name)
        for name, variable in dataset.data_vars.items()
        if may_be_ozone(str(name), variable.attrs)
    ]


def may_be_ozone(name: str, attrs: dict) -> bool:
    words = f"{name} {attrs.get('long_name', '')} {attrs.get('units', '')}"
    return bool(re.search(r"o3|ozon|dobson|\bdu$", words, re.I))


def is_column(attrs: dict) -> bool:
    return bool(_scale(attrs.get("units")))


def error_of(dataset: xr.Dataset, ozone: xr.DataArray) -> tuple[str, float] | None:
    """The variable with the standard error of `ozone`, and the size of its unit in DU.

    Others that look like one are named in a notice.
    """
    own = str(ozone.name).lower()
    alike = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if set(variable.dims) == set(ozone.dims) and name != ozone.name
    }
    linked = [n for n in str(ozone.attrs.get("ancillary_variables", "")).split() if n in dataset]
    meanings = {name: str(each.attrs.get("standard_name")) for name, each in alike.items()}
    found = [name for suffix in _ERRORS for name in alike if name.lower() == own + suffix]
    found += [name for name in linked if meanings.get(name, "").endswith("_error")]
    if own in _NAMES or ozone.attrs.get("standard_name") in _STANDARD_NAMES:
        standard = [f"{name} standard_error" for name in _STANDARD_NAMES]
        found += [name for name in alike if meanings[name] in standard and "spheric" not in name]
    units = {name: alike[name].attrs.get("units", ozone.attrs.get("units", "DU")) for name in found}
    used = next((name for name in found if _scale(units[name])), None)
    for name in map(str, dataset.data_vars):
        related = name in linked or name.lower().startswith(own)
        words = f"{name} {dataset[name].attrs.get('long_name', '')}"
        if name in found and not used:
            log.warning("%s is NOT used as the error, because it is in %r.", name, units[name])
        elif name not in (used, ozone.name) and _LIKE_ERRORS.search(words):
            if used and related:
                log.warning("The error is %s; %s is not used.", used, name)
            elif not used:
                log.warning(
                    "%s is NOT used as the error. If it is the standard error of each value, name "
                    "it %s_error.",
                    *(name, ozone.name),
                )
    return (used, _scale(units[used])) if used else None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def _scale(units: object) -> float:
    """0 for a unit that is not a column's."""
    return _DU_PER.get(str(units).lower().translate(str.maketrans("", "", " *^._")), 0.0)


def in_du(column: xr.DataArray) -> float:
    """The size of a variable's unit."""
    units = str(column.attrs.get("units", "DU"))
    if scale := _scale(units):
        return scale
    raise InputError(f"{column.name} is in {units!r}; use DU, mol m-2, kg m-2 or m")


def horizontal_axes(field: xr.DataArray) -> tuple[str, str]:
    """The names of the latitude and longitude dimensions."""
    return axis_of(field, "latitude", "north"), axis_of(field, "longitude", "east")


def axis_of(field: xr.DataArray, name: str, toward: str) -> str:
    for key, coordinate in field.coords.items():
        if key in field.dims and coordinate.size > 1 and is_angle(coordinate, name, toward):
            return str(key)
    along = f", only {', '.join(map(str, field.dims))}" * bool(field.dims)
    raise InputError(f"{field.name} has no {name} axis{along}")


def is_angle(variable: xr.DataArray, name: str, toward: str) -> bool:
    """Whether it is the "latitude" toward "north", or the "longitude" toward "east"."""
    units = re.sub("^degrees?_?", "°", str(variable.attrs.get("units", "")).lower())
    named = str(variable.name).lower() in (name, name[:3])
    standard = variable.attrs.get("standard_name") == name
    return named or standard or units in (f"°{toward}", f"°{toward[0]}")


def sorted_map(field: xr.DataArray, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One map's values (lat, lon) and its axes, which ascend from the south and from 0°E."""
    axes = horizontal_axes(field)
    lat, rows = np.unique(field[axes[0]].to_numpy().astype(float), return_index=True)
    lon, columns = np.unique(field[axes[1]].to_numpy().astype(float) % 360, return_index=True)
    return maps_at(field, axes, [index])[0][np.ix_(rows, columns)].astype(float), lat, lon


def require_global(lat: np.ndarray, lon: np.ndarray) -> None:
    """`lat` and `lon` are degrees, in any order."""
    extent = f"{lat.min():g} to {lat.max():g}°N and {lon.min():g} to {lon.max():g}°E"
    lat, lon = np.unique(lat), np.unique(lon % 360)
    reaches_poles = all(0 <= 90.001 - end <= np.diff(lat).max() for end in (-lat[0], lat[-1]))
    gaps = np.diff(lon, append=lon[0] + 360)
    has_hole = np.diff(lat).max() > 3 * np.median(np.diff(lat))
    if not reaches_poles or has_hole or gaps.max() > 1.9 * np.median(gaps):
        raise InputError(f"regional: it does not cover the globe, only {extent}")
