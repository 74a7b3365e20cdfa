"""The level-2 readers of total columns, on small files in each product's layout."""

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from obsops import readers
from obsops.columns import Columns
from obsops.readers import hdf
from obsops.readers.formats import _toms, cci_column, gome2_column, omdoao3, omps, omto3, s5p_column
from obsops.status import Status
from transport.exceptions import InputError
from transport.times import iso

MOL = 4.4614e-4  # mol m-2 in a DU
AURA_FILL, NETCDF_FILL = -1.2676506e30, 9.96921e36
# 2017-03-01 is 24 years with 6 leap days, and 59 days, after 1993; 10 leap seconds lie between.
TAI93 = (24 * 365 + 6 + 59) * 86400 + 10
OMI = "HDFEOS/SWATHS/OMI Column Amount O3"
DATA, GEO = f"{OMI}/Data Fields", f"{OMI}/Geolocation Fields"
DOAS = "HDFEOS/SWATHS/ColumnAmountO3"
OZONE = np.arange(300, 308, dtype="f4").reshape(2, 4)
DETAILS = "PRODUCT/SUPPORT_DATA/DETAILED_RESULTS"


def write(path, variables):
    """Each variable is an array, or one with its attributes. A group has attributes alone."""
    with h5py.File(path, "w") as file:
        for name, entry in variables.items():
            values, attributes = entry if isinstance(entry, tuple) else (entry, {})
            node = (
                file.require_group(name)
                if values is None
                else file.create_dataset(name, data=values)
            )
            for key, value in attributes.items():
                node.attrs[key] = np.array([value.encode()]) if isinstance(value, str) else value
    return path


def load(path, name):
    names, pieces = zip(*readers.read(path), strict=True)
    assert set(names) == {name}
    return Columns.join(pieces)


@pytest.fixture
def read(tmp_path):
    return lambda name, variables: load(write(tmp_path / "orbit", variables), name)


def without(variables, *ends):
    return {name: entry for name, entry in variables.items() if not name.endswith(ends)}


def swath(data, geo):
    return {
        f"{geo}/Time": TAI93 + np.array([0.5, 2.5]),
        f"{geo}/Latitude": OZONE - 290,
        f"{geo}/Longitude": OZONE - 400,
        f"{geo}/SolarZenithAngle": OZONE - 260,
        f"{geo}/ViewingZenithAngle": OZONE - 280,
        f"{data}/ColumnAmountO3": (OZONE, {"Units": "DU"}),
    }


def toms_file(data=DATA, geo=GEO, ancillary=DATA):
    kernel, prior = [0.5, 0.8] + [1] * 8 + [1.5], [20, 10] + [30] * 8 + [2]
    terrain = np.array([[1013.25, 759.9375, 379.96875, AURA_FILL], [1030] * 4], "f4")
    return swath(data, geo) | {
        f"{data}/QualityFlags": np.zeros((2, 4), "u2"),
        f"{data}/RadiativeCloudFraction": np.full((2, 4), 0.75),
        f"{data}/LayerEfficiency": np.tile(kernel, (2, 4, 1)),
        f"{ancillary}/APrioriLayerO3": np.tile(prior, (2, 4, 1)),
        f"{ancillary}/TerrainPressure": (terrain, {"Units": "hPa"}),
    }


def omps_file():
    return toms_file("ScienceData", "GeolocationData", "AncillaryData")


def doas_file():
    data = f"{DOAS}/Data Fields"
    clouds = np.array([[25, -127, 100, 0]] * 2, "i1")
    return swath(data, f"{DOAS}/Geolocation Fields") | {
        f"{data}/ColumnAmountO3Precision": OZONE / 100,
        f"{data}/ProcessingQualityFlags": np.array([[0, 0, 0, 1], [8192, 0, 0, 0]], "u2"),
        f"{data}/CloudFraction": (clouds, {"ScaleFactor": [0.01], "MissingValue": [-127]}),
        f"{DOAS}/Geolocation Fields/XTrackQualityFlags": np.array([[0] * 4, [0, 1, 0, 0]], "u1"),
    }


def gome2_file(version="3.1", revision="01"):
    time = np.zeros(8, [("Day", "i4"), ("MillisecondOfDay", "i4")])
    time["Day"], time["MillisecondOfDay"] = 21915, 3_600_000 + 1000 * np.arange(8)  # 2010-01-01
    flags = np.array([[1] * 8, [0, 16, 0, 0, 0, 4, 0, 0]], "i4").T
    ozone = np.array([200, 250, 400, 999, 300, 300, 300, 500], "f4")
    return {
        "META_DATA": (None, {"ProductFormatVersion": version, "Revision": revision}),
        "META_DATA/MainSpecies": np.array([b"NO2", b"O3"]),
        "GEOLOCATION/Time": time,
        "GEOLOCATION/LatitudeCentre": OZONE.ravel() - 290,
        "GEOLOCATION/LongitudeCentre": OZONE.ravel(),
        "GEOLOCATION/SolarZenithAngleCentre": OZONE.ravel() - 260,
        "GEOLOCATION/LineOfSightZenithAngleCentre": OZONE.ravel() - 280,
        "GEOLOCATION/IndexInScan": np.array([0, 1, 2, 2, 3, 0, 0, 0], "i4"),
        "GEOLOCATION/SubpixelInScan": np.array([1, 9, 17, 18, 25, 2, 3, 4], "i4"),
        "TOTAL_COLUMNS/O3": (ozone, {"FillValue": [999.0]}),
        "TOTAL_COLUMNS/O3_Error": np.full(8, 2, "f4"),
        "CLOUD_PROPERTIES/CloudFraction": np.arange(8) / 8,
        "DETAILED_RESULTS/QualityFlags": flags,
        "DETAILED_RESULTS/O3/O3_Volcano_Flag": np.array([0, 0, 0, 0, 0, 0, 1, 0], "i4"),
    }


def s5p_file():
    ozone = MOL * OZONE[None]
    ozone[0, 1, 3] = NETCDF_FILL
    edges = np.tile([1e5, 5e4, 1e4, 10], (1, 2, 4, 1))
    edges[0, 0, 1], edges[0, 0, 2] = [4e4, 4e4, 1e4, 10], [4e4, 1e4, 10, NETCDF_FILL]
    prior = MOL * np.tile([20.0, 50, 230], (1, 2, 4, 1))
    prior[0, 0, 2] = 50 * MOL, 230 * MOL, NETCDF_FILL
    qa = np.array([[[100, 51, 100, 50], [255, 0, 100, 100]]], "u1")
    return {
        "PRODUCT/time": np.array([3652 * 86400], "i4"),  # 2020-01-01
        "PRODUCT/delta_time": np.array([[60_000, 61_080]], "i4"),
        "PRODUCT/latitude": OZONE[None] - 290,
        "PRODUCT/longitude": OZONE[None] - 400,
        "PRODUCT/qa_value": (qa, {"scale_factor": np.float32(0.01)}),
        "PRODUCT/ozone_total_vertical_column": (ozone, {"units": "mol m-2"}),
        "PRODUCT/ozone_total_vertical_column_precision": np.full((1, 2, 4), 2 * MOL),
        "PRODUCT/SUPPORT_DATA/GEOLOCATIONS/solar_zenith_angle": OZONE[None] - 260,
        "PRODUCT/SUPPORT_DATA/GEOLOCATIONS/viewing_zenith_angle": OZONE[None] - 280,
        "PRODUCT/SUPPORT_DATA/INPUT_DATA/cloud_fraction_crb": np.full((1, 2, 4), 0.25),
        f"{DETAILS}/averaging_kernel": np.tile([0.5, 0.9, 1], (1, 2, 4, 1)),
        f"{DETAILS}/ozone_profile_apriori": prior,
        f"{DETAILS}/pressure_grid": edges,
        f"{DETAILS}/ozone_effective_temperature": np.array([[[270.0] + [220] * 3] * 2]),
    }


def cci_file(layers_first=False, unit="DU", pressure="Pa"):
    size, pa = {"DU": 1, "mol.m-2": MOL}[unit], {"Pa": 1, "hPa": 100}[pressure]
    n = np.arange(8.0)
    variables = {
        "time": (3653.5 + n / 86400, {"units": "Days since 1995-1-1 00:00:00"}),  # 2005-01-01
        "latitude": (10 + n, {}),
        "longitude": (20 + n, {}),
        "viewing_zenith_angle": (n - 4, {}),
        "pixel_number": (n.astype("i4") % 4, {}),
        "total_ozone_column": (np.where(n == 2, NETCDF_FILL, size * (300 + n)), {"units": unit}),
        "total_ozone_column_random_error": (size * (1 + n), {"units": unit}),
        "averaging_kernels": (np.c_[n / 10, np.ones(8), np.ones(8)], {}),
        "apriori_ozone_profile": (size * np.tile([20.0, 50, 230], (8, 1)), {"units": unit}),
        "atmosphere_pressure_grid": (np.outer(1e5 - n, [1, 0.5, 0.1, 0]) / pa, {"units": pressure}),
    }
    if layers_first:
        return {k: (v.T.reshape(*v.shape[1:], 2, 4), a) for k, (v, a) in variables.items()}
    return variables


PRODUCTS = {
    "omto3": toms_file,
    "omps-nmto3": omps_file,
    "omdoao3": doas_file,
    "gome2-column": gome2_file,
    "s5p-column": s5p_file,
    "cci-column": lambda: cci_file(layers_first=True),
}


def clock(columns):
    return [iso(time)[:19] for time in columns.time]


@pytest.mark.parametrize("name", ["omto3", "omps-nmto3"])
def test_toms_pixels_and_layers(read, name):
    columns = read(name, PRODUCTS[name]())
    assert clock(columns) == ["2017-03-01T00:00:00"] * 4 + ["2017-03-01T00:00:02"] * 4
    fields = "total_ozone", "lat", "lon", "sza", "vza", "pixel", "cloud_fraction"
    assert [getattr(columns, field)[6] for field in fields] == [306, 16, -94, 46, 26, 2, 0.75]
    assert_allclose(columns.top[0, [0, 1, 9, 10]], [50662.5, 25331.25, 98.950, 0], rtol=1e-5)
    assert_allclose(columns.bottom[:5, 0], [101325, 75993.75, np.nan, 101325, 103000])
    assert_allclose(columns.bottom[2, 1], 37996.875)
    # The ground takes half of the first layer, then all of it and half of the second.
    assert_allclose(columns.offset[:5], [10 + 2 - 1, 5 + 2 - 1, 1 - 1, 11, 11], atol=1e-5)
    assert not columns.fault.any()


@pytest.mark.parametrize(
    ("path", "values", "kept"),
    [
        (f"{DATA}/QualityFlags", [0, 1, 2, 8, 64, 128, 256, 512], [0, 1, 5]),
        (f"{DATA}/QualityFlags", [0, *(1 << bit for bit in range(10, 16)), 129], [0, 7]),
        (f"{DATA}/AlgorithmFlags", [0, 1, 2, 3, 10, 11, 12, 13], [1, 2, 5, 6]),
        (f"{GEO}/XTrackQualityFlags", [0, 1, 2, 3, 4, 16, 255, 0], [0, 7]),
        (f"{DATA}/ColumnAmountO3", [49, 50, 700, 701, AURA_FILL, np.nan, 0, 300], [1, 2, 7]),
        (f"{GEO}/Latitude", [AURA_FILL, 11, 12, 13, 14, 15, 16, 91], [1, 2, 3, 4, 5, 6]),
    ],
)
def test_omto3_screening(read, path, values, kept):
    assert list(read("omto3", toms_file() | {path: np.reshape(values, (2, 4))}).lat - 10) == kept


def test_unset_row_flags_pass_only_before_the_anomaly(read, caplog):
    times = {f"{GEO}/Time": np.array([13 * 365 + 3, 15 * 365 + 3]) * 86400.0 + 6}
    flags = {f"{GEO}/XTrackQualityFlags": np.full((2, 4), 255, "u1")}
    assert clock(read("omto3", toms_file() | times | flags)) == ["2006-01-01T00:00:00"] * 4
    assert "XTrackQualityFlags are unset are left out" in caplog.text


def test_missing_kernel_value_is_a_fault(read):
    variables = toms_file()
    variables[f"{DATA}/LayerEfficiency"][0, 1, 5] = AURA_FILL
    assert list(read("omto3", variables).fault[:3]) == [0, Status.KERNEL_OR_PRIOR_NOT_FINITE, 0]


def test_omps_flags_and_layer_order(read):
    variables = omps_file()
    variables["ScienceData/QualityFlags"] = np.array([[0, 1, 2, 8], [128, 130, 16, 1024]])
    upward = read("omps-nmto3", variables | {"DimPressureLevel": np.arange(1, 12)})
    assert list(upward.total_ozone) == [300, 301, 304]
    for name in "ScienceData/LayerEfficiency", "AncillaryData/APrioriLayerO3":
        variables[name] = variables[name][..., ::-1]
    downward = read("omps-nmto3", variables | {"DimPressureLevel": 0.99 * 2 ** np.arange(11)})
    assert upward.records().tobytes() == downward.records().tobytes()


@pytest.mark.parametrize("name", ["omto3", "omps-nmto3"])
def test_layers_that_begin_at_the_top_unannounced_are_refused(read, name):
    variables = PRODUCTS[name]()
    prior = next(path for path in variables if path.endswith("APrioriLayerO3"))
    variables[prior] = np.tile([1.4, 3.4, 11, 24, 45, 67, 70, 45, 23, 12, 16], (2, 4, 1))
    with pytest.raises(InputError, match="upside down"):
        read(name, variables)


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("omto3", "AlgorithmFlags"),
        ("omdoao3", "Precision"),
        ("gome2-column", "IndexInScan"),
        ("cci-column", "_flags"),
    ],
)
def test_absent_flags_get_a_notice(read, caplog, name, flag):
    read(name, without(PRODUCTS[name](), flag))
    assert any(flag in text and "not screened" in text for text in caplog.messages)


def test_undeclared_integer_fill_values(read):
    delay = {"PRODUCT/delta_time": np.array([[-2147483647, 61_080]], "i4")}
    assert clock(read("s5p-column", s5p_file() | delay)) == ["2020-01-01T00:01:01"]
    pixels = {"pixel_number": np.array([-32767, 0, 1, 2, 3, 0, 1, 2], "i2")}
    assert np.isnan(read("cci-column", cci_file() | pixels).pixel[0])


@pytest.mark.parametrize("first", [0, 1])
def test_cci_pixels_that_may_count_from_one(read, caplog, first):
    assert read("cci-column", cci_file() | {"pixel_number": first + np.arange(8)}).pixel[0] == first
    assert ("pixel_number is never 0" in caplog.text) == bool(first)


def test_omdoao3(read, caplog):
    columns = read("omdoao3", doas_file())
    assert list(columns.total_ozone) == [300, 301, 302, 306, 307]
    assert_allclose(columns.error, [3, 3.01, 3.02, 3.06, 3.07], rtol=1e-6)
    assert_allclose(columns.cloud_fraction, [0.25, np.nan, 1, 1, 0])
    assert not caplog.text


@pytest.mark.parametrize("bit", range(16))
def test_omdoao3_keeps_the_flags_that_van_der_a_keeps(read, bit):
    flags = {f"{DOAS}/Data Fields/ProcessingQualityFlags": np.full((2, 4), 1 << bit, "u2")}
    assert len(read("omdoao3", doas_file() | flags)) == 7 * (bit in (5, 6, 8, 10, 12, 14, 15))


def test_omdoao3_errors_above_10_du_are_left_out(read):
    errors = {f"{DOAS}/Data Fields/ColumnAmountO3Precision": np.array([[10, 10.1, 3, 3]] * 2)}
    assert list(read("omdoao3", doas_file() | errors).total_ozone) == [300, 302, 306, 307]


@pytest.mark.parametrize(
    ("variables", "attributes"),
    [
        ({"PRODUCT/ozone": OZONE}, {"ShortName": "OMDOAO3"}),
        ({"PRODUCT/ozone": OZONE}, {"id": "OMI-Aura_L2-OMDOAO3_2020m0101t0100-o82000_v004"}),
        (s5p_file(), {"sensor": "OMI"}),
    ],
)
def test_omdoao3_in_netcdf_is_refused_by_name(read, variables, attributes):
    with pytest.raises(InputError, match=r"OMDOAO3 in netCDF, as version 004 .* use version 003"):
        read("omdoao3", variables | {"/": (None, attributes)})


def test_tropomi_is_not_omi(read):
    assert len(read("s5p-column", s5p_file() | {"/": (None, {"sensor": "TROPOMI"})})) == 4


def test_gome2_pixels(read):
    columns = read("gome2-column", gome2_file())
    assert list(columns.total_ozone) == [200, 250, 400, 500]
    assert clock(columns) == [f"2010-01-01T01:00:0{second}" for second in (0, 1, 2, 7)]
    fields = "lat", "lon", "sza", "vza", "pixel", "cloud_fraction"
    assert [getattr(columns, field)[2] for field in fields] == [12, -58, 42, 22, 17, 0.25]
    assert list(read("gome2-column", gome2_file(revision="00")).pixel) == [0, 8, 16, 3]


@pytest.mark.parametrize(
    ("version", "unit", "error"),
    [("2.0", {}, 4), ("3.1", {}, 2), ("3.1", {"Unit": "%"}, 4), ("?", {}, np.nan)],
)
def test_gome2_error(read, version, unit, error):
    variables = gome2_file(version) | {"TOTAL_COLUMNS/O3_Error": (np.full(8, 2.0), unit)}
    assert_allclose(read("gome2-column", variables).error[0], error)


@pytest.mark.parametrize("delay", [[[60_000, 61_080]], [[[60_000] * 4, [61_080] * 4]]])
def test_s5p(read, delay):
    columns = read("s5p-column", s5p_file() | {"PRODUCT/delta_time": np.array(delay)})
    assert_allclose(columns.total_ozone, [300, 301, 302, 306], rtol=1e-4)
    assert_allclose(columns.error, 2, rtol=1e-4)
    assert clock(columns) == ["2020-01-01T00:01:00"] * 3 + ["2020-01-01T00:01:01"]
    fields = "lat", "lon", "sza", "vza", "pixel", "cloud_fraction"
    assert [getattr(columns, field)[3] for field in fields] == [16, -94, 46, 26, 2, 0.25]
    # The second and third pixels lack the lowest layer, in the newer and the older way.
    assert_allclose(columns.bottom[:3], [[1e5, 5e4, 1e4], [np.nan, 4e4, 1e4], [4e4, 1e4, np.nan]])
    assert_allclose(columns.kernel[:3], [[0.5, 0.9, 1], [0, 0.9, 1], [0.9, 1, 0]])
    assert_allclose(columns.offset, [15, 5, 5, 15], rtol=1e-4)


@pytest.mark.parametrize(("version", "first"), [("1.1.7", 11), ("01.01.07", 11), ("02.04.01", 10)])
def test_s5p_limits_apply_to_the_first_processor(read, version, first):
    variables = s5p_file() | {"/": (None, {"processor_version": version})}
    assert read("s5p-column", variables).lat[0] == first


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("layout", [(False, "DU", "Pa"), (True, "mol.m-2", "hPa")])
def test_cci(tmp_path, caplog, layout, stated):
    kind = "NETCDF4" if layout[0] else "NETCDF3_CLASSIC"
    with netCDF4.Dataset(tmp_path / "orbit", "w", format=kind) as file:
        for size in 2, 3, 4, 8:
            file.createDimension(f"n{size}", size)
        for name, (values, attributes) in cci_file(*layout).items():
            variable = file.createVariable(name, values.dtype, [f"n{n}" for n in values.shape])
            variable.setncatts(attributes if stated else {})
            variable[:] = values
    columns, n = load(tmp_path / "orbit", "cci-column"), np.array([0, 1, 3, 4, 5, 6, 7])
    assert clock(columns) == [f"2005-01-01T12:00:0{second}" for second in n]
    assert_allclose([columns.total_ozone, columns.error], [300 + n, 1 + n], rtol=1e-4)
    assert_allclose([columns.vza, columns.pixel, columns.lon], [abs(n - 4), n % 4, 20 + n])
    assert_allclose(columns.bottom[:, 0], 1e5 - n)
    assert_allclose(columns.offset, 20 - 2 * n, rtol=1e-4)
    assert ("has no units" in caplog.text) != stated


def test_cci_flags(read):
    flags = {"processing_flags": [0, 22, 0, 0, 0, 0, 0, 0], "convergence_flag": [1] * 4 + [0] * 4}
    assert list(read("cci-column", cci_file() | flags).total_ozone) == [300, 303]


@pytest.mark.parametrize("name", PRODUCTS)
def test_blocks_change_nothing(read, tmp_path, monkeypatch, name):
    whole = read(name, PRODUCTS[name]())
    for module in _toms, cci_column, gome2_column, s5p_column:
        monkeypatch.setattr(module, "BLOCK", 3)
    pieces = [piece for _, piece in readers.read(tmp_path / "orbit")]
    assert len(pieces) > 1
    assert Columns.join(pieces).records().tobytes() == whole.records().tobytes()


@pytest.mark.parametrize("name", PRODUCTS)
def test_angles_clouds_errors_and_kernels_are_optional(read, name):
    extras = "Angle", "AngleCentre", "angle", "Fraction", "crb", "recision", "rror", "Efficiency"
    bare = read(name, without(PRODUCTS[name](), *extras, "kernel", "kernels"))
    assert list(bare.total_ozone) == list(read(name, PRODUCTS[name]()).total_ozone)
    assert np.isnan([bare.sza, bare.vza, bare.cloud_fraction, bare.error]).all()
    assert bare.kernel.shape[1] == 0


@pytest.mark.parametrize(
    ("name", "prior"),
    [("omto3", "LayerO3"), ("s5p-column", "apriori"), ("cci-column", "ozone_profile")],
)
def test_kernel_without_prior_is_dropped_with_a_notice(read, caplog, name, prior):
    assert read(name, without(PRODUCTS[name](), prior)).kernel.shape[1] == 0
    assert "is not used" in caplog.text


def test_orbit_without_good_pixels(read):
    assert len(read("omto3", toms_file() | {f"{DATA}/QualityFlags": np.full((2, 4), 7)})) == 0


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("omto3", {f"{DATA}/ColumnAmountO3": (OZONE, {"Units": "ppm"})}, "'ppm' is not a known"),
        ("omto3", {f"{DATA}/TerrainPressure": np.ones((2, 4))}, "wrong units"),
        ("omto3", {f"{GEO}/Time": np.ones(4)}, "a Time for each scan"),
        ("omto3", {f"{GEO}/Latitude": np.ones((2, 1))}, "differ in shape"),
        ("s5p-column", {f"{DETAILS}/pressure_grid": np.ones((1, 2, 4, 3))}, "differ in shape"),
        ("gome2-column", {"META_DATA/MainSpecies": np.array([b"NO2", b"BrO"])}, "not among"),
        ("gome2-column", {"TOTAL_COLUMNS/O3_Error": (np.ones(8), {"Unit": "K"})}, "'K' is not"),
        ("cci-column", {"time": (np.ones(8), {"units": "hours since 1995-01-01"})}, "not days"),
        ("cci-column", {"time": np.ones(4)}, "time is not given for each"),
        ("cci-column", {"averaging_kernels": np.ones((3, 8))}, "kernels is not given for each"),
    ],
)
def test_refusals(read, name, change, cause):
    with pytest.raises(InputError, match=cause):
        read(name, PRODUCTS[name]() | change)


@pytest.mark.parametrize("name", [name for name in PRODUCTS if name != "cci-column"])
def test_quality_flags_are_required(read, name):
    with pytest.raises(InputError, match=r"no .*(QualityFlags|qa_value)"):
        read(name, without(PRODUCTS[name](), "QualityFlags", "qa_value"))


@pytest.mark.parametrize(
    "variables",
    [
        {"HDFEOS/GRIDS/OMI Column Amount O3/Data Fields/ColumnAmountO3": OZONE},
        {"HDFEOS/SWATHS/OMI Total Column Amount SO2/Data Fields/ColumnAmountO3": OZONE},
        omps_file() | {"ScienceData/ColumnAmountSO2": OZONE},
        {"total_ozone_column": OZONE, "latitude": OZONE[:, 0], "longitude": OZONE[0]},
        {"PRODUCT/ozone_profile": OZONE, "PRODUCT/ozone_total_column": OZONE},
        without(gome2_file(), "TOTAL_COLUMNS/O3"),
    ],
)
def test_other_products_are_not_claimed(tmp_path, variables):
    with write(tmp_path / "other", variables).open("rb") as stream, hdf.opened(stream) as file:
        modules = omto3, omdoao3, omps, cci_column, gome2_column, s5p_column
        assert not [module.NAME for module in modules if module.recognises(file)]
