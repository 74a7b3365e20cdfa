"""Fetching from a loopback server that has the providers' layouts, and looking a run over."""

import json
import shlex
import shutil
import tomllib
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from obsops import catalogue
from reanalysis import InputError
from reanalysis.fetching import archives, ledger
from reanalysis.runfile.providers import Archive
from studies.validation import records
from tests.reanalysis.fetching.providers import LOGIN, SMALL, grid, offer, run_file, serve

WINDS_ALONE = {"observations": [], "proxies": {}, "ground": {}}
PERIOD = {"start": "2005-01-01", "end": "2005-01-04"}


@pytest.fixture
def recipe(case, site):
    """Three instruments in a row, and OMI's days around its period, but for 3 January."""
    run_file(
        case,
        ("Meteor-3 TOMS", "meteor3-toms", "end = 1994-11-24"),
        ("Earth Probe TOMS", "earthprobe-toms", "end = 2004-09-30"),
        ("OMI", "omi", "start = 2004-10-01", 'bias = { preset = "OMTO3" }'),
    )
    case.served = offer(site, "omi", "omi", ["2004-12-31", *(f"2005-01-0{n}" for n in "12456")])
    case.fetch = partial(reanalysis.fetch, case.file, mirror=site.url, **PERIOD)
    case.got = lambda: sorted(p.name[-6:-4] for p in case.folder.glob("data/omi/*/*.txt"))
    return case


def test_every_archive_has_its_key():
    assert set(get_args(Archive)) == {"none", *archives.OBSERVATIONS}


def test_the_message_s_command_gets_the_data_and_the_run_then_works(recipe, site):
    run = ["run", "run.toml", "--end=2005-01-04", *(f"--set={k}={v}" for k, v in SMALL.items())]
    refused = recipe.call(*run)
    assert refused.returncode == 2
    command = shlex.split(refused.stderr.partition("To get what is missing: ")[2])
    fetched = recipe.call(*command[command.index("fetch") :], "--mirror", site.url)
    assert fetched.stderr.startswith("OMI: 5 file(s), about 1 MB")
    assert "5 file(s) fetched, 0 were there; 1 day(s) do not exist" in fetched.stdout
    assert recipe.got() == ["01", "02", "04", "05", "31"]
    status = recipe.run(set=SMALL, **PERIOD)
    assert status.fits["OMI"].count and not status.uncorrected
    with pytest.raises(InputError, match=r"1 day\(s\) from 2005-01-06 .* --end 2005-01-07"):
        recipe.run(set=SMALL, start="2005-01-06", end="2005-01-07", out=recipe.folder / "later")


def test_a_dry_run_states_the_volume_and_writes_nothing(recipe):
    assert recipe.fetch(dry_run=True).transfer == pytest.approx(
        5 * len(grid(pd.Timestamp(0))), rel=0.01
    )
    assert not (recipe.folder / "data").exists()


def test_failures_are_retried_and_a_cut_transfer_goes_on_where_it_was(recipe, site):
    site.faults |= {"L3_ozone_omi_20050101.txt": [503, 429], "L3_ozone_omi_20050102.txt": ["cut"]}
    assert recipe.fetch().complete
    assert [asked for name, asked in site.requests if "0102" in name] == [None, "bytes=65536-"]
    for path in (recipe.folder / "data/omi/2005").glob("*.txt"):
        assert path.read_bytes() == (recipe.served / path.name).read_bytes()
    site.requests.clear()
    assert "0 file(s) fetched, 5 were there" in str(recipe.fetch())
    assert {name for name, _ in site.requests} == {"Y2004", "Y2005"}


def test_a_lasting_failure_is_no_absent_day_and_leaves_no_file(recipe, site):
    site.faults["L3_ozone_omi_20050102.txt"] = ["cut", 500, 500]
    result = recipe.fetch()
    assert not result.complete and "HTTP 500" in str(result)
    assert "02" not in recipe.got()
    with pytest.raises(InputError, match="To get what is missing"):
        recipe.run(set=SMALL, **PERIOD)
    assert recipe.fetch().complete
    assert not list(recipe.folder.rglob("*.partial"))


def test_a_listed_day_that_is_gone_or_damaged_counts_as_absent(recipe, site, capsys):
    site.faults["L3_ozone_omi_20050102.txt"] = [404]
    site.faults["L3_ozone_omi_20050104.txt"] = [grid(pd.Timestamp("2005-01-04"))[:9000].encode()]
    assert "3 day(s) do not exist" in str(recipe.fetch())
    assert "20050104.txt: line" in capsys.readouterr().err
    assert recipe.got() == ["01", "05", "31"]
    assert recipe.run(set=SMALL, start="2005-01-01", end="2005-01-02").complete


@pytest.mark.parametrize(
    ("name", "fault", "message"),
    [
        ("L3_ozone_omi_20050101.txt", LOGIN, "a web page came in place of data"),
        ("L3_ozone_omi_20050101.txt", 403, "refused with HTTP 403"),
        ("Y2005", LOGIN, "a login page came in place of the folder's list"),
        ("Y2005", 404, "no such folder"),
    ],
)
def test_a_login_page_or_a_refusal_is_named(recipe, site, name, fault, message):
    site.faults[name] = [fault]
    with pytest.raises(InputError, match=message):
        recipe.fetch()
    assert "01" not in recipe.got()


def test_damaged_days_are_remembered_and_one_refusal_holds_up_no_other_file(recipe, site):
    for day in "1245":
        (recipe.served / f"L3_ozone_omi_2005010{day}.txt").write_text(" Day: cut")
    recipe.fetch(), recipe.fetch(), recipe.fetch(start="2005-01-06", end="2005-01-06")
    assert not reanalysis.check(recipe.file, **PERIOD).problems
    offer(site, "omi", "omi", pd.date_range("2005-02-01", "2005-02-12"))
    site.faults["L3_ozone_omi_20050201.txt"] = [403]
    with pytest.raises(InputError, match=r"20050201\.txt: refused"):
        recipe.fetch(start="2005-02-01", end="2005-02-12")
    assert len(list(recipe.folder.glob("data/omi/2005/*200502*"))) == 11


def test_days_after_an_old_list_or_in_an_unlisted_year_have_to_be_fetched(recipe, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "_LATENCY", (pd.Timestamp.now() - pd.Timestamp("2005-01-06")).days)
        recipe.fetch(start="2005-01-02", end="2005-01-06")
    for start, end, days in ("2005-01-02", "2005-01-09", 3), ("2004-12-28", "2005-01-02", 4):
        problem, _ = reanalysis.check(recipe.file, start=start, end=end).problems
        assert f"{days} day(s)" in problem


def test_files_of_one_s_own_are_not_fetched_again_and_a_wrong_name_is_noticed(recipe):
    shutil.copytree(recipe.served, recipe.folder / "data" / "omi")
    assert "1 file(s) fetched, 4 were there" in str(recipe.fetch())
    assert not reanalysis.check(recipe.file, **PERIOD).problems
    keys = {"observations.OMI.files": ["data/omi", "data/2OO6"]}
    (problem,) = reanalysis.check(recipe.file, set=keys, **PERIOD).problems
    assert problem.endswith("2OO6: no such file")


@pytest.mark.parametrize("name", ["column", "msr"])
def test_the_recipes_need_no_login(name):
    tables = tomllib.loads(reanalysis.init(name))["observations"]
    assert tables and not any(archives.OBSERVATIONS[each["fetch"]].collection for each in tables)


@pytest.mark.parametrize("fault", [404, 410, 403, LOGIN, 503], ids=lambda fault: str(fault)[:3])
def test_a_closed_source_holds_up_no_other_and_its_advice_works(recipe, site, fault):
    run_file(recipe, ("Earth Probe", "earthprobe-toms", "start = 2005-01-01"), ("OMI", "omi"))
    site.faults["Y2005"] = [fault] * (3 if fault == 503 else 1)  # Earth Probe's is asked for first
    if fault == 503:
        assert not (result := recipe.fetch()).complete
    else:
        with pytest.raises(InputError) as refusal:
            recipe.fetch()
        result = refusal.value
    assert recipe.got() == ["01", "02", "04", "05", "31"]
    advice = "To go on with what is there, add --set 'observations.Earth Probe.fetch=skip'"
    assert advice in str(result)
    with pytest.raises(InputError, match=advice):
        recipe.run()
    keys = dict([shlex.split(advice)[-1].split("=")])
    assert recipe.fetch(set=keys).complete
    assert not reanalysis.check(recipe.file, set=keys).problems
    assert recipe.run(set=keys, end="2005-01-01").fits["OMI"].count


def test_a_year_that_is_gone_holds_up_no_other_and_what_is_there_can_be_used(recipe, site):
    site.faults["Y2004"] = [404]
    with pytest.raises(InputError, match="Y2004/: no such folder"):
        recipe.fetch(start="2004-12-31")
    assert recipe.got() == ["01", "02", "04", "05"]
    status = recipe.run(set={"observations.OMI.fetch": "skip"}, start="2004-12-30")
    assert status.fits["OMI"].count


def test_a_day_that_is_processed_again_replaces_the_old_one(case, site, real_data):
    run_file(case, ("OMPS", "omps"))
    (real,) = (real_data / "satellite" / "single-days").glob("OMPS*")
    folder, day = archives.OBSERVATIONS["omps"].folder.format(year=2012), "2012-01-28"
    for name in real.name, real.name.replace("_2017m", "_2019m"):
        serve(site, folder + name, real.read_bytes())
        assert "1 file(s) fetched" in str(reanalysis.fetch(case.file, start=day, end=day))
        assert [path.name for path in case.folder.glob("data/omps/2012/*.txt")] == [name]
    assert not reanalysis.check(case.file, start=day, end=day).problems


def test_the_first_release_s_list_is_still_read(recipe):
    shutil.copytree(recipe.served, folder := recipe.folder / "data/omi/2005")
    files = {12784 + n: f"L3_ozone_omi_2005010{n + 1}.txt" for n in range(4)}
    for unusable, problems in ([12786], 0), ([], 2):
        stored = {"format_version": 1, "files": files, "unusable": unusable, "until": 20000}
        (folder / ".offered.json").write_text(json.dumps(stored))
        assert len(reanalysis.check(recipe.file).problems) == problems


def test_the_summary_names_an_unobserved_period_and_an_uncorrected_instrument(recipe, site):
    offer(site, "earthprobe-toms", "epc", ["1999-03-12"], "EP/TOMS CORRECTED")
    period = {"start": "1999-03-02", "end": "1999-03-12"}
    recipe.fetch(**period)
    summary = str(recipe.run(set=SMALL, **period))
    assert "UNOBSERVED, so the model's alone: 1999-03-02 to 1999-03-11" in summary
    assert "UNCORRECTED, so their bias is in the record: Earth Probe TOMS\n" in summary + "\n"
    assert "OMI" not in summary


def era5(site, kind):
    """A made-up store in the layout of ARCO's, with its padded times, or of WeatherBench's."""
    hours, level = np.arange(-30, 80), np.array([1, 10, 50, 200, 500, 850, 1000])
    lat, lon = np.linspace(90, -90, 19), np.arange(0, 360, 10.0)
    shape, dims = (len(hours), len(level), 19, 36), ("time", "level", "latitude", "longitude")
    jet = (20 + hours[:, None, None, None] / 5) * np.cos(np.radians(lat))[:, None] * np.ones(shape)
    fields = [jet, 0.1 * jet * np.sin(np.radians(2 * lon)), 230 + 0.3 * jet]
    data = {
        name: (dims, np.float32(f))
        for name, f in zip(archives.ERA5_VARIABLES, fields, strict=False)
    }
    data["surface_pressure"] = dims[:1] + dims[2:], np.float32(98_000 + 9 * jet[:, 0])
    data["ozone_mass_mixing_ratio"] = dims, np.ones(shape, "f4")
    time = ("time", 921_120 + hours, {"units": "hours since 1900-01-01"})  # from 2005-01-30
    dataset = xr.Dataset(data, {"time": time, "level": level, "latitude": lat, "longitude": lon})
    if kind == "era5":
        dataset.attrs = {"valid_time_start": "2005-01-30", "valid_time_stop": "2005-02-02"}
        dataset.level.attrs["units"] = "Hectopascal(hPa)"
    else:
        dataset = dataset.transpose("time", "level", "longitude", "latitude")
    size = 1 if kind == "era5" else 8
    chunks = {name: {"chunks": (size, *each.shape[1:])} for name, each in dataset.items()}
    dataset.to_zarr(path := site.place(archives.ERA5[kind]), zarr_format=2, encoding=chunks)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", archives.ERA5)
def test_era5_is_reduced_as_it_arrives_and_gives_a_run_the_same_bits(case, site, kind):
    store, period = era5(site, kind), {"start": "2005-01-31", "end": "2005-02-01"}
    case.file.write_text(reanalysis.init("msr"))
    keys = SMALL | WINDS_ALONE | {"grid.levels": 6, "meteorology.fetch": kind}
    fetch = partial(reanalysis.fetch, case.file, mirror=site.url, set=keys, **period)
    site.faults["90.0.0.0" if kind == "era5" else "11.0.0.0"] = [500] * 3  # in February
    assert not fetch().complete
    with pytest.raises(InputError, match=r"nothing is prepared from 2005-02-01.*To get what is"):
        case.run(set=keys, **period)
    assert "1 month(s) fetched, 1 were there" in str(fetch())
    kept = sorted(p.name for p in (case.folder / "data/meteorology").glob("[!.]*"))
    assert kept == ["2005-01-31_2005-01-31.zarr", "2005-02-01_2005-02-01.zarr"]
    if kind == "era5":  # every sixth hour alone
        assert {int(n.split(".")[0]) % 6 for n, _ in site.requests if n.count(".") == 3} == {0}

    case.run(set=keys, **period)
    six_hourly = xr.open_zarr(store, decode_times=False).isel(time=slice(None, None, 6))
    six_hourly.to_netcdf(direct := case.folder / "direct.nc")
    case.run(set=keys | {"meteorology.files": str(direct)}, out=case.folder / "direct", **period)
    ours, theirs = (
        xr.open_zarr(case.folder / name / "analysis.zarr") for name in ("out", "direct")
    )
    xr.testing.assert_equal(ours, theirs)
    with pytest.raises(InputError, match="it holds only 2005-01-"):
        fetch(end="2005-02-09")
    with pytest.raises(InputError, match=r"prepared for grid\.levels = 6"):
        fetch(set=keys | {"grid.levels": 7})


def test_real_ncep_files_are_fetched_and_checked(case, site, real_data):
    for name in archives.NCEP_FILES:
        source = next(
            (real_data / "meteorology" / "ncep-2022-01").glob(f"{name.split('/')[1][:4]}*")
        )
        (path := site.place(f"{archives.NCEP}{name}.2022.nc")).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.symlink_to(source)
    case.file.write_text(reanalysis.init("msr"))
    options = {"start": "2022-01-01", "end": "2022-01-04"}
    options["set"] = WINDS_ALONE | {"meteorology.fetch": "ncep"}
    assert "no such file" in reanalysis.check(case.file, **options).problems[0]
    result = reanalysis.fetch(case.file, mirror=site.url, **options)
    assert result.transfer == sum(p.stat().st_size for p in case.folder.glob("data/*/*.nc"))
    outlook = reanalysis.check(case.file, **options)
    assert not outlook.problems
    assert "Meteorology: 2022-01-01T00:00 to 2022-01-05T00:00, every 24 h, not prepared" in str(
        outlook
    )


def test_a_check_reads_one_file_and_names_gaps_and_every_mistake(recipe, site, monkeypatch):
    offer(site, "omi", "omi", pd.date_range("2005-01-20", "2005-01-31"))
    recipe.fetch(start="2005-01-02", end="2005-01-31")
    monkeypatch.setattr(
        "reanalysis.runner.preflight.coverage._BUDGET", 1
    )  # as if the files were large
    read, describe = [], catalogue.describe
    monkeypatch.setattr(catalogue, "describe", lambda *a: read.append(a) or describe(*a))
    outlook = reanalysis.check(recipe.file, start="2005-01-02", end="2005-01-31", out=recipe.out)
    assert (len(read), outlook.problems, recipe.out.exists()) == (1, [], False)
    assert "OMI: 2005-01-02 to 2005-01-31, 16 of 30 days" in str(outlook)
    assert "Gaps with nothing to assimilate: 2005-01-07 to 2005-01-19" in str(outlook)

    result = recipe.call(
        "run", recipe.file, "--check", "--years=1978-2016", "--set=initial.file=x.nc"
    )
    assert result.returncode == 2
    assert "Gaps with nothing to assimilate: 1978-01-01 to 2004-12-31; " in result.stdout
    assert result.stderr.count("are not in") == 3 and "x.nc: no such file" in result.stderr
    assert result.stderr.endswith(" --years 1978-2016\n")


def test_the_disk_to_expect_is_within_a_factor_of_two_on_real_grids(case, real_data):
    files = records.unpack(real_data, 1978, case.folder)[2:8]
    period = {"start": str(records.date_of(files[0])), "end": str(records.date_of(files[-1]))}
    options = {"set": records.only(files), "out": case.out, **period}
    expected = reanalysis.check(records.COLUMN_RUN, **options).disk
    reanalysis.run(records.COLUMN_RUN, **options)
    assert 0.5 < expected / sum(path.stat().st_size for path in case.out.rglob("*")) < 2
