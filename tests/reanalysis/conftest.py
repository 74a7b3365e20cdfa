import io
import logging
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest import mock

import numpy as np
import pytest

import reanalysis
from reanalysis import cli
from transport.times import DAY, iso

START = 12784 * DAY  # 2005-01-01
SMALL = """
[period]
start = 2005-01-01
end = 2005-01-04
[grid]
dlat = 10
dlon = 15
[[observations]]
name = "A"
files = ["obs/*.csv"]
[output]
dlat = 5
dlon = 10
[checkpoint]
every = "1d"
"""


class Case:
    """A folder with a small run file, and made-up observations of a travelling wave."""

    def __init__(self, folder):
        self.folder, self.file, self.out = folder, folder / "run.toml", folder / "out"
        self.file.write_text(SMALL)
        (folder / "obs").mkdir()

    def observe(self, days, per_day=600, ozone=None):
        for day in days:
            random = np.random.default_rng(day)
            time = day + random.random(per_day)
            lat, lon = random.uniform(-60, 60, per_day), 180 - 360 * (time - day)
            wave = 300 + 20 * np.cos(np.radians(2 * (lon - 8 * time)))
            values = (wave if ozone is None else ozone) + random.normal(0, 4, per_day)
            times = [iso(START + t * DAY) for t in time]
            self.table(f"{day}.csv", zip(times, lat, lon, values, strict=True))

    def table(self, name, rows, header="time,lat,lon,total_ozone"):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (self.folder / "obs" / name).write_text("\n".join(lines) + "\n")

    def run(self, **options):
        return reanalysis.run(self.file, **{"out": self.out, "progress": False} | options)

    def command(self, *arguments):
        return [sys.executable, "-m", "reanalysis", *map(str, arguments)]

    def call(self, *arguments):
        """A command, in this process. A new one spends seconds on its imports and kernels."""
        argv, out, err = ["reanalysis", *map(str, arguments)], io.StringIO(), io.StringIO()
        with (
            chdir(self.folder),
            mock.patch.object(sys, "argv", argv),
            mock.patch.object(logging.root, "handlers", []),  # pytest's would hide stray warnings
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as end,
        ):
            cli.main()
        return subprocess.CompletedProcess(argv, end.value.code, out.getvalue(), err.getvalue())

    def spawn(self, *arguments):
        """A command, in a process of its own."""
        command = self.command(*arguments)
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)

    def stored(self, out=None):
        """Every byte of both stores."""
        out = out or self.out
        files = [path for path in out.glob("*.zarr/**/*") if path.is_file()]
        assert files
        return {str(path.relative_to(out)): path.read_bytes() for path in files}


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.fixture(scope="module")
def once(tmp_path_factory):
    """`once(prepare)` gives a case as `prepare(case)` leaves it, but calls that only once.

    Later tests get a fresh copy in the same place, since a run stores the paths of its input.
    """
    made = {}

    def get(prepare):
        if prepare not in made:
            prepare(case := Case(tmp_path_factory.mktemp("case")))
            made[prepare] = case, shutil.copytree(case.folder, f"{case.folder}-untouched")
        case, untouched = made[prepare]
        shutil.rmtree(case.folder)
        shutil.copytree(untouched, case.folder)
        return case

    return get
