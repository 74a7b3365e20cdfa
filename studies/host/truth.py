"""The filter and the smoother against a SIMULATED truth that another model's numerics carry.

    python -m studies.host.truth [FOLDER]

The core's tracer is passive for 35 days, and the last 30 are judged. The engine gets the core's
weather every 6 hours, the first map of total ozone and the swaths, but keeps its own profiles.
`tune` sets the errors from an earlier month of the core. The runs need 1.2 GB, and are kept in a
new folder if one is given.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from studies.host import satellite
from studies.host.core import Core
from studies.validation.bounds import Report

START, DAYS, SPIN_UP = pd.Timestamp("2008-01-01"), 35, 5
BANDS = {
    "globe": (-90, 90),
    "60-90°S": (-90, -60),
    "30-60°S": (-60, -30),
    "30°S-30°N": (-30, 30),
    "30-60°N": (30, 60),
    "60-90°N": (60, 90),
}


def simulate(core: Core, folder: Path, rng: np.random.Generator) -> None:
    """Write the core's next month, dated from `START`: its weather, its truth and the swaths."""
    folder.mkdir(parents=True)
    core.time, maps = START, []
    for hour in range(24 * DAYS + 1):
        core.advance(min(hour, 1), passive=True)
        maps.append(core.total_ozone())
        if hour % 6 == 0:
            core.weather().expand_dims("time").to_netcdf(folder / f"weather-{hour:03}.nc")
    truth = xr.concat(maps, "time").assign_attrs(long_name="SIMULATED total ozone")
    truth[::6].to_netcdf(folder / "truth.nc")
    swaths = satellite.observe(truth, satellite.pixels(START, core.time), rng)
    swaths.to_csv(folder / "simulated.csv", index=False, float_format="%.3f")


def run(folder: Path, name: str, keys: dict, observed: bool = True) -> Path:
    settings = {
        "period": {"start": START.date(), "end": (START + pd.Timedelta(days=DAYS - 1)).date()},
        "grid": {"dlat": 4.0, "dlon": 5.0, "levels": 30},
        "meteorology": {"files": str(folder / "weather-*.nc")},
        "chemistry": {"scheme": "none"},
        "initial": {"file": str(folder / "truth.nc")},
        "observations": [{"name": "simulated", "files": str(folder / "simulated.csv")}] * observed,
        "output": {"dlat": 2.5, "dlon": 2.5},
    }
    reanalysis.run(settings, out=folder / name, set=keys, threads=1, progress=False)
    return folder / name


def errors(run: Path, store: str = "analysis") -> pd.DataFrame:
    """The `actual` and `stated` RMS errors in DU, by area, with a row for each band."""
    fields = xr.open_zarr(run / f"{store}.zarr", chunks=None)
    fields = fields.sel(time=slice(START + pd.Timedelta(days=SPIN_UP), None))
    truth = xr.load_dataarray(run.parent / "truth.nc")
    truth = truth.sel(time=fields.time, lat=fields.lat, lon=fields.lon % 360)
    actual = fields.total_ozone - truth.assign_coords(lon=fields.lon)
    squares = xr.Dataset({"actual": actual, "stated": fields.total_ozone_error}) ** 2
    rows = squares.mean(["time", "lon"], skipna=False).to_pandas()
    area = pd.Series(np.cos(np.radians(rows.index)), rows.index)
    means = {
        band: np.average(rows.loc[south:north], 0, area.loc[south:north])
        for band, (south, north) in BANDS.items()
    }
    return np.sqrt(pd.DataFrame(means, rows.columns).T)


def judge(folder: Path, tuned: dict, report: Report) -> None:
    control = errors(run(folder, "control", {}, observed=False))
    for name, keys in ("defaults", {}), ("tuned", tuned):
        out = run(folder, name, keys | {"smoother.enabled": True})
        found = {"filter": errors(out), "smoother": errors(out, "smoothed")}
        actual = pd.DataFrame({kind: each.actual for kind, each in found.items()})
        actual.insert(0, "control", control.actual)
        ratio = pd.DataFrame({kind: each.actual / each.stated for kind, each in found.items()})
        table = pd.concat({"RMS error, DU": actual, "over the stated": ratio}, axis=1)
        print(f"\nSIMULATED, {name}\n{table.round(2)}")
        globe = actual.loc["globe"]
        report.within("Filter over control", globe["filter"] / globe["control"], 0, 0.5)
        report.within("Smoother over filter", globe["smoother"] / globe["filter"], 0, 1)
        # The defaults allow for the errors of real winds, and these are the truth's own.
        if name == "tuned":
            for (band, kind), value in ratio.stack().items():
                low, high = (0.7, 1.4) if band == "globe" else (0.5, 2)
                report.within(f"Actual over stated, {kind}, {band}", value, low, high)


def main() -> None:
    report, core, rng = Report(), Core(START), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(next(iter(sys.argv[1:]), temporary))
        simulate(core, folder / "earlier", rng)
        tuned = reanalysis.tune(run(folder / "earlier", "defaults", {}), progress=False).settings
        print(f"Tuned on the earlier month: {tuned}")
        core.advance(24 * 20)  # the weather forgets that month, and the source restores the tracer
        simulate(core, folder / "judged", rng)
        judge(folder / "judged", tuned, report)
    report.finish()


if __name__ == "__main__":
    main()
