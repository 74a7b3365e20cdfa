"""The manual's examples run: the Python page, and the plug-ins as a package of their own."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import reanalysis

PAGE = Path(__file__).parents[3] / "docs" / "how-to" / "python.md"
SESSIONS, PLUG_INS = PAGE.read_text("utf-8").split("\n## Plug-ins\n")


def blocks(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.S)


def test_the_python_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(SESSIONS, "python"):
        exec(block, names)
    assert abs(names["increment"]).max() > 1
    assert names["session"].time.hour == 6
    assert (names["skill"].query("band == 'all'").eval("rms < persistence_rms")).all()
    control, denial = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[-2:])
    assert denial > 1.3 * control


def install(site):
    """As pip leaves a package, with its entry points."""
    (package := site / "my_package").mkdir(parents=True)
    for name, code in zip(("logbook", "decay", "co"), blocks(PLUG_INS, "python"), strict=True):
        (package / f"{name}.py").write_text(code)
    groups = tomllib.loads(blocks(PLUG_INS, "toml")[0])["project"]["entry-points"]
    lines = [f"[{g}]\n{k} = {v}\n" for g, points in groups.items() for k, v in points.items()]
    (info := site / "my_package-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("".join(lines))


@pytest.mark.slow
def test_a_reader_and_a_scheme_from_another_package(case):
    install(site := case.folder / "site")
    (case.folder / "obs/0.csv").write_text("LOGBOOK\n2005-01-01T22:10|45|7.5|360\n")
    keys = [
        "grid.levels=6",
        "meteorology.source=none",
        "output.ozone=model",
        "period.end=2005-01-01",
    ]

    def run(*more):
        command = case.command(
            "run", case.file, "--out=out", *(f"--set={k}" for k in (*keys, *more))
        )
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *sys.path])}
        options = {"cwd": case.folder, "env": environment, "text": True, "timeout": 600}
        return subprocess.run(command, capture_output=True, **options).stderr

    assert "'decy' is none of linear, none, decay; did you mean decay?" in run(
        "chemistry.scheme=decy"
    )
    assert "Starting" in run("chemistry.scheme=decay")
    assert xr.open_zarr(case.out / "feedback.zarr").observed.values.tolist() == [360]
    ozone = xr.open_zarr(case.out / "analysis.zarr").ozone[:, :, 0, 0]
    expected = np.where(ozone.level > 500, np.exp(-0.75 / 20), 1)
    assert expected.min() < 1
    np.testing.assert_allclose(ozone[3] / ozone[0], expected, rtol=1e-3)
    assert reanalysis.verify(case.out).sound  # without the plug-ins


@pytest.mark.slow
def test_a_species_from_another_package(case):
    """In still air its closed form holds, and the run opens without the package."""
    install(site := case.folder / "site")
    case.file.write_text(
        '[period]\nstart = 2005-01-01\nend = 2005-01-02\n[meteorology]\nsource = "none"\n'
        "[grid]\ndlat = 30\ndlon = 60\nlevels = 6\n[output]\ndlat = 30\ndlon = 60\n"
        '[[species]]\nname = "CO"\nplugin = "co"\n'
    )
    with pytest.raises(reanalysis.InputError, match=r"species\.CO\.plugin: no plug-in 'co'"):
        case.run()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *sys.path])}
    command = case.command("run", case.file, f"--out={case.out}")
    subprocess.run(command, env=environment, capture_output=True, timeout=600, check=True)
    co = 1e9 * xr.open_zarr(case.out / "analysis.zarr").co[:, 0, 0, 0].to_numpy()
    np.testing.assert_allclose(co, 20 + 30 * np.exp(-np.arange(8) / 4 / 60), rtol=2e-4)
    assert reanalysis.verify(case.out).sound


def test_a_format_is_refused_by_name_or_else_enforced(case):
    case.observe([0])
    with pytest.raises(reanalysis.InputError, match=r"A\.format: 'logbook' is none of .*omto3"):
        case.run(set={"observations.A.format": "logbook"})
    with pytest.raises(reanalysis.InputError, match=r"0\.csv: not of the format shadoz"):
        case.run(set={"observations.A.format": "shadoz"})
    assert case.run(end="2005-01-01", set={"observations.A.format": "csv"}).complete
