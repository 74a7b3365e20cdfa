"""Opening netCDF: packing, wholeness, locks, and what is said of a file that fails."""

import bz2
import fcntl
import gzip
import io
import tarfile
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray as xr

from obsops.readers import hdf
from transport.cf import packed
from transport.cf.opening import opened
from transport.cf.packed import files_in
from transport.exceptions import InputError

FORMATS = "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"
VALUES = np.arange(15).reshape(3, 5)


def write(path, format="NETCDF4", growing=("a", "b")):
    """The attributes are named as the members of Python's readers are."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts({"id": "x", "mode": "w", "variables": "a b", "fp": 3})
        file.createDimension("t", None)
        file.createDimension("x", 5)
        file.createVariable("fixed", "f8", ["x"])[:] = VALUES[1]
        file.createVariable("scalar", "i4")[...] = 7
        for name, dtype in zip(growing, ("i2", "f4"), strict=False):
            variable = file.createVariable(name, dtype, ["t", "x"])
            variable.setncatts({"id": 1, "data": "none", "dimensions": "many"})
            variable[:] = VALUES
    return path.read_bytes()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(members, mode="w:gz"):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=mode) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def by_netcdf(path):
    with opened(path) as dataset:
        return {name: dataset[name].to_numpy() for name in dataset.variables}


def by_reader(path):
    with path.open("rb") as stream, hdf.opened(stream) as file:
        assert file.attribute("/", "mode") == "w"
        assert file.dimensions("a") == ["t", "x"]
        return {name: file.values(name) for name in file.names()}


@pytest.mark.parametrize("read", [by_netcdf, by_reader])
@pytest.mark.parametrize("growing", ["a", "ab"])  # a lone record variable is not padded
@pytest.mark.parametrize("format", FORMATS)
def test_a_whole_file_is_read_and_a_cut_one_gives_both_lengths(tmp_path, format, growing, read):
    content = write(path := tmp_path / "a.nc", format, growing)
    expected = {"fixed": VALUES[1], "scalar": 7} | dict.fromkeys(growing, VALUES)
    np.testing.assert_equal(read(path), expected)
    path.write_bytes(content[:-8])
    with pytest.raises(InputError, match=f"cut off: it has {len(content) - 8:,} of the"):
        read(path)


@pytest.mark.parametrize("format", FORMATS)
def test_members_are_read_whatever_the_packing_and_the_name(tmp_path, format):
    content = write(tmp_path / "plain.nc", format)
    members = {"notes.json": b"{}", "__MACOSX/._1.nc": b"\0", "1.nc": content, "2": content}
    for n, archive in enumerate([zipped(members), tarred(members), tarred(members, "w")]):
        (path := tmp_path / f"{n}.nc").write_bytes(archive)
        assert [file.member for file in files_in(path)] == ["1.nc", "2"]
        np.testing.assert_equal(by_netcdf(files_in(path)[1])["b"], VALUES)
    for codec in gzip, bz2:
        (path := tmp_path / codec.__name__).write_bytes(codec.compress(content))
        np.testing.assert_equal(by_netcdf(path)["b"], VALUES)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda _: b"", "expected netCDF, but found an empty file"),
        (lambda _: b"<!DOCTYPE html>\n<p>Log in", "found a web page"),
        (lambda _: b"time,ozone\n1,2\n", "found text that begins 'time,ozone'"),
        (lambda _: b"GRIB\0\0", "found GRIB"),
        (lambda nc: bytes(8) + nc[8:], "found the bytes 00 00"),
        (lambda nc: nc[:48] + bytes(len(nc) - 48), "damaged, or not laid out"),
        (lambda _: b"CDF\x01" + b"\x07" * 60, "header is damaged"),
        (lambda nc: zipped({"a.nc": nc})[:-30], "the index that ends a zip"),
        (lambda _: zipped({"a.csv": b"1"}), "in the archive, but found a.csv"),
        (lambda nc: zipped({"b.nc": b"<html>"}), "> b.nc: expected netCDF, but found a web page"),
        (lambda nc: zipped({"a.nc": nc}, 0).replace(b"fixed", b"fixes"), "packing is damaged"),
    ],
)
def test_what_is_not_known_to_be_cut_off_is_not_called_so(tmp_path, spoil, cause):
    path = tmp_path / "a.nc"
    path.write_bytes(spoil(write(path)))
    with pytest.raises(InputError, match=rf"a\.nc.*{cause}") as raised:
        by_netcdf(path)
    assert "cut off" not in str(raised.value)


def test_packed_files_that_are_cut_off_or_too_large(tmp_path, monkeypatch):
    content = write(tmp_path / "plain.nc")
    first_member = 512 + len(content) + -len(content) % 512
    between = tarred({"a.nc": content, "b.nc": content}, "w")[:first_member]
    for n, cut in enumerate([gzip.compress(content)[:-20], zipped({"a": content[:-9]}), between]):
        (path := tmp_path / f"{n}").write_bytes(cut)
        with pytest.raises(InputError, match="cut off"):
            by_netcdf(path)
    monkeypatch.setattr(packed, "_MAX_UNPACKED", 1000)
    (path := tmp_path / "large").write_bytes(bz2.compress(bytes(1_000_000)))
    with pytest.raises(InputError, match="unpack it first"):
        by_netcdf(path)


def test_a_folder_is_no_store(tmp_path):
    (tmp_path / "analysis.zarr").mkdir()
    with pytest.raises(InputError, match=r"found a folder.*did you mean .*analysis\.zarr"):
        by_netcdf(tmp_path)


@pytest.mark.parametrize("number", [524, 37])
def test_a_file_that_hdf5_cannot_lock_is_read(tmp_path, monkeypatch, number):
    """The lock is held, so that HDF5 could not take it by any other way either."""

    def unsupported(*_):
        raise OSError(number, "no locks")

    def refused(source, **options):
        if source == path:
            raise OSError(-101, "NetCDF: HDF error")
        return open_dataset(source, **options)

    write(path := tmp_path / "a.nc")
    open_dataset = xr.open_dataset
    monkeypatch.setattr(xr, "open_dataset", refused)  # also where HDF5's locks are turned off
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="open for writing"):
            by_netcdf(path)
        monkeypatch.setattr(fcntl, "flock", unsupported)
        for read in by_netcdf, by_reader:
            np.testing.assert_equal(read(path)["b"], VALUES)
