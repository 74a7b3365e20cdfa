"""Grouped statistics, against pandas on the whole feedback."""

import csv
import io
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import reanalysis
from reanalysis import InputError
from reanalysis.diagnostics import omf, tables
from reanalysis.diagnostics.selection import Selection
from reanalysis.diagnostics.sums import Sums
from reanalysis.runfile.settings import Settings
from reanalysis.store.feedback import FeedbackStore
from transport.chemistry.builtin import effective_temperature
from transport.times import DAY

NAMES = ["A", "=1+1", "watched"]
START = 12750 * DAY  # 2004-11-28


def made_up(count, seed=0):
    random = np.random.default_rng(seed)
    ranges = {"lat": (-90, 90), "lon": (-180, 180), "sza": (0, 90), "vza": (0, 70)}
    ranges |= {"cloud_fraction": (0, 1), "forecast": (200, 400), "analysis": (200, 400)}
    ranges |= {"observed": (200, 400), "observed_error": (2, 5), "forecast_error": (3, 9)}
    rows = {name: random.uniform(*ends, count) for name, ends in ranges.items()}
    rows |= dict.fromkeys(["pixel", "bias_correction", "bias_correction_error"], np.zeros(count))
    rows["vza"][::7] = np.nan
    instrument = random.integers(3, size=count)
    return rows | {
        "time": np.sort(random.integers(START, START + 60 * DAY, count)),
        "instrument": instrument,
        "status": np.where(random.random(count) < 0.1, 4, instrument == 2),
        "count": random.integers(1, 9, count),
        "analysis_error": np.ones(count),
    }


def new_store(folder, **keys):
    fleet = [{"name": name, "files": ["x"]} for name in NAMES]
    fleet[2]["use"] = "monitor"
    store = FeedbackStore(folder, Settings.model_validate({"observations": fleet} | keys))
    store.begin()
    return store


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feedback")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 1024)
        store = new_store(folder)
        store.append(made_up(6000))
        store.flush()
    return folder


@pytest.fixture(scope="module")
def rows(run):
    rows = xr.open_zarr(run / "feedback.zarr").to_dataframe()
    return rows.assign(omf=rows.observed - rows.forecast, oma=rows.observed - rows.analysis)


@given(st.lists(st.lists(st.tuples(st.integers(-(2**31), 2**31), st.integers(-2, 2))), min_size=1))
def test_sums_do_not_depend_on_how_the_rows_come(pieces):
    sums, expected = Sums(["a", "b"], ["n"]), {}
    for piece in pieces:
        sums.add(list(np.array(piece, int).reshape(-1, 2).T), [np.ones(len(piece))])
        for key in piece:
            expected[key] = expected.get(key, 0) + 1
    assert [((a, b), n) for a, b, n in sums.table().itertuples(False)] == sorted(expected.items())


@pytest.mark.parametrize(
    ("by", "keys"),
    [
        ("year,lat:30", lambda r: [r.time.dt.year, np.minimum(r.lat // 30 * 30 + 15, 75)]),
        ("month,sza", lambda r: [r.time.dt.strftime("%Y-%m"), r.sza // 10 * 10 + 5]),
        ("cell:90", lambda r: [np.where(r.lat < 0, -45, 45), r.lon // 90 * 90 + 45]),
        ("hour", lambda r: [r.time.dt.hour * 1.0]),
        ("season", lambda r: [xr.DataArray(r.time.to_numpy()).dt.season]),
        ("vza:20", lambda r: [r.vza // 20 * 20 + 10]),
        (
            "ozone,cloud:0.5",
            lambda r: [r.forecast // 25 * 25 + 12.5, np.where(r.cloud_fraction < 0.5, 0.25, 0.75)],
        ),
    ],
)
def test_any_grouping_agrees_with_pandas(run, rows, by, keys):
    table, rows = reanalysis.omf(run, by), rows.query("instrument < 2")

    def statistics(group):
        used = group.query("status == 0")
        return pd.Series(
            {
                "count": len(used),
                "omf_mean": used.omf.mean(),
                "oma_rms": np.sqrt((used.oma**2).mean()),
                "chi2": (used.omf**2 / (used.observed_error**2 + used.forecast_error**2)).mean(),
                "omf_rms_percent": 100 * np.sqrt((used.omf**2).mean()) / used.forecast.mean(),
                "rejected_percent": 100 - 100 * used["count"].sum() / group["count"].sum(),
            }
        )

    expected = rows.groupby([np.asarray(k) for k in keys(rows)], dropna=False).apply(statistics)
    table = table.set_index(table.attrs["keys"]).sort_index()
    pd.testing.assert_index_equal(table.index, expected.index, exact=False, check_names=False)
    np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-4, atol=1e-3)


def test_the_temperature_is_the_run_s_own_or_with_a_notice_the_climatology_s(
    run, rows, tmp_path, caplog
):
    store = new_store(tmp_path, grid={"levels": 10}, meteorology={"source": "none"})
    own = made_up(300)
    store.append(own | {"effective_temperature": np.where(own["lat"] < 0, 201.0, 233.0)})
    store.flush()
    assert reanalysis.omf(tmp_path, "temperature").temperature.tolist() == [202.5, 232.5]
    assert not caplog.text

    used = rows.query("status == 0")
    noons = used.time.to_numpy().astype("M8[D]").astype(int) * DAY + DAY // 2
    kelvin = np.array(list(map(effective_temperature, noons, used.lat)))
    table = reanalysis.omf(run, "temperature:2").query("count > 0")
    expected = used.omf.groupby(kelvin // 2 * 2 + 1).mean()
    np.testing.assert_allclose(table[["temperature", "omf_mean"]], expected.reset_index(), 1e-4)
    assert caplog.text.count("the climatology's is used") == 1


def test_filters(run, rows):
    table = reanalysis.omf(run, years=2004, start="2004-12-05", region=(-10, 50, 170, -100))
    chosen = rows.query("'2004-12-05' <= time < '2005' and -10 <= lat <= 50 and status == 0")
    chosen = chosen.query("lon >= 170 or lon <= -100")
    assert table["count"].tolist() == chosen.groupby("instrument").size().tolist()
    for options in {"monitored": True}, {"instruments": "watched"}:
        (row,) = reanalysis.omf(run, **options).itertuples()
        assert row.omf_mean == pytest.approx(rows.query("status == 1").omf.mean(), abs=1e-3)


def test_a_dated_table_comes_in_parts_that_add_up_to_the_whole(run, monkeypatch):
    whole = reanalysis.omf(run, "day,instrument,lat")
    monkeypatch.setattr(omf, "MOST_GROUPS", 100)
    monkeypatch.setattr("reanalysis.diagnostics.sums._LEAST_PENDING", 0)
    with pytest.raises(InputError, match="over 100 rows"):
        reanalysis.omf(run, "day,instrument,lat")
    file = io.StringIO()
    tables.write_csv(
        omf.tables(run, "day,instrument,lat", Selection(), "assimilate", whole=False), file
    )
    found = pd.read_csv(io.StringIO(file.getvalue()))
    assert set(found.instrument) == {"A", "'=1+1"}
    assert found.day.tolist() == whole.day.tolist()
    np.testing.assert_allclose(found.iloc[:, 2:], whole.iloc[:, 2:], rtol=1e-5)


def test_netcdf_and_csv_files(run, case):
    table = reanalysis.omf(run, "instrument,month,vza")
    for name in "a.nc", "a.csv":
        assert case.call("omf", run, "--by", "instrument,month,vza", "--out", name).returncode == 0
    with xr.open_dataset(case.folder / "a.nc") as dataset:
        xr.testing.assert_allclose(
            dataset, reanalysis.omf(run, "instrument,month,vza", dataset=True)
        )
        one = dataset.omf_mean.sel(instrument="=1+1", month="2004-12-01", vza=15)
        assert one.units == "DU"
        assert (
            one
            == table.query(
                "instrument == '=1+1' and month == '2004-12' and vza == 15"
            ).omf_mean.item()
        )
        assert dataset["count"].sum() == table["count"].sum()
    assert len(list(csv.DictReader((case.folder / "a.csv").read_text().splitlines()))) == len(table)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"years": 1990},
            "no columns from 1990-01-01 to 1990-12-31; those of A, =1+1 span 2004-11-28",
        ),
        ({"region": "0,0.001,0,0.001"}, "lies within latitudes 0 to 0.001"),
        ({"by": "layer"}, "no profiles from A, =1+1; for columns, leave layer out"),
    ],
)
def test_an_empty_selection_says_why(run, caplog, options, cause):
    assert reanalysis.omf(run, **options).empty
    assert cause in caplog.text
    assert not reanalysis.omf(run, **options, dataset=True)["count"].size


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": "lat:0"}, "width should be a number"),
        ({"by": "lat:nan"}, "width should be a number"),
        ({"by": "day:2"}, "takes no width"),
        ({"instruments": "watchd"}, "did you mean watched"),
        ({"region": "60,-60"}, "southern first"),
        ({"region": "north"}, "SOUTH,NORTH"),
        ({"start": "2005-13-01"}, "start: '2005-13-01' should be a date"),
        ({"start": "2005-02-01", "end": "2005-01-01"}, "before start"),
    ],
)
def test_bad_requests(run, options, cause):
    with pytest.raises(InputError, match=cause):
        reanalysis.omf(run, **options)


def test_an_emptied_file_is_damage(run, tmp_path):
    shutil.copytree(run, tmp_path / "copy")
    (tmp_path / "copy/feedback.zarr/status/c.1").write_bytes(b"")
    with pytest.raises(InputError, match=r"status/c\.1: damaged"):
        reanalysis.omf(tmp_path / "copy")


def test_it_reads_whole_flushes_while_the_store_is_written(tmp_path):
    store, rows = new_store(tmp_path), made_up(500)
    used = (rows["status"] == 0).sum()

    def write():
        for _ in range(6):
            store.append(rows)
            store.flush()

    store.append(rows)
    store.flush()
    first = reanalysis.omf(tmp_path, "")
    (writer := threading.Thread(target=write)).start()
    while writer.is_alive():
        table = reanalysis.omf(tmp_path, "")
        assert table["count"].item() % used == 0
        assert table.omf_rms.item() == pytest.approx(first.omf_rms.item())
    assert reanalysis.omf(tmp_path, "")["count"].item() == 7 * used
