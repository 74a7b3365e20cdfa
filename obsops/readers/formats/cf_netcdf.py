"""Total ozone in any CF netCDF file that no other reader knows: grids, swaths, points, stations.

The rest is imported only when such a file is met, because xarray is slow to import.
"""

from collections.abc import Iterator

from obsops.columns import Columns
from obsops.readers.hdf import Hdf

NAME, STORAGE, FALLBACK = "cf-netcdf", "hdf", True


def recognises(file: Hdf) -> bool:
    """Also if a variable only looks like ozone, so that the refusal can name it."""
    from obsops.readers.formats._cf_dataset import attributes
    from transport.netcdf import is_column, may_be_ozone, ozone_name

    attrs = {name: attributes(file, name) for name in file.names()}
    likely = (may_be_ozone(name, own) and is_column(own) for name, own in attrs.items())
    return bool(ozone_name(attrs)) or any(likely)


def read(file: Hdf) -> Iterator[Columns]:
    from obsops.readers.formats._cf_columns import columns
    from obsops.readers.formats._cf_dataset import dataset_of

    yield from columns(dataset_of(file))
