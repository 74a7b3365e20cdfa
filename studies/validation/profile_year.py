"""Print the figures on a year of SIMULATED nadir profiles in docs/reference/accuracy.md.

    python -m studies.validation.profile_year [YEAR]

It takes about ten minutes on two cores. The errors were tuned on 2005.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import reanalysis
from studies.validation.profiles import FLEET, SPIN_UP, TWIN
from transport.threads import available_cores

BANDS = np.arange(-90, 91, 30)
SPACING = 500  # km between pixels, which leaves about one in a cell
STRATOSPHERE = slice(1, 200)  # hPa


def by_band(field: xr.DataArray) -> xr.DataArray:
    """The RMS by area, on (level, band)."""
    area, squares = np.cos(np.radians(field.lat)), (field**2).mean(["time", "lon"])
    sums = [each.groupby_bins("lat", BANDS).sum() for each in (squares * area, area)]
    return (sums[0] / sums[1]).transpose("level", ...) ** 0.5


def scores(out: Path) -> xr.Dataset:
    """The actual and the stated error, in % of the truth."""
    store = xr.open_zarr(out / "analysis.zarr", chunks=None).sel(level=STRATOSPHERE)
    store = store.sel(time=slice(store.time[0] + SPIN_UP, None)).load()
    errors = {"actual": store.ozone - store.ozone_truth, "stated": store.ozone_error}
    found = xr.Dataset({name: by_band(each) for name, each in errors.items()})
    return 100 * found / by_band(store.ozone_truth)


def run(out: Path, year: int, names: list[str]) -> xr.Dataset:
    fleet = [FLEET[name] | {"orbit": FLEET[name]["orbit"] | {"spacing": SPACING}} for name in names]
    keys = {"observations": fleet, "output.every": "1d"}
    reanalysis.run(TWIN, out=out, years=year, set=keys, threads=1, progress=False)
    return scores(out)


def show(both: xr.Dataset, omi: xr.Dataset, free: xr.Dataset) -> None:
    area = xr.DataArray(np.diff(np.sin(np.radians(BANDS))) / 2, dims="lat_bins")
    ratios = both.actual / both.stated
    table = ratios.to_pandas()
    for name, each in ("free", free), ("OMI", omi), ("both", both):
        table[name] = (each.actual**2 * area).sum("lat_bins") ** 0.5
    print("Actual over stated error with both, by band; then the global error in %")
    print(table.round(2).to_string())
    for name, each in ("both", ratios), ("OMI", omi.actual / omi.stated):
        honest = int(((each >= 0.7) & (each <= 1.5)).sum())
        print(f"{name}: {each.min():.2f} to {each.max():.2f}; {honest} of {each.size} in 0.7-1.5")


def main() -> None:
    logging.disable()
    year = int(sys.argv[1]) if sys.argv[1:] else 2008
    fleets = ["OMI", "GOME-2"], ["OMI"], []
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        folders = [Path(scratch, str(n)) for n in range(len(fleets))]
        show(*pool.map(run, folders, [year] * len(fleets), fleets))


if __name__ == "__main__":
    main()
