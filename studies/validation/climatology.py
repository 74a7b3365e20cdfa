"""Print the figures on the built-in ozone profiles in docs/reference/accuracy.md.

It takes a minute.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from obsops import readers
from obsops.bias.sondes import Flight
from studies.validation import records, references
from transport.chemistry import builtin, depletion
from transport.chemistry.linear import on_layers
from transport.chemistry.table import OZONE, between_months
from transport.exceptions import InputError
from transport.grid import Grid
from transport.levels import ATMOSPHERE, DU_PER_ATMOSPHERE, Levels

GRID, LEVELS = Grid(90, 4), Levels.published(60)
SONDE_EDGES = np.geomspace(1000, 10_000, 7)  # Pa


def profiles(times: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """What a cold start has, in the model's unit: (n, level)."""
    table = on_layers(builtin.table(), GRID, LEVELS)[:, OZONE]
    found = np.empty((len(lat), len(LEVELS)))
    for time in np.unique(times):
        ozone = depletion.on_date(between_months(table, time), LEVELS, time, GRID.lat)
        found[times == time] = np.transpose(
            [np.interp(lat[times == time], GRID.lat, r) for r in ozone]
        )
    return found


def between(ozone: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The DU of each of the `profiles` between pressures in Pa."""
    above = np.pad(np.cumsum(ozone * np.diff(LEVELS.edges()), axis=1), ((0, 0), (1, 0)))
    return np.diff([np.interp(edges, LEVELS.edges(), each) for each in above]) / ATMOSPHERE


def against_sbuv(data: Path, every: int = 1) -> float:
    """The RMS by area in DU, in every so many of the months that no fit has seen."""
    rows = references.sbuv_zonal_means(data).query("days >= 20")
    year = pd.to_datetime(rows.time, unit="s").dt.year
    rows = rows[(year % 2 == 0) & (year != 1984) | (year == 1999)]
    rows = rows[rows.time.isin(rows.time.unique()[::every])]
    ours = between(profiles(rows.time.to_numpy(), rows.lat.to_numpy()), np.array([0, ATMOSPHERE]))
    return np.average((ours[:, 0] - rows.ozone) ** 2, weights=np.cos(np.radians(rows.lat))) ** 0.5


def against_sondes(data: Path, folder: Path) -> pd.DataFrame:
    """The mean at the flights' dates over that of the flights, minus 1: by station and layer."""
    flights = []
    for path in references.australian_sondes(data, folder):
        try:
            ((_, sonde),) = readers.read(path)
        except InputError:  # two are faulty
            continue
        ppm, seen = Flight(sonde).on_elements(SONDE_EDGES[:-1], SONDE_EDGES[1:])
        flights.append(
            (path.parent.name, sonde.time[0], sonde.lat[0], np.where(seen > 0.95, ppm, np.nan))
        )
    station, time, lat, ppm = map(np.array, zip(*flights, strict=True))
    theirs = pd.DataFrame(1e-6 * DU_PER_ATMOSPHERE * ppm * np.diff(SONDE_EDGES) / ATMOSPHERE)
    ours = pd.DataFrame(between(profiles(time, lat), SONDE_EDGES)).where(theirs.notna())
    ratio = ours.groupby(station).mean() / theirs.groupby(station).mean()
    return ratio.set_axis(np.round(SONDE_EDGES[1:] / 100), axis=1) - 1


def main() -> None:
    if not records.DATA.is_dir():
        sys.exit(f"no real data in {records.DATA}")
    print(f"Minus SBUV's monthly zonal means: {against_sbuv(records.DATA):.1f} DU RMS")
    with tempfile.TemporaryDirectory() as folder:
        found = 100 * against_sondes(records.DATA, Path(folder))
    print("Minus the mean sonde in %, by the layer's bottom in hPa:", found.round(1), sep="\n")


if __name__ == "__main__":
    main()
