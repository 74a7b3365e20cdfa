"""Any CF netCDF of total ozone as observations."""

import numpy as np
import pytest
import xarray as xr

from obsops import readers
from obsops.columns import Columns
from transport.exceptions import InputError
from transport.times import DAY, HOUR

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
HOURS = {"units": "hours since 1970-01-01"}


@pytest.fixture(params=["NETCDF3_64BIT", "NETCDF4"])
def load(request, tmp_path):
    def rows(data):
        """Hours, latitude, longitude, ozone and error, in order of the ozone."""
        data.to_netcdf(tmp_path / "a.nc", format=request.param, engine="netcdf4")
        names, pieces = zip(*readers.read(tmp_path / "a.nc"), strict=True)
        assert set(names) == {"cf-netcdf"}
        found = Columns.join(pieces)
        table = np.c_[found.time / HOUR, found.lat, found.lon, found.total_ozone, found.error]
        return table[np.argsort(found.total_ozone)].round(2)

    return rows


def grid(hours, **attrs):
    ozone = 300.0 + np.arange(4 * len(hours)).reshape(-1, 2, 2)
    coords = {"t": ("t", hours, HOURS), "y": ("y", [10, -10], NORTH), "x": ("x", [0, 270], EAST)}
    return xr.Dataset({"toz": (("t", "y", "x"), ozone, {"units": "DU"} | attrs)}, coords)


def bounded(data, hours):
    data.t.attrs["bounds"] = "ends"
    return data.assign(ends=(("t", "two"), data.t.to_numpy()[:, None] + [-hours / 2, hours / 2]))


def stations(hours, **attrs):
    data = grid(hours, **attrs).isel(y=0, drop=True).drop_vars("x")
    return data.assign_coords(lat=("x", [10, 20], NORTH), lon=("x", [0, -90], EAST))


def test_a_grid_of_snapshots_with_errors_gaps_and_other_units(load):
    data = grid([3.0], cell_methods="time: point")
    data["toz"] = (data.toz / 1e5).assign_attrs(data.toz.attrs, units="m", valid_max=302.5e-5)
    data["toz_error"] = data.toz.dims, np.full(data.toz.shape, 5.0), {"units": "DU"}
    data.toz[0, 0, 0] = np.nan
    expected = [[3, 10, -90, 301, 5], [3, -10, 0, 302, 5]]
    np.testing.assert_equal(load(data.transpose("x", "t", "y")), expected)


@pytest.mark.parametrize(
    ("data", "hours"),
    [
        (grid([0, 6]), [0, 0]),
        (grid([0, 24]), [12, 18]),
        (grid([0]).assign_attrs(time_coverage_resolution="P1D"), [12, 18]),
        (bounded(grid([12]), 24), [12, 18]),
        (bounded(grid([12], cell_methods="time: mean"), 24), [12, 12]),
        (bounded(grid([3], cell_methods="time: mean"), 6), [3, 3]),
        (stations([9, 34]), [9, 9]),
        (stations([0, 24]), [12, 18]),
        (stations([0, 24], cell_methods="time: point"), [0, 0]),
        (bounded(stations([12], cell_methods="time: mean"), 24), [12, 18]),
    ],
)
def test_the_times_at_greenwich_and_at_90_west(load, data, hours):
    assert load(data)[:2, 0].tolist() == hours


@pytest.mark.parametrize("layout", [grid, stations])
def test_monthly_means_are_refused(load, layout):
    month = 31 * DAY / HOUR
    for data in (
        layout([0, month]),
        layout([0], cell_methods="time: mean"),
        bounded(layout([month / 2]), month),
        layout([0]).assign_attrs(time_coverage_resolution="P1M"),
    ):
        with pytest.raises(InputError, match=r"a\.nc: .*monthly means"):
            load(data)


def test_a_grid_with_a_time_for_each_cell(load):
    data = grid([0]).assign(seen=(("y", "x"), [[1, 2], [np.nan, 4]], HOURS))
    assert load(data)[:, [0, 3]].tolist() == [[1, 300], [2, 301], [4, 303]]


def test_points_swaths_and_ragged_stations_give_the_same_rows(load):
    name = {"standard_name": "atmosphere_mole_content_of_ozone", "units": "DU"}
    ozone, time = ("obs", [300.0, 301, 302, 303], name), ("obs", [1, 1, 2, 2], HOURS)
    base = xr.Dataset({"column": ozone, "when": time})
    places = {"lat": ("site", [5, 6], NORTH), "lon": ("site", [7, 8], EAST)}
    swath = xr.Dataset(
        {"column": (("scan", "row"), [[300.0, 301], [302, 303]], name)},
        {"when": ("scan", [1, 2], HOURS), "lon": (("scan", "row"), [[7, 7], [7, 8]], EAST)},
    ).assign(lat=(("scan", "row"), [[5, 5], [5, 6]], NORTH), sat_lat=("scan", [0, 0], NORTH))
    for data in (
        base.assign(lat=("obs", [5, 5, 5, 6], NORTH), lon=("obs", [7, 7, 7, 8], EAST)),
        base.assign(**places, size=("site", [3, 1], {"sample_dimension": "obs"})),
        base.assign(**places, owner=("obs", [0, 0, 0, 1], {"instance_dimension": "site"})),
        swath,
    ):
        expected = [[1, 5, 7, 300], [1, 5, 7, 301], [2, 5, 7, 302], [2, 6, 8, 303]]
        assert load(data)[:, :4].tolist() == expected


def test_forecast_steps_and_versions(load):
    data = grid([0, 24]).expand_dims(step=[0, 6], expver=[1])
    data.step.attrs["units"] = "hours"
    assert sorted(set(load(data)[:, 0])) == [0, 6, 24, 30]


def test_flags_are_named(load, caplog):
    data = grid([0, 6])
    load(data.assign(qa_value=(data.toz.dims, np.ones(data.toz.shape))))
    assert "not screened by qa_value" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (grid([0, 6]).expand_dims(member=[1, 2]), "2 values along member"),
        (stations([0, 6]).expand_dims(member=[1, 2]), "2 values along member"),
        (grid([0, 6]).rename(toz="o3"), "may be o3"),
        (grid([0, 6]).mean("x", keep_attrs=True), "no longitude"),
        (grid([0, 6], units="ppm"), "ppm"),
        (grid([0, 6]).assign_coords(y=("y", [0, 170], NORTH)), "170, outside -90 to 90"),
        (stations([0, 6]).drop_vars("t"), "needs a time"),
    ],
)
def test_what_cannot_be_placed_is_refused(load, data, cause):
    with pytest.raises(InputError, match=rf"a\.nc: .*{cause}"):
        load(data)


@pytest.mark.parametrize(
    ("name", "attrs", "cause"),
    [
        ("t", {"units": "hours since 1970-01-01 00:00 UTC+2"}, "time zone 'UTC.2'"),
        ("t", {"units": "hours since 1970-01-01 00:00:00 EST"}, "time zone 'EST'"),
        ("lon", {"units": "degrees_west"}, "give it in degrees_east"),
        ("toz", {"standard_name": "troposphere_mole_content_of_ozone"}, "no variable is named"),
    ],
)
def test_attributes_that_change_the_meaning_are_not_passed_over(load, name, attrs, cause):
    data = stations([3.0, 4.0])
    data[name].attrs |= attrs
    with pytest.raises(InputError, match=cause):
        load(data)


def test_a_prior_is_not_taken_for_the_retrieval_nor_radians_for_degrees(tmp_path):
    data = stations([3.0, 4.0], standard_name="atmosphere_mole_content_of_ozone")
    angle = data.toz.dims, np.full((2, 2), np.pi / 3), {"units": "radians"}
    prior = data.toz.copy(data=np.full((2, 2), 200.0))
    xr.Dataset({"apriori": prior, "retrieved": data.toz, "solar_zenith_angle": angle}).to_netcdf(
        tmp_path / "a.nc"
    )
    found = Columns.join([piece for _, piece in readers.read(tmp_path / "a.nc")])
    assert (found.total_ozone.min(), found.sza[0]) == pytest.approx((300, 60))
