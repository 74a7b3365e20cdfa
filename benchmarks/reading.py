"""How the time to read grows with a file's length, and the memory with the number of files."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from obsops import catalogue
from obsops.sources import FileSource
from transport.times import DAY, STEP, midnight

FIRST = date(2005, 1, 1)
ISO, DAY_FIRST = "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M"


def table(rows: int, day: int = 0, spelling: str = ISO) -> str:
    random = np.random.default_rng(day)
    seconds = midnight(FIRST) + day * DAY + random.integers(0, DAY, rows)
    columns = {"time": pd.to_datetime(seconds, unit="s").strftime(spelling)}
    ranges = {"lat": (-90, 90), "lon": (-180, 180), "total_ozone": (200, 450), "error": (2, 6)}
    columns |= {name: random.uniform(*span, rows).round(2) for name, span in ranges.items()}
    return pd.DataFrame(columns).to_csv(index=False)


def grids(days: range) -> str:
    """Days of OMI's size."""
    body = [
        " Longitudes:  360 bins centered on 179.5  W  to 179.5  E   (1.00 degree steps)",
        " Latitudes :  180 bins centered on  89.5  S  to  89.5  N   (1.00 degree steps)",
    ]
    for band, values in enumerate(np.random.default_rng(0).integers(200, 450, (180, 360)).tolist()):
        body += [" " + "".join(map(str, values[n : n + 25])) for n in range(0, 360, 25)]
        body[-1] += f"   lat = {band - 89.5}"
    titles = (f" Day: {FIRST + timedelta(n):%j %b %d, %Y} STD OZONE LECT: 01:45 pm" for n in days)
    return "".join("\n".join([title, *body, ""]) for title in titles)


def seconds_to_read(path: Path, content: str) -> float:
    path.write_text(content)
    times = []
    for _ in range(2):
        began = time.process_time()
        catalogue.describe(path)
        times.append(time.process_time() - began)
    return min(times)


def peak_megabytes(paths: list[Path], spool: Path) -> float:
    """Check the files and take every window from them, as a run does."""
    entries, _ = catalogue.distinct(map(catalogue.describe, paths))
    start, end = midnight(FIRST), midnight(FIRST) + len(paths) * DAY
    stream = FileSource(entries, spool, end)
    for window in range(start, end, STEP):
        stream.take(window, window + STEP)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    # A child starts with its parent's peak, so they come from a server that is still small.
    context = multiprocessing.get_context("forkserver")
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh,
    ):
        folder = Path(scratch)
        for name, day in (
            ("CSV files of 3,000 rows", lambda n: table(3000, n)),
            ("daily grids", lambda n: grids(range(n, n + 1))),
        ):
            paths = [folder / str(n) for n in range(100)]
            for n, path in enumerate(paths):
                path.write_text(day(n))
            few, many = (
                fresh.submit(peak_megabytes, paths[:count], folder / "spool").result()
                for count in (10, 100)
            )
            print(f"Peak memory for 10 and 100 {name}: {few:.0f} and {many:.0f} MB")

        for name, content in (
            ("50,000 CSV rows, ISO times", lambda n: table(50_000 * n)),
            ("20,000 CSV rows, day-first times", lambda n: table(20_000 * n, 20, DAY_FIRST)),
            ("10 daily grids in one file", lambda n: grids(range(10 * n))),
        ):
            usual, tenfold = (seconds_to_read(folder / "one", content(n)) for n in (1, 10))
            print(
                f"{name}: {usual:.2f} s; ten times as much takes {tenfold / usual:.1f} times that"
            )


if __name__ == "__main__":
    main()
