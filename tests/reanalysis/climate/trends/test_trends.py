"""The trend regression, against dense least squares, LOTUS, planted trends and real SBUV."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import reanalysis
from reanalysis import InputError
from reanalysis.climate.trends import autoregression, proxies
from studies.validation import planted_trends
from tests.reanalysis.climate.cases import cf_complaints, record


@given(st.integers(0, 10**6), st.floats(-0.8, 0.95))
def test_whitening_across_gaps_is_generalised_least_squares(seed, rho):
    random = np.random.default_rng(seed)
    months, table = np.sort(random.choice(80, 40, replace=False)), random.normal(size=(40, 4))
    solution = autoregression.solve(table, np.diff(months, prepend=-np.inf), rho)
    x, y, weights = table[:, :3], table[:, 3], np.linalg.inv(rho ** abs(months - months[:, None]))
    unit = np.linalg.inv(x.T @ weights @ x)
    residuals = y - x @ unit @ x.T @ weights @ y
    np.testing.assert_allclose(solution.residuals, residuals, atol=1e-9)
    np.testing.assert_allclose(
        solution.covariance, unit * (residuals @ weights @ residuals) / 37, atol=1e-9
    )


def test_configured_as_lotus_it_gives_lotus_s_coefficients(real_data, tmp_path):
    data, table = sorted((real_data / "reference" / "lotus").iterdir())
    fit = reanalysis.trends(
        data, variable="relative_anomaly", predictors=table, out=tmp_path / "l.nc"
    )
    published = {"linear_pre": -0.01038, "linear_post": 0.02374, "enso": 0.00513, "solar": 0.00644}
    published |= {"qboA": -0.02226, "qboB": 0.01608, "aod": 0.01269, "constant": -0.01598}
    for name, value in published.items():
        assert abs(fit[name] - value) < 0.1 * fit[f"{name}_error"]
    assert fit.linear_pre_error == pytest.approx(0.00979, rel=0.02)
    assert fit.autocorrelation == pytest.approx(0.5967, abs=0.005)
    assert cf_complaints(tmp_path / "l.nc") == []


def test_two_sigma_covers_the_planted_trends():
    found = planted_trends.coverage(planted_trends.series(800, 5, 0.7, hard=True), [])
    assert all(0.93 < found[name] < 0.975 for name in ("trend", "trend_change", "trend_after"))


def test_a_planted_lag_qbo_and_season_are_found(real_data):
    folder, time = real_data / "proxies", pd.date_range("1979-01", "2011-12", freq="MS")
    depth = np.loadtxt(folder / "tau.line_2012.12.txt", skiprows=4)
    years = time.year + (time.month - 0.5) / 12
    pinatubo = np.interp(years - 7 / 12, depth[:, 0], depth[:, 1] * (depth[:, 0] > 1991.4))
    lines = (folder / "qbo.dat").read_text().splitlines()[9:]
    wind = np.array([int(line[19:23]) for line in lines[26 * 12 : 59 * 12]])
    values = (
        300 - 150 * pinatubo + 4 * wind / wind.std() + (years - 2000) * np.sin(4 * np.pi * years)
    )
    noise = np.random.default_rng(0).normal(0, 0.5, len(time))
    fit = reanalysis.trends(xr.DataArray(np.array(values) + noise, {"time": time}), proxies=folder)
    assert (fit.pinatubo_lag, fit.trend_pairs, fit.qbo_pairs) == (7, 2, 0)
    assert (fit.qbo, fit.qbo_orthogonal) == (pytest.approx(4, abs=0.1), pytest.approx(0, abs=0.1))
    np.testing.assert_allclose(fit.trend_by_month, np.sin(4 * np.pi * years[:12]), atol=0.05)


def test_real_sbuv_declines_outside_the_tropics_and_then_turns(case, real_data):
    sbuv = real_data / "reference" / "sbuv-zonal"
    result = case.call(
        "trends", sbuv, "--proxies", real_data / "proxies", "--out=t.nc", "--figures=f"
    )
    assert (
        "tau.line_2012.12.txt ends in 2012-09, before the record does in 2016-12" in result.stderr
    )
    fit = xr.load_dataset(case.folder / "t.nc")
    middle = fit.where((abs(fit.lat) > 30) & (abs(fit.lat) < 65), drop=True)
    assert (middle.trend < -2 * middle.trend_error).all()
    assert (middle.trend_change > middle.trend_change_error).all()
    assert abs(fit.trend.sel(lat=slice(-10, 10))).max() < 0.25
    assert fit.trend_by_month.sel(lat=-72.5, month=6).isnull()  # the polar night
    assert len(result.stdout.splitlines()) == 1 + fit.trend.count()
    assert (case.folder / "f" / "latitude-season.png").stat().st_size > 10_000
    assert cf_complaints(case.folder / "t.nc") == []


@pytest.mark.slow
def test_maps_give_each_cell_its_trend_and_say_that_they_are_simulated(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (96, 4, 6))
    data = record(
        lambda d, lat, lon: 300 + d / 365.25 * (lat / 45 + lon / 180) + noise,
        "1996-01-01",
        96,
        "MS",
        (4, 6),
    )
    fit = reanalysis.trends(
        data.assign_attrs(simulated=1), figures=tmp_path / "f", out=tmp_path / "t.nc"
    )
    np.testing.assert_allclose(fit.trend_after, fit.lat / 45 + fit.lon / 180, atol=0.06)
    np.testing.assert_allclose(fit.zonal_trend, fit.lat / 45, atol=0.03)
    assert len(list((tmp_path / "f").iterdir())) == 4
    assert "SIMULATED" in fit.title
    assert cf_complaints(tmp_path / "t.nc") == []
    sites = reanalysis.export(data, stations={"A": (22.5, 90)}, out=tmp_path / "s.nc")
    at_site = reanalysis.trends(sites, change=1980, out=tmp_path / "a.nc")
    assert at_site.trend.item() == pytest.approx(1, abs=0.02)
    assert cf_complaints(tmp_path / "a.nc") == []


def test_the_real_proxies_are_read_as_they_stand(real_data):
    def at(name, year, month):
        (proxy,) = proxies.read_all([str(real_data / "proxies" / name)]).values()
        return proxy.values.loc[12 * (year - 1970) + month - 1 :].values[:2].tolist()

    assert at("qbo.dat", 1953, 1)[0] == [4, 10]
    assert at("qbo.dat", 2024, 12) == [[9.9, 6.4]]
    assert at("meiv2.data", 2022, 8) == [[-1.79]]
    assert at("soi.txt", 2023, 9) == [[-2.1]]
    assert at("solarradioflux_org.dat", 2019, 8) == [[67.05]]
    assert at("tau.line_2012.12.txt", 2012, 9) == [[0.0035]]


def flux(path, years, last=""):
    rows = [f"{y} {m} {150 + 50 * np.sin(y + m / 12):.2f}" for y in years for m in range(1, 13)]
    path.write_text("\n".join(["# F10.7 [sfu] 10.7cm flux", *rows, last]))
    return path


def test_a_proxy_that_ends_early_is_named_and_ends_the_fit(tmp_path, capsys):
    data = planted_trends.series(1, 0, 0.3, hard=False)
    fit = reanalysis.trends(data, proxies=flux(tmp_path / "sun.dat", range(1970, 2011)))
    assert "sun.dat ends in 2010-12, before the record does in 2016-12" in capsys.readouterr().err
    assert fit.months == 32 * 12


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("2011 1", "line 494: expected 3 numbers .* found 2"),
        ("2010 12 80", "given twice"),
        ("2011 13 80", "no date"),
    ],
)
def test_a_damaged_proxy_is_named(tmp_path, last, message):
    with pytest.raises(InputError, match=rf"sun\.dat: .*{message}"):
        proxies.read_all([str(flux(tmp_path / "sun.dat", range(1970, 2011), last))])


def test_a_short_record_is_refused():
    with pytest.raises(InputError, match="a trend needs 36 months"):
        reanalysis.trends(planted_trends.series(1, 0, 0.3, hard=False), years=2005)


def test_gap_marks_and_an_empty_start_do_not_count():
    data = planted_trends.series(1, 0, 0.3, hard=False)
    marked = data.where(data.time.dt.year > 2002).where(data.time.dt.year != 2008, 0)
    expected = reanalysis.trends(data.where(data.time.dt.year != 2008), start="2003-01-01")
    assert reanalysis.trends(marked).trend.item() == pytest.approx(expected.trend.item(), abs=1e-4)


def test_a_short_row_of_a_table_is_quoted(tmp_path):
    (path := tmp_path / "series.csv").write_text("time,a,b\n2005-01,1\n2005-02,1,2\n")
    with pytest.raises(InputError, match=r"series\.csv: expected 3 cells .* 2 in '2005-01,1'"):
        reanalysis.trends(path)
