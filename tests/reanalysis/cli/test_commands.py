"""The command line and the run file, as a user meets them."""

import csv
import json
import os
import pty
import re
import subprocess
import termios
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

import reanalysis
from reanalysis import InputError
from reanalysis.runfile import reading


def test_a_first_visit(case):
    case.observe(range(4))
    name = '=HYPERLINK("x")'
    ran = case.spawn(
        "run", "run.toml", "--end", "2005-01-02", "--set", f"observations.0.name={name}"
    )
    assert ran.returncode == 0
    assert re.search(r"run-2005/analysis\.zarr.*OmF.*OmA.*rejected", ran.stdout, re.S)
    assert re.search(r"^2005-01-02 100%, \S+ days/s, 00:00 left$", ran.stderr, re.M)
    out = "runs/output/run-2005"
    assert "Complete: 2005-01-01 to 2005-01-02" in case.spawn("status", out).stdout
    (row,) = csv.DictReader(case.spawn("omf", out, "--csv").stdout.splitlines())
    assert row["instrument"] == f"'{name}"
    assert float(row["oma_rms"]) < float(row["omf_rms"])


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(case):
    case.observe(range(4))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    shown = b""
    with subprocess.Popen(case.command("run", case.file, "--out", case.out), stderr=theirs):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert re.search(r"\r2005-01-04 100%\|.*days/s, 00:00 left", shown.decode())


def test_inspect(case):
    case.table("a.csv", [("2005-01-02T03:04:05", 0, 0, 305.2), ("2005-01-01", 0, 0, 901)])
    assert json.loads(case.call("inspect", "obs/a.csv", "--json").stdout) == [
        {"format": "csv", "count": 2, "min": 305.2, "max": 901}
        | {"start": "2005-01-01T00:00:00", "end": "2005-01-02T03:04:05"}
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run none.toml", "none.toml: no such file"),
        ("run run.toml --set grid.dlatt=2", "grid.dlatt; did you mean grid.dlat?"),
        ("run run.toml --set grid.dlat", "should be key.path=value"),
        ("run run.toml", "*.csv: no file matches"),
        ("inspect run.toml", "run.toml: not a known format"),
        ("status obs", "obs: not a run directory"),
        ("omf obs --by moth", "did you mean month?"),
        ("init twins", "try column, mls, msr, rochon, twin"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(case, arguments, message):
    result = case.call(*arguments.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1
    assert message in result.stderr
    assert not (case.folder / "runs").exists()


@pytest.mark.parametrize("content", ["", "time,lat,lon,total_ozone\n2005-01-04,1", "%PDF-1.4"])
def test_a_bad_file_leaves_earlier_results_as_they_were(case, content):
    case.observe(range(2))
    case.run(end="2005-01-02")
    before = case.stored()
    (case.folder / "obs" / "3.csv").write_text(content)
    with pytest.raises(InputError, match=r"3\.csv"):
        case.run()
    assert case.stored() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("[grid\n", "not valid TOML"),
        ("[gird]", "unknown key gird; did you mean grid?"),
        ("levels = 1", "did you mean grid.levels?"),
        ("[[observations]]\nname='X'\nfile='a'", "X.file; did you mean observations.files?"),
        ("[observations]\nfiles='a'", "[[observations]]"),
        ("[[observations]]\nname='X'", "observations.X: give either files"),
        ("[[observations]]\nfiles='a'\n" * 2, "used twice"),
        ("[[observations]]\norbit={}", 'needs meteorology.source = "simulated"'),
        ("grid.dlat = 7", "grid.dlat = 7: 7° does not divide 180°"),
        ("grid.dlat = true", "grid.dlat"),
        ("grid.dlat = nan", "grid.dlat"),
        ("output.every = 6", "output.every = 6: should be a duration"),
        ("output.every = '20min'", "30-minute steps"),
        ("period.start = 2005", "period.start = 2005: should be a date"),
        ("period.end = 2001-01-01", "end 2001-01-01 is before start"),
        ("meteorology.source = 'infered'", "'inferred'"),
        ("grid.levels = 20", "needs grid.levels = 1"),
        ("grid.levels = 61", "own coefficients"),
        ("grid = { a = [0, 200, 0], b = [0, 0.5, 0.9] }", "grid: the edges must run"),
        ("meteorology.source = 'files'", "needs meteorology.files"),
        ("initial = { total_ozone = 300, file = 'a.nc' }", "not both"),
    ],
)
def test_a_bad_run_file_is_refused_by_key(case, text, message):
    case.file.write_text(text)
    with pytest.raises(InputError, match=f"run.toml: .*{re.escape(message)}"):
        case.run()


@pytest.mark.parametrize("name", ["twin", "twin-column", "column", "msr"])
def test_bundled_run_files_survive_windows_and_resolving(case, name):
    case.file.write_bytes(reanalysis.init(name).replace("\n", "\r\n").encode("utf-8-sig"))
    settings = reading.load(case.file, {})
    resolved = case.folder / "obs" / "resolved.toml"
    resolved.write_text(reading.to_toml(settings))
    assert reading.load(resolved, {}) == settings
    assert settings.simulated == name.startswith("twin")


def test_brackets_in_the_run_files_folder_are_not_a_glob(case):
    case.observe([0])
    folder = case.folder / "a [b]"
    folder.mkdir()
    (case.folder / "obs").rename(folder / "obs")
    case.file = case.file.rename(folder / "run.toml")
    assert case.run(end="2005-01-01").fits["A"].observations == 600


def test_the_wheel_bundles_every_run_file():
    root = Path(reanalysis.__file__).parents[1]
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))
    bundled = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    names = [f"runs/{path.name}" for path in (root / "runs").glob("*.toml")]
    assert bundled == {name: f"reanalysis/{name}" for name in names}
