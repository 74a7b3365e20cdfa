"""The datasets in a file of meteorology: netCDF, Zarr or GRIB, plain or packed."""

import dataclasses
import warnings
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from transport.cf.opening import open_unchecked
from transport.cf.packed import File, unpacked
from transport.cf.signatures import GRIB
from transport.exceptions import InputError


@dataclass(frozen=True, order=True)
class Opened:
    """A dataset that is no file here, with its times as numbers. It can stand in for a path."""

    name: str
    dataset: xr.Dataset = dataclasses.field(compare=False)

    def __str__(self) -> str:
        return self.name


def datasets(file: File | Opened) -> list[xr.Dataset]:
    """For callers that are `reading`."""
    if isinstance(file, Opened):
        return [file.dataset]
    return _opened(file, file.path.stat().st_mtime_ns)


@lru_cache(4)
def _opened(file: File, _changed: int) -> list[xr.Dataset]:
    if not file.path.is_dir():
        copy = unpacked(file)
        with copy.open() if copy else file.path.open("rb") as stream:
            is_grib = stream.read(4) == GRIB
        if is_grib:
            found = _grib_datasets(copy.path if copy else file.path)
            found[0].encoding["unpacked"] = copy  # cfgrib opens it again for each field
            return found
    return [open_unchecked(file, "netCDF or GRIB")]


def _grib_datasets(path: Path) -> list[xr.Dataset]:
    """A dataset for each field that is wanted; cfgrib is slow to sort out all that a file holds."""
    if not find_spec("cfgrib"):
        raise InputError("GRIB needs the extra: pip install 'ozone-reanalysis[grib]'")
    wanted = [(name, kind) for name in "uvt" for kind in ("isobaricInhPa", "hybrid")]
    wanted += [("sp", "surface"), ("lnsp", "hybrid")]
    # The folder is for the index, which would litter the user's own.
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these libraries warn about their own future
        options = {"indexpath": f"{scratch}/index", "read_keys": ["pv"], "errors": "raise"}
        try:
            return [
                xr.open_dataset(
                    path,
                    engine="cfgrib",
                    decode_times=False,
                    decode_timedelta=False,
                    backend_kwargs=options | {"filter_by_keys": {"shortName": n, "typeOfLevel": k}},
                )
                for n, k in wanted
            ]
        except Exception as error:  # ecCodes has an exception of its own for each kind of damage
            if type(error).__name__ == "PrematureEndOfFileError":
                raise InputError("cut off: it ends within a GRIB message") from None
            raise InputError(f"GRIB that ecCodes cannot read ({error})") from None
