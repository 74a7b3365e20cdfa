"""Try `tune` and `jumps` on twins, and print the figures of docs/reference/accuracy.md.

All is SIMULATED.

Exits with status 1 if one misses its target. It takes about ten minutes on two cores.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from reanalysis.runfile.reading import load
from studies.validation.records import ROOT
from transport.threads import available_cores

# The run file, and the factors by which the observations' and the forecast's errors start wrong.
STARTS = [("twin", *factors) for factors in [(2, 2), (2, 0.5), (0.5, 2), (0.5, 0.5)]]
STARTS += [("twin-column", 2, 2), ("twin-column", 0.5, 0.5)]
STEPS = [
    (1982, "Nimbus-7 TOMS", 1),
    (1982, "Nimbus-7 SBUV", -1),
    (1994, "NOAA-11 SBUV", 1),
    (1987, "NOAA-9 SBUV ascending", 1),
    (1996, "GOME", -1),
    (1997, "GOME", 1),
    (1999, "Earth Probe TOMS", -1),
    (2003, "NOAA-16 SBUV", 1),
    (2008, "OMI", 1),
    (2008, "SCIAMACHY", -1),
    (2015, "OMPS", 1),
]
QUIET = {"threads": 1, "progress": False}


def tuned(folder: Path, name: str, observed: float, forecast: float) -> tuple[str, bool]:
    """Tune on May and June 2008, and run July and August with the result."""
    file = ROOT / "runs" / f"{name}.toml"
    true = load(file, {})
    keys = {f"observations.{n}.error_scale": observed for n in range(len(true.observations))}
    keys["filter.growth_scale"] = forecast * true.filter.growth_scale
    reanalysis.run(file, start="2008-05-01", end="2008-06-30", out=folder / "a", set=keys, **QUIET)
    found = reanalysis.tune(folder / "a", progress=False).settings
    off = [100 * (value - 1) for key, value in found.items() if key.endswith("error_scale")]

    again = folder / "b"
    reanalysis.run(file, start="2008-06-21", end="2008-08-31", out=again, set=keys | found, **QUIET)
    chi2 = reanalysis.omf(again, "", start="2008-07-01").chi2.item()
    fields = xr.open_zarr(again / "analysis.zarr", chunks=None).sel(time=slice("2008-07", None))
    actual, stated = (
        float(np.sqrt((error**2).weighted(np.cos(np.radians(fields.lat))).mean()))
        for error in (fields.total_ozone - fields.total_ozone_truth, fields.total_ozone_error)
    )
    return (
        f"{name}, observations ×{observed}, forecast ×{forecast}: errors off by {min(off):+.0f} to "
        f"{max(off):+.0f} %, χ² {chi2:.2f}, actual/stated error {actual / stated:.2f}",
        max(map(abs, off)) <= 10 and 0.9 <= chi2 <= 1.1,
    )


def planted(folder: Path, year: int, instrument: str, step: float) -> tuple[str, bool]:
    name, day = f"simulated {instrument}", np.datetime64(f"{year}-05-05")
    keys = {f"observations.{name}.planted_bias": {"step": step, "step_date": str(day)}}
    period = {"start": f"{year}-04-01", "end": f"{year}-05-25"}
    reanalysis.run(ROOT / "runs" / "twin.toml", **period, out=folder, set=keys, **QUIET)
    found = reanalysis.jumps(folder)
    late = (found.day.to_numpy("M8[D]") - day).astype(int)
    own = (found.instrument == name).to_numpy()
    return (
        f"{step:+} % in {instrument}, {year}: flagged after {late[own].tolist()} days, and "
        f"{found.instrument[~own].tolist()} after {late[~own].tolist()}",
        bool(own.any() and (abs(late) <= 7).all()),
    )


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        cases = [(planted, each) for each in STEPS] + [(tuned, each) for each in STARTS]
        jobs = [pool.submit(f, Path(scratch, str(n)), *each) for n, (f, each) in enumerate(cases)]
        for job in jobs:
            line, passed = job.result()
            print(line, "" if passed else "MISSED", flush=True)
            met &= passed
    return not met


if __name__ == "__main__":
    sys.exit(main())
