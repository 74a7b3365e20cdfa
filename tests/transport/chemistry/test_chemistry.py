import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

from studies.fitting.chemistry import read_cira, temperature
from studies.validation import climatology, flows, weather
from transport.advection.division import divide
from transport.advection.step import advect
from transport.building import layered_model
from transport.cells.slots import X
from transport.chemistry import builtin, linear
from transport.chemistry.linear import Linear
from transport.chemistry.readers import read_table
from transport.chemistry.table import BY_COLUMN, BY_TEMPERATURE, OZONE, RATE, TEMPERATURE, TENDENCY
from transport.exceptions import InputError
from transport.grid import EARTH_RADIUS, Grid
from transport.levels import ATMOSPHERE, Levels
from transport.meteorology.calm import Calm
from transport.meteorology.layered import Layered
from transport.meteorology.stirred import Stirred
from transport.model import FreeRun
from transport.moments import Tracer
from transport.times import DAY, STEP, YEAR

GRID, LEVELS = Grid(18, 4), Levels.subset(12)
TABLES = {"cariolle": "cariolle/*", "linoz": "linoz/linoz*", "chem2d": "chem2d-opp/*"}


@pytest.fixture(scope="module")
def tables(real_data):
    return {k: read_table(sorted((real_data / "chemistry").glob(v))) for k, v in TABLES.items()}


def still_model(coefficients, start=0):
    calm = Layered(Calm(GRID, LEVELS, start, start + 40 * DAY), GRID, LEVELS, "f8")
    ozone = Tracer(GRID, len(LEVELS), "f8")
    ozone.air[:], ozone.mean[:] = calm.air(start), coefficients[0, OZONE, ..., None]
    return FreeRun.of(ozone, calm, Linear(coefficients, GRID, LEVELS))


def react(model, temperature, start, days):
    for time in range(start, start + days * DAY, STEP):
        model.atmosphere.temperature = np.full(model.ozone.mean.shape, temperature)
        model.model.chemistry.react(model.atmosphere, time)


@pytest.mark.parametrize("turn", [0, 1])
def test_riding_on_a_z_sweep_in_several_cycles_equals_reacting_before_or_after_it(turn):
    coefficients = linear.on_layers(builtin.table(), GRID, LEVELS)
    fluxes, time = flows.overturning(GRID, len(LEVELS), 0.08, np.float64), turn * STEP
    riding, apart = still_model(coefficients), still_model(coefficients)
    for model in riding, apart:
        model.ozone.air[:] = GRID.area / len(LEVELS)
        model.atmosphere.temperature = np.full(model.ozone.mean.shape, 230.0)
    division = divide((riding.ozone.air, fluxes))
    assert (division.of_step, max(division.of_latitudes) > 1) == (1, True)
    riding.model.chemistry.react_while_advecting(riding.atmosphere, fluxes, time, STEP)
    if turn:
        apart.model.chemistry.react(apart.atmosphere, time)
    advect(apart.ozone, fluxes, turn)
    if not turn:
        apart.model.chemistry.react(apart.atmosphere, time)
    np.testing.assert_allclose(riding.ozone.cells, apart.ozone.cells, rtol=1e-12, atol=1e-12)


def test_the_linear_scheme_follows_its_differential_equation():
    coefficients = linear.on_layers(builtin.table(), GRID, LEVELS)[[3] * 12]
    model, (a1, a2, a3, a4, a5, a6) = still_model(coefficients), coefficients[0, :, :, 9]
    model.ozone.mean[:] *= 0.8
    model.ozone.cells[:, :, X] = 0.1 * model.ozone.mean
    mass = np.diff(LEVELS.edges()) / ATMOSPHERE

    def tendency(_, r):
        excess = (r - a3) * mass
        return a1 + a2 * (r - a3) + a4 * (230 - a5) + a6 * (np.cumsum(excess) - excess / 2)

    exact = solve_ivp(tendency, (0, 5 * DAY), 0.8 * a3, "Radau", rtol=1e-9).y[:, -1]
    react(model, 230.0, 0, 5)
    np.testing.assert_allclose(model.ozone.mean[:, 9, 0], exact, rtol=5e-4)
    # A difference along a layer obeys the same equation, without its sources.
    slope = model.ozone.cells[:, 9, X, 0] / (0.08 * a3)
    np.testing.assert_allclose(slope, np.exp(a2 * 5 * DAY), atol=0.01)
    assert exact[-1] == pytest.approx(a3[-1] * (1 - 0.2 * np.exp(-5 / 14)))


@pytest.mark.parametrize(("day", "row", "lifetime"), [(345, 0, 10), (160, -1, 5)])
def test_the_cold_tracer_in_the_midnight_sun(day, row, lifetime):
    coefficients = np.zeros((12, 6, len(LEVELS), GRID.nlat))
    coefficients[:, OZONE] = 1000
    start, k = int(30 * YEAR) // DAY * DAY + day * DAY, np.searchsorted(LEVELS.middles, 5000)
    model = still_model(coefficients, start)
    react(model, 190.0, start, 6)
    cold = 6 - 4 / 24  # days, less the time that activation takes
    assert model.ozone.mean[k, row, 0] == pytest.approx(1000 * np.exp(-cold / 12), rel=3e-3)
    react(model, 200.0, start + 6 * DAY, 10)
    fading = lifetime * (1 - np.exp(-10 / lifetime))
    assert model.ozone.mean[k, row, 0] == pytest.approx(1000 * np.exp(-(cold + fading) / 12), 5e-3)
    assert (model.ozone.mean[k, [-1 - row, 9]] == 1000).all()  # the dark pole, and the tropics


@pytest.mark.parametrize(("year", "least", "most"), [(1978, 0, 5), (1998, 15, 30)])
def test_chlorine_makes_the_ozone_hole(year, least, most):
    """In million km². Even the real spring of 1979 had a few values under 220 DU."""
    grid, start = Grid(18, 15), int(np.datetime64(f"{year}-07-01", "s").astype(int))
    winds = Stirred(grid, LEVELS, start, start + 110 * DAY, truth=True)
    coefficients = linear.on_layers(builtin.table(), grid, LEVELS)
    layered = Layered(winds, grid, LEVELS, "f4")
    model = layered_model(
        grid, LEVELS, layered, Linear(coefficients, grid, LEVELS), coefficients, start, "f4"
    )
    weather.advance(model, start, 110)
    low = (model.ozone.column() < 220) * grid.area
    assert least <= low[:5].sum() * EARTH_RADIUS**2 / 1e6 < most


def test_chlorine_follows_the_published_series(real_data):
    series = np.loadtxt(real_data / "proxies/EESC.txt", skiprows=4)
    year, eesc = series[(series[:, 0] > 1970) & (series[:, 0] < 2040)][:, [0, 5]].T
    ours = [linear.chlorine((y - 1970) * YEAR) for y in year]
    np.testing.assert_allclose(ours, eesc / eesc.max(), atol=0.015)


@pytest.mark.parametrize("name", ["linoz", "chem2d"])
def test_the_tables_agree_once_their_units_do(tables, name):
    where = np.array([1500.0, 2000]), np.array([-20.0, 20])
    ratio = (tables[name].at(*where) / tables["cariolle"].at(*where)).mean(axis=(1, 2, 3))
    np.testing.assert_allclose(ratio[[OZONE, TEMPERATURE]], 1, atol=0.1)
    assert (abs(np.log(ratio[[RATE, BY_TEMPERATURE, BY_COLUMN]])) < np.log(5)).all()
    assert tables[name].values[RATE].max() <= 0


def test_cariolles_text_form_reads_like_its_netcdf_form(tables, tmp_path):
    table, lines = tables["cariolle"], []
    values = table.values[:, :, ::9, ::7].copy()
    values[BY_COLUMN] /= 2.6867e16
    for month in range(12):
        lines += ["2007", str(month + 1)]
        for j, k in np.ndindex(values.shape[3], values.shape[2]):
            row = table.lat[7 * j], table.pressure[9 * k] / 100, *values[:, month, k, j], 0, 0, 0
            lines.append(" ".join(f"{number:.9e}" for number in row))
    (tmp_path / "table").write_text("\r\n".join(lines))
    np.testing.assert_allclose(
        read_table([tmp_path / "table"]).values, table.values[:, :, ::9, ::7]
    )


@pytest.mark.parametrize("pattern", TABLES.values())
@pytest.mark.parametrize("share", [0, 0.5, 0.99997])
def test_a_cut_off_table_is_refused(real_data, tmp_path, pattern, share):
    content = max((real_data / "chemistry").glob(pattern)).read_bytes()
    (tmp_path / "table").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="table: "):
        read_table([tmp_path / "table"])


def test_the_built_in_scheme_is_close_to_its_sources(tables, real_data):
    pressure, lat = np.geomspace(10, 1e5, 80), np.arange(-85.0, 86, 5)
    ours, theirs = (table.at(pressure, lat) for table in (builtin.table(), tables["cariolle"]))
    where = np.ix_(range(12), (pressure >= 100) & (pressure <= 1e4), abs(lat) <= 60)
    assert abs(np.log2(ours[RATE][where] / theirs[RATE][where])).max() < 1

    pressure, lat, cira = read_cira(real_data / "meteorology/cira86.dat")
    error = builtin.table().at(pressure, lat)[TEMPERATURE] - temperature(pressure, lat, cira)
    assert np.sqrt(np.nanmean(error[:, pressure > 10] ** 2)) < 3.5


def test_the_built_in_profiles_add_up_to_sbuv_s_columns_in_years_that_no_fit_saw(real_data):
    assert climatology.against_sbuv(real_data, every=7) < 10


def test_the_stratosphere_makes_what_it_passes_to_the_troposphere():
    grid, levels = Grid(45, 4), Levels.published(60)
    a1 = linear.on_layers(builtin.table(), grid, levels)[:, TENDENCY].mean(axis=0)
    du = grid.mean((np.diff(levels.edges()) / ATMOSPHERE @ a1)[:, None] * np.ones(4)) * YEAR
    kg = du * 2.1414e-5 * 5.1e14  # a DU is 21.4 mg/m²
    assert kg == pytest.approx(500e9, rel=0.15)


def test_in_real_temperatures_the_chemistry_drifts_far_less_than_with_cira_s(real_data):
    edges, lat = np.geomspace(100, builtin.TROPOSPHERE, 40), np.arange(-87.5, 90, 5)
    pressure = np.sqrt(edges[1:] * edges[:-1])
    with xr.open_dataset(real_data / "meteorology/hindcast-2005-01/2005-01-23.nc") as file:
        real = (
            file.t[0]
            .mean("longitude")
            .assign_coords(pressure_level=np.log(100 * file.pressure_level))
        )
    real = real.interp(pressure_level=np.log(pressure), latitude=lat).to_numpy()
    a = builtin.table().at(pressure, lat)[:, 0]
    levels, rows, kelvin = read_cira(real_data / "meteorology/cira86.dat")
    cira = xr.DataArray(kelvin[0], {"p": np.log(levels), "lat": rows})
    cira = cira.interp(p=np.log(pressure), lat=lat.clip(-80, 80)).to_numpy()
    ours, with_cira = (
        np.diff(edges) @ (a[BY_TEMPERATURE] * (real - a5)) @ np.cos(np.radians(lat))
        for a5 in (a[TEMPERATURE], cira)
    )
    assert abs(ours) < with_cira / 3
