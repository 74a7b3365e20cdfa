"""`fill` against the filter and the smoother, on swaths and days cut out of the real grids."""

from pathlib import Path

import numpy as np
import pandas as pd

import reanalysis
from obsops.readers.formats import daily_grid
from reanalysis.store.analysis import AnalysisReader
from studies.validation import records
from transport.times import HOUR

METHODS = ["fill", "filter", "smoother"]
SPIN_UP = 10  # days
_SWATH = 25.0  # degrees of longitude: one orbit's


def kind_of(day: int) -> str:
    """What is cut from the nth day. Between the cuts lie whole days."""
    cuts = {0: "one swath", 3: "three swaths", 6: "one day"}
    cuts |= dict.fromkeys((10, 11, 12), "three days")
    return cuts.get((day - SPIN_UP) % 16, "") if day >= SPIN_UP else ""


def cut(path: Path, kind: str, folder: Path, west: float) -> pd.DataFrame:
    """Copy a grid into `folder` without some of its cells, and return those."""
    with path.open("rb") as file:
        ((time, lat, lon, ozone),) = daily_grid.maps(file)
    width = {"": 0, "one swath": _SWATH, "three swaths": 3 * _SWATH}.get(kind, 360)
    gone = (lon - west) % 360 < width
    lines = path.read_text().splitlines()[:3]
    for centre, row in zip(lat, ozone * ~gone, strict=True):
        cells = "".join(f"{value:3d}" for value in row)
        lines += [f" {cells[n : n + 75]}" for n in range(0, len(cells), 75)]
        lines[-1] += f"   lat = {centre:6.1f}"
    if width < 360:
        (folder / path.name).write_text("\n".join(lines) + "\n")
    j, i = np.nonzero(gone & (ozone >= 50) & (ozone <= 700))
    rows = {"time": time - lon[i] / 15 * HOUR, "lat": lat[j], "lon": lon[i], "j": j, "i": i}
    return pd.DataFrame(
        rows | {"observed": ozone[j, i], "kind": kind, "date": records.date_of(path)}
    )


def compare(files: list[Path], folder: Path, kinds: list[str], **filling: object) -> pd.DataFrame:
    """RMS errors in DU by kind of cut, weighted by area, and each over the stated one."""
    (grids := folder / "grids").mkdir(parents=True)
    random = np.random.default_rng(0)
    rows = pd.concat(
        cut(p, k, grids, random.uniform(0, 360)) for p, k in zip(files, kinds, strict=True)
    )
    start, end = (str(records.date_of(path)) for path in (files[0], files[-1]))
    records.run(sorted(grids.iterdir()), folder / "run", start, end, smooth=True, every="3h")
    runs = [AnalysisReader(folder / "run", name) for name in records.STORES]
    filled = reanalysis.fill(grids, progress=False, **filling)
    day = (rows.date.to_numpy().astype("M8[D]") - np.datetime64(start)).astype(int)
    where = [rows[name].to_numpy() for name in ("time", "lat", "lon")]
    for name, suffix in ("total_ozone", ""), ("total_ozone_error", " stated"):
        own = rows.observed * (not suffix)
        rows[f"fill{suffix}"] = filled[name].to_numpy()[day, rows.j, rows.i] - own
        for method, run in zip(METHODS[1:], runs, strict=True):
            rows[method + suffix] = run.at(name, *where) - own
    columns, rows = [*METHODS, *(f"{name} stated" for name in METHODS)], rows.dropna()
    weight = np.cos(np.radians(rows.lat))
    squares = (rows[columns] ** 2).mul(weight, axis=0).groupby(rows.kind, sort=False).sum()
    rms = squares.div(weight.groupby(rows.kind).sum(), axis=0) ** 0.5
    ratios = {f"{name} ratio": rms[name] / rms[f"{name} stated"] for name in METHODS}
    return rms[METHODS].assign(**ratios, cells=rows.kind.value_counts())
