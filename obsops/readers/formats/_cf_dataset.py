"""An open `Hdf` as an xarray dataset whose values are read only when they are asked for."""

from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from obsops.readers.hdf import Hdf

_OWN = (
    *("units", "calendar", "standard_name", "long_name", "bounds", "climatology"),
    *("cell_methods", "ancillary_variables", "coordinates", "flag_meanings"),
    *("sample_dimension", "instance_dimension"),
)
_GLOBAL = "simulated", *(f"time_coverage_{k}" for k in ("resolution", "duration", "start", "end"))


def attributes(file: Hdf, name: str, keys: tuple[str, ...] = _OWN) -> dict[str, str]:
    """Those of CF's attributes that matter here."""
    found = {key: file.attribute(name, key) for key in keys}
    return {key: str(value) for key, value in found.items() if value is not None}


def dataset_of(file: Hdf) -> xr.Dataset:
    """Its variables of numbers that lie in no group, as float64 with NaN where missing."""
    variables = {
        name: xr.Variable(dims, indexing.LazilyIndexedArray(_Values(file, name)), attrs)
        for name in file.names()
        if len(set(dims := file.dimensions(name))) == len(dims)  # xarray has no square matrices
        for attrs in [attributes(file, name)]
    }
    named = {n for each in variables.values() for n in each.attrs.get("coordinates", "").split()}
    dataset = xr.Dataset(variables, attrs=attributes(file, "/", _GLOBAL))
    return dataset.set_coords(sorted(named & set(variables)))


class _Values(xr.backends.BackendArray):
    def __init__(self, file: Hdf, name: str) -> None:
        self._file, self._name = file, name
        self.shape, self.dtype = file.shape(name), np.dtype(np.float64)

    def __deepcopy__(self, _: dict) -> Self:
        """xarray copies freely, and an open file cannot be copied."""
        return self

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, rows: tuple) -> np.ndarray:
        values = np.asarray(self._file.values(self._name, rows or ...))
        low, high = (self._file.attribute(self._name, f"valid_{end}") for end in ("min", "max"))
        limits = self._file.attribute(self._name, "valid_range", default=(low, high))
        if isinstance(limits, tuple | np.ndarray) and any(isinstance(n, Real) for n in limits):
            stored = self._file.stored(self._name, rows or ...)  # CF's limits are of these
            for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
                if isinstance(limit, Real):
                    values = np.where(beyond(stored, np.asarray(limit)), np.nan, values)
        return values
