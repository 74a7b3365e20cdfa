"""Run the column model on six real years, and print the figures of docs/reference/accuracy.md.

Exits with status 1 if one has got worse than its bounds. It takes about 35 minutes on two cores.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from reanalysis.diagnostics.faults import search
from reanalysis.store.analysis import AnalysisReader
from studies.validation import poles, records
from transport.threads import available_cores
from transport.times import DAY, iso

YEARS = {1978: "TOMS", 1980: "TOMS", 1984: "TOMS", 1999: "TOMS", 2005: "OMI", 2006: "OMI"}
STATION_OPTIONS = {"": {}, ", raw": {"raw_dobson": True}}
STATION_FIGURES = "count", "bias", "scatter", "anomaly_correlation"
BANDS, SMOOTHED = range(-75, 90, 30), "smoothed: "
BOUNDS = {
    "gaps": (0, 0),
    "of persistence": (0, 0.70),
    "actual/stated": (0.85, 1.2),
    **{f"actual/stated at {lat}": (0.8, 1.25) for lat in BANDS},
    **{f"χ² at {lat}": (0.8, 1.25) for lat in BANDS},
    "far from the forecast %": (0, 1),
    "in the hole %": (0, 5),
    "night/sunlit error": (1, np.inf),
    "MSR scatter 01": (0, 3.5),
    "MSR scatter 10": (0, 3.5),
    "sawtooth": (0, 3),
    "MSR, October, worst zonal mean beyond 70°": (0, 15),
    "MSR, January, RMS north of 70°N": (0, 25),
    "Dobson by night: RMS": (0, 20),
    "from mid-July: Dobson by night: RMS": (0, 20),
    "Dobson by night: over allowed": (0, 1.5),
    "Dobson by day: over allowed": (0, 1.5),
    "vortex core": (0, 280),
    "from mid-July: vortex core": (0, 280),
    "hole's minimum, mean of days": (-5, 5),
    "hole's minimum, lowest": (-5, 5),
    "patch moves": (0, 12),
    "patch raises": (0, 12),
    "patch named": (1, 1),
    "two streams": (0, 0.5),
}
BOUNDS |= {SMOOTHED + name: limits for name, limits in BOUNDS.items()}
BOUNDS |= {f"{SMOOTHED}of persistence": (0, 0.55), f"{SMOOTHED}swath's edge": (0.8, 1.2)}
# The figures that lie outside their bounds, and how far they may.
# docs/reference/accuracy.md says why.
OUTSIDE = {
    "MSR, October, worst zonal mean beyond 70°": {1999: 19},
    "MSR, January, RMS north of 70°N": {1984: 36, 1999: 33.5, 2005: 39, 2006: 35.5},
    "Dobson by night: RMS": {1980: 21, 1984: 24, 2006: 27.5},
    "from mid-July: Dobson by night: RMS": {1980: 21.5, 2006: 25},
    "patch moves": {1980: 15},
    "smoothed: of persistence": {1978: 0.56},
    "smoothed: actual/stated at -75": {1978: 1.28},
    "smoothed: MSR, October, worst zonal mean beyond 70°": {1999: 21},
    "smoothed: MSR, January, RMS north of 70°N": {1984: 32.5, 1999: 34, 2005: 39.5, 2006: 31},
    "smoothed: Dobson by night: RMS": {1980: 20.5, 1984: 24, 2006: 26},
    "smoothed: from mid-July: Dobson by night: RMS": {1980: 21},
    "smoothed: patch moves": {1980: 13},
}


def whole_year(data: Path, year: int, files: list[Path], out: Path) -> dict[str, float]:
    fit = records.run(files, out, *_period(files, year), smooth=True).fits["NASA"]
    departures = reanalysis.omf(out).iloc[0]
    figures = {
        "OmF RMS": fit.omf_rms,
        "OmA RMS": fit.oma_rms,
        "OmS RMS": departures.oms_rms,
        "χ²": departures.chi2,
        **{f"χ² at {row.lat:g}": row.chi2 for row in reanalysis.omf(out, "lat:30").itertuples()},
        "far from the forecast %": 100 * fit.rejected["far_from_forecast"] / fit.observations,
    }
    if year != 1978:
        rows = xr.open_zarr(out / "feedback.zarr", chunks=None)[["time", "lat", "count", "status"]]
        hole = rows.to_dataframe().query("time.dt.month == 9 and lat < -60")
        figures["in the hole %"] = 100 * np.average(hole.status != 0, weights=hole["count"])
    return figures | _of_both(partial(of_fields, data, year, files, out))


def of_fields(
    data: Path, year: int, files: list[Path], out: Path, filtered: bool
) -> dict[str, float]:
    store = xr.open_zarr(out / records.STORES[not filtered], chunks=None).load()
    error = store.total_ozone_error.sel(time=f"{year}-12").mean(["time", "lon"])
    figures = {
        "gaps": sum(int(field.isnull().sum()) for field in store.data_vars.values()),
        "lowest": float(store.total_ozone.min()),
        "highest": float(store.total_ozone.max()),
        "night/sunlit error": float(error.sel(lat=85.5) / error.sel(lat=50.5)),
        "sawtooth": poles.sawtooth(store.total_ozone, files),
        "swath's edge": records.swath_edge(out, filtered),
    }
    for label, options in STATION_OPTIONS.items():
        row = _all(out, data / "ground" / "noaa-dobson", filtered=filtered, **options)
        figures |= {f"South Pole{label}: {name}": row[name] for name in STATION_FIGURES}
    if year == 1978:
        return figures

    for month in "01", "10":
        days = {"start": f"{year}-{month}-01", "end": f"{year}-{month}-31", "filtered": filtered}
        row = _all(out, data / "reference" / "msr-monthly", region=(-60, 60), **days)
        figures |= {f"MSR bias {month}": row.bias, f"MSR scatter {month}": row.scatter}
    stated = store.total_ozone_error.sel(time=f"{year}-01", lat=slice(70, 90))
    figures |= poles.against_msr(out, data, year, filtered) | {"stated there": float(stated.mean())}
    figures |= poles.against_dobson(out, data, filtered)
    figures |= poles.hole_minimum(out, files, year, filtered)
    if year == 2006:
        figures["vortex core"] = poles.vortex_core(store.total_ozone, year)
        print(
            reanalysis.validate(out, data / "ground" / "woudc", filtered=filtered)
            .round(2)
            .to_string()
        )
    return figures


def withheld_days(year: int, files: list[Path], out: Path) -> dict[str, float]:
    scores, lat = records.run_withholding(files, out, *_period(files, year)), records.SCORED_ON.lat

    def figures(filtered: bool) -> dict[str, float]:
        rms = scores[not filtered].rms
        bands = {f" at {middle}": abs(lat - middle) < 15 for middle in BANDS}
        return {
            "withheld RMS": rms("analysis"),
            "of persistence": rms("analysis") / rms("persistence"),
        } | {
            f"actual/stated{name}": rms("analysis", rows) / rms("stated", rows)
            for name, rows in ({"": True} | bands).items()
        }

    return _of_both(figures)


def from_mid_july(data: Path, year: int, files: list[Path], out: Path) -> dict[str, float]:
    records.run(files, out, f"{year}-07-15", f"{year}-09-30", smooth=True)

    def figures(filtered: bool) -> dict[str, float]:
        name = "Dobson by night: RMS"
        found = {name: poles.against_dobson(out, data, filtered)[name]}
        if year == 2006:
            found["vortex core"] = poles.vortex_core(records.total_ozone(out, filtered), year)
        return {f"from mid-July: {name}": value for name, value in found.items()}

    return _of_both(figures)


def bad_patch(year: int, files: list[Path], out: Path) -> dict[str, float]:
    day, period = f"{year}-04-12", (f"{year}-04-01", f"{year}-04-15")
    records.run(files, out / "clean", *period, smooth=True, every="1h")
    records.run(
        records.with_patch(files, day, out), out / "spoilt", *period, smooth=True, every="1h"
    )
    found = search.of_run(AnalysisReader(out / "spoilt")).patches or []
    named = any(iso(each.first * DAY)[:10] == day and each.value > 40 for each in found)

    def sizes(filtered: bool) -> dict[str, float]:
        spoilt, clean = (records.total_ozone(out / name, filtered) for name in ("spoilt", "clean"))
        return {
            "patch moves": float(abs(spoilt - clean).max()),
            "patch raises": float((spoilt - clean).max()),
        }

    return _of_both(sizes) | {"patch named": named}


def two_streams(year: int, files: list[Path], out: Path, serial: Path) -> dict[str, float]:
    """The worst field's RMS difference from the `serial` run within 60° of the equator."""
    keys = records.only(files)
    reanalysis.run(records.COLUMN_RUN, years=year, out=out, set=keys, streams=2, progress=False)

    def worst(filtered: bool) -> dict[str, float]:
        ours, theirs = (
            records.total_ozone(run, filtered).sel(lat=slice(-60, 60)) for run in (out, serial)
        )
        squares = ((ours - theirs) ** 2).weighted(np.cos(np.radians(ours.lat))).mean(["lat", "lon"])
        return {"two streams": float(squares.max()) ** 0.5}

    return _of_both(worst)


def _of_both(figures: Callable[[bool], dict[str, float]]) -> dict[str, float]:
    """The `figures` of the filter's fields, and then those of the smoothed ones."""
    return figures(True) | {SMOOTHED + name: value for name, value in figures(False).items()}


def validate(data: Path, year: int, folder: Path) -> dict[str, float]:
    files, serial = records.unpack(data, year, folder), folder / f"all-{year}"
    figures = withheld_days(year, files, folder / f"withholding-{year}")
    figures |= whole_year(data, year, files, serial)
    if year in (1980, 1999, 2006):
        figures |= from_mid_july(data, year, files, folder / f"july-{year}")
        figures |= bad_patch(year, files, folder / f"patch-{year}")
        figures |= two_streams(year, files, folder / f"streams-{year}", serial)
    return figures


def worse(figures: dict[str, float], year: int) -> Iterator[str]:
    """The figures that are NaN, or beyond both their bounds and their known values."""
    for name in (name for name in BOUNDS if name in figures):
        limits = [*BOUNDS[name], OUTSIDE.get(name, {}).get(year, BOUNDS[name][0])]
        if not min(limits) <= figures[name] <= max(limits):
            yield name


def _period(files: list[Path], year: int) -> tuple[str, str]:
    return f"{str(records.date_of(files[0]))[:7]}-01", f"{year}-12-31"


def _all(run: Path, against: Path, **options: object) -> pd.Series:
    return reanalysis.validate(run, against, progress=False, **options).iloc[-1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=records.DATA, help="the real data")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the runs")
    parser.add_argument("--years", type=int, nargs="+", choices=YEARS, default=list(YEARS))
    options = parser.parse_args()
    if not options.data.is_dir():
        parser.error(f"no real data in {options.data}")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        folder, years = options.keep or Path(scratch), sorted(options.years)
        folder.mkdir(exist_ok=True)
        jobs = {year: pool.submit(validate, options.data, year, folder) for year in years[::-1]}
        figures = {year: job.result() for year, job in jobs.items()}
    table = pd.DataFrame(figures, dtype=float)[years]
    print(table.rename(columns=lambda y: f"{y} {YEARS[y]}").round(2).to_string(na_rep=""))
    found = [f"{name} in {year}" for year in years for name in worse(figures[year], year)]
    print("Worse: " + ", ".join(found) if found else "Nothing has got worse.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
