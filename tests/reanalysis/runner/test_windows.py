"""Windows that are longer than the shortest step."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.runfile.changes import as_begun
from reanalysis.runfile.reading import bundled, from_toml, overridden
from reanalysis.runner import segment

TWIN = {
    "period": {"start": "2008-09-10", "end": "2008-09-12"},
    "grid": {"dlat": 10, "dlon": 12, "levels": 12},
    "meteorology": {"source": "simulated"},
}


def opened(folder, name):
    return xr.open_zarr(folder / name, chunks=None).load()


@pytest.mark.parametrize("window", ["1h", "90min", "3h"])
def test_each_observation_is_taken_once_and_the_smoother_reaches_it(case, window):
    case.observe(range(4))
    case.run(set={"filter.window": window, "smoother.enabled": True})
    rows = opened(case.out, "feedback.zarr")
    assert rows["count"].sum() == 4 * 600
    assert (np.diff(rows.time.values.astype("M8[s]").astype(int) // seconds(window)) >= 0).all()
    fit = reanalysis.omf(case.out).iloc[0]
    assert fit.oma_rms < 0.7 * fit.omf_rms
    assert fit.oms_rms < 0.7 * fit.omf_rms
    assert not reanalysis.verify(case.out, progress=False).damage


def seconds(text):
    return int(pd.Timedelta(text).total_seconds())


def test_neither_stops_nor_threads_nor_checkpoints_change_a_bit(case, monkeypatch):
    case.observe(range(2))
    keys = {"filter.window": "3h", "smoother.enabled": True, "checkpoint.every": "150min"}
    case.run(end="2005-01-02", set=keys, out=case.folder / "straight", threads=1)
    monkeypatch.setattr("transport.threads.CELLS_PER_THREAD", 1)
    go = segment.Segment.go
    monkeypatch.setattr(segment.Segment, "go", lambda *a: go(*a[:3], lambda: True, *a[4:]))
    reached = [case.run(end="2005-01-02", set=keys, threads=3).reached for _ in range(16)]
    assert set(np.diff(np.array(reached, "M8[s]")).astype(int)) == {seconds("3h")}
    assert case.stored() == case.stored(case.folder / "straight")


def test_fields_between_two_windows_shorten_them(case):
    case.observe(range(1))
    for name, window in ("short", "30min"), ("long", "1h"):
        keys = {"filter.window": window, "output.every": "90min"}
        case.run(end="2005-01-01", set=keys, out=case.folder / name)
    short, long = (opened(case.folder / name, "analysis.zarr") for name in ("short", "long"))
    assert short.equals(long)


def test_a_window_that_does_not_divide_three_hours_is_refused(case):
    with pytest.raises(InputError, match=r'filter\.window.*"30min", "1h", "90min" or "3h"'):
        case.run(set={"filter.window": "2h"})


def test_forecasts_that_would_start_inside_a_window_are_refused(case):
    case.observe(range(4))
    case.run(set={"filter.window": "3h"})
    with pytest.raises(InputError, match=r"every: .* multiple of the run's window, 3h"):
        reanalysis.forecast_skill(case.out, every="4h", days=1, progress=False)


@pytest.mark.parametrize("name", ["twin", "msr"])
def test_a_released_run_keeps_its_half_hours(name):
    today = from_toml(bundled(name))
    settings, kept = as_begun(overridden(today, {"filter.window": "30min"}), today)
    assert (today.window, settings.window, kept) == (3600, 1800, ["filter.window"])


def forecast(settings, window, *stages):
    with reanalysis.Session(settings | {"filter": {"window": window}}) as session:
        first = session.fields()
        for duration in stages:
            session.advance(duration)
        return first, session.fields(), session.time


@pytest.mark.parametrize("model", ["3D", "simulated column", "inferred"])
def test_a_forecast_hardly_depends_on_its_step(model):
    """Also where a session cuts a window short."""
    settings = TWIN | {"grid": TWIN["grid"] | {"levels": 12 if model == "3D" else 1}}
    settings |= {"initial": {"total_ozone": 280}, "meteorology": {}} if model == "inferred" else {}
    first, short, end = forecast(settings, "30min", "2d")
    for stages in ["2d"], ["90min", "46.5h"]:
        _, long, time = forecast(settings, "1h", *stages)
        assert time == end
        change = (short.total_ozone - first.total_ozone).std()
        assert 0 < (long.total_ozone - short.total_ozone).std() < 0.02 * change
        np.testing.assert_allclose(long.total_ozone_error, short.total_ozone_error, rtol=0.01)
