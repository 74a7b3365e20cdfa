"""No command replaces an input or part of a run, or leaves half a file."""

import os
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import reanalysis
from reanalysis import InputError
from reanalysis.cli import main
from reanalysis.store import outputs
from transport import memory


def four_days(case):
    case.observe(range(4))
    case.run()


@pytest.fixture
def done(once, monkeypatch):
    case = once(four_days)
    monkeypatch.chdir(case.folder)
    return case


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fails(monkeypatch, capsys, command):
    monkeypatch.setattr(sys, "argv", ["reanalysis", *command.split()])
    with pytest.raises(SystemExit) as end:
        main()
    assert end.value.code == 2, command
    return capsys.readouterr().err


def test_no_command_replaces_an_input_or_part_of_a_run(done, monkeypatch, capsys):
    os.link("obs/0.csv", "hard.csv")
    shutil.copy("obs/0.csv", "own.csv")
    (done.folder / "linked").symlink_to("obs")
    (done.folder / "log.png").symlink_to("out/log.txt")
    reanalysis.export("out", every="day", out="daily.zarr", progress=False)
    before = files(done.folder)
    for command in (
        "merge run.toml --out obs/0.csv",
        "merge run.toml --set observations.A.files=own.csv --out own.csv",
        "merge out --out linked/1.csv",
        "omf out --out obs/0.csv",
        "omf out --out hard.csv",
        "export out/analysis.zarr --zonal --out obs/0.csv",
        "export out --every day --out obs/../obs/1.csv",
        "fill out --out obs/1.csv",
        "export daily.zarr --every day --out daily.zarr",
        "export daily.zarr --every day --out daily.zarr/inside.nc",
    ):
        assert "would spoil the input" in fails(monkeypatch, capsys, command)
    for command in (
        "export daily.zarr --out out/analysis.zarr",
        "export daily.zarr --msr --out out/checkpoints",
        "omf out --out out/feedback.zarr/omf.csv",
        "report out --out out/analysis.zarr/report.html",
        "plot out map --out log.png",
        "tune out --out out/checkpoints/tuned.toml",
        "trends daily.zarr --figures out/analysis.zarr",
        "run run.toml --out out/analysis.zarr",
    ):
        assert "part of the run in" in fails(monkeypatch, capsys, command)
    assert files(done.folder) == before


@pytest.mark.parametrize("name", ["resolved.toml", "log.txt", "catalogue.json"])
def test_a_new_run_does_not_write_over_a_file_that_has_one_of_its_names(case, name):
    case.observe([0])
    mine = (case.folder / "obs/0.csv").rename(case.folder / name)
    before = mine.read_bytes()
    with pytest.raises(InputError, match=name):
        case.run(out=case.folder, set={"observations.A.files": name})
    assert mine.read_bytes() == before


@pytest.mark.parametrize("inside", ["", "chunk"], ids=["file", "folder"])
def test_of_two_writers_to_one_name_each_leaves_its_own(tmp_path, inside):
    def write(partial, text):
        (partial / inside).parent.mkdir(exist_ok=True)
        (partial / inside).write_text(text)

    with outputs.writing(out := tmp_path / "out") as slow:
        write(slow, "slow")
        with outputs.writing(out) as quick:
            write(quick, "quick")
        assert (out / inside).read_text() == "quick"
    assert ((out / inside).read_text(), list(tmp_path.iterdir())) == ("slow", [out])


def test_what_a_killed_writer_left_is_cleared_away(tmp_path):
    with outputs.writing(out := tmp_path / "out") as partial:
        partial.touch()
    with subprocess.Popen(["true"]) as gone:
        name = partial.parent.name.replace(f".{os.getpid()}.", f".{gone.pid}.")
    (tmp_path / name).mkdir()
    outputs.write(out, b"")
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["export out --min-days 3 --msr --out msr", "omf out --by lat:1,lon:1 --out x.nc"]
)
def test_a_file_that_finds_no_room_is_named_and_removed(done, command):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    before = files(done.folder)
    ended = subprocess.run(
        done.command(*command.split()), preexec_fn=limit, capture_output=True, text=True, timeout=99
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1), ended.stderr
    assert ended.stderr.startswith(f"error: {command.split()[-1]}")
    assert files(done.folder) == before


def test_a_flipped_bit_in_an_export_is_noticed(done):
    reanalysis.export("out", every="day", out="daily.zarr", progress=False)
    file = done.folder / "daily.zarr/total_ozone/0.0.0"
    content = bytearray(file.read_bytes())
    content[100] ^= 1  # among the lowest bytes of the values, which do not compress
    file.write_bytes(content)
    with pytest.raises(InputError, match=r"daily\.zarr"):
        reanalysis.export("daily.zarr", every="day", progress=False)


def test_the_msr_layout_is_classic_netcdf(done):
    reanalysis.export("out", min_days=3, msr=True, out="msr", progress=False)
    file = done.folder / "msr/OZONE-L4-TC-200501.nc"
    assert file.read_bytes()[:4] == b"CDF\x01"
    with xr.open_dataset(file, decode_times=False) as msr:
        ours = reanalysis.export("out", min_days=3, plain=True, progress=False).total_ozone
        assert abs(msr.total_ozone_column.sel(latitude=2.5).mean() - ours.sel(lat=2.5).mean()) < 0.5


def test_running_out_of_memory_is_one_message(done, monkeypatch, capsys):
    monkeypatch.setattr("reanalysis.assembly.engine.Engine.advance", lambda _: np.empty(1 << 57))
    assert "error: out of memory (Unable to" in fails(monkeypatch, capsys, "run run.toml --out b")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_grid_is_held_against_the_memory_of_the_job(case, monkeypatch, line, file):
    (limit := case.folder / file).parent.mkdir(parents=True)
    limit.write_text("1000000000\n")
    (case.folder / "cgroup").write_text(f"3:cpu:/\n{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", case.folder)
    monkeypatch.setattr(memory, "_MEMBERSHIP", case.folder / "cgroup")
    with pytest.raises(InputError, match=r"grid: .* may use 1\.0 GB"):
        case.run(set={"grid.dlat": 0.1, "grid.dlon": 0.1})
    assert not case.out.exists()
