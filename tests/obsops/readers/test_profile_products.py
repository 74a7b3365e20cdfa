"""The nadir profile readers, on files written from a true optimal-estimation retrieval."""

from datetime import UTC, datetime
from types import SimpleNamespace

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from obsops import readers
from obsops.profiles import Profiles
from obsops.readers.formats import _estimation
from obsops.status import Status
from transport.exceptions import InputError

FILL = np.float32(-1.2676506e30)
HPA = np.array([0.3, 0.5, 1, 2, 3, 5, 7, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 990])
SBUV_HPA = np.append(1013.25 * 10 ** (-np.arange(21) / 5), 0)


def utc(*moment):
    return datetime(*moment, tzinfo=UTC).timestamp()


def ppm_at(hpa):
    return 0.04 + 8 * np.exp(-((np.log(hpa / 8) / np.where(hpa > 8, 1.25, 2.2)) ** 2) / 2)


def du_per_ppm(edges):
    return 0.7891 * abs(np.diff(edges))


def prior_du(edges):
    return ppm_at((edges[1:] + edges[:-1]) / 2) * du_per_ppm(edges)


def correlated(sigma, length):
    i = np.arange(len(sigma))
    return np.outer(sigma, sigma) * np.exp(-abs(i[:, None] - i) / length)


def retrieval(prior, spread, noise=0.02, channels=6):
    """In the units of `prior`, from broad weighting functions."""
    height = np.linspace(0, 1, len(prior))
    peaks = np.linspace(0.25, 0.8, channels)[:, None]
    jacobian = np.exp(-(((height - peaks) / 0.12) ** 2)) / prior
    jacobian /= (jacobian @ prior)[:, None]
    information = jacobian.T @ jacobian / noise**2
    total = np.linalg.inv(information + np.linalg.inv(spread))
    kernel = total @ information
    value = prior + kernel @ (0.2 * prior * np.sin(7 * height))
    return SimpleNamespace(prior=prior, spread=spread, value=value, kernel=kernel, total=total)


def fractional(kernel, of):
    return np.diag(1 / of) @ kernel @ np.diag(of)


def each(array, *shape):
    return np.tile(np.float32(array), shape + (1,) * np.ndim(array))


def write(path, variables, **attributes):
    """A variable is an array, or an array and its attributes. None leaves it out."""
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, variable in variables.items():
            if variable is not None:
                data, attrs = variable if isinstance(variable, tuple) else (variable, {})
                file.create_dataset(name, data=data).attrs.update(attrs)
    return path


def read(path, name):
    names, pieces = zip(*readers.read(path), strict=True)
    assert set(names) == {name}
    return Profiles.join(pieces)


def assert_holds(found, true, per_ppm, atol=1e-4, row=0, part=slice(None)):
    """That a row is the linear retrieval `true`, whose unit is 1 / `per_ppm` ppm."""
    assert (found.fault[row], found.optimal[row], found.log[row]) == (0, True, False)
    prior = true.prior / per_ppm
    assert_allclose(found.value[row, part], true.value / per_ppm, rtol=1e-4)
    assert_allclose(found.prior[row, part], prior, rtol=1e-3)
    kernel, covariance = found.kernel[row, part, part], found.covariance[row, part, part]
    assert_allclose(fractional(kernel, prior), fractional(true.kernel, true.prior), atol=atol)
    relative = true.total / np.outer(true.prior, true.prior)
    assert_allclose(covariance / np.outer(prior, prior), relative, atol=atol / 10)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_estimation, "BLOCK", 3)


# OMO3PR

OMI = retrieval(prior_du(HPA), correlated(prior_du(HPA) * np.linspace(0.1, 0.4, 18), 2))
OMI_DATA, OMI_GEO = (f"HDFEOS/SWATHS/O3Profile/{kind} Fields/" for kind in ("Data", "Geolocation"))


def packed(array, step):
    stored = np.round(each(array, 2, 3) / step)
    assert abs(stored).max() < 32767
    return stored.astype(np.int16), {"ScaleFactor": [step], "MissingValue": np.int16([-32767])}


def triangle(ozone, step=1e-5):
    state = 0.01 * np.eye(30)
    state[:18, :18] = ozone
    return packed([state[i, j] for i in range(30) for j in range(i + 1)], step)


def omo3pr(path, edges=HPA, **changes):
    data = {
        "O3": (each(OMI.value, 2, 3), {"Units": "DU", "MissingValue": FILL}),
        "O3Precision": (each(100 * np.sqrt(np.diag(OMI.total)) / OMI.value, 2, 3), {"Units": "%"}),
        "O3Apriori": each(OMI.prior, 2, 3),
        "AveragingKernel": packed(OMI.kernel, 1e-4),
        "CovarianceMatrix": triangle(OMI.total / np.outer(OMI.value, OMI.value)),
        "APrioriCovarianceMatrix": triangle(OMI.spread / np.outer(OMI.prior, OMI.prior)),
    }
    since = utc(2009, 5, 2, 12) - utc(1993, 1, 1) + 7
    place = {"Time": [since, since + 10], "Latitude": each(45, 2, 3), "Longitude": each(5, 2, 3)}
    place |= {"Pressure": each(edges, 2, 3), "ViewingZenithAngle": each([50, 0, 40], 2)}
    variables = {OMI_DATA + k: v for k, v in (data | changes).items()}
    return write(path / "omi.he5", variables | {OMI_GEO + k: v for k, v in place.items()})


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("absolute", [False, True])
def test_omo3pr_kernel_in_du(tmp_path, transposed, absolute):
    changes = {"AveragingKernel": packed(OMI.kernel.T if transposed else OMI.kernel, 1e-4)}
    if absolute:
        changes["CovarianceMatrix"] = each(OMI.total[np.tril_indices(18)], 2, 3)
        changes["APrioriCovarianceMatrix"] = None
    found = read(omo3pr(tmp_path, **changes), "omo3pr")
    assert_holds(found, OMI, du_per_ppm(HPA), atol=0.03, row=5)
    assert list(found.time - utc(2009, 5, 2, 12)) == [0, 0, 0, 10, 10, 10]
    assert_allclose(found.top[0], 100 * HPA[:-1], rtol=1e-6)
    assert_allclose(found.total_ozone, OMI.value.sum(), rtol=1e-6)
    assert_allclose(found.error, np.sqrt(OMI.total.sum()), rtol=0.01)


@pytest.mark.parametrize("transposed", [False, True])
def test_omo3pr_kernel_of_logarithms(tmp_path, caplog, transposed):
    kernel = fractional(OMI.kernel, OMI.value)
    stored = packed(kernel.T if transposed else kernel, 1e-4)
    found = read(omo3pr(tmp_path, AveragingKernel=stored, O3Precision=None), "omo3pr")
    assert found.log.all() and found.optimal.all()
    assert_allclose(found.kernel[0], kernel, atol=1e-4)
    assert_allclose(found.covariance[0], OMI.total / np.outer(OMI.value, OMI.value), atol=1e-5)
    assert "ln(ozone)" in caplog.text


def test_omo3pr_coarsely_packed_kernel_is_still_turned_round(tmp_path):
    found = read(omo3pr(tmp_path, AveragingKernel=packed(OMI.kernel.T, 3e-4)), "omo3pr")
    assert not found.fault.any()
    assert_allclose(fractional(found.kernel[0], 1 / du_per_ppm(HPA)), OMI.kernel, atol=2e-4)


def test_omo3pr_screening(tmp_path, caplog):
    ozone, kernel = each(OMI.value, 2, 3), packed(OMI.kernel, 1e-4)
    ozone[0, 0], kernel[0][1, 1, 4, 4] = FILL, -32767
    path = omo3pr(
        tmp_path,
        O3=ozone,
        AveragingKernel=kernel,
        ReflectanceCostFunction=np.float32([[1, 31, 1], [1, 1, 29]]),
        ProcessingQualityFlags=np.uint16([[0, 0, 0], [4, 0, 0]]),
        MeasurementQualityFlags=np.uint8([1, 0]),
    )
    found = read(path, "omo3pr")
    assert (list(found.pixel), list(found.vza)) == ([1, 2], [0, 40])
    assert list(found.fault) == [Status.KERNEL_OR_PRIOR_NOT_FINITE, 0]
    assert "ProcessingQualityFlags" in caplog.text


def test_omo3pr_without_flags_gets_a_notice(tmp_path, caplog):
    assert len(read(omo3pr(tmp_path), "omo3pr")) == 6
    assert "no ReflectanceCostFunction" in caplog.text
    assert "no ProcessingQualityFlags" in caplog.text


OMI_NOISE = OMI.kernel @ OMI.total / np.outer(OMI.value, OMI.value)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"AveragingKernel": each(np.roll(OMI.kernel, 2, axis=0), 2, 3)}, "no axis order"),
        ({"O3": (each(OMI.value, 2, 3), {"Units": "furlongs"})}, "O3: 'furlongs'"),
        ({"edges": HPA[::-1]}, "opposite orders"),
        ({"CovarianceMatrix": each(1e6 * OMI.total[np.tril_indices(18)], 2, 3)}, "unknown units"),
        (
            {"CovarianceMatrix": each(OMI_NOISE[np.tril_indices(18)], 2, 3), "O3Precision": None},
            "noise alone",
        ),
    ],
)
def test_omo3pr_refusals(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(omo3pr(tmp_path, **changes), "omo3pr")


def test_different_readings_that_fit_equally_are_refused():
    kernels = [OMI.kernel, OMI.kernel.T]
    assert _estimation.choose(kernels, [0.015, 0.001], 0.02, alike=0.05) == 1
    with pytest.raises(InputError, match="several"):
        _estimation.choose(kernels, [0.015, 0.01], 0.02, alike=0.05)


# SBUV

SBUV_PRIOR = prior_du(SBUV_HPA)[:20]
SBUV = retrieval(SBUV_PRIOR, correlated(0.5 * SBUV_PRIOR, 3), noise=0.01)


def sbuv(path, true=SBUV, kernel=None, flags=(0,), atm=1.0, when=(2011, 12, 31), leaps=7):
    n = len(flags)
    variables = {
        "nTimes": np.full(n, utc(*when) + 600 - utc(1993, 1, 1) + leaps),
        "GEOLOCATION_DATA/SecondsInDay": each(600, n),
        "GEOLOCATION_DATA/Latitude": np.arange(n, dtype=np.float32),
        "GEOLOCATION_DATA/Longitude": each(0, n),
        "ANCILLARY_DATA/PressureLevels": (np.float32(SBUV_HPA[:21]), {"units": "hPa"}),
        "ANCILLARY_DATA/TerrainPressure": each(atm, n),
        "ANCILLARY_DATA/ProfileO3APrioriLayer": each([*true.prior, 0.1], n),
        "SCIENCE_DATA/ProfileO3Retrieved": each([*true.value, 0.1], n),
        "SCIENCE_DATA/AveragingKernel": each(true.kernel if kernel is None else kernel, n),
        "SCIENCE_DATA/ProfileTotalO3": each(300, n),
        "SCIENCE_DATA/ProfileTotalO3Error": (each(2, n), {"units": "%"}),
        "SCIENCE_DATA/ProfileO3ErrorFlag": np.int32(flags),
    }
    return write(path / "sbuv.h5", variables, ProfileO3APrioriError=0.5, CorrelationLength=12.0)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("of", [np.ones(20), SBUV.prior, SBUV.value], ids=["DU", "prior", "value"])
def test_sbuv_conventions(tmp_path, of, transposed):
    kernel = fractional(SBUV.kernel, of)
    found = read(sbuv(tmp_path, kernel=kernel.T if transposed else kernel), "sbuv")
    assert_holds(found, SBUV, du_per_ppm(SBUV_HPA)[:20])


def test_sbuv_kernel_summed_from_finer_layers(tmp_path):
    prior = prior_du(np.append(1013.25 * 10 ** (-np.arange(81) / 20), 0))
    fine = retrieval(prior, correlated(0.5 * prior, 12), noise=0.01)
    add = 1.0 * (np.arange(81) // 4 == np.arange(20)[:, None])
    kernel = add @ fine.kernel @ (add * prior).T / (add @ prior)
    true = SimpleNamespace(prior=add @ prior, value=add @ fine.value, kernel=kernel.T)
    found = read(sbuv(tmp_path, true), "sbuv")
    size = du_per_ppm(SBUV_HPA)[:20]
    assert found.fault[0] == 0
    assert_allclose(found.kernel[0], fractional(kernel, size), rtol=1e-4, atol=1e-6)
    ratio = np.sqrt(np.diag(found.covariance[0]) / np.diag(add @ fine.total @ add.T)) * size
    assert ratio.min() > 0.98 and ratio.max() < 1.3


def test_sbuv_over_high_ground(tmp_path):
    edges = np.append(0.55 * 1013.25, SBUV_HPA[2:21])
    true = retrieval(prior_du(edges), correlated(0.5 * prior_du(edges), 3))
    padded = SimpleNamespace(**{name: np.pad(array, (1, 0)) for name, array in vars(true).items()})
    found = read(sbuv(tmp_path, padded, atm=0.55), "sbuv")
    assert np.isnan(found.bottom[0, 0])
    assert_holds(found, true, du_per_ppm(edges), part=slice(1, None))


@pytest.mark.parametrize(("when", "leaps"), [((2011, 12, 31), 7), ((1979, 3, 1), -9)])
def test_sbuv_flags_and_time(tmp_path, when, leaps):
    flags = 1, 101, -2147483647, 0, 10, 12, 216
    found = read(sbuv(tmp_path, flags=flags, when=when, leaps=leaps), "sbuv")
    assert list(found.lat) == [3, 4]
    assert set(found.time) == {utc(*when, 0, 10)}


def test_sbuv_in_a_period_of_lesser_quality_is_kept_with_a_notice(tmp_path, caplog):
    read(sbuv(tmp_path, flags=(0, 10, 102)), "sbuv")
    assert not caplog.text
    found = read(sbuv(tmp_path, flags=(100, 110, 200, 210, 102)), "sbuv")
    assert list(found.lat) == [0, 1, 2, 3]
    assert "profiles of 2011 are from a period of lesser quality" in caplog.text


def test_sbuv_columns_outlive_an_unsettled_kernel(tmp_path, caplog):
    found = read(sbuv(tmp_path, kernel=np.roll(SBUV.kernel, 5, axis=0)), "sbuv")
    assert list(found.fault) == [Status.KERNEL_OR_PRIOR_NOT_FINITE]
    assert 'take = "columns"' in caplog.text
    columns = found.columns()
    assert (columns.fault[0], columns.total_ozone[0], columns.error[0]) == (0, 300, 6)


@pytest.mark.parametrize("absent", [True, False])
def test_sbuv_without_a_kernel_gets_a_notice(tmp_path, caplog, absent):
    path = sbuv(tmp_path, kernel=np.full((20, 20), FILL))
    if absent:
        with h5py.File(path, "r+") as file:
            del file["SCIENCE_DATA/AveragingKernel"]
    assert list(read(path, "sbuv").columns().total_ozone) == [300]
    assert "AveragingKernel" in caplog.text and 'take = "columns"' in caplog.text


def test_sbuv_without_good_profiles_gets_no_notice(tmp_path, caplog):
    assert len(read(sbuv(tmp_path, flags=(2,)), "sbuv")) == 0
    assert not caplog.text


def test_sbuv_levels_in_the_other_order_are_refused(tmp_path):
    path = sbuv(tmp_path)
    with h5py.File(path, "r+") as file:
        file["ANCILLARY_DATA/PressureLevels"][:] = SBUV_HPA[20::-1]
    with pytest.raises(InputError, match="opposite orders"):
        read(path, "sbuv")


# Ozone_cci

LEVELS = HPA[::-1]
AIR = 100 * LEVELS / (1.380649e-23 * np.linspace(280, 210, 19))  # molecules per m³
DENSITY = 1e-6 * AIR * ppm_at(LEVELS)
CCI = retrieval(DENSITY / 1e6, correlated(DENSITY / 1e6 * np.linspace(0.4, 0.1, 19), 2))
CCI_VMR = 1e6 * CCI.value / AIR


def cci(path, kind="NETCDF4", **changes):
    variables = {
        "time": [1.5, 2, 2.5, 3],
        "lat": [10, 20, -999, 40],
        "lon": each(200, 4),
        "scp": [0, 1, 2, 3],
        "spres": each(990, 4),
        "levs": LEVELS,
        "o3_nd": each(CCI.value, 4),
        "o3_vmr": np.float32([CCI_VMR, np.full(19, -999), CCI_VMR, CCI_VMR]),
        "o3_error": each(100 * np.sqrt(np.diag(CCI.total)) / CCI.value, 4),
        "o3_ap": each(1e-6 * ppm_at(LEVELS), 4),
        "ak": each(CCI.kernel, 4),
        "sx": each(CCI.total, 4),
    }
    with netCDF4.Dataset(path / "cci.nc", "w", format=kind) as file:
        file.Data_date = "2008-01-31"
        for size in (4, 19):
            file.createDimension(f"n{size}", size)
        for name, data in (variables | changes).items():
            variable = file.createVariable(name, "f4", [f"n{size}" for size in np.shape(data)])
            variable[:], variable.FillValue = data, np.float32(-999)
    return path / "cci.nc"


@pytest.mark.parametrize(
    ("kind", "kernel"),
    [
        ("NETCDF3_CLASSIC", CCI.kernel),
        ("NETCDF4", CCI.kernel.T),
        ("NETCDF4", fractional(CCI.kernel, AIR)),
    ],
)
def test_cci(tmp_path, kind, kernel):
    found = read(cci(tmp_path, kind, ak=each(kernel, 4)), "cci-profile")
    assert_holds(found, CCI, AIR / 1e12, row=1)
    assert list(found.time) == [utc(2008, 1, 31, 1, 30), utc(2008, 1, 31, 3)]
    assert (list(found.pixel), found.lon[0], found.density[0]) == ([0, 3], -160, False)
    hpa = np.geomspace(1e-4, 990, 5000)
    ppm = np.interp(np.log(hpa), np.log(HPA), 1e6 * CCI_VMR[::-1])
    assert_allclose(found.total_ozone, 0.7891 * np.trapezoid(ppm, hpa), rtol=1e-4)


def test_cci_level_below_the_ground(tmp_path):
    true = retrieval(CCI.prior[1:], CCI.spread[1:, 1:])
    arrays = {"o3_nd": true.value, "o3_vmr": 1e6 * true.value / AIR[1:]}
    arrays |= {"ak": true.kernel, "sx": true.total, "o3_error": np.full(18, -999)}
    arrays = {k: each(np.pad(v, (1, 0), constant_values=-999), 4) for k, v in arrays.items()}
    found = read(cci(tmp_path, spres=each(800, 4), **arrays), "cci-profile")
    assert_holds(found, true, AIR[1:] / 1e12, part=slice(1, None))
    assert np.isnan(found.top[0, 0]) and np.isfinite([found.total_ozone, found.error]).all()


def test_cci_kernel_that_cannot_be_verified(tmp_path, caplog):
    kernel = np.roll(CCI.kernel, 1, axis=0)
    found = read(cci(tmp_path, ak=each(kernel, 4)), "cci-profile")
    assert "taken as stored" in caplog.text and not found.optimal.any()
    assert_allclose(found.kernel[0], fractional(kernel, AIR), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("first", [0, 1])
def test_cci_notices(tmp_path, caplog, first):
    assert read(cci(tmp_path, scp=first + np.arange(4)), "cci-profile").pixel[0] == first
    assert "no quality flag" in caplog.text
    assert ("scp is never 0" in caplog.text) == bool(first)


@pytest.mark.parametrize(
    ("unit", "accepted"),
    [
        ("hours", True),
        ("Hours since 00:00.00hrs on date", True),
        ("hours since 2008-1-31 00:00:00 UTC", True),
        ("hours since 2008-01-01", False),
        ("hours since 2008-01-31 12:00:00", False),
        ("seconds", False),
    ],
)
def test_cci_time_must_count_from_the_date(tmp_path, unit, accepted):
    path = cci(tmp_path)
    with netCDF4.Dataset(path, "r+") as file:
        file["time"].units = unit
    if accepted:
        assert read(path, "cci-profile").time[0] == utc(2008, 1, 31, 1, 30)
    else:
        with pytest.raises(InputError, match="is not hours"):
            read(path, "cci-profile")


# GOME-2

GOME2 = retrieval(np.append(OMI.prior, 0.3), block_diag(OMI.spread, 0.01))  # with the albedo


def gome2(path, index=range(1, 8), axis=-1, kernel=GOME2.kernel, edges=HPA, bad=()):
    """`bad` holds the pixel, the place and the value of flags."""
    flags = np.zeros((7, 32), np.int32)
    flags[:, :2] = 1
    for pixel, place, value in bad:
        flags[pixel, place] = value
    data = {
        "OutputPressureGrid": each(edges, 7),
        "StateRetrieved": each(GOME2.value, 7),
        "Apriori": each(GOME2.prior, 7),
        "AveragingKernel": each(kernel, 7),
        "ErrorCovarianceTotal": each(GOME2.total, 7),
        "QualityProcessing": flags,
    }
    variables = {f"DATA/{name}": np.moveaxis(array, 0, axis) for name, array in data.items()}
    variables |= {
        "GEOLOCATION/Time": np.bytes_(["2016-12-31T23:59:60.250"] * 6 + [""]),
        "GEOLOCATION/LatitudeCenter": each(0, 7),
        "GEOLOCATION/LongitudeCenter": each(0, 7),
        "GEOLOCATION/IndexInScan": index and np.int32(index),
    }
    return write(path / "gome2.h5", variables)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("axis", [0, -1])
def test_gome2(tmp_path, axis, transposed):
    kernel = GOME2.kernel.T if transposed else GOME2.kernel
    bad = (0, 0, -1), (1, 1, 0), (2, 4, 1), (3, 5, 1)
    found = read(gome2(tmp_path, axis=axis, kernel=kernel, bad=bad), "gome2-profile")
    true = SimpleNamespace(**{k: v[(slice(18),) * v.ndim] for k, v in vars(GOME2).items()})
    assert_holds(found, true, du_per_ppm(HPA))
    assert (list(found.pixel), set(found.time)) == ([4, 5], {utc(2017, 1, 1)})
    assert_allclose(found.total_ozone, true.value.sum(), rtol=1e-6)
    assert_allclose(found.error, np.sqrt(true.total.sum()), rtol=1e-4)


@pytest.mark.parametrize(
    ("index", "pixels", "notice"),
    [
        ([1, 2, 23, 24, 25, 32, 1], [0, 1, 22, 23], "count from 1"),
        ([0, 1, 23, 24, 25, 31, 0], [0, 1, 23], "count from 0"),
        ([0, 1, 2, 3, 0, 1, 2], [np.nan] * 6, "back scan is kept"),
        ([1, 2, 24, 25, 100, 192, 1], [np.nan] * 6, "back scan is kept"),
        (None, [np.nan] * 6, "back scan is kept"),
    ],
)
def test_gome2_back_scan(tmp_path, caplog, index, pixels, notice):
    np.testing.assert_equal(read(gome2(tmp_path, index), "gome2-profile").pixel, pixels)
    assert notice in caplog.text


def test_gome2_either_flag_may_tell_of_convergence(tmp_path, caplog):
    assert len(read(gome2(tmp_path, bad=[(0, 0, 0), (0, 1, 0)]), "gome2-profile")) == 5
    assert "QualityProcessing" not in caplog.text
    assert len(read(gome2(tmp_path, bad=[(0, 0, 0)]), "gome2-profile")) == 5
    assert "QualityProcessing" in caplog.text


def test_gome2_pressures_in_the_other_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="opposite orders"):
        read(gome2(tmp_path, edges=HPA[::-1]), "gome2-profile")


# Sentinel-5P

MOLES = DENSITY / 6.02214076e23
S5P = retrieval(MOLES, correlated(MOLES * np.linspace(0.4, 0.1, 19), 2))


def s5p(path, kernel=S5P.kernel, covariance=S5P.total, grid="", unit="mol m-3"):
    results, inputs = "SUPPORT_DATA/DETAILED_RESULTS/", "SUPPORT_DATA/INPUT_DATA/"
    fields = {
        "latitude": 0,
        "longitude": 0,
        "ozone_total_column": 0.13384,
        "ozone_total_column_precision": 0.0013384,
        grid + "pressure": 100 * LEVELS,
        grid + "altitude": 3000 * np.arange(19),
        inputs + "temperature": np.linspace(280, 210, 19),
        inputs + "ozone_profile_apriori": S5P.prior,
        inputs + "cloud_fraction_crb": 0.25,
        results + "averaging_kernel": kernel,
        results + "ozone_profile_error_covariance_matrix": covariance,
    }
    variables = {name: each(field, 1, 2, 3) for name, field in fields.items()} | {
        "time": np.int32([utc(2022, 3, 1) - utc(2010, 1, 1)]),
        "delta_time": np.int32([[60_000, 64_000]]),
        "qa_value": (np.uint8([[[50, 255, 51], [0, 100, 20]]]), {"scale_factor": 0.01}),
        "ozone_profile": (each(S5P.value, 1, 2, 3), {"units": unit}),
        inputs + "ozone_profile_apriori_precision": (
            each(np.sqrt(np.diag(S5P.spread)), 1, 2, 3),
            {"correlation_length": np.float32([6000])},
        ),
    }
    return write(path / "s5p.nc", {f"PRODUCT/{k}": v for k, v in variables.items()})


@pytest.mark.parametrize(
    ("kernel", "grid"),
    [
        (S5P.kernel, ""),
        (S5P.kernel.T, "SUPPORT_DATA/INPUT_DATA/"),
        (fractional(S5P.kernel, S5P.value), ""),
    ],
)
def test_s5p(tmp_path, kernel, grid):
    found = read(s5p(tmp_path, kernel, grid=grid), "s5p-profile")
    assert_holds(found, S5P, 1e-6 * AIR / 6.02214076e23)
    assert list(found.time) == [utc(2022, 3, 1, 0, 1), utc(2022, 3, 1, 0, 1, 4)]
    assert (list(found.pixel), found.cloud_fraction[0]) == ([2, 1], 0.25)
    assert_allclose([found.total_ozone[0], found.error[0]], [300, 3], rtol=1e-4)


def test_s5p_refusals(tmp_path):
    with pytest.raises(InputError, match="noise alone"):
        read(s5p(tmp_path, covariance=S5P.kernel @ S5P.total), "s5p-profile")
    with pytest.raises(InputError, match="ozone_profile: 'DU'"):
        read(s5p(tmp_path, unit="DU"), "s5p-profile")


def test_files_without_a_good_profile(tmp_path):
    path = s5p(tmp_path)
    with h5py.File(path, "r+") as file:
        file["PRODUCT/qa_value"][...] = 0
    assert len(read(path, "s5p-profile")) == 0
    assert len(read(cci(tmp_path, lat=each(-999, 4)), "cci-profile")) == 0
