"""The names under which providers keep winds, temperature and surface pressure."""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

U, V, T, PS = "eastward wind", "northward wind", "temperature", "surface pressure"
KEYS = {U: "u", V: "v", T: "t", PS: "ps"}  # of meteorology.variables
# The last of each is its CF standard name.
NAMES = {
    U: ("u", "uwnd", "ua", "u_component_of_wind", "eastward_wind"),
    V: ("v", "vwnd", "va", "v_component_of_wind", "northward_wind"),
    T: ("t", "air", "ta", "temperature", "air_temperature"),
    PS: ("sp", "ps", "lnsp", "pres", "surface_pressure", "surface_air_pressure"),
}
# NCAR's copies of JRA-55 and JRA-3Q. Their model levels are not ECMWF's, so only pressures count.
_ISOBARIC = r"(_gds\d_isbl(_\w+)?|-pres-an-[\w-]+)"
_JRA = {U: f"ugrd{_ISOBARIC}", V: f"vgrd{_ISOBARIC}", T: f"tmp{_ISOBARIC}"}
_JRA[PS] = r"pres(_gds\d_sfc(_\w+)?|-sfc-an-[\w-]+)"

Chosen = Mapping[Any, str]  # the user's names, by the KEYS


def matches(dataset: xr.Dataset, quantity: str, chosen: Chosen) -> tuple[list[str], list[str]]:
    """The variables that are named as the `quantity`, and those with only its standard name."""
    names = [str(name) for name in dataset.data_vars]
    if own := chosen.get(KEYS[quantity]):
        return [name for name in names if name == own], []
    names = [name for name in names if name not in chosen.values()]
    named = [
        n for n in names if n.lower() in NAMES[quantity] or re.fullmatch(_JRA[quantity], n.lower())
    ]
    standard = [n for n in names if dataset[n].attrs.get("standard_name") == NAMES[quantity][-1]]
    return named, [name for name in standard if name not in named]
