"""Moments as fields: values at points, increments, and means over other cells."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from studies.validation import flows
from transport.cells.slots import MEAN
from transport.exceptions import InputError
from transport.grid import Grid, unit_vectors
from transport.initial import read_map
from transport.moments import Tracer
from transport.regrid import means_of_moments

HILL = flows.hill(40, 175, 3)
grids = st.builds(Grid, st.integers(2, 20), st.integers(2, 30))


def test_values_at_points_converge_at_third_order():
    random = np.random.default_rng(0)
    lat, lon = random.uniform(-70, 70, 3000), random.uniform(-180, 180, 3000)
    errors = []
    for grid in Grid(30, 60), Grid(60, 120):
        values = flows.project(grid, HILL, np.float64, 3).column_at(grid.locate(lat, lon))
        errors.append(np.std(values - HILL(unit_vectors(lat, lon))))
    assert np.log2(errors[0] / errors[1]) > 2.8


def test_the_poles_and_the_date_line_are_inside_the_grid():
    places = Grid(6, 8).locate([-90, 90, 0], [-180, 180, 179.99999])
    assert places.j.tolist() == [0, 5, 3]
    assert places.i.tolist() == [0, 0, 7]


def test_a_finer_grid_gets_the_structure_inside_the_cells():
    coarse, fine = Grid(30, 40), Grid(90, 100)
    tracer = flows.project(coarse, lambda p: 1 + HILL(p), np.float64)
    exact = flows.project(fine, lambda p: 1 + HILL(p), np.float64).mean[0]
    assert (
        flows.l2_error(means_of_moments(tracer.column_moments(), coarse, fine), exact, fine) < 2e-4
    )


def test_a_field_of_means_gets_its_slopes_and_curvatures():
    grid = Grid(60, 120)
    exact = flows.project(grid, HILL, np.float64)
    built = Tracer.from_column(grid, exact.mean[0], np.float64)
    for slot in range(MEAN + 1, MEAN + 6):
        ours, theirs = (tracer.cells[0, 5:50, slot] for tracer in (built, exact))
        assert np.std(ours - theirs) < (0.02 if slot < MEAN + 3 else 0.25) * np.std(theirs)


def test_no_increment_makes_ozone_negative():
    tracer = Tracer.from_column(Grid(4, 6), 100.0)
    tracer.add(np.full((4, 6), -500.0))
    np.testing.assert_allclose(tracer.mean, 10, rtol=1e-5)


@given(grids, grids, st.integers(0, 2**32))
def test_means_on_any_grid_conserve_mass_and_are_positive(grid, target, seed):
    moments = np.random.default_rng(seed).normal(size=(grid.nlat, 6, grid.nlon))
    moments[:, 0] = abs(moments[:, 0])
    means = means_of_moments(moments, grid, target)
    assert target.mean(means) == pytest.approx(grid.mean(moments[:, 0]), rel=1e-12)
    assert means.min() > -1e-12


def a_map(lat=None, lon=None, units="DU", per_du=1.0):
    lat = np.arange(90, -91, -1.0) if lat is None else lat
    lon = np.arange(0, 360, 1.0) if lon is None else lon
    values = per_du * (250 + 100 * HILL(unit_vectors(lat[:, None], lon)))
    field = xr.DataArray(values, {"latitude": lat, "longitude": lon}, attrs={"units": units})
    return field.to_dataset(name="total_ozone")


@pytest.mark.parametrize(
    "dataset",
    [
        a_map(),
        a_map().transpose().expand_dims(time=[0]),
        a_map(np.arange(-89.5, 90), np.arange(-180, 181, 1.25)),
        a_map(units="kg m**-2", per_du=2.1415e-5),
        a_map(units="mol m-2", per_du=4.4615e-4),
    ],
)
def test_an_initial_map_is_read_in_any_layout(dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "map.nc")
    grid = Grid(30, 40)
    exact = flows.project(grid, lambda p: 250 + 100 * HILL(p), np.float64).mean[0]
    np.testing.assert_allclose(read_map(tmp_path / "map.nc", grid), exact, atol=0.1)


@pytest.mark.parametrize(
    ("dataset", "cause"),
    [
        (a_map(lat=np.arange(0, 91.0)), "does not cover"),
        (a_map(lon=np.arange(-40, 41.0)), "does not cover"),
        (a_map().where(lambda d: d.latitude < 80), "gaps"),
        (a_map(units="ppmv"), "ppmv"),
        (a_map(per_du=2.1415e-5), "not total ozone"),
        (a_map().rename(total_ozone="wind"), "no variable"),
        (a_map().expand_dims(time=[0, 1]), "2 maps"),
    ],
)
def test_a_bad_initial_map_is_refused(dataset, cause, tmp_path):
    dataset.to_netcdf(tmp_path / "map.nc")
    with pytest.raises(InputError, match=f"map.nc: .*{cause}"):
        read_map(tmp_path / "map.nc", Grid(30, 40))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_of_several_initial_maps_that_of_the_start_is_taken(tmp_path, caplog):
    times = np.array([0, 6, 12, 18], "M8[h]").astype("M8[s]")
    data = (0 * a_map()).expand_dims(time=times) + xr.DataArray([300, 310, 320, 330], dims="time")
    data.to_zarr(store := tmp_path / "maps.zarr")
    assert read_map(store, Grid(6, 8), 6 * 3600) == pytest.approx(310)
    assert not caplog.text
    assert read_map(store, Grid(6, 8), 24 * 3600) == pytest.approx(330)
    assert "that of 1970-01-01T18:00:00 is used" in caplog.text
    with pytest.raises(InputError, match=r"4 maps run from 1970-01-01T00.*starts at 1970-01-03"):
        read_map(store, Grid(6, 8), 48 * 3600)


def test_a_cut_off_classic_netcdf_map_is_refused(tmp_path):
    path = tmp_path / "map.nc"
    dataset = a_map()
    ordered = xr.Dataset(coords=dataset.coords).assign(total_ozone=dataset.total_ozone)
    ordered.to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-20000])
    with pytest.raises(InputError, match=r"map\.nc"):
        read_map(path, Grid(30, 40))


@pytest.mark.parametrize("point", [(np.nan, 0), (-95, 0)])
def test_a_point_that_is_not_on_the_globe_has_no_cell(point):
    with pytest.raises(ValueError, match="not on the globe"):
        Grid(6, 8).locate(*point)
