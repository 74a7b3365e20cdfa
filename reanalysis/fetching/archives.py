"""Where the providers keep their data. docs/fetch.md says how each address is known."""

from dataclasses import dataclass
from datetime import date

_WATCH = "https://ozonewatch.gsfc.nasa.gov/data"
_DISC = "https://measures.gesdisc.eosdis.nasa.gov/data/Ozone"
_DAY = r"(\d{4})m?(\d\d)(\d\d)"
EARTHDATA = "urs.earthdata.nasa.gov"


@dataclass(frozen=True)
class Archive:
    """A file for each day, in a folder for each year that lists them."""

    folder: str  # its address, with {year}
    name: str  # a pattern, whose groups are the year, month and day
    size: float  # bytes in a file, roughly
    count: int  # observations in one, roughly
    first: date
    last: date = date.max
    login: bool = False


def _grids(mission: str, code: str, size: float, first: date, last: date = date.max) -> Archive:
    return Archive(
        f"{_WATCH}/{mission}/Y{{year}}/", rf"L3_ozone_{code}_{_DAY}\.txt", size, 50_000, first, last
    )


def _sbuv(number: str, first: date, last: date) -> Archive:
    name = rf"SBUV2-NOAA{number}_L2-SBUV2N{number}L2_{_DAY}_[\w-]+\.h5"
    return Archive(
        f"{_DISC}/SBUV2N{number}L2.1/{{year}}/", name, 4e6, 1200, first, last, login=True
    )


OBSERVATIONS = {
    "nimbus7-toms": _grids("nimbus7", "n7t", 163e3, date(1978, 11, 1), date(1993, 5, 6)),
    "meteor3-toms": _grids("meteor3", "m3t", 163e3, date(1991, 8, 22), date(1994, 11, 24)),
    "earthprobe-toms": _grids("eptoms", "epc", 163e3, date(1996, 7, 25), date(2005, 12, 14)),
    "omi": _grids("omi", "omi", 203e3, date(2004, 10, 1)),
    "noaa9-sbuv": _sbuv("09", date(1985, 2, 2), date(1998, 1, 31)),
    "noaa14-sbuv": _sbuv("14", date(1995, 3, 1), date(2006, 9, 28)),
}

NCEP = "https://downloads.psl.noaa.gov/Datasets/ncep.reanalysis/"
NCEP_FILES = "pressure/uwnd", "pressure/vwnd", "pressure/air", "surface/pres.sfc"

_CLOUD = "https://storage.googleapis.com"
ERA5 = {
    "era5": f"{_CLOUD}/gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3",
    "era5-coarse": f"{_CLOUD}/weatherbench2/datasets/era5/"
    "1959-2022-1h-240x121_equiangular_with_poles_conservative.zarr",
}
ERA5_VARIABLES = "u_component_of_wind", "v_component_of_wind", "temperature", "surface_pressure"
