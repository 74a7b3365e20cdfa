"""Print the figures in docs/reference/accuracy.md, and draw docs/record.png.

    python -m studies.validation.record [RUN]

RUN is the directory of a finished run of record.toml. Without it, that run is made first, which
takes about half an hour on two cores. The exit status is 1 if a figure is beyond its bound.
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import reanalysis
from studies.validation import records, references
from transport.threads import available_cores

RUN_FILE = Path(__file__).with_name("record.toml")
SBUV, PROXIES = records.DATA / "reference" / "sbuv-zonal", records.DATA / "proxies"
GRIDS = {"Nimbus-7": (1980, 1984), "Earth Probe": (1999,), "OMI": (2005, 2006)}
BANDS = (-60, 60), (-60, -35), (-20, 20), (35, 60)
EDGES = np.arange(-90, 91, 5)


def in_bands(ozone: xr.DataArray) -> xr.DataArray:
    """Means over 5° by area, on (time, lat), with each month at its first day."""
    area = np.cos(np.radians(ozone.lat))
    sums = [each.groupby_bins("lat", EDGES).sum(skipna=False) for each in (ozone * area, area)]
    means = (sums[0] / sums[1]).rename(lat_bins="lat").transpose("time", "lat")
    return means.assign_coords(lat=EDGES[1:] - 2.5, time=ozone.time.to_numpy().astype("M8[M]"))


def within(ozone: xr.DataArray, south: float = -60, north: float = 60) -> xr.DataArray:
    band = ozone.sel(lat=slice(south, north))
    return band.weighted(np.cos(np.radians(band.lat))).mean("lat")


def msr() -> xr.DataArray:
    table = references.msr_zonal_means(records.DATA)
    table["time"] = table.time.to_numpy(np.int64).astype("M8[s]")
    return in_bands(table.set_index(["time", "lat"]).ozone.to_xarray())


def against_msr(ours: xr.DataArray, errors: xr.DataArray, theirs: xr.DataArray) -> bool:
    by_band = (ours - theirs).dropna("time", how="all")
    away = within(by_band).to_series()
    decades = (away.index - away.index[0]).days / 3652.5
    (drift, _), covariance = np.polyfit(decades, away, 1, cov=True)
    close = (abs(away) < 2).mean()
    print(
        f"Minus the MSR within 60°, in {len(away)} months: {100 * close:.0f} % within 2 DU, "
        f"{away.mean():+.2f} on average, from {away.min():+.2f} to {away.max():+.2f}; drift "
        f"{drift:+.2f} ± {2 * covariance[0, 0] ** 0.5:.2f} DU a decade"
    )
    for south, north in (-90, -60), *BANDS[1:], (60, 90):
        actual, stated = (
            within(each**2, south, north).mean() ** 0.5
            for each in (by_band, errors.sel(time=by_band.time))
        )
        print(f"  5° bands from {south} to {north}: {actual:.1f} DU RMS, stated {stated:.1f}")
    tied = {name: away[away.index.year.isin(years)] for name, years in GRIDS.items()}
    for name, own in tied.items():
        print(f"  {name}: {', '.join(f'{t:%Y-%m} {du:+.1f}' for t, du in own.items())}")
    return close >= 0.9 and abs(drift) < 1 and all(abs(own.mean()) < 2 for own in tied.values())


def against_sbuv(monthly: xr.Dataset) -> bool:
    """The errors of the two leave out the drift, which they share."""
    options = {"proxies": PROXIES, "bands": BANDS, "progress": False}
    ours, theirs = reanalysis.trends(monthly, **options), reanalysis.trends(SBUV, **options)
    agree = True
    for n, band in enumerate(BANDS):
        line = f"Trends in {band}, DU a decade ± 2σ"
        for name in "trend", "trend_after":
            a, error, drift = (10 * ours[name + end][n] for end in ("", "_error", "_drift_error"))
            b, noise = (10 * theirs[name + end][n] for end in ("", "_error"))
            line += f"; {name} {a:+.1f} ± {2 * error:.1f} (drift {2 * drift:.1f})"
            line += f", SBUV {b:+.1f} ± {2 * noise:.1f}"
            agree &= bool(abs(a - b) < noise)
        print(line)
    return agree


def hole(run: Path) -> bool:
    found = reanalysis.hole(run, progress=False).set_index("year").dropna(subset="mean_area")
    watch = pd.read_csv(records.DATA / "reference" / "ozone-watch.csv", index_col="Year")
    for year, row in found.iterrows():
        print(
            f"Hole of {year}: {row.mean_area:.1f} ± {row.mean_area_error:.1f} million km² and "
            f"{row.mean_minimum:.0f} DU; Ozone Watch {watch.loc[year].iloc[2]} and "
            f"{watch.loc[year].iloc[4]}"
        )
    return list(found.index) == [year for years in GRIDS.values() for year in years]


def without_grids(folder: Path, year: int) -> None:
    """A year of zonal means alone, against every tenth of the daily grids that it did not see."""
    keys = {"observations": [{"name": "SBUV", "files": [str(SBUV)]}], "smoother.enabled": False}
    keys |= {"grid.dlon": 60, "output.dlat": 2, "output.dlon": 3, "output.every": "1d"}
    reanalysis.run(RUN_FILE, years=year, out=folder / "zonal", set=keys, progress=False)
    files = records.unpack(records.DATA, year, folder)
    found = records.score_withheld(folder / "zonal", files[5::10], files, "analysis.zarr")
    bands = records.SCORED_ON.lat // 30
    ratios = [
        found.rms("analysis", bands == n) / found.rms("stated", bands == n) for n in range(-3, 3)
    ]
    print(
        f"{year} without its grids: {found.rms('analysis'):.1f} DU from them, stated "
        f"{found.rms('stated'):.1f}; the ratio by 30° is {min(ratios):.2f} to {max(ratios):.2f}"
    )


def draw(ours: xr.DataArray, theirs: xr.DataArray, path: Path) -> None:
    figure = Figure((9, 5.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    ours = ours.sel(time=slice("1978-11", None))
    middles = ours.time + np.timedelta64(15, "D")
    mesh = top.pcolormesh(middles, ours.lat, ours.T, cmap="viridis", vmin=150, vmax=470)
    figure.colorbar(mesh, ax=top, label="DU", pad=0.01, extend="both")
    top.set(ylabel="Latitude", yticks=range(-90, 91, 30), title="Total ozone: monthly zonal means")
    normal = within(ours).groupby("time.month").mean()
    anomaly, other = (within(each).groupby("time.month") - normal for each in (ours, theirs))
    bottom.plot(middles, anomaly, color="#1f4e79", linewidth=1.2, label="This record")
    bottom.plot(other.time + np.timedelta64(15, "D"), other, ".", color="#d95f02", label="MSR")
    spans = [("1978-11", "1979"), *((f"{y}", f"{y + 1}") for ys in GRIDS.values() for y in ys)]
    for n, span in enumerate(spans):
        label = "Daily grids too" if n == 0 else None
        bottom.axvspan(*map(np.datetime64, span), color="0.88", linewidth=0, label=label)
    bottom.set(ylabel="DU", title="60°S to 60°N, minus the usual for the month")
    bottom.set_xlim(ours.time[0], np.datetime64("2017"))
    bottom.legend(ncols=3, frameon=False, loc="upper right")
    figure.savefig(path, dpi=100)


def main() -> int:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(sys.argv[1] if sys.argv[1:] else Path(scratch, "run"))
        if not sys.argv[1:]:
            streams = min(available_cores(), 8)
            reanalysis.run(RUN_FILE, years="1978-2016", out=run, streams=streams, progress=False)
        monthly = reanalysis.export(run, zonal=True, progress=False)
        ours, theirs = in_bands(monthly.total_ozone), msr()
        draw(ours, theirs, records.ROOT / "docs" / "record.png")
        sound = [against_msr(ours, in_bands(monthly.total_ozone_error), theirs)]
        sound += [against_sbuv(monthly), hole(run)]
        for year in 1980, 1999, 2006:
            without_grids(Path(scratch, str(year)), year)
    return not all(sound)


if __name__ == "__main__":
    sys.exit(main())
