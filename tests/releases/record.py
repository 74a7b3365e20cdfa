"""Record a release: its interface, and a tiny project with everything that it can store.

    python -m tests.releases.record FORMAT_VERSION

Run it at the released commit, and never again for that version. All of the input is made up.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from reanalysis.runfile.reading import load, to_toml
from tests.releases import interface

HERE = Path(__file__).parent
PROJECT = Path("/tmp/project")  # stores name their input by its full path
STORED_UNTIL, INPUT_UNTIL = "2005-01-03", "2005-01-05"
COMMON = f"""
period = {{ start = 2005-01-01, end = {STORED_UNTIL} }}
checkpoint.every = "1d"
"""
RUN_FILES = {
    "column": """
        grid = { dlat = 15, dlon = 30 }
        output = { dlat = 15, dlon = 30, every = "12h" }
        [[observations]]
        name = "A"
        files = "obs/a-*.csv"
        bias = "van-der-a/columns.toml"
        [[observations]]
        name = "B"
        files = "obs/b-*.csv"
        bias = { method = "anchor", anchor = "A" }
    """,
    "layered": """
        grid = { dlat = 30, dlon = 45, levels = 6 }
        meteorology.files = "prepared.zarr"
        output = { dlat = 30, dlon = 45, every = "1d", ozone = "model" }
        [[observations]]
        name = "A"
        files = "obs/a-*.csv"
        thinning = 4
    """,
    "twin": """
        grid = { dlat = 30, dlon = 45, levels = 12 }
        meteorology.source = "simulated"
        output = { dlat = 30, dlon = 45, every = "1d", ozone = "columns" }
        ground = { simulated_stations = 300, simulated_sondes.days_between = 1 }
        [[observations]]
        name = "columns"
        orbit = { spacing = 2000 }
        [[observations]]
        name = "profiles"
        orbit = { spacing = 4000, swath = 0, retrieval = "gome-2" }
    """,
    "streams": """
        grid = { dlat = 30, dlon = 45 }
        output = { dlat = 30, dlon = 45, every = "1d" }
        streams.spin_up = "1d"
        [[observations]]
        name = "A"
        files = "obs/a-*.csv"
    """,
}
EXPORTS = {
    "daily.nc": {"every": "day"},
    "daily.zarr": {"every": "day"},
    "monthly.nc": {"min_days": 3},
}
STREAMS_UNTIL = "2005-04-30"


def observations():
    """Two instruments, 5 DU apart, that see one travelling wave."""
    (PROJECT / "obs").mkdir()
    for day, date in enumerate(pd.date_range("2005-01-01", INPUT_UNTIL)):
        random = np.random.default_rng(day)
        part, lat = random.random(100), random.uniform(-60, 60, 100).round(1)
        lon = (180 - 360 * part).round(1)
        ozone = 270 + lat**2 / 50 + 10 * np.cos(np.radians(2 * lon - 16 * (day + part)))
        for name, bias in ("a", 0), ("b", 5):
            rows = {"time": (date + pd.to_timedelta(part, "D")).floor("s"), "lat": lat, "lon": lon}
            rows["total_ozone"] = (ozone + bias + random.normal(0, 2, 100)).round(1)
            rows |= {"sza": abs(lat).round(), "vza": 10}
            pd.DataFrame(rows).to_csv(PROJECT / "obs" / f"{name}-{day}.csv", index=False)


def weather():
    """A steady westerly wind in an atmosphere at 220 K."""
    axes = {
        "time": pd.date_range("2005-01-01", periods=7),
        "level": ("level", [1000.0, 100, 1], {"units": "hPa"}),
        "lat": np.arange(-90.0, 91, 30),
        "lon": np.arange(0.0, 360, 45),
    }
    one = np.ones((7, 3, 7, 8), np.float32)
    fields = {
        "u": (list(axes), 20 * one * np.cos(np.radians(axes["lat"]))[:, None], {"units": "m s-1"}),
        "v": (list(axes), 0 * one, {"units": "m s-1"}),
        "t": (list(axes), 220 * one, {"units": "K"}),
    }
    xr.Dataset(fields, axes).to_netcdf("winds.nc")


def stop_streams_half_way():
    command = f"-m reanalysis run streams.toml --out streams --streams 2 --end {STREAMS_UNTIL}"
    with subprocess.Popen([sys.executable, *command.split()]) as process:
        while len(list(Path().glob("streams/streams/*/checkpoints/*.npz"))) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
    assert not reanalysis.status("streams").complete


def bundled_settings():
    """What a run of each bundled run file stores as its settings."""
    shutil.copytree(interface.ROOT / "runs", "runs", ignore=shutil.ignore_patterns("output"))
    Path("bundled").mkdir()
    for path in Path("runs").glob("*.toml"):
        Path("bundled", path.name).write_text(to_toml(load(path, {})))
    shutil.rmtree("runs")


def project():
    bundled_settings()
    observations()
    weather()
    for name, text in RUN_FILES.items():
        lines = (COMMON + text).strip().splitlines()
        Path(f"{name}.toml").write_text("".join(line.strip() + "\n" for line in lines))
    winds = {"meteorology.files": "winds.nc"}
    reanalysis.prepare("layered.toml", out="prepared.zarr", end=INPUT_UNTIL, set=winds)
    for method in "van-der-a", "bodeker", "van-peet":
        reanalysis.bias_fit("twin.toml", out=method, method=method, end="2005-01-20")
    for name in "column", "layered", "twin":
        reanalysis.run(f"{name}.toml", out=name)
        reanalysis.omf(name, "instrument,day").to_csv(f"{name}-omf.csv", index=False)
    stop_streams_half_way()
    for name, options in EXPORTS.items():
        reanalysis.export("column", out=name, **options)


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith(("log.txt", ".lock")) else member


def main(version):
    folder = HERE.absolute() / version
    folder.mkdir()
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface.describe())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    PROJECT.mkdir()
    os.chdir(PROJECT)
    project()
    with tarfile.open(folder / "project.tar.xz", "w:xz") as archive:
        archive.add(PROJECT, ".", filter=anonymous)
    shutil.rmtree(PROJECT)


if __name__ == "__main__":
    main(sys.argv[1])
