"""Where the providers keep their data. docs/reference/inputs.md says how each address is known."""

import re
from dataclasses import dataclass
from datetime import date

from transport.times import DAY, midnight

_WATCH = "https://ozonewatch.gsfc.nasa.gov/data"
_DAY = r"(?P<year>\d{4})m?(?P<month>\d\d)(?P<day>\d\d)"
EARTHDATA = "urs.earthdata.nasa.gov"

Part = tuple[int, int]  # what a file holds: its first day since 1970, and its orbit or 0


@dataclass(frozen=True)
class Archive:
    """An instrument's files."""

    name: str  # a pattern for a file's name, with groups for what it tells of the date
    size: float  # bytes in a file, roughly
    count: float  # observations in a day, roughly
    first: date
    last: date = date.max
    folder: str = ""  # the page that lists the files; with {year} if each year has its own
    collection: tuple[str, str] | None = None  # or their short name and version in NASA's CMR
    monthly: bool = False  # zonal means, in files that grow or are replaced
    profiles: bool = False
    last_known: str = ""  # the address of the one file, should the page not tell it
    species: str = "O3"

    def part(self, name: str) -> Part | None:
        """The same for all versions of a file. None if the name is not of this archive."""
        if not (found := re.fullmatch(self.name, name, re.A)):
            return None
        told = {key: int(number) for key, number in found.groupdict().items()}
        try:
            day = date(told.get("year", 1970), told.get("month", 1), told.get("day", 1))
        except ValueError:
            return None
        return midnight(day) // DAY + told.get("yday", 1) - 1, told.get("orbit", 0)


def _grids(mission: str, stem: str, size: float, first: date, last: date = date.max) -> Archive:
    return Archive(rf"{stem}\.txt", size, 50_000, first, last, f"{_WATCH}/{mission}/Y{{year}}/")


def _sbuv(number: str, first: date, last: date) -> Archive:
    name = rf"SBUV2-NOAA{number}_L2-SBUV2N{number}L2_{_DAY}_[\w-]+\.h5"
    return Archive(
        name, 4e6, 1200, first, last, collection=(f"SBUV2N{number}L2", "1"), profiles=True
    )


def _mls(species: str, size: float) -> Archive:
    name = rf"MLS-Aura_L2GP-{species}_v[\w-]+_(?P<year>\d{{4}})d(?P<yday>\d{{3}})\.he5"
    collection = f"ML2{species}", "005"
    return Archive(
        name, size, 3500, date(2004, 8, 2), collection=collection, profiles=True, species=species
    )


OBSERVATIONS = {
    # Nothing is fetched, and a run takes whatever the folder holds, or goes without.
    "skip": Archive("", 0, 0, date(1900, 1, 1)),
    "nimbus7-toms": _grids(
        "nimbus7", f"L3_ozone_n7t_{_DAY}", 163e3, date(1978, 11, 1), date(1993, 5, 6)
    ),
    "meteor3-toms": _grids(
        "meteor3", f"L3_ozone_m3t_{_DAY}", 163e3, date(1991, 8, 22), date(1994, 11, 24)
    ),
    "earthprobe-toms": _grids(
        "eptoms", f"L3_ozone_epc_{_DAY}", 163e3, date(1996, 7, 25), date(2005, 12, 14)
    ),
    "omi": _grids("omi", f"L3_ozone_omi_{_DAY}", 203e3, date(2004, 10, 1)),
    "omps": _grids(
        "omps", rf"OMPS-NPP_NMTO3-L3-DAILY-Ozone-ASCII_v[\d.]+_{_DAY}_\w+", 203e3, date(2012, 1, 26)
    ),
    "noaa9-sbuv": _sbuv("09", date(1985, 2, 2), date(1998, 1, 31)),
    "noaa14-sbuv": _sbuv("14", date(1995, 3, 1), date(2006, 9, 28)),
    "omi-l2": Archive(
        rf"OMI-Aura_L2-OMTO3_{_DAY}t\d+-o(?P<orbit>\d+)_v003-\w+\.he5",
        35e6,
        1e6,
        date(2004, 10, 1),
        collection=("OMTO3", "003"),
    ),
    "mls": _mls("O3", 2.6e6),
    # These sizes are guessed from ozone's, by the number of levels and swaths.
    "mls-n2o": _mls("N2O", 2e6),
    "mls-h2o": _mls("H2O", 2.6e6),
    "mls-hno3": _mls("HNO3", 4e6),
    "sbuv-zonal": Archive(
        r"\w{3}_v8_mn(?P<year>\d{4})_du\.dat",
        63e3,
        1,
        date(1978, 11, 1),
        folder="https://ftp.cpc.ncep.noaa.gov/SBUV_CDR/",
        monthly=True,
    ),
    "sbuv-merged": Archive(
        r"sbuv\.v87\.mod_v\d+\.70-\d\d\.za\.txt",
        200e3,
        1,
        date(1970, 1, 1),
        folder="https://acd-ext.gsfc.nasa.gov/Data_services/merged/",
        monthly=True,
        last_known="https://acd-ext.gsfc.nasa.gov/Data_services/merged/data/"
        "sbuv.v87.mod_v14.70-25.za.txt",
    ),
}

WOUDC = "https://woudc.org/archive/Summaries/dataset-snapshots/totalozone.zip"
PROXIES = {
    "QBO": "https://www.atmohub.kit.edu/data/qbo.dat",
    "ENSO": "https://psl.noaa.gov/data/correlation/soi.data",
    "solar flux": "https://psl.noaa.gov/data/correlation/solar.data",
    "aerosol": "https://data.giss.nasa.gov/modelforce/strataer/original_GISS_data/"
    "tau.line_2012.12.txt",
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
