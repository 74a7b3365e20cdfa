"""Reading the tables of Cariolle, LINOZ and CHEM2D-OPP. The format is recognised by content."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from transport.chemistry.table import BY_COLUMN, OZONE, RATE, TEMPERATURE, Coefficients
from transport.exceptions import InputError
from transport.levels import KG_PER_DU

_MOLECULES_PER_DU = 2.6867e16  # per cm²
_VMR_PER_MMR = 28.9647 / 47.9982
_MAX_BYTES = 100_000_000
_NETCDF = (b"CDF", b"\x89HDF")


def read_table(paths: Sequence[Path]) -> Coefficients:
    """One table: a single file, or the netCDF files that together hold Cariolle's A1 to A6."""
    contents = {path: _content(path) for path in paths}
    netcdf = [path for path, content in contents.items() if content.startswith(_NETCDF)]
    name = paths[0] if len(paths) == 1 else paths[0].parent
    try:
        if netcdf:
            table = _cariolle_netcdf(netcdf)
        elif len(paths) > 1:
            raise ValueError(f"{len(paths)} files, where one table is needed")
        elif (content := contents[paths[0]])[4:7] == bytes(3):
            table = _chem2d(content)
        else:
            lines = [line for line in content.decode("utf-8-sig").splitlines() if line.strip()]
            table = (_linoz if lines[2:] and "JAN" in lines[2][:5].upper() else _cariolle)(lines)
        _check(table)
    except (ValueError, struct.error) as error:
        cause = "neither text nor a known binary form" if isinstance(error, UnicodeError) else error
        raise InputError(f"{name}: not a whole Cariolle, LINOZ or CHEM2D table: {cause}") from None
    return table


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path}: too large for a chemistry table")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None


def _check(table: Coefficients) -> None:
    values, lat, hpa = table.values, table.lat, table.pressure / 100
    if not (
        -90 <= lat[0] < -60 and 60 < lat[-1] <= 90 and 0 < hpa[0] < 10 and 100 < hpa[-1] < 1100
    ):
        raise ValueError("it must span the globe in degrees, and the stratosphere in hPa")
    if not np.isfinite(values).all() or values.shape[1] != 12:
        raise ValueError("it needs twelve months without missing values")
    if not (1e-6 < values[OZONE].max() < 3e-5 and 150 < np.median(values[TEMPERATURE]) < 330):
        raise ValueError("its ozone or temperature is implausible")
    if not -1 < values[RATE].min() < 0:
        raise ValueError("its relaxation rates are implausible")


def _cariolle_netcdf(paths: Sequence[Path]) -> Coefficients:
    from transport.cf.opening import opened  # xarray is slow to import

    found: dict = {}
    for path in paths:
        with opened(path) as dataset:
            found |= {name: field.load() for name, field in dataset.data_vars.items()}
    names = [f"A{n}" for n in range(1, 7)]
    if missing := [name for name in names if name not in found]:
        raise ValueError(f"no variable {', '.join(missing)}")
    fields = [found[name] for name in names]
    for field in fields:
        if not {"time", "pfull", "lat"} <= set(field.dims):
            axes = ", ".join(field.dims)
            raise ValueError(f"expected {field.name} along time, pfull and lat, but found {axes}")
    values = np.array([f.transpose("time", "pfull", "lat", ...) for f in fields], np.float64)
    values = values.reshape(*values.shape[:4], -1).mean(axis=-1)
    values[BY_COLUMN] *= _MOLECULES_PER_DU
    return Coefficients.of(fields[0].lat.to_numpy(), 100 * fields[0].pfull.to_numpy(), values)


def _cariolle(lines: list[str]) -> Coefficients:
    """For each month a year line, a month line, and rows of latitude, hPa and A1 to A9."""
    rows = [fields for fields in map(str.split, lines) if len(fields) == 11]
    if not rows or len(lines) - len(rows) != 24 or len(rows) % 12:
        raise ValueError("expected twelve months, each of two heading lines and rows of 11 numbers")
    numbers = np.array(rows, np.float64).reshape(12, -1, 11)
    lat, j = np.unique(numbers[0, :, 0], return_inverse=True)
    pressure, k = np.unique(numbers[0, :, 1], return_inverse=True)
    if (numbers[..., :2] != numbers[0, :, :2]).any():
        raise ValueError("the months differ in their latitudes or pressures")
    values = np.full((6, 12, len(pressure), len(lat)), np.nan)
    values[:, :, k, j] = numbers[..., 2:8].transpose(2, 0, 1)
    values[BY_COLUMN] *= _MOLECULES_PER_DU
    return Coefficients.of(lat, 100 * pressure, values)


def _linoz(lines: list[str]) -> Coefficients:
    """A title and seven tables: a heading, and 12 months × 18 latitudes × 4 lines of 25 levels."""
    size = 1 + 12 * 18 * 4
    if len(lines) < 1 + 7 * size:
        raise ValueError(f"expected {1 + 7 * size} lines, but found {len(lines)}")
    numbers: list[float] = []
    for first in (1 + table * size + 1 + 4 * row for table in range(7) for row in range(216)):
        text = lines[first][20:80] + "".join(line[:80] for line in lines[first + 1 : first + 4])
        if len(text.rstrip()) != 250:
            raise ValueError(f"the row {lines[first][:20]!r} does not hold 25 values")
        numbers += (float(text[at : at + 10]) for at in range(0, 250, 10))
    tables = np.reshape(numbers, (7, 12, 18, 25)).transpose(0, 1, 3, 2)
    pressure = 1e5 * 10 ** (-np.arange(10, 59, 2) / 16)
    # Its order is ozone, T, column, P - L, and the derivatives by ozone, T and column.
    return Coefficients.of(np.arange(-85, 86, 10), pressure, tables[[3, 4, 0, 5, 1, 6]])


def _chem2d(content: bytes) -> Coefficients:
    """Big-endian Fortran records: the axes, then one for each month, coefficient and level."""
    length, count, nlat, levels, months = struct.unpack_from(">5i", content)
    if count != 6:
        raise ValueError(f"{count} coefficients; the scheme with 6 is needed")
    expected = length + 8 + 4 * months * count * levels * (nlat + 2)
    if len(content) != expected or min(nlat, levels) < 2:
        raise ValueError(f"{len(content)} bytes where the header calls for {expected}")
    axes = np.frombuffer(content, ">f4", nlat + levels, 20)
    records = np.frombuffer(content, ">f4", offset=length + 8).astype(np.float64)
    c = records.reshape(months, count, levels, nlat + 2)[..., 1:-1].transpose(1, 0, 2, 3)
    scales = _VMR_PER_MMR, 1, _VMR_PER_MMR, _VMR_PER_MMR, 1, _VMR_PER_MMR * KG_PER_DU
    values = c[[0, 1, 5, 2, 4, 3]] * np.reshape(scales, (6, 1, 1, 1))
    return Coefficients.of(axes[:nlat], 100 * axes[nlat:], values)
