"""Run the column model on six real years, and print the figures of docs/validation.md.

Exits with status 1 if one misses its target. It takes about a quarter of an hour on two cores.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from transport.threads import available_cores
from validation import records

YEARS = {1978: "TOMS", 1980: "TOMS", 1984: "TOMS", 1999: "TOMS", 2005: "OMI", 2006: "OMI"}
STATION_OPTIONS = {"": {}, ", raw": {"raw_dobson": True}, ", with moon": {"all_measurements": True}}
STATION_FIGURES = "count", "bias", "scatter", "anomaly_correlation"
TARGETS = {
    "gaps": (0, 0),
    "of persistence": (0, 0.85),
    "actual/stated": (0.8, 1.25),
    **{f"χ² at {lat}": (0.8, 1.25) for lat in range(-75, 90, 30)},
    "rejected %": (0, 5),
    "in the hole %": (0, 5),
    "night/sunlit error": (1, np.inf),
    "MSR scatter 01": (0, 3.5),
    "MSR scatter 10": (0, 3.5),
}


def validate(data: Path, year: int, folder: Path) -> dict[str, float]:
    files, out = records.unpack(data, year, folder), folder / f"all-{year}"
    period = f"{str(records.date_of(files[0]))[:7]}-01", f"{year}-12-31"
    fit = records.run(files, out, *period).fits["NASA"]
    score = records.run_withholding(files, folder / f"withholding-{year}", *period)
    analysis = xr.open_zarr(out / "analysis.zarr", chunks=None)
    error = analysis.total_ozone_error.sel(time=f"{year}-12").mean(["time", "lon"])
    figures = {
        "gaps": sum(int(field.isnull().sum()) for field in analysis.data_vars.values()),
        "withheld RMS": score.rms("analysis"),
        "of persistence": score.rms("analysis") / score.rms("persistence"),
        "actual/stated": score.rms("analysis") / score.rms("stated"),
        "OmF RMS": fit.omf_rms,
        "OmA RMS": fit.oma_rms,
        "χ²": reanalysis.omf(out).chi2[0],
        **{f"χ² at {row.lat:g}": row.chi2 for row in reanalysis.omf(out, "lat:30").itertuples()},
        "lowest": float(analysis.total_ozone.min()),
        "highest": float(analysis.total_ozone.max()),
        "rejected %": 100 * sum(fit.rejected.values()) / fit.observations,
        "night/sunlit error": float(error.sel(lat=85.5) / error.sel(lat=50.5)),
    }
    if year > 1978:
        rows = xr.open_zarr(out / "feedback.zarr", chunks=None)[["time", "lat", "count", "status"]]
        hole = rows.to_dataframe().query("time.dt.month == 9 and lat < -60")
        figures["in the hole %"] = 100 * np.average(hole.status != 0, weights=hole["count"])
        maps = data / "reference" / "msr-monthly"
        for month in "01", "10":
            period = f"{year}-{month}-01", f"{year}-{month}-31"
            row = _all(out, maps, start=period[0], end=period[1], region=(-60, 60))
            figures |= {f"MSR bias {month}": row.bias, f"MSR scatter {month}": row.scatter}
        stated = analysis.total_ozone_error.sel(time=f"{year}-01", lat=slice(70, 90))
        figures["stated, Arctic night"] = float(stated.mean())
        night = records.minus_msr(out, data, f"{year}-01").sel(lat=slice(70, 90))
        figures["MSR RMS, Arctic night"] = np.hypot(*records.bias_and_scatter(night))
    for label, options in STATION_OPTIONS.items():
        row = _all(out, data / "ground" / "noaa-dobson", **options)
        figures |= {f"South Pole{label}: {name}": row[name] for name in STATION_FIGURES}
    if year == 2006:
        print(reanalysis.validate(out, data / "ground" / "woudc").round(2).to_string())
    return figures


def _all(run: Path, against: Path, **options: object) -> pd.Series:
    return reanalysis.validate(run, against, progress=False, **options).iloc[-1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=records.DATA, help="the real data")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the runs")
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"no real data in {options.data}")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        folder = options.keep or Path(scratch)
        jobs = {year: pool.submit(validate, options.data, year, folder) for year in reversed(YEARS)}
        table = pd.DataFrame(
            {f"{year} {name}": jobs[year].result() for year, name in YEARS.items()}
        )
    print(table.round(2).to_string(na_rep=""))
    missed = [
        name for name, span in TARGETS.items() if not table.loc[name].dropna().between(*span).all()
    ]
    print("Missed: " + ", ".join(missed) if missed else "Every target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
