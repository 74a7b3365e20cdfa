"""Monthly files in the layout of the Multi Sensor Reanalysis, for the scripts that read those."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from reanalysis.climate import places, product
from reanalysis.climate.means import SPREAD, Means
from reanalysis.climate.record import ERROR, OZONE, Record
from reanalysis.store import outputs
from transport.exceptions import InputError

_LAT, _LON = np.linspace(-90, 90, 361), np.linspace(-179.5, 180, 720)
_NAME = "total_ozone_column"
# The MSR counts months, with 429 for 2005-10. Only in this calendar can CF's readers decode them.
_TIME = {"standard_name": "time", "units": "months since 1970-01-15 00:00:00.0", "axis": "T"}
_TIME |= {"calendar": "360_day"}

log = logging.getLogger(__name__)


def write(record: Record, means: Means, folder: Path, inputs: list[str]) -> None:
    """A file for each month that has a mean anywhere. Values are whole DU, and 0 is missing."""
    record.require("the MSR's layout")
    onto = places.interpolation(record, _LAT[:, None], _LON)
    if record.kind == "monthly":
        log.warning("Monthly means do not tell the spread of their days, so that is left missing.")
    label, written = "SIMULATED-" * record.simulated, False
    names = [f"{label}OZONE-L4-TC-{1970 + m // 12}{m % 12 + 1:02}.nc" for m in means.months]
    paths = [folder / name for name in names]
    outputs.spare([folder, *paths], inputs)
    for month, path, fields in zip(means.months, paths, means.monthly(), strict=True):
        if np.isnan(fields[OZONE]).all():
            continue
        folder.mkdir(parents=True, exist_ok=True)
        written, lacking = True, np.full(record.shape, np.nan)
        dataset = _dataset(
            record, month, onto({k: fields.get(k, lacking) for k in (OZONE, SPREAD, ERROR)})
        )
        axes = {axis: {"_FillValue": None} for axis in dataset.coords}
        # In memory, since the netCDF library crashes on a classic file that it cannot finish.
        content = dataset.to_netcdf(engine="scipy", format="NETCDF3_CLASSIC", encoding=axes)
        outputs.write(path, content)
    if not written:
        raise InputError(f"{record.name}: no month has enough days, so nothing is written")


def _dataset(record: Record, month: int, fields: dict[str, np.ndarray]) -> xr.Dataset:
    axes = {"lat": _LAT.astype("f4"), "lon": _LON.astype("f4")}
    dataset = product.frame(
        "Monthly mean total ozone", "export", record.simulated, record.smoothed, **axes
    )
    dataset = dataset.rename(lat="latitude", lon="longitude")
    dataset.coords["time"] = "time", [float(month)], _TIME
    attrs = product.described([OZONE, ERROR], "time: mean")
    attrs[OZONE]["ancillary_variables"] = f"{_NAME}_standard_error"
    attrs[SPREAD] = {"long_name": "standard deviation of the daily means", "units": "DU"}
    dims, whole = ("time", "latitude", "longitude"), {"dtype": "int16", "_FillValue": 0}
    for name, ours in (_NAME, OZONE), (f"{_NAME}_standard_deviation", SPREAD):
        dataset[name] = (
            dims,
            np.rint(fields[ours]).clip(1)[None],
            attrs[ours],
            whole | {"missing_value": 0},
        )
    dataset[f"{_NAME}_standard_error"] = dims, np.float32(fields[ERROR][None]), attrs[ERROR]
    return dataset.assign_attrs(
        Ozone_field_date=np.array([1970 + month // 12, month % 12 + 1], "i4"),
        Date_format="year, month",
        Number_of_longitudes=len(_LON),
        Longitude_range=np.float32(_LON[[0, -1]]),
        Longitude_step=np.float32(0.5),
        Number_of_latitudes=len(_LAT),
        Latitude_range=np.float32(_LAT[[0, -1]]),
        Latitude_step=np.float32(0.5),
        Units="Dobson units",
        Undefined_value=0,
    )
