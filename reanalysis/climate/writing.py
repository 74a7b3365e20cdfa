"""A product as CF netCDF, Zarr or CSV, written as it is made. The name appears once it is whole."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from obsops import catalogue
from reanalysis.climate import sources
from reanalysis.climate.product import Product
from reanalysis.diagnostics import tables
from transport.errors import InputError

_CHUNK_VALUES = 1 << 20


def check(out: Path, inputs: Iterable[str]) -> None:
    """Before the work is done, and so that no input or other store is lost."""
    spare(out, inputs)
    if out.suffix.lower() != ".zarr" or not out.is_dir():
        tables.check_name(out, (".nc", ".zarr", ".csv"))
    elif not _is_product(out):
        raise InputError(f"{out}: a folder that these commands did not write; remove it first")


def spare(out: Path, inputs: Iterable[str]) -> None:
    """Raise InputError if `out` is among the `inputs`, or is a folder that holds any."""
    for name in inputs if out.exists() else ():
        if sources.is_run(name):
            files = [Path(name, store) for store in ("analysis.zarr", "feedback.zarr")]
        else:
            files = []
            with suppress(InputError):  # which its reader will raise
                files = catalogue.find("", [name])
        if any(out.resolve() in (file.resolve(), file.resolve().parent) for file in files):
            raise InputError(f"{out}: that is the input; write to another name")


def write(product: Product, out: Path, progress: bool) -> None:
    if out.suffix.lower() == ".zarr":
        with _replacing_folder(out) as partial:
            _zarr(product, partial, progress)
        return
    with tables.replacing(out) as partial:
        (_netcdf if out.suffix.lower() == ".nc" else _csv)(product, partial, progress)


def write_whole(dataset: xr.Dataset, out: Path) -> None:
    """A result that has no time, and is small."""
    if out.suffix.lower() == ".zarr":
        with _replacing_folder(out) as partial:
            dataset.to_zarr(partial, encoding=_no_fill(dataset), consolidated=False, zarr_format=2)
            zarr.consolidate_metadata(partial)
        return
    with tables.replacing(out) as partial, netcdf_errors(out):
        if out.suffix.lower() == ".nc":
            dataset.to_netcdf(partial, encoding=_no_fill(dataset))
        else:
            plain = dataset.drop_dims("month", errors="ignore")
            rows = (
                plain.to_dataframe().reset_index()
                if plain.dims
                else pd.DataFrame([plain.to_pandas()])
            )
            with partial.open("w", encoding="utf-8") as file:
                tables.write_csv([_labelled(rows, dataset)], file)


@contextmanager
def netcdf_errors(path: Path) -> Iterator[None]:
    """The library reports a full disk as an error of its own."""
    try:
        yield
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise InputError(f"{path}: cannot be written; is the disk full? ({error})") from None


def _is_product(path: Path) -> bool:
    try:
        history = str(zarr.open_group(path, mode="r").attrs.get("history"))
        return bool(re.fullmatch(r"\S+Z reanalysis \w+ \(\S+\)", history))
    except (OSError, ValueError):
        return False


@contextmanager
def _replacing_folder(path: Path) -> Iterator[Path]:
    partial, old = (path.with_name(f".{path.name}.{end}") for end in ("partial", "old"))
    try:
        for folder in partial, old:
            shutil.rmtree(folder, ignore_errors=True)
        yield partial
        if path.exists():
            path.rename(old)
        partial.rename(path)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _no_fill(dataset: xr.Dataset) -> dict:
    names = [*dataset.coords, *({"time_bounds"} & set(dataset))]
    return {name: {"_FillValue": None} for name in names if dataset[name].dtype.kind == "f"}


def _chunks(product: Product) -> tuple[int, ...]:
    count, *field = product.shape
    return int(np.clip(_CHUNK_VALUES // np.prod(field), 1, count)), *field


def _fill(product: Product, arrays: dict, progress: bool) -> None:
    steps, size = product.each(progress), _chunks(product)[0]
    first = 0
    while block := list(islice(steps, size)):
        for name, array in arrays.items():
            array[first : first + len(block)] = np.array([fields[name] for fields in block])
        first += size


def _netcdf(product: Product, path: Path, progress: bool) -> None:
    frame, dims = product.with_times(), ("time", *product.dims)
    with netcdf_errors(path.with_name(path.name[1:].removesuffix(".partial"))):
        frame.reset_coords().to_netcdf(path, encoding=_no_fill(frame), unlimited_dims=["time"])
        with netCDF4.Dataset(path, "a") as file:
            for name, attrs in product.variables.items():
                fill = np.nan if product.dtype(name) is np.float32 else None
                options: Any = {"complevel": 1, "chunksizes": _chunks(product), "fill_value": fill}
                variable = file.createVariable(name, product.dtype(name), dims, "zlib", **options)
                variable.setncatts(attrs)
            _fill(product, {name: file[name] for name in product.variables}, progress)


def _zarr(product: Product, path: Path, progress: bool) -> None:
    """In format 2, which has text and consolidated metadata, and which every reader knows."""
    frame = product.with_times()
    frame.reset_coords().to_zarr(path, encoding=_no_fill(frame), consolidated=False, zarr_format=2)
    group = zarr.open_group(path, mode="a")
    arrays = {
        name: group.create_array(
            name,
            shape=product.shape,
            chunks=_chunks(product),
            dtype=product.dtype(name),
            fill_value=np.nan if product.dtype(name) is np.float32 else None,
            attributes=attrs | {"_ARRAY_DIMENSIONS": ["time", *product.dims]},
            config={"write_empty_chunks": True},
        )
        for name, attrs in product.variables.items()
    }
    _fill(product, arrays, progress)
    zarr.consolidate_metadata(path)


def _csv(product: Product, path: Path, progress: bool) -> None:
    """A row for each period and place. `time` is the first day of the period."""
    places = product.frame.reset_coords().to_dataframe(product.dims).reset_index()
    if "station" in places:
        places = places.drop(columns="station").rename(columns={"station_name": "station"})

    def parts() -> Iterator[pd.DataFrame]:
        for fields, day in zip(product.each(progress), product.edges[:-1], strict=True):
            rows = places.assign(**{name: values.ravel() for name, values in fields.items()})
            rows.insert(0, "time", str(np.datetime64(int(day), "D")))
            yield _labelled(rows, product.frame)

    with path.open("w", encoding="utf-8") as file:
        tables.write_csv(parts(), file)


def _labelled(rows: pd.DataFrame, dataset: xr.Dataset) -> pd.DataFrame:
    return rows.assign(data="SIMULATED") if dataset.attrs["simulated"] else rows
