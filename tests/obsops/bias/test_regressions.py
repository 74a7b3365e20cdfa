"""The regressions of van der A et al. and Bodeker et al. All data here are simulated."""

import pickle
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
import tomli_w
from pydantic import ValidationError
from scipy.signal import lfilter

from obsops.bias import presets, scope
from obsops.bias.bodeker import Bodeker
from obsops.bias.fits import bodeker, van_der_a
from obsops.bias.zonal import ZonalDifferences
from obsops.columns import Columns
from transport.exceptions import InputError
from transport.times import DAY, YEAR, midnight

START = midnight(date(2005, 1, 1))
SLOPES = {"sza": -0.1, "vza": 0.05, "time": 2.0, "temperature": -0.3}


def scenes(random, day, lat):
    """Sunlit scenes with plausible predictors; `day` counts from START."""
    day, lat = (a.ravel() for a in np.broadcast_arrays(day, lat))
    sun, sine = -np.cos(2 * np.pi * (day + 10) / 365.2425), np.sin(np.radians(lat))
    pixel = random.integers(0, 8, len(day))
    frame = {
        "time": START + day * DAY + DAY // 2,
        "lat": lat,
        "sza": np.hypot(lat - 23.4 * sun, random.uniform(5, 25, len(day))),
        "vza": 15.0 * abs(pixel - 3.5),
        "pixel": pixel,
        "temperature": 227 - 5 * sine**2 + 9 * sine * sun + random.normal(0, 2, len(day)),
    }
    return frame, frame["sza"] < 85


def linear(rows):
    about = {"sza": 30, "vza": 0, "temperature": 225}
    drift = SLOPES["time"] * (rows["time"] - START) / YEAR
    return 4 + drift + sum(SLOPES[k] * (rows[k] - about[k]) for k in about)


def smooth(rows):
    years, mu = (rows["time"] - START) / YEAR, np.sin(np.radians(rows["lat"]))
    return 3 + 2 * mu - 3 * mu**2 + 3 * mu * np.cos(2 * np.pi * years) + (1.5 + mu) * years


def weather(random, shape, size, days):
    """Noise along the last axis that is correlated over `days` of its steps."""
    memory = np.exp(-1 / days)
    shocks = random.normal(0, size, shape)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks).ravel()


def overpasses(seed, stations=60, days=540, every=10, truth=linear, lat=None, calibration=2.25):
    """Mostly northern stations, each with an offset, a slow wander and noise: 6.4 DU about it."""
    random = np.random.default_rng(seed)
    if lat is None:
        share = (np.arange(stations) + random.random(stations)) / stations
        lat = np.interp(share, [0, 0.08, 0.17, 0.28, 0.44, 0.88, 1], [-80, -60, -30, 0, 30, 60, 80])
    lat = np.asarray(lat, float)
    day = np.arange(0, days, every) + random.integers(0, every, (len(lat), 1))
    rows, lit = scenes(random, day, lat[:, None])
    station = np.repeat(np.arange(len(lat)), day.shape[1])
    ground = 300 + random.normal(0, calibration, len(lat))[station]
    ground += weather(random, day.shape, 4, 7 / every) + weather(random, day.shape, 1, 90 / every)
    satellite = 300 - truth(rows) + random.normal(0, 4.9, len(station))
    more = {"station": station.astype(str), "ground": ground, "satellite": satellite}
    return pd.DataFrame({k: v[lit] for k, v in (rows | more).items()}).assign(kind="brewer")


def globe(days=540):
    rows, lit = scenes(
        np.random.default_rng(0), np.arange(5, days, 30), np.arange(-82.5, 90, 15)[:, None]
    )
    return {name: values[lit] for name, values in rows.items()}


def shift(correction, rows):
    known = {k: rows[k] for k in ("lat", "sza", "vza", "pixel") if k in rows}
    columns = Columns.of(rows["time"], lon=0, total_ozone=300, **known)
    return correction.shift(columns, np.full(len(columns), rows.get("temperature", np.nan)))


def at(correction, day, **known):
    row = {"time": [midnight(day) + DAY // 2], "lat": 0} | known
    return [float(values[0]) for values in shift(correction, row)]


def scores(correction, rows, truth):
    value, error = shift(correction, rows)
    return (value - truth(rows)) / error


def slope_scores(correction):
    return [(t.value - SLOPES[k]) / t.error for k, t in correction.terms.items() if k in SLOPES]


def assert_honest(z):
    assert 0.92 < np.mean(np.abs(z) < 2) < 0.99
    assert 0.75 < np.sqrt(np.mean(np.square(z))) < 1.12


def tied(seed, days=540, truth=smooth, every=1):
    """Two instruments whose difference has errors that last for a week, over wide zones."""
    random, differences = np.random.default_rng(seed), ZonalDifferences()
    lat = np.arange(-87.0, 90, 6)
    wander = weather(random, (3, days), 0.7, 7).reshape(3, days)
    noise = wander.T @ np.sin(np.radians(lat)) ** np.arange(3)[:, None]
    noise += random.normal(0, 1.5, noise.shape)
    rows, lit = scenes(random, np.arange(days)[:, None], lat)
    ozone = 300 - truth(rows) - noise.ravel()
    both = [Columns.of(rows["time"], lat=rows["lat"], lon=0, total_ozone=x) for x in (ozone, 300)]
    for day in range(0, days, every):
        today = 30 * day + np.flatnonzero(lit[30 * day : 30 * day + 30])
        differences.add(both[0][today], both[1][today], np.zeros(len(today)))
    return differences


@pytest.mark.parametrize("station_offsets", [False, True])
def test_van_der_a_is_least_squares_if_nothing_is_expected(station_offsets, monkeypatch):
    monkeypatch.setattr(van_der_a, "_TYPICAL", dict.fromkeys(van_der_a.TERMS, 1e4))
    rows = overpasses(1, stations=12)
    # Bounded noise, so that no row is an outlier.
    noise = np.random.default_rng(1).uniform(-8, 8, len(rows))
    rows["satellite"] = rows["ground"] - linear(rows) - noise - rows["station"].astype(int) % 5
    fit = van_der_a.fit(rows, station_offsets=station_offsets)
    x = rows[list(SLOPES)].assign(time=rows["time"] / YEAR)
    offsets = pd.get_dummies(rows["station"]) if station_offsets else np.ones((len(rows), 1))
    dense = np.hstack([x - x.mean(), offsets]).astype(float)
    expected = np.linalg.lstsq(dense, rows["ground"] - rows["satellite"])[0]
    assert [fit.terms[k].value for k in SLOPES] == pytest.approx(expected[:4], abs=6e-4)
    assert fit.terms["offset"].value == pytest.approx(expected[4:].mean(), abs=0.02)


@pytest.mark.parametrize("station_offsets", [False, True])
def test_van_der_a_errors_cover_the_truth(station_offsets):
    fits = [van_der_a.fit(overpasses(s, every=20), None, station_offsets) for s in range(35)]
    assert_honest([slope_scores(fit) for fit in fits])
    assert_honest([scores(fit, globe(), linear) for fit in fits])


def test_bodeker_errors_cover_the_truth():
    fits = [bodeker.fit(overpasses(s, every=20, truth=smooth)) for s in range(25)]
    assert_honest([scores(fit, globe(), smooth) for fit in fits])


def test_zonal_errors_cover_the_truth():
    fits = [bodeker.fit_to_reference(tied(s, every=8), "first") for s in range(12)]
    assert_honest([scores(fit, globe(), smooth) for fit in fits])


def test_one_station_errors_allow_for_autocorrelation():
    fits = [van_der_a.fit(overpasses(s, days=730, every=1, lat=[50])) for s in range(50)]
    assert_honest([slope_scores(fit) for fit in fits])


def test_a_second_instrument_at_each_station_helps_only_if_independent():
    first, other = overpasses(2), overpasses(3)
    other["station"] += "b"
    alone = van_der_a.fit(first).terms["offset"].error
    copied = van_der_a.fit(pd.concat([first, first.assign(kind="dobson")]))
    assert copied.terms["offset"].error == pytest.approx(alone, rel=0.05)
    assert van_der_a.fit(pd.concat([first, other])).terms["offset"].error < 0.8 * alone


@pytest.mark.parametrize("method", [van_der_a, bodeker])
def test_little_bias_is_left_in_any_band(method):
    rows = globe(456)
    left = shift(method.fit(overpasses(4, 80, 456, 3, calibration=1.5)), rows)[0] - linear(rows)
    assert pd.Series(left).groupby(rows["lat"] // 30).mean().abs().max(skipna=False) < 1.5


@pytest.mark.parametrize("method", [van_der_a, bodeker])
def test_outliers_do_not_wreck_a_fit(method):
    rows = overpasses(5, every=5)
    clean = shift(method.fit(rows[rows["station"] != "30"]), globe())
    rows.loc[::19, "ground"] += 150
    rows.loc[::101, "satellite"] = -999
    rows.loc[::103, "temperature"] = -999
    rows.loc[rows["station"] == "30", "ground"] += 40
    fit = method.fit(rows)
    value, error = shift(fit, globe())
    assert fit.fitted.stations_left_out == ["30"]
    assert abs((value - clean[0]) / clean[1]).max() < 1
    assert error.mean() == pytest.approx(clean[1].mean(), rel=0.1)


def test_the_noise_is_the_residual_less_the_ground_instruments():
    brewer = overpasses(6, every=4)
    assert van_der_a.fit(brewer).noise == pytest.approx(np.sqrt(17 + 4.9**2 - 4.57**2), rel=0.05)
    assert van_der_a.fit(brewer.assign(ground=300.0, satellite=299.0)).noise is None
    pairs = pd.concat([brewer, brewer.assign(kind="dobson")])
    pairs["ground"] = np.random.default_rng(6).normal(300, 2, len(pairs))
    assert van_der_a.fit(pairs).noise == pytest.approx(4.9, rel=0.03)


def test_non_linear_terms():
    def bent(rows):
        return -0.002 * (rows["sza"] - 30) ** 2 + 3.0 * (rows["pixel"] % 3)

    fit = van_der_a.fit(overpasses(7, every=3, truth=bent), ["sza_squared", "pixel", "vza"])
    assert fit.terms["sza_squared"].value == pytest.approx(-0.002, abs=5e-4)
    assert abs(scores(fit, globe(), bent)).max() < 3.5
    assert "collinear with pixel" in fit.undetermined["vza"]


def test_default_terms_follow_the_data():
    rows = overpasses(8).assign(vza=np.nan)
    rows.loc[::5, "temperature"] = np.nan
    fit = van_der_a.fit(rows)
    assert list(fit.terms) == ["offset", "sza", "time", "temperature"]
    assert fit.pixels.first == list(range(8)) and not fit.undetermined
    assert np.isnan(shift(fit, rows)[0]).tolist() == rows["temperature"].isna().tolist()


def test_one_station_says_what_it_cannot_determine():
    rows = overpasses(9, days=365, every=1, lat=[-89.9]).assign(vza=np.nan, pixel=np.nan)
    fit = van_der_a.fit(rows.assign(temperature=300 - rows["sza"]))
    assert list(fit.terms) == ["sza"]
    assert set(fit.undetermined) == {"offset", "latitude", "vza", "time", "temperature"}
    assert "collinear with sza" in fit.undetermined["temperature"]
    assert "varies" in van_der_a.fit(rows.assign(vza=0.0)).undetermined["vza"]
    other = bodeker.fit(rows)
    assert set(other.undetermined) == {"offset", "latitude", "seasons", "drift"}
    for correction in fit, other:
        assert all(reason in correction.describe() for reason in correction.undetermined.values())
        value, error = shift(correction, rows)
        assert abs(value.mean()) < 0.1
        # What is left uncorrected, and the station's 1 %.
        left = np.hypot((rows["ground"] - rows["satellite"]).mean(), 3)
        assert left - 0.1 < error.min() < left + 1.5
        assert np.isnan(at(correction, date(2005, 1, 9), lat=-50, sza=70)).all()
        assert at(correction, date(2025, 7, 1), lat=-70, sza=70)[1] > 20


def test_the_gap_between_two_groups_of_stations_is_held_back():
    fit = van_der_a.fit(overpasses(10, lat=[-80, -75, 70, 75]), ["offset"])
    found = [at(fit, date(2005, 6, 1), lat=lat)[0] for lat in (-50, -40, 35, 45)]
    assert np.isnan(found).tolist() == [False, True, True, False]


@pytest.mark.parametrize("method", [van_der_a, bodeker])
def test_a_drift_is_held_a_year_outside_the_fit(method):
    fit = method.fit(overpasses(11, days=730, every=4))
    known = {"sza": 30, "vza": 0, "temperature": 225}
    inside, near, far, farther = (
        at(fit, date(year, 7, 1), **known) for year in (2006, 2007, 2009, 2019)
    )
    assert near[0] - inside[0] == pytest.approx(2, abs=0.7)
    assert far[0] - near[0] == pytest.approx((near[0] - inside[0]) / 2, abs=0.1)
    assert farther[0] == pytest.approx(far[0], abs=0.1)
    assert farther[1] == pytest.approx(11.5 * (near[0] - inside[0]), rel=0.1)


def test_bodeker_evaluates_equation_2():
    factor = np.tril(np.random.default_rng(0).normal(0, 0.3, (10, 10)))
    keys = {
        "offset_du": "1 2 3",
        "seasons_du": ["0.5 0", "0 -1", "0 0"],
        "drift_du_per_year": "0.25",
        "drift_about_year": 2003.0,
        "error_factor": [row[: n + 1].tolist() for n, row in enumerate(factor)],
        "scope": presets.get("OMTO3").scope,
    }
    phase = 2 * np.pi * 59.5 / 365.2425  # noon on 1 March
    legendre, waves = np.array([1, 0.5, -0.125]), [np.sin(phase), np.cos(phase)]  # at 30° north
    x = np.concatenate([legendre, np.outer(legendre, waves).ravel(), [2 + 59.5 / 365]])
    expected = 1.625 + 0.5 * waves[0] - 0.5 * waves[1] + 0.25 * x[-1]
    found = at(Bodeker.model_validate(keys), date(2005, 3, 1), lat=30)
    assert found == pytest.approx([expected, np.linalg.norm(x @ factor)], abs=0.01)


def test_the_expansion_grows_with_the_data():
    def size(fit):
        return fit.expansion.offset, fit.expansion.harmonics, fit.expansion.drift

    assert size(bodeker.fit(overpasses(12, 80, 1100))) == (4, 4, 3)
    assert size(bodeker.fit(overpasses(12, 80, 200))) == (4, 0, 0)
    assert size(bodeker.fit_to_reference(tied(12, 1100, every=5), "first")) == (8, 4, 3)
    for lat in [40, 45, 50, 60], np.linspace(45, 55, 20):
        fit = bodeker.fit(overpasses(12, every=3, lat=lat))
        assert size(fit)[0] == 1 and "latitude" in fit.undetermined
        assert np.nanmax(shift(fit, globe())[1]) < 3


def test_steps():
    day, late = date(2006, 9, 1), date(2006, 12, 25)

    def stepped(rows):
        return smooth(rows) + 40 * (rows["time"] >= midnight(day))

    fits = (
        bodeker.fit(overpasses(13, days=730, truth=stepped), [late, day]),
        bodeker.fit_to_reference(tied(13, 730, stepped, 2), "first", [late, day]),
    )
    for fit in fits:
        assert at(fit, day)[0] - at(fit, date(2006, 8, 31))[0] == pytest.approx(40, abs=1.5)
        assert list(fit.undetermined) == ["step 2006-12-25"]
        assert np.isfinite(at(fit, date(2006, 12, 24))[0]) and np.isnan(at(fit, late)[0])


def test_a_tie_compares_like_with_like_and_keeps_the_references_error():
    lat, lon = (a.ravel() for a in np.meshgrid(np.arange(-89, 90, 2), np.arange(-175, 180, 10)))
    ozone, differences = 300 + 50 * np.sin(np.radians(lon)), ZonalDifferences()
    for day in range(12):
        time = np.full(len(lat), START + day * DAY)
        reference = Columns.of(time, lat=lat, lon=lon, total_ozone=ozone)
        eastern = Columns.of(time, lat=lat, lon=lon, total_ozone=ozone + 5)[lon > 0]
        differences.add(eastern, reference, np.where(lat > 0, 4.0, 1.0))
        differences.add(eastern[:0], reference, np.ones(len(lat)))
        differences.add(eastern, reference[:0], np.ones(0))
    assert len(pickle.dumps(differences)) < 12_000
    fit = bodeker.fit_to_reference(differences, "first")
    for place, error in (-40, 1), (40, 4):
        expected = [-5, np.hypot(error, scope.UNKNOWN["seasons"])]
        assert at(fit, date(2005, 1, 6), lat=place) == pytest.approx(expected, abs=0.01)


def test_refusals():
    rows = overpasses(14)
    for method in van_der_a, bodeker:
        for few in rows[:0], rows[:29], rows.assign(ground=np.nan):
            with pytest.raises(InputError, match="too little data"):
                method.fit(few)
    with pytest.raises(InputError, match="on 0 days"):
        bodeker.fit_to_reference(ZonalDifferences(), "first")
    with pytest.raises(InputError, match="Did you mean temperature"):
        van_der_a.fit(rows, ["temprature"])


@pytest.fixture(scope="module")
def saved():
    fits = {
        "a": van_der_a.fit(overpasses(15), ["sza", "pixel", "time", "temperature"]),
        "b": bodeker.fit_to_reference(tied(15, every=5), "first", [date(2005, 9, 1)]),
    }
    return {k: (f, tomli_w.dumps(f.model_dump(exclude_none=True))) for k, f in fits.items()}


def test_files_are_small_and_read_back(saved):
    for fit, text in saved.values():
        assert type(fit).model_validate(tomllib.loads(text)) == fit
        assert text.count("\n") < 130
        assert [a.shape for a in shift(fit, {"time": [], "lat": []})] == [(0,), (0,)]


@pytest.mark.parametrize(
    ("which", "edit", "cause"),
    [
        ("a", lambda f: f["terms"]["temperature"].update(about=-46.3), "between 150"),
        ("a", lambda f: f["terms"]["time"].update(unit="DU/day"), "DU/year"),
        ("a", lambda f: f["terms"].update(cloud=f["terms"]["sza"]), "unknown term"),
        ("a", lambda f: f["terms"].pop("sza"), "correlation with sza"),
        ("a", lambda f: f["pixels"].update(offset_du="1 2"), "same length"),
        ("a", lambda f: f["scope"].update(last_day=date(1999, 1, 1)), "before first_day"),
        ("b", lambda f: f["error_factor"].pop(), "triangle"),
        ("b", lambda f: f.update(seasons_du=["1 2 3"]), "sin and cos"),
        ("b", lambda f: f.update(offset_du="1 nan"), "finite"),
        ("b", lambda f: f["reference"].update(error_du="1"), "each of the latitudes"),
    ],
)
def test_a_wrongly_edited_file_is_refused(saved, which, edit, cause):
    fit, text = saved[which]
    edit(keys := tomllib.loads(text))
    with pytest.raises(ValidationError, match=cause):
        type(fit).model_validate(keys)


@pytest.mark.parametrize(("spread", "determined"), [(0.7, False), (8, True)])
def test_a_slope_with_too_large_an_error_gets_no_number(spread, determined):
    rows = overpasses(0, stations=10, days=60)
    # About 55 rows with 6 DU of noise: errors of 1.2 and 0.1 DU/K.
    rows["temperature"] = np.random.default_rng(1).normal(227, spread, len(rows))
    fit = van_der_a.fit(rows, ["temperature"])
    assert ("temperature" in fit.terms) == determined
    assert ("its error" in fit.undetermined.get("temperature", "")) != determined
