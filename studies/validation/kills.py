"""Kill runs at random moments, and see that they still end in the same bits. Data are SIMULATED.

`python -m studies.validation.kills` does it 50 times to each of five kinds of run.
"""

import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import reanalysis
from reanalysis.store import checkpoint
from transport.threads import available_cores
from transport.times import DAY, iso

KILLS = 50
_DAYS = 8
_COMMON = f"""
period = {{ start = 2005-01-01, end = 2005-01-{_DAYS:02} }}
output = {{ every = "1h", dlat = 10, dlon = 15 }}
checkpoint.every = "12h"
"""
_TWIN = """
grid = { dlat = 10, dlon = 15, levels = 8 }
meteorology.source = "simulated"
[[observations]]
name = "A"
orbit = { spacing = 600 }
"""
KINDS = {
    "column": 'grid = { dlat = 10, dlon = 15 }\n[[observations]]\nname = "A"\nfiles = ["obs.csv"]',
    "3D": _TWIN,
    "profile": f"""{_TWIN}[[observations]]
name = "B"
orbit = {{ spacing = 1500, retrieval = "omi" }}
""",
    "anchor": f"""{_TWIN}[[observations]]
name = "B"
orbit = {{ spacing = 400, crossing_time = "11:30" }}
planted_bias.offset = 6.0
bias = {{ method = "anchor", anchor = "A" }}
""",
}
KINDS["smoothed"] = KINDS["profile"] + '[smoother]\nenabled = true\nlook_ahead = "1d"'


def run_file(folder: Path, kind: str) -> Path:
    random = np.random.default_rng(0)
    days = random.uniform(0, _DAYS, 500 * _DAYS)
    lat, lon = random.uniform(-70, 70, len(days)), 180 - 360 * (days % 1)
    ozone = random.normal(300 + 20 * np.cos(np.radians(2 * lon - 16 * days)), 4)
    rows = zip(map(iso, (12784 + days) * DAY), lat, lon, ozone, strict=True)
    lines = ["time,lat,lon,total_ozone", *(",".join(map(str, row)) for row in rows)]
    (folder / "obs.csv").write_text("\n".join(lines))
    (path := folder / "run.toml").write_text(_COMMON + KINDS[kind])
    return path


def results(out: Path) -> dict[str, bytes]:
    """Every byte of the stores, and of the last state."""
    files = (path for path in out.glob("*.zarr/**/*") if path.is_file())
    found = {str(path.relative_to(out)): path.read_bytes() for path in files}
    with np.load(max(out.glob("checkpoints/*.npz"))) as state:
        return found | {name: state[name].tobytes() for name in state if name != "header"}


def killed(folder: Path, kind: str, kills: int, seed: int, early: float = 0) -> tuple[int, int]:
    """How many runs took the `kills` between them, and how many of those came out otherwise.

    The share `early` of the kills falls while the program starts up, and the rest in its cycle.
    """
    file, out, random = run_file(folder, kind), folder / "out", np.random.default_rng(seed)
    pace = reanalysis.run(file, out=folder / "straight", threads=1, progress=False).pace
    expected, runs, wrong, start_up = results(folder / "straight"), 0, 0, 0.0
    while kills:
        while kills:
            command = [sys.executable, "-m", "reanalysis", "run", file, "--out", out]
            command += ["--threads", str(random.integers(1, 4))]
            with subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as run:
                began = time.monotonic()
                if start_up and random.random() < early:
                    time.sleep(start_up * random.uniform(0.7, 1))  # the rest is spent on imports
                else:
                    any(line.startswith((b"Starting", b"Resuming")) for line in run.stderr or ())
                    start_up = time.monotonic() - began
                    # Past one more checkpoint, or most kills would fall while kernels load.
                    before = checkpoint.times(out)[:1]
                    while run.poll() is None and checkpoint.times(out)[:1] == before:
                        time.sleep(0.005)
                    time.sleep(random.uniform(0, min(1 / pace, 0.6)))
                run.kill()
            if run.returncode == 0:
                break
            assert run.returncode == -signal.SIGKILL, f"{kind}: exit status {run.returncode}"
            if any(out.glob("checkpoints/*.npz")) and reanalysis.status(out).complete:
                break
            kills -= 1
        reanalysis.run(file, out=out, progress=False)
        runs, wrong = runs + 1, wrong + (results(out) != expected)
        shutil.rmtree(out)
    return runs, wrong


def _apart(kind: str) -> tuple[int, int]:
    with tempfile.TemporaryDirectory() as folder:
        return killed(Path(folder), kind, KILLS, list(KINDS).index(kind), early=0.25)


def main() -> None:
    with ProcessPoolExecutor(available_cores()) as pool:
        outcomes = dict(zip(KINDS, pool.map(_apart, KINDS), strict=True))
    for kind, (runs, wrong) in outcomes.items():
        print(f"{kind}: {KILLS} kills in {runs} runs, of which {wrong} differ")
    sys.exit(any(wrong for _, wrong in outcomes.values()))


if __name__ == "__main__":
    main()
