"""Meteorology from files. The made-up ones copy the layouts of the providers' real files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from studies.validation import flows, weather
from transport.cells.slots import MEAN
from transport.exceptions import InputError
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, MEAN_SURFACE_PRESSURE, Levels
from transport.meteorology.balance import divergence, flow_with_divergence
from transport.meteorology.files import averaging
from transport.meteorology.files.source import Files
from transport.meteorology.given import Given
from transport.meteorology.layered import Layered
from transport.moments import Tracer
from transport.times import DAY, HOUR, STEP

GRID, LEVELS = Grid(12, 18), Levels.subset(8)
HPA = np.array([1000.0, 700, 300, 100, 30, 10, 1])


def era5(hpa=HPA):
    """A day in the new CDS's layout. Every field is linear in pressure."""
    time = np.arange(0, 25, 6).astype("M8[h]").astype("M8[ns]")
    axes = {"valid_time": time, "pressure_level": ("pressure_level", hpa, {"units": "hPa"})}
    data = xr.Dataset(coords=axes | {"latitude": np.arange(90.0, -91, -5)})
    data["longitude"] = np.arange(0.0, 360, 5)
    cosine, lam = np.cos(np.radians(data.latitude)), np.radians(data.longitude)
    hours, p = data.valid_time.astype(float) / 3.6e12, data.pressure_level
    blank = 0 * hours * p * cosine * lam
    data["u"] = blank + (30 - p / 50) * cosine + 5 * cosine * np.sin(lam)
    data["v"] = blank + (4 + hours / 6) * cosine * np.cos(2 * lam)
    data["t"] = blank + 200 + p / 12 + 10 * cosine * np.sin(lam)
    data["sp"] = 1e5 + hours * 20 * (1 + cosine * np.cos(lam))
    for name, units in {"u": "m s**-1", "v": "m s**-1", "t": "K", "sp": "Pa"}.items():
        data[name].attrs = {"units": units}
    return data


def source(folder, *datasets, span=(0, DAY), **options):
    folder.mkdir(exist_ok=True)
    for number, dataset in enumerate(datasets):
        dataset.to_netcdf(folder / f"{number}.nc", **options)
    return Files(sorted(folder.iterdir()), GRID, LEVELS, span, "f8")


def assert_alike(a, b, tolerance=1e-5):
    for name, array in vars(a).items():
        np.testing.assert_allclose(getattr(b, name), array, atol=tolerance * abs(array).max())


def old_cds(data):
    """Packed, with final and preliminary data each missing where the other is."""
    data = data.rename(valid_time="time", pressure_level="level")
    early = data.time < data.time[2]
    data = xr.concat([data.where(early), data.where(~early)], "expver")
    for field in data.data_vars.values():
        low, high = float(field.min()), float(field.max())
        field.encoding = {"dtype": "int16", "_FillValue": -32767, "add_offset": (low + high) / 2}
        field.encoding["scale_factor"] = (high - low) / 65000
    return [data]


def merra2(data):
    data = data.rename(u="U", v="V", t="T", sp="PS", latitude="lat", longitude="lon")
    data = data.rename(valid_time="time", pressure_level="lev")
    data = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby(["lat", "lon"])
    return [data.isel(time=[n]) for n in range(5)]


def ncep(data):
    data = data.assign(sp=data.sp / 100).rename(u="uwnd", v="vwnd", t="air", sp="pres")
    return [data[[name]] for name in data.data_vars]


def in_pascals_and_turned(data):
    data = data.assign_coords(pressure_level=("pressure_level", 100 * HPA, {"units": "Pa"}))
    return [data.isel(pressure_level=slice(None, None, -1)).transpose()]


def standard_names(data):
    for name, meaning in {"u": "eastward_wind", "v": "northward_wind"}.items():
        data[name].attrs["standard_name"] = meaning
    data.t.attrs["standard_name"] = "air_temperature"
    data.sp.attrs["standard_name"] = "surface_air_pressure"
    data["gust"] = data.u.isel(pressure_level=0, drop=True)
    return [data.rename(u="a", v="b", t="c", sp="d", valid_time="when", pressure_level="z")]


def jra55(data):
    data.latitude.attrs["units"], data.longitude.attrs["units"] = "degrees_north", "degrees_east"
    data = data.rename(u="UGRD_GDS0_ISBL", v="VGRD_GDS0_ISBL", t="TMP_GDS0_ISBL")
    data = data.rename(sp="PRES_GDS0_SFC", latitude="g0_lat_2", longitude="g0_lon_3")
    return [data.rename(valid_time="initial_time0_hours", pressure_level="lv_ISBL1")]


def jra3q(data):
    names = {"u": "ugrd-pres", "v": "vgrd-pres", "t": "tmp-pres", "sp": "pres-sfc"}
    return [data[[k]].rename({k: f"{name}-an-ll125"}) for k, name in names.items()]


def forecasts(data):
    """From 0, 12 and 24 hours. The longest step overlaps the next start, and is wrong."""
    data = data.reindex(valid_time=np.arange(0, 37, 6).astype("M8[h]"), method="ffill")
    steps = xr.DataArray([0, 6, 12], dims="step", attrs={"units": "hours"})
    runs = [
        data.isel(valid_time=slice(n, n + 3)).rename(valid_time="step").assign_coords(step=steps)
        for n in (0, 2, 4)
    ]
    runs = [run.assign(u=run.u.where(run.step < 12, 99)) for run in runs]
    data = xr.concat(runs, "time").assign_coords(time=data.valid_time.to_numpy()[:5:2])
    data.time.attrs["standard_name"] = "forecast_reference_time"
    return [data]


def a_forecast_a_file(data):
    return [forecasts(data)[0].isel(time=n) for n in range(3)]


def both_versions(data):
    return [xr.concat([data + 3, data], "expver").assign_coords(expver=[5, 1])]


@pytest.mark.parametrize(
    "layout",
    [
        *(old_cds, merra2, ncep, in_pascals_and_turned, standard_names, jra55, jra3q),
        *(forecasts, a_forecast_a_file, both_versions),
    ],
)
def test_every_layout_gives_the_same_snapshot(tmp_path, layout):
    plain, other = source(tmp_path / "a", era5()), source(tmp_path / "b", *layout(era5()))
    assert other.times == list(range(0, DAY + 1, 6 * HOUR))
    for index in 2, 3:
        assert_alike(plain.snapshot(index), other.snapshot(index), 1e-4)


def test_a_zip_of_several_members_gives_the_same_snapshot(tmp_path):
    plain = source(tmp_path / "a", *ncep(era5()))
    archive = Path(shutil.make_archive(tmp_path / "b", "zip", tmp_path / "a"))
    path = archive.rename(tmp_path / "download.nc")
    packed = Files([path], GRID, LEVELS, (0, DAY), "f8")
    assert_alike(plain.snapshot(3), packed.snapshot(3), 0)
    assert packed.first_times == {path: 0}


def test_the_user_may_name_the_variables(tmp_path):
    plain = source(tmp_path / "a", data := era5())
    with pytest.raises(InputError, match=r"no eastward wind.*have zonal.*variables can name u$"):
        source(tmp_path / "b", data.rename(u="zonal"))
    data.assign(zonal=data.u, u=-data.u).to_netcdf(path := tmp_path / "c.nc")
    named = Files([path], GRID, LEVELS, (0, DAY), "f8", names={"u": "zonal"})
    assert_alike(plain.snapshot(3), named.snapshot(3), 0)
    with pytest.raises(InputError, match=r"no surface pressure \(named SP\)"):
        Files([path], GRID, LEVELS, (0, DAY), "f8", names={"ps": "SP"})


def test_an_axis_of_heights_and_two_winds_are_refused_by_name(tmp_path):
    heights = era5().rename(pressure_level="height")
    heights.height.attrs["units"] = "m"
    with pytest.raises(InputError, match=r"u in .*0\.nc lies along .*height"):
        source(tmp_path / "a", heights)
    (data,) = standard_names(era5())
    with pytest.raises(InputError, match="either a or e could be the eastward wind"):
        source(tmp_path / "b", data.assign(e=data.a))


@pytest.mark.parametrize(
    ("calendar", "start", "days"),
    [
        ("noleap", "1972-02-26", ["02-26", "02-27", "02-28", "03-01", "03-02"]),
        ("360_day", "1972-02-27", ["02-27", "02-28", "02-29", "03-01"]),
        ("360_day", "1972-03-28", ["03-28", "03-29", "03-30", "04-01", "04-02"]),
    ],
)
def test_a_model_s_dates_are_the_real_ones_of_that_name(tmp_path, calendar, start, days):
    attrs = {"units": f"days since {start}", "calendar": calendar}
    data = era5().assign_coords(valid_time=("valid_time", range(5), attrs))
    times = np.array([f"1972-{day}" for day in days], "M8[s]").astype(int).tolist()
    assert source(tmp_path / "a", data, span=(times[0], times[-1])).times == times


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_arco_zarr_is_cut_to_its_valid_times(tmp_path):
    names = {"u": "u_component_of_wind", "v": "v_component_of_wind", "t": "temperature"}
    data = era5().rename(names | {"sp": "surface_pressure", "valid_time": "time"})
    data = data.reindex(time=np.arange(-48, 96, 6).astype("M8[h]").astype("M8[ns]"))
    data.attrs = {"valid_time_start": "1970-01-01", "valid_time_stop": "1970-01-01"}
    data.to_zarr(tmp_path / "arco.zarr")
    arco = Files([tmp_path / "arco.zarr"], GRID, LEVELS, (0, DAY), "f8")
    assert_alike(source(tmp_path / "a", era5()).snapshot(2), arco.snapshot(2))
    with pytest.raises(InputError, match="covers 1970-01-01T00:00:00 to 1970-01-01T18:00:00"):
        Files([tmp_path / "arco.zarr"], GRID, LEVELS, (0, 2 * DAY), "f8")


@pytest.mark.parametrize("count", [60, 72, 137])
def test_model_levels_give_what_pressure_levels_do(tmp_path, count):
    edges = Levels.published(count).edges(1e5) / 100
    data = era5((edges[1:] + edges[:-1]) / 2).isel(valid_time=[0])
    numbered = data.rename(pressure_level="model_level").assign_coords(
        model_level=range(1, count + 1)
    )
    logarithm = np.log(numbered.sp).expand_dims(model_level=[1]).to_dataset(name="lnsp")
    ours = source(tmp_path / "a", numbered.drop_vars("sp"), logarithm)
    assert_alike(source(tmp_path / "b", data).snapshot(0), ours.snapshot(0))
    padded = numbered.drop_vars("sp").assign(lnsp=logarithm.lnsp).rename(model_level="level")
    assert_alike(source(tmp_path / "old", padded).snapshot(0), ours.snapshot(0))
    with pytest.raises(InputError, match="no surface pressure"):
        source(tmp_path / "c", numbered.drop_vars("sp"))


def test_the_stratospheres_flux_and_temperature_are_those_of_the_formula(tmp_path):
    snapshot, k, j = source(tmp_path, era5()).snapshot(0), 3, 8
    hpa, mass = LEVELS.middles[k] / 100, np.diff(LEVELS.edges())[k] / ATMOSPHERE
    assert 1 < hpa < 60
    flux = (30 - hpa / 50) * np.diff(GRID.sin_edges)[j] * mass * STEP / (1e3 * EARTH_RADIUS)
    assert snapshot.east[k, j, :-1].mean() == pytest.approx(flux, rel=2e-3)
    assert snapshot.temperature[k].mean() == pytest.approx(200 + hpa / 12, abs=1e-3)
    assert GRID.lon[snapshot.temperature[k, j].argmax()] == 90


def test_values_missing_below_the_ground_come_from_above(tmp_path):
    data = era5()
    data.u[:, 0, 10:15] = np.nan
    snapshot = source(tmp_path / "a", data).snapshot(0)
    data.u[:, 0, 10:15] = data.u[:, 1, 10:15]
    assert_alike(source(tmp_path / "b", data).snapshot(0), snapshot)
    data.u[:, 3, 10] = np.nan
    with pytest.raises(InputError, match="u at 1970-01-01T00:00:00 has missing values"):
        source(tmp_path / "c", data).snapshot(0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.sel(latitude=slice(70, 20)), r"0\.nc: regional.*20 to 70°N"),
        (lambda d: d.isel(latitude=[*range(6), *range(31, 37)]), "regional"),
        (lambda d: d.assign_coords(pressure_level=HPA / 1000), "not pressures or model levels"),
        (lambda d: d.assign_coords(pressure_level=[np.nan, *HPA[1:]]), "missing or repeated"),
        (
            lambda d: d.isel(valid_time=[0, 1]).assign_coords(
                valid_time=np.array(["1969", "1972"], "M8[ns]")
            ),
            "gap",
        ),
        (lambda d: d.drop_vars("v"), "no northward wind"),
        (lambda d: d.drop_vars("t"), "no temperature"),
        (lambda d: d.drop_isel(valid_time=2), "gap between 1970-01-01T06:00:00 and 1970-01-01T18"),
        (lambda d: d.isel(valid_time=[0, 1]), "but the run needs"),
        (lambda d: d.assign(u=d.u.assign_attrs(units="knots")), "'knots'"),
        (lambda d: d.expand_dims(number=[0, 1]), "2 values along number"),
    ],
)
def test_unusable_meteorology_is_refused_before_the_run(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        source(tmp_path, change(era5()))


def test_levels_split_over_files_are_refused(tmp_path):
    halves = (era5().isel(pressure_level=slice(n, n + 3)) for n in (0, 3))
    with pytest.raises(InputError, match="different levels"):
        source(tmp_path, *halves)


def test_a_snapshot_is_the_same_whatever_the_period(tmp_path):
    parts = era5()[["u", "v", "t"]].isel(valid_time=[0, 2, 4]), era5()[["sp"]]
    short = source(tmp_path / "a", *parts, span=(0, 6 * HOUR))
    assert_alike(source(tmp_path / "b", *parts).snapshot(1), short.snapshot(1), 0)


@pytest.mark.parametrize("steps", [1, 2, 16])  # the longest have snapshots inside them
def test_the_fluxes_take_the_air_exactly_where_the_surface_pressure_goes(tmp_path, steps):
    layered = Layered(source(tmp_path, era5()), GRID, LEVELS, "f8")
    air = layered.air(0)
    for time in range(0, DAY, steps * STEP):
        parts = [layered.during(time + n * STEP).fluxes.north for n in range(steps)]
        fluxes = layered.during(time, seconds=steps * STEP).fluxes
        np.testing.assert_allclose(fluxes.north, sum(parts), atol=1e-12 * abs(sum(parts)).max())
        assert not fluxes.down[[0, -1]].any()
        air -= divergence(fluxes.east, fluxes.north) + np.diff(fluxes.down, axis=0)
    np.testing.assert_allclose(air, layered.air(DAY), rtol=1e-11)
    wave = 480 * np.cos(np.radians(GRID.lat[:, None])) * np.cos(np.radians(GRID.lon))
    pressure = air.sum(axis=0) * ATMOSPHERE / GRID.area
    np.testing.assert_allclose(pressure, MEAN_SURFACE_PRESSURE + wave, atol=6)


@pytest.mark.parametrize("hpa", [900, 1013.25])
@pytest.mark.parametrize("handed_over", [False, True])
def test_every_layer_moves_with_the_wind_whatever_the_mean_surface_pressure(
    tmp_path, hpa, handed_over
):
    data = era5()
    data["u"].values[:], data["v"].values[:], data["sp"].values[:] = 20, 0, 100 * hpa
    winds = Given(data, GRID, LEVELS, (0, DAY), "f8") if handed_over else source(tmp_path, data)
    layered = Layered(winds, GRID, LEVELS, "f8")
    face = 1e3 * EARTH_RADIUS * np.pi / GRID.nlat
    air_per_m2 = layered.air(0) / (GRID.area * (1e3 * EARTH_RADIUS) ** 2)
    speed = layered.during(0).fluxes.east[..., 1:] / (air_per_m2 * face * STEP)
    np.testing.assert_allclose(speed, 20, rtol=1e-6)


@given(st.builds(Grid, st.integers(2, 20), st.integers(2, 30)), st.integers(0, 2**32))
def test_the_poisson_solve_on_any_grid(grid, seed):
    loss = np.random.default_rng(seed).normal(size=grid.shape)
    east, north = flow_with_divergence(grid, loss - loss.mean())
    np.testing.assert_allclose(divergence(east, north), loss - loss.mean(), atol=1e-11)
    assert not north[[0, -1]].any()


def test_layer_means_are_those_of_fine_quadrature():
    random = np.random.default_rng(0)
    values, pressure = random.normal(size=9), np.sort(random.uniform(10, 90, 9))
    edges = np.array([0, 5, 30, 31, 95, 100.0])
    means = averaging.layer_means(*(x[:, None, None].copy() for x in (values, pressure, edges)))
    points = np.linspace(edges[:-1], edges[1:], 100_001)
    np.testing.assert_allclose(
        means.ravel(), np.interp(points, pressure, values).mean(0), atol=1e-4
    )


def test_levels_are_subsets_of_l60_that_favour_the_stratosphere():
    l60 = Levels.published(60).edges(ATMOSPHERE)
    for count in range(2, 61):
        edges = Levels.subset(count).edges(ATMOSPHERE)
        assert len(np.intersect1d(edges, l60)) == len(edges) == count + 1
        assert (edges[0], edges[-1]) == (0, ATMOSPHERE)
    assert set(l60[(l60 > 300) & (l60 < 25_000)]) <= set(Levels.subset(44).edges(ATMOSPHERE))


def test_winds_that_end_short_of_the_poles_do_not_diverge_there():
    """The stream function is cos²(lat) sin(2 lon) + cos(lat) sin(lon): a strain and a drift."""
    data = xr.Dataset(coords={"level": HPA, "lat": np.arange(87.5, -90, -5), "lon": np.arange(360)})
    phi, lam = np.radians(data.lat), np.radians(data.lon) + 0 * data.level
    data["u"] = 10 * np.sin(phi) * (2 * np.cos(phi) * np.sin(2 * lam) + np.sin(lam))
    data["v"] = 10 * (2 * np.cos(phi) * np.cos(2 * lam) + np.cos(lam))
    data["t"] = 250 + 0 * data.u
    data.level.attrs["units"] = "hPa"
    grid = Grid(90, 36)
    snapshot = Given(data, grid, LEVELS, (0, DAY), "f8").snapshot(0)
    air = np.diff(LEVELS.edges())[0] / ATMOSPHERE * grid.area
    a_day = divergence(snapshot.east[0], snapshot.north[0]) / air * DAY / STEP
    assert abs(a_day).max() < 0.02


def test_a_bell_comes_home_over_the_poles(tmp_path):
    assert weather.bell_error(tmp_path) < 0.03


def test_four_days_of_real_winds(real_data):
    grid, start = Grid.spaced(2, 3), weather.NCEP_START
    model = weather.passive_model(weather.ncep(real_data), grid, Levels.subset(44), start, 4)
    mass = model.ozone.mass()
    weather.advance(model, start, 4)
    assert model.ozone.mass() == pytest.approx(mass, rel=1e-5)
    assert model.ozone.mean.min() > 0

    monthly = xr.load_dataset(real_data / "meteorology/ncep-2022-01/pressfc_202201_mon_mean.nc")
    fine = Grid(10 * grid.nlat, 10 * grid.nlon)
    wrapped = monthly.pres.pad(lon=(0, 1), mode="wrap").assign_coords(lon=np.arange(0, 361, 2.5))
    points = wrapped.interp(time="2022-01-05").interp(lat=fine.lat, lon=fine.lon % 360).values
    given = 100 * points.reshape(grid.nlat, 10, grid.nlon, 10).mean(axis=(1, 3))
    ours = model.ozone.air.sum(axis=0) * ATMOSPHERE / grid.area
    np.testing.assert_allclose(ours - grid.mean(ours), given - grid.mean(given), rtol=0, atol=40)

    model.ozone.cells[:, :, MEAN:] = 0
    model.ozone.mean[:] = 1
    weather.advance(model, start + 3 * DAY, 1)
    assert (model.ozone.mean == 1).all()


def test_potential_vorticity_is_forecast_better_than_by_persistence(real_data):
    assert weather.pv_against_persistence(real_data, 1) < 1


@pytest.mark.parametrize(
    "name",
    ["era5-cds-new.nc", "era5-model-levels-old.nc", "era5-model-levels.grib", "era5-cds-old.nc"],
)
def test_real_regional_files_are_refused(real_data, name):
    with pytest.raises(InputError, match=f"{name}: regional"):
        Files([real_data / "meteorology/layouts" / name], GRID, LEVELS, (0, DAY), "f4")


@pytest.mark.parametrize(
    "pattern", ["layouts/gfs-with-ozone.grib2", "layouts/era5-arco-names.nc", "era-interim*/*"]
)
def test_real_global_files_have_westerly_jets_and_a_cold_tropical_tropopause(real_data, pattern):
    levels = Levels.subset(44)
    paths = sorted((real_data / "meteorology").glob(pattern))
    snapshot = Files(paths, GRID, levels, (0, DAY), "f4").snapshot(0)
    jet, tropopause = np.searchsorted(levels.middles, [20_000, 9000])
    mass = np.diff(levels.edges())[jet] / ATMOSPHERE * np.pi / GRID.nlat
    wind = snapshot.east[jet].mean(axis=1) / mass * 1e3 * EARTH_RADIUS / STEP
    assert (wind[[3, 8]] > 15).all()
    assert (wind[[3, 8]] < 45).all()
    assert 185 < snapshot.temperature[tropopause, 5:7].mean() < 202


def test_a_cut_off_grib_file_is_refused(real_data, tmp_path):
    content = (real_data / "meteorology/layouts/era5-model-levels-lnsp.grib").read_bytes()
    (tmp_path / "a.grib").write_bytes(content[:-100])
    with pytest.raises(InputError, match=r"a\.grib: cut off"):
        Files([tmp_path / "a.grib"], GRID, LEVELS, (0, DAY), "f4")


def test_the_errors_carrier_moves_with_the_ozone(tmp_path):
    weather.rotating_winds().to_netcdf(tmp_path / "winds.nc")
    model = weather.passive_model([tmp_path / "winds.nc"], Grid(18, 36), LEVELS, 0, 3)
    model.ozone.mean[:] = model.ozone.mean[:, :1, :1]
    grid = model.ozone.grid
    passenger = Tracer.from_column(grid, 1 + grid.centres[..., 2])
    for time in range(0, 3 * DAY, STEP):
        model.step(time, passenger)
    assert flows.l2_error(passenger.mean[0], 1 + grid.centres[..., 1], grid) < 0.03
