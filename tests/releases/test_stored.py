"""What a release stored opens whole in every later one, and its runs go on."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from obsops.bias import files
from reanalysis.runfile.changes import as_begun, changed_settings
from reanalysis.runfile.reading import from_toml, load
from tests.releases import interface, record

RELEASES = sorted(Path(__file__).parent.glob("*/project.tar.xz"))
RUNS = "column", "layered", "twin"


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda path: path.parent.name)
def project(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path / record.PROJECT.name, filter="data")
    monkeypatch.chdir(tmp_path / record.PROJECT.name)


def stores(run):
    """As plain xarray reads them."""
    groups = ["analysis.zarr", "feedback.zarr", *["feedback.zarr/profiles"] * (run == "twin")]
    return [xr.open_zarr(Path(run, group), chunks=None).load() for group in groups]


def assert_extended(before, after):
    for old, new in zip(before, after, strict=True):
        along = "obs" if "obs" in old.dims else "time"
        assert new.sizes[along] > old.sizes[along]
        xr.testing.assert_equal(new[list(old)].isel({along: slice(old.sizes[along])}), old)
    assert np.isfinite(after[0].total_ozone).all()


@pytest.mark.parametrize("run", RUNS)
def test_a_run_gives_the_statistics_that_it_gave_then(run):
    assert reanalysis.status(run).complete
    then, now = pd.read_csv(f"{run}-omf.csv"), reanalysis.omf(run, "instrument,day")
    pd.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("run", [*RUNS, "streams"])
def test_a_run_is_found_sound(run):
    assert reanalysis.verify(run).damage == []


def test_a_cut_off_file_is_named_and_stops_an_extension():
    file = Path("column/analysis.zarr/total_ozone/c.0.0.0")
    file.write_bytes(file.read_bytes()[:-1])
    assert [damage.file for damage in reanalysis.verify("column").damage] == [file]
    with pytest.raises(reanalysis.InputError, match=f"{file}: damaged"):
        reanalysis.run("column.toml", out="column", end="2005-01-04", progress=False)


def test_lost_results_are_not_made_again_by_another_method():
    shutil.rmtree("column/analysis.zarr")
    assert "from a backup" in str(reanalysis.verify("column", repair=True))
    assert not list(Path("column").glob("analysis.zarr/total_ozone/c.*"))


@pytest.mark.slow
def test_a_run_has_a_report():
    assert "2005-01-03" in reanalysis.report("column").read_text()


@pytest.mark.parametrize("run", RUNS)
def test_a_run_is_extended_twice_and_keeps_what_it_had(run):
    assert not reanalysis.check(f"{run}.toml", out=run, end=record.INPUT_UNTIL).problems
    for end in "2005-01-04", record.INPUT_UNTIL:
        before = stores(run)
        assert reanalysis.run(f"{run}.toml", out=run, end=end, progress=False).complete
        assert_extended(before, stores(run))
    assert reanalysis.verify(run).sound


def test_a_run_keeps_its_own_settings_where_the_defaults_have_changed(capsys):
    stored = from_toml(Path("column/resolved.toml").read_text()).filter
    assert stored != load(Path("column.toml"), {}).filter
    reanalysis.run("column.toml", out="column", end="2005-01-04", progress=False)
    notices = capsys.readouterr().err
    assert "goes on with its own filter.growth_scale, filter.correlation_roughness" in notices
    assert "earlier release. From 2005-01-04T00:00:00 on" in notices
    assert from_toml(Path("column/resolved.toml").read_text()).filter == stored
    with pytest.raises(reanalysis.InputError, match=r"roughness was 0\.6 and is now 0\.5"):
        reanalysis.run("column.toml", out="column", set={"filter.correlation_roughness": 0.5})


def test_a_run_on_real_winds_keeps_errors_without_a_floor():
    reanalysis.run("layered.toml", out="layered", end="2005-01-04", progress=False)
    assert from_toml(Path("layered/resolved.toml").read_text()).filter.growth_floor == 0


def test_a_run_goes_on_from_the_ozone_and_error_in_its_checkpoint():
    with np.load(max(Path("column/checkpoints").iterdir())) as saved:
        ozone, sigma = saved["ozone"][0, :, 1], saved["sigma"]
    reanalysis.run("column.toml", out="column", end="2005-01-04", progress=False)
    first = stores("column")[0].sel(time="2005-01-04T00:00")
    np.testing.assert_allclose(first.total_ozone, ozone, atol=0.02)
    np.testing.assert_allclose(first.total_ozone_error, sigma, rtol=0.05)


def test_a_run_resumes_from_its_earlier_checkpoint():
    before = stores("column")[0].total_ozone
    max(Path("column/checkpoints").iterdir()).unlink()
    assert reanalysis.run("column.toml", out="column", progress=False).complete
    after = stores("column")[0].total_ozone
    xr.testing.assert_equal(after[:4], before[:4])
    assert np.isfinite(after).all()


@pytest.mark.slow
def test_stopped_streams_resume_and_are_joined():
    options = {"out": "streams", "end": record.STREAMS_UNTIL, "streams": 2, "progress": False}
    status = reanalysis.run("streams.toml", **options)
    assert status.complete
    assert len(status.seams) == 1
    assert np.isfinite(stores("streams")[0].total_ozone).all()


def test_a_run_of_each_bundled_run_file_may_go_on():
    shutil.copytree(interface.ROOT / "runs", "runs", ignore=shutil.ignore_patterns("output"))
    for stored in Path("bundled").iterdir():
        then, now = from_toml(stored.read_text()), load(Path("runs", stored.name), {})
        assert changed_settings(then, as_begun(then, now)[0]) == [], stored.name


def test_prepared_meteorology_gives_what_its_source_gives(capsys):
    reanalysis.run("layered.toml", out="a", progress=False)
    assert "prepared.zarr was prepared by an earlier release" in capsys.readouterr().err
    reanalysis.run("layered.toml", out="b", set={"meteorology.files": "winds.nc"}, progress=False)
    np.testing.assert_allclose(stores("a")[0].total_ozone, stores("b")[0].total_ozone, atol=0.1)


@pytest.mark.parametrize("method", ["van-der-a", "bodeker", "van-peet"])
def test_a_fitted_correction_is_read_whole(method):
    (path,) = Path(method).iterdir()
    assert files.to_toml(files.read(path)) == path.read_text()


@pytest.mark.parametrize("name", ["daily.nc", "daily.zarr"])
def test_an_export_opens_as_a_record_and_is_made_again(name):
    with xr.open_dataset(name, engine="zarr" if name.endswith("zarr") else None) as then:
        for source in name, "column":
            now = reanalysis.export(source, every="day", progress=False)
            np.testing.assert_allclose(now.total_ozone, then.total_ozone, atol=0.01)


def test_a_monthly_export_is_what_the_run_gives():
    now = reanalysis.export("column", min_days=3, progress=False)
    with xr.open_dataset("monthly.nc") as then:
        np.testing.assert_allclose(now.total_ozone, then.total_ozone, atol=0.01)
