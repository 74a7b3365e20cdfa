"""Print the figures in docs/reference/accuracy.md. It takes about ten minutes on two cores.

Give the directory of a whole twin, from `make reanalysis YEARS=1978-2016`, to judge its trends too.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import reanalysis
from studies.validation import cutting, planted_trends, records
from transport.threads import available_cores

PROXIES = records.DATA / "proxies"
PRESETS = {1980: "TOMS2a", 1984: "TOMS2a", 1999: "", 2005: "OMTO3", 2006: "OMTO3"}


def hole(folder: Path, year: int) -> str:
    """Runs from August on, with and without the published correction."""
    files = records.unpack(records.DATA, year, folder)
    watch = pd.read_csv(records.DATA / "reference" / "ozone-watch.csv", index_col="Year").loc[year]
    line = f"{year}: Ozone Watch {watch.iloc[2]} million km², {watch.iloc[4]} DU"
    cases = {"grids": files}
    for preset in dict.fromkeys(["", PRESETS[year]]):
        out = folder / f"{year}{preset}"
        records.run(files, out, f"{year}-08-01", f"{year}-10-17", preset, smooth=True)
        cases[f"run {preset}".strip()] = out
    for name, record in cases.items():
        row = reanalysis.hole(record, progress=False).iloc[0]
        line += f"; {name} {row.mean_area:.1f} ± {row.mean_area_error:.1f}, {row.mean_minimum:.0f}"
    return line


def cuts(folder: Path, year: int) -> str:
    """From February, for 75 days."""
    files = records.unpack(records.DATA, year, folder / "cut")[31:106]
    table = cutting.compare(files, folder / f"cut-{year}", list(map(cutting.kind_of, range(75))))
    return f"Cut from {year}\n{table.round(2).to_string()}"


def cuts_with_meteorology(folder: Path) -> str:
    """The one day that has real winds. They are held fixed, so only three days are used."""
    files = records.unpack(records.DATA, 2005, folder / "windy")[21:24]
    weather, kinds = records.DATA / "meteorology" / "era-interim-2005-01-23", ["", "one day", ""]
    (grids := folder / "windy" / "grids").mkdir()
    wide = [cutting.cut(path, "three swaths", grids, -40) for path in files][kinds.index("one day")]
    line = "75° cut from 22-24 January 2005, on the 23rd"
    for name, meteorology in ("offset alone", ()), ("with ERA-Interim", weather):
        filled = reanalysis.fill(grids, meteorology=meteorology, progress=False).total_ozone[1]
        error = filled.to_numpy()[wide.j, wide.i] - wide.observed
        line += (
            f"; {name} {np.average(error**2, weights=np.cos(np.radians(wide.lat))) ** 0.5:.1f} DU"
        )
    return line


def sbuv() -> str:
    """Each band's mean is fitted, where all of its zones have the month."""
    ozone = reanalysis.export(records.DATA / "reference" / "sbuv-zonal", progress=False).total_ozone
    lines = []
    for south, north in (-80, -60), (-55, -35), (-20, 20), (35, 55), (60, 80):
        band = ozone.sel(lat=slice(south, north))
        mean = band.weighted(np.cos(np.radians(band.lat))).mean("lat", skipna=False)
        fit = reanalysis.trends(mean, proxies=PROXIES, progress=False)
        trends = (
            f"{fit[k]:.2f} ± {2 * fit[k + '_error']:.2f}"
            for k in ("trend", "trend_change", "trend_after")
        )
        lines.append(
            f"SBUV {south} to {north}, before, change and after, ± 2σ: {', '.join(trends)}"
        )
    return "\n".join(lines)


def coverage() -> str:
    lines = []
    for seed, (rho, hard) in enumerate([(0.3, False), (0.75, False), (0.75, True)]):
        found = planted_trends.coverage(
            planted_trends.series(2000, seed, rho, hard=hard), [PROXIES]
        )
        shares = ", ".join(f"{name} {100 * share:.1f}" for name, share in found.items())
        lines.append(f"Simulated, ρ = {rho}{', uneven and with gaps' * hard}: {shares}")
    return "\n".join(lines)


def twin(run: Path) -> str:
    monthly = reanalysis.export(run, progress=False)
    ours, true = (
        reanalysis.trends(monthly, proxies=PROXIES, variable=name, progress=False)
        for name in ("total_ozone", "total_ozone_truth")
    )
    lines = []
    for name in "trend", "trend_change", "zonal_trend", "zonal_trend_change":
        away = abs(ours[name] - true[name])
        sigmas = away / ours[f"{name}_error"]
        lines.append(
            f"Twin, {name}: truth {true[name].min():.2f} to {true[name].max():.2f}; off by "
            f"{away.max():.3f} at most; {100 * (sigmas <= 1).mean():.1f} % within 1σ, "
            f"{100 * (sigmas <= 2).mean():.1f} % within 2σ, worst {sigmas.max():.1f}σ"
        )
    return "\n".join(lines)


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(available_cores()) as pool:
        folder = Path(scratch)
        jobs = [(twin, Path(run)) for run in sys.argv[1:]]
        jobs += [(sbuv,), (coverage,), (cuts_with_meteorology, folder)]
        jobs += [(cuts, folder, year) for year in (1980, 2006)]
        jobs += [(hole, folder, year) for year in PRESETS]
        for future in [pool.submit(*job) for job in jobs]:
            print(future.result(), flush=True)


if __name__ == "__main__":
    main()
