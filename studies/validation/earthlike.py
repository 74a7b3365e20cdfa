"""Print how like the Earth the SIMULATED twin is, for docs/reference/accuracy.md.

It takes two minutes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from reanalysis.assembly import models
from reanalysis.runfile.reading import load
from studies.validation import records, references
from transport.grid import EARTH_RADIUS, Grid
from transport.times import DAY

GRID = Grid.spaced(6, 6)
SPANS = (1979, 1980), (1999, 2000), (2007, 2010)  # the first year of each is its spin-up
MIDDLE = [(GRID.lat > south) & (GRID.lat < south + 30) for south in (-60, 30)]


def truth(first: str, last: str) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Its total ozone at each midnight, on the model's grid."""
    settings = load(records.ROOT / "runs/twin.toml", {"period.start": first, "period.end": last})
    model, columns = models.build(settings, resuming=False)[1], []
    assert model
    for time in range(*settings.period.span, settings.window):
        if time % DAY == 0:
            columns.append(model.ozone.column())
        model.step(time, settings.window)
    return pd.date_range(first, last), np.array(columns)


def hole_area(days: pd.DatetimeIndex, ozone: np.ndarray) -> float:
    """In million km², from 7 September to 13 October as in Ozone Watch."""
    season = ozone[(days.strftime("%m-%d") >= "09-07") & (days.strftime("%m-%d") <= "10-13")]
    low = (season < 220).mean(axis=0) * (GRID.lat < -40)[:, None]
    return (low * GRID.area).sum() * EARTH_RADIUS**2 / 1e6


def daily_change(changes: np.ndarray) -> list[float]:
    """The RMS at 30-60°S and 30-60°N."""
    return [round(float(np.nanmean(changes[:, band] ** 2) ** 0.5), 1) for band in MIDDLE]


def omi_changes(folder: Path) -> np.ndarray:
    """From every fifth day of 2006 to the next, in the twin's cells."""
    files = records.unpack(records.DATA, 2006, folder)
    pairs = [files[n : n + 2] for n in range(0, len(files) - 1, 5)]
    pairs = [pair for pair in pairs if np.ptp([*map(records.date_of, pair)]) == 1]
    changes = np.array([records.cell_means(b)[0] - records.cell_means(a)[0] for a, b in pairs])
    return changes.reshape(-1, GRID.nlat, 3, GRID.nlon, 2).mean(axis=(2, 4))


def described(days: pd.DatetimeIndex, ozone: np.ndarray, msr: pd.DataFrame) -> str:
    zonal, away = ozone.mean(axis=2), []
    for month in 1, 10:
        theirs = msr[msr.month == f"{days.year[0]}-{month:02}"].sort_values("lat")
        if len(theirs):
            ours = zonal[days.month == month].mean(axis=0)
            away.append(ours - np.interp(GRID.lat, theirs.lat, theirs.ozone))
    rms = np.mean(np.square(away)) ** 0.5 if away else np.nan
    october = zonal[days.month == 10].mean(axis=0)
    return (
        f"{days.year[0]}: global mean {GRID.mean(ozone.mean(axis=0)):.0f} DU, "
        f"from {ozone.min():.0f} to {ozone.max():.0f}; {rms:.1f} DU RMS from the MSR in "
        f"{len(away)} months; hole {hole_area(days, ozone):.1f}; October's least zonal mean "
        f"{october.min():.0f} at {GRID.lat[october.argmin()]:.0f}°; daily change "
        f"{daily_change(np.diff(ozone, axis=0))}"
    )


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    msr = references.msr_zonal_means(records.DATA)
    msr["month"] = pd.to_datetime(msr.time, unit="s").dt.strftime("%Y-%m")
    with tempfile.TemporaryDirectory() as folder:
        print("Real OMI's daily change:", daily_change(omi_changes(Path(folder))), flush=True)
    for first, last in SPANS:
        days, ozone = truth(f"{first}-01-01", f"{last}-12-31")
        for year in range(first + 1, last + 1):
            print(described(days[days.year == year], ozone[days.year == year], msr), flush=True)


if __name__ == "__main__":
    main()
