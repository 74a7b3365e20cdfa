"""Print the figures on bias corrections in docs/reference/accuracy.md.

It takes about 25 minutes on two cores.
"""

import logging
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from obsops.bias import files
from obsops.columns import Columns
from obsops.simulated.retrievals import RETRIEVALS
from studies.validation import records
from transport.threads import available_cores

TWIN = records.ROOT / "runs" / "twin-biased.toml"
TOMS, SCIAMACHY, OMI, PROFILER = tomllib.loads(TWIN.read_text())["observations"]
FLEET = TOMS, SCIAMACHY, OMI
BANDS = np.arange(-90, 91, 30)
CHANGES = np.datetime64(OMI["start"]), np.datetime64(TOMS["end"]) + 1
PRESETS = {1980: "TOMS2a", 1984: "TOMS2a", 2005: "OMTO3", 2006: "OMTO3"}


def file_of(folder: Path, table: dict[str, Any]) -> str:
    return str(folder / f"{table['name'].replace(' ', '-')}.toml")


def fit(folder: Path, method: str) -> None:
    """Bodeker's chain ties OMI to the corrected SCIAMACHY instead of the ground."""
    options: dict[str, Any] = {"out": folder / method, "progress": False}
    if method == "van-der-a":
        reanalysis.bias_fit(TWIN, **options)
        return
    reanalysis.bias_fit(TWIN, method=method, **options)
    keys = {f"observations.{SCIAMACHY['name']}.bias": file_of(folder / method, SCIAMACHY)}
    options |= {"out": folder / "tied", "start": OMI["start"], "set": keys}
    reanalysis.bias_fit(
        TWIN, method=method, instruments=OMI["name"], reference=SCIAMACHY["name"], **options
    )


def experiments(folder: Path) -> dict[str, list[Any]]:
    """The `bias` of each instrument."""
    regression, bodeker = (
        [file_of(folder / m, t) for t in FLEET] for m in ("van-der-a", "bodeker")
    )
    anchor = {"method": "anchor", "anchor": [TOMS["name"], OMI["name"]]}
    return {
        "uncorrected": [None] * 3,
        "van der A": regression,
        "Bodeker": bodeker,
        "Bodeker, OMI tied": [*bodeker[:2], file_of(folder / "tied", OMI)],
        "anchor": [regression[0], anchor, anchor],
        "anchor, temperature": [regression[0], *[anchor | {"bins": "temperature"}] * 2],
    }


def left_in_observations(out: Path, start: str = "2004") -> pd.DataFrame:
    """By instrument and band: the planted bias plus the correction, in % and in stated errors."""
    rows = xr.open_zarr(out / "feedback.zarr", chunks=None).to_dataframe().query("status == 0")
    rows = rows[rows.time >= start].copy()
    rows["left"] = rows.bias_correction.astype(float)
    for number, table in enumerate(FLEET):
        own = rows[rows.instrument == number]
        years = (own.time - np.datetime64(table["start"])) / np.timedelta64(8766, "h")
        terms = {"offset": 1, "drift": years, "sza": own.sza - 45, "vza": own.vza}
        terms["temperature"] = own.effective_temperature - 227
        rows.loc[own.index, "left"] += sum(c * terms[k] for k, c in table["planted_bias"].items())
    means = rows.groupby(["instrument", pd.cut(rows.lat, BANDS)], observed=True).mean()
    errors = means.bias_correction_error.where(means.bias_correction_error > 0)
    return pd.DataFrame({"%": 100 * means.left / means.observed, "σ": means.left / errors})


def left_in_analysis(out: Path) -> tuple[np.ndarray, list[float]]:
    """In %: each band's bias, and the global mean's step between the 30 days around each change."""
    store = xr.open_zarr(out / "analysis.zarr", chunks=None).mean("lon")
    store = store * np.cos(np.radians(store.lat))
    bands, series = store.groupby_bins("lat", BANDS).sum().mean("time"), store.sum("lat")
    bands, series = (100 * (s.total_ozone / s.total_ozone_truth - 1) for s in (bands, series))
    steps = [
        float(series.sel(time=slice(day, day + 30)).mean())
        - float(series.sel(time=slice(day - 30, day)).mean())
        for day in CHANGES
    ]
    return bands.to_numpy(), steps


def twin(out: Path, biases: list[Any]) -> str:
    fleet = [table | {"bias": bias} for table, bias in zip(FLEET, biases, strict=True)]
    fits = reanalysis.run(
        TWIN, out=out, set={"observations": fleet}, threads=1, progress=False
    ).fits
    held = max(fit.rejected.get("no_bias_estimate", 0) / fit.observations for fit in fits.values())
    left, (bands, steps) = left_in_observations(out).abs().max(), left_in_analysis(out)
    late = left_in_observations(out, "2005-10")["%"].abs().max()
    return (
        f"Simulated, {out.name}: worst instrument and band {left['%']:.2f} %, {left['σ']:.1f} σ; "
        f"the same in the last three months {late:.2f} %; "
        f"analysis by band {bands.round(2)} %; steps {np.round(steps, 2)} %; held back {held:.1%}"
    )


def control(out: Path) -> str:
    """The same satellites with no bias planted: what is left is the forecast model's."""
    keys = {"observations": [table | {"planted_bias": None} for table in FLEET]}
    reanalysis.run(TWIN, out=out, set=keys, threads=1, progress=False)
    bands, steps = left_in_analysis(out)
    return f"Simulated, no bias: analysis by band {bands.round(2)} %; steps {np.round(steps, 2)} %"


def profile_factors(folder: Path) -> str:
    """The fitted factors against the planted ones, at mid-year under a sun at 50°."""
    correction = files.read(Path(file_of(folder / "van-der-a", PROFILER)))
    scene = Columns.of([1_120_000_000], lat=45, lon=0, sza=50, vza=20, pixel=1)
    profile = RETRIEVALS["gome-2"].retrieve(scene, np.random.default_rng(0))
    factors, errors = correction.factors(profile)[0], correction.errors(profile)[0]
    layers = PROFILER["planted_bias"]["layers"]
    planted = np.interp(np.linspace(0, 1, len(factors)), np.linspace(0, 1, len(layers)), layers)
    table = {"hPa": profile.bottom[0] / 100, "planted %": planted}
    table |= {"left %": factors * (100 + planted) - 100, "error %": 100 * errors}
    return f"Simulated, van Peet:\n{pd.DataFrame(table).round(2)}"


def minus_msr(grids: list[Path], out: Path, month: str, preset: str) -> float:
    """A month's mean within 60°, in DU. January's run begins on its first day."""
    first = np.datetime64(month)
    start = max(first.astype("M8[D]") - 5, first.astype("M8[Y]").astype("M8[D]"))
    records.run(grids, out, str(start), str((first + 1).astype("M8[D]") - 1), preset)
    difference = records.minus_msr(out, records.DATA, month).sel(lat=slice(-60, 60))
    return records.bias_and_scatter(difference)[0]


def south_pole(grids: list[Path], out: Path, years: str, method: str) -> str:
    keys = records.only(grids)
    keys["ground.files"] = [str(records.DATA / "ground" / "noaa-dobson")]
    options: dict[str, Any] = {"years": years, "set": keys, "progress": False}
    (text,) = reanalysis.bias_fit(records.COLUMN_RUN, out=out, method=method, **options).values()
    return text


def real(folder: Path) -> str:
    grids = {year: records.unpack(records.DATA, year, folder) for year in PRESETS}
    lines = [
        f"Real {month}, {preset}: {minus_msr(grids[year], folder / month, month, preset):+.1f} DU"
        for year, preset in PRESETS.items()
        for month in (f"{year}-01", f"{year}-10")
    ]
    omi = grids[2005] + grids[2006]
    lines += [south_pole(omi, folder / m, "2005-2006", m) for m in ("van-der-a", "bodeker")]
    return "\n".join(lines)


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        folder = Path(scratch)
        fits = [pool.submit(fit, folder, method) for method in ("bodeker", "van-der-a")]
        print(pool.submit(real, folder / "real").result(), flush=True)
        for job in fits:
            job.result()
        runs = experiments(folder)
        print(profile_factors(folder), flush=True)
        unbiased = pool.submit(control, folder / "control")
        print(*pool.map(twin, [folder / name for name in runs], runs.values()), sep="\n")
        print(unbiased.result())


if __name__ == "__main__":
    main()
