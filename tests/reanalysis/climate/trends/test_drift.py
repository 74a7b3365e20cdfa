"""Drift errors, steps, EESC and bands: against dense solutions, closed forms and the twin."""

import numpy as np
import pytest

import reanalysis
from reanalysis import InputError
from reanalysis.climate.budget.table import Budget
from reanalysis.climate.trends import autoregression, results
from studies.validation import drift_twin, planted_trends
from tests.reanalysis.climate.cases import cf_complaints, record

COUNT = 120  # months from 1995 on
SECOND = (np.arange(COUNT) >= 40) & (np.arange(COUNT) < 90)  # when B holds the record


def monthly(extra=0.0, grid=(6, 6)):
    noise = np.random.default_rng(0).normal(0, 0.3, (COUNT, 1, 1))
    ozone = noise + np.reshape(extra, (-1, 1, 1))
    return record(lambda d, lat, lon: 300 + ozone + 0 * lat, "1995-01-01", COUNT, "MS", grid, 0.5)


def exported(extra=0.0, offset=1.0):
    """As a run's export, in which only B's level is in doubt, and only north of the equator."""
    share = np.stack([~SECOND, SECOND], axis=1)[..., None] * np.ones(18)
    offsets = offset * share * [[0], [1]] * (np.arange(18) >= 9)
    budget = Budget(np.arange(COUNT), ["A", "B"], share, offsets, 0 * share, 0 * share[..., 0])
    data = monthly(extra).assign(budget.stored())
    return data.assign(lasting_error=0 * data.total_ozone_error)


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.8])
def test_the_influence_is_that_of_generalised_least_squares(rho):
    random = np.random.default_rng(1)
    months, x = np.sort(random.choice(80, 40, replace=False)), random.normal(size=(40, 3))
    weights = np.linalg.inv(rho ** abs(months - months[:, None]))
    found = autoregression.influence(x, np.diff(months, prepend=-np.inf), rho)
    np.testing.assert_allclose(found, np.linalg.solve(x.T @ weights @ x, x.T @ weights), atol=1e-9)


def test_a_steady_drift_adds_its_rate_to_both_errors_and_changes_no_trend():
    plain, fit = (reanalysis.trends(monthly(), zonal=True, drift=d) for d in (None, 2))
    for name in "trend", "trend_after":
        np.testing.assert_allclose(fit[f"{name}_drift_error"], 0.6, rtol=0.002)  # of 300 DU
        np.testing.assert_allclose(
            fit[f"{name}_error"], np.hypot(plain[f"{name}_error"], 0.6), 0.002
        )
        np.testing.assert_array_equal(fit[name], plain[name])
    assert fit.trend_change_drift_error.max() < 0.005
    old, new = (list(results.table(each)) for each in (plain, fit))
    assert new == [*old, *(f"{name}_drift_error" for name in results.TRENDS)]


def test_a_level_s_error_moves_the_trend_as_far_as_such_a_step_does(tmp_path):
    # The step is too small to change the model that is chosen.
    fit, moved = (reanalysis.trends(exported(step * SECOND), zonal=True) for step in (0, 0.003))
    expected = 1000 * abs(moved.trend - fit.trend) * (fit.lat > 0)
    assert expected.max() > 0.3
    np.testing.assert_allclose(fit.trend_drift_error, expected, atol=0.02)
    zonal = reanalysis.export(exported(), zonal=True, out=tmp_path / "zonal.nc")
    sites = reanalysis.export(
        exported(), stations={"N": (45, 0), "S": (-45, 0)}, out=tmp_path / "s.nc"
    )
    cells = reanalysis.trends(exported())
    np.testing.assert_allclose(reanalysis.trends(zonal).trend_drift_error, expected, atol=0.02)
    np.testing.assert_allclose(
        reanalysis.trends(sites).trend_drift_error, expected[[4, 1]], atol=0.02
    )
    np.testing.assert_allclose(cells.trend_drift_error[:, 2], expected, atol=0.02)
    band = reanalysis.trends(zonal, bands="-90,90")
    np.testing.assert_allclose(band.trend_drift_error, expected[4] / 2, atol=0.02)


def test_lasting_errors_do_not_weigh_the_months_and_a_lost_budget_is_named(capsys):
    data = monthly()
    data["lasting_error"] = 0 * data.total_ozone_error + 5 * SECOND[:, None, None]
    data["total_ozone_error"] = np.hypot(data.total_ozone_error, data.lasting_error)
    fit, plain = (reanalysis.trends(each, zonal=True) for each in (data, monthly()))
    np.testing.assert_allclose(fit.trend, plain.trend, atol=1e-4)
    assert capsys.readouterr().err.count("but not their budget") == 1


def test_steps_are_found_by_date_or_by_instrument_and_take_up_the_level_s_error(capsys):
    data = exported(4 * SECOND)
    fit = reanalysis.trends(data, bands=[(0, 90)], instrument_steps=True).squeeze()
    assert fit.level_1998_05 == pytest.approx(4, abs=0.3)
    assert fit.level_1998_05.long_name == "level of B above A"
    assert abs(fit.trend) < 0.1
    assert fit.trend_drift_error < 0.01
    dated = reanalysis.trends(monthly(4 * SECOND), zonal=True, steps=["2002-07", "1998-05-20"])
    np.testing.assert_allclose(
        dated[["step_1998_05", "step_2002_07"]].to_array()[:, 0], [4, -4], atol=0.4
    )
    assert "no stated error" not in capsys.readouterr().err
    reanalysis.trends(exported(offset=0), zonal=True)
    assert "The levels of A and B have no stated error" in capsys.readouterr().err


def test_a_band_is_a_mean_by_area_of_the_months_that_it_has_whole(tmp_path):
    data = monthly()
    data["total_ozone"] += np.arange(COUNT)[:, None, None] / 12 * (data.lat.values[:, None] > 30)
    data.total_ozone[:5, 4] = np.nan
    fit = reanalysis.trends(
        data, bands=["0,45", "-60,0"], change=1980, drift=1, out=tmp_path / "b.nc"
    )
    share = 1 - np.sin(np.radians(30)) / np.sin(np.radians(45))
    np.testing.assert_allclose(fit.trend, [share, 0], atol=0.02)
    table = results.table(fit)
    assert table.band_name.tolist() == ["0°-45°N", "60°S-0°"]
    assert table.months.tolist() == [COUNT - 5, COUNT]
    assert cf_complaints(tmp_path / "b.nc") == []


def test_a_planted_response_to_the_real_eesc_is_found_with_its_trends(real_data):
    path, data = real_data / "proxies" / "EESC.txt", planted_trends.series(1, 0, 0, hard=False)
    table, years = np.loadtxt(path, skiprows=4), 1979 + (np.arange(len(data)) + 0.5) / 12
    ozone = 340 - 20 * np.interp(years, table[:, 0], table[:, 5:].mean(axis=1)) / 1000
    data[:, 0] = ozone + np.random.default_rng(0).normal(0, 0.1, len(data))
    fit = reanalysis.trends(data, proxies=path, eesc=True, age_of_air=5.5)
    assert fit.eesc.item() == pytest.approx(-20, abs=0.03)
    lines = np.column_stack([years**0, (years - 2000).clip(None, 0), (years - 2000).clip(0)])
    expected = np.linalg.lstsq(lines, ozone)[0][1:]
    np.testing.assert_allclose([fit.trend.item(), fit.trend_after.item()], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": "2004"}, "'2004' is not a month"),
        ({"steps": "1995-01"}, "needs data on both sides"),
        ({"instrument_steps": True}, "give each step's date"),
        ({"eesc": True}, "none of the proxies is a table with EESC"),
        ({"age_of_air": 5}, "that is for eesc"),
        ({"eesc": True, "age_of_air": 7, "proxies": "e.txt"}, "7 does not lie between .* 3, 6"),
        ({"eesc": True, "proxies": "e.txt"}, r"e\.txt: line 5: expected a time and 2 values"),
        ({"drift": -1}, "from 0 to 100"),
        ({"bands": "60,-60"}, "a southern and a northern edge"),
        ({"bands": (-60, 60)}, "a southern and a northern edge"),
        ({"steps": "2000-01", "predictors": "p.csv"}, "the place of all terms"),
    ],
)
def test_bad_requests_are_named(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.txt").write_text("EESC\n3.0 6.0\n1990.0 1700 3000\n1991 1750 3100\n1992 1800\n")
    with pytest.raises(InputError, match=message):
        reanalysis.trends(monthly(), zonal=True, **options)


def test_a_drift_in_per_cent_is_refused_for_anomalies():
    with pytest.raises(InputError, match="not for anomalies"):
        reanalysis.trends(monthly().total_ozone[:, 0, 0].drop_vars("lon") - 300, drift=1)


def test_a_run_s_own_proxies_are_used_as_far_as_they_exist(case, capsys):
    case.observe([0])
    (case.folder / "soi.txt").write_text("SOI\n1990 1 0.5\n1990 2 0.4\n")
    case.run(
        end="2005-01-01",
        set={"proxies.files": [str(case.folder / n) for n in ("soi.txt", "absent")]},
    )
    with pytest.raises(InputError, match="a trend needs 36 months"):
        reanalysis.trends(case.out, zonal=True, min_days=3)
    notices = capsys.readouterr().err
    assert "absent: no such file" in notices
    assert "soi.txt ends in 1990-02" in notices


@pytest.mark.slow
def test_the_simulated_twin_s_trends_are_covered_only_with_the_drift_error():
    drift_twin.check_tie()
    found = drift_twin.coverage(200, (-60, 60))
    assert found.with_drift.between(92, 99).all()
    assert found.of_instruments.between(92, 99).all()
    assert (found.without < 75).all()
