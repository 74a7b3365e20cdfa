import numpy as np
import pytest
from scipy.integrate import solve_ivp

from studies.fitting.chemistry import read_cira
from studies.validation import weather
from transport.building import layered_model
from transport.chemistry import builtin, linear
from transport.chemistry.linear import Linear
from transport.chemistry.readers import read_table
from transport.chemistry.table import BY_COLUMN, BY_TEMPERATURE, OZONE, RATE, TEMPERATURE
from transport.exceptions import InputError
from transport.grid import Grid
from transport.levels import ATMOSPHERE, Levels
from transport.meteorology.idealised import Calm, Stirred
from transport.meteorology.layered import Layered
from transport.moments import X
from transport.times import DAY, STEP, YEAR

GRID, LEVELS = Grid(18, 4), Levels.subset(12)
TABLES = {"cariolle": "cariolle/*", "linoz": "linoz/linoz*", "chem2d": "chem2d-opp/*"}


@pytest.fixture(scope="module")
def tables(real_data):
    return {k: read_table(sorted((real_data / "chemistry").glob(v))) for k, v in TABLES.items()}


def still_model(coefficients, start=0):
    calm = Layered(Calm(GRID, LEVELS, start, start + 40 * DAY), GRID, LEVELS, "f8")
    return layered_model(
        GRID, LEVELS, calm, Linear(coefficients, GRID, LEVELS), coefficients, start, "f8"
    )


def react(model, temperature, start, days):
    for time in range(start, start + days * DAY, STEP):
        model.atmosphere.temperature = np.full(model.ozone.mean.shape, temperature)
        model.model.chemistry.react(model.atmosphere, time)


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


@pytest.mark.parametrize(("year", "has_hole"), [(1978, False), (1998, True)])
def test_chlorine_makes_the_ozone_hole(year, has_hole):
    grid, start = Grid(18, 15), int(np.datetime64(f"{year}-07-01", "s").astype(int))
    winds = Stirred(grid, LEVELS, start, start + 110 * DAY, truth=True)
    coefficients = linear.on_layers(builtin.table(), grid, LEVELS)
    layered = Layered(winds, grid, LEVELS, "f4")
    model = layered_model(
        grid, LEVELS, layered, Linear(coefficients, grid, LEVELS), coefficients, start, "f4"
    )
    weather.advance(model, start, 110)
    assert (model.ozone.column()[:3].min() < 220) == has_hole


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
    excess = builtin.overhead(ours[OZONE] - theirs[OZONE], pressure)[:, -1]
    excess[7:, lat < -55] = np.nan  # the hole
    assert np.sqrt(np.nanmean(excess**2)) < 15
    where = np.ix_(range(12), (pressure >= 100) & (pressure <= 1e4), abs(lat) <= 60)
    assert abs(np.log2(ours[RATE][where] / theirs[RATE][where])).max() < 1

    pressure, lat, cira = read_cira(real_data / "meteorology/cira86.dat")
    error = (builtin.table().at(pressure, lat)[TEMPERATURE] - cira)[:, pressure > 10]
    assert np.sqrt(np.nanmean(error**2)) < 3.5
