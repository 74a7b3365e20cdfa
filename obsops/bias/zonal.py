"""Daily zonal means of a corrected reference minus another instrument (Bodeker et al. 2021, §4)."""

import numpy as np

from obsops.bias.sample import Sample
from obsops.columns import Columns
from transport.exceptions import InputError
from transport.times import DAY

# Only cells that both instruments saw are compared, or a planetary wave would pass for a bias.
_ROWS, _SECTORS = 90, 12  # cells of 2° by 30°
_BANDS = 30  # of 6°
_FEWEST_DAYS = 10


class ZonalDifferences:
    """Takes two instruments day by day, and keeps about 0.5 kB of each day."""

    def __init__(self) -> None:
        self._days: list[int] = []
        self._sums: list[np.ndarray] = []  # (3, band): cells, and their differences and latitudes
        self._uncertainty = np.zeros(_BANDS)  # the reference's, summed over the cells

    def add(self, columns: Columns, reference: Columns, reference_uncertainty: np.ndarray) -> None:
        """Add one UTC day. `reference` is corrected, with that standard error (n,) in DU."""
        if not len(columns) or not len(reference):
            return
        (ozone,) = _cell_means(columns, columns.total_ozone)
        truth, lat, uncertainty = _cell_means(
            reference, reference.total_ozone, reference.lat, reference_uncertainty
        )
        both = np.isfinite(truth - ozone)
        if both.any():
            fields = np.where(both, [both, truth - ozone, lat, uncertainty], 0)
            totals = fields.reshape(4, _BANDS, -1).sum(axis=2)
            self._days.append(int(np.median(columns.time)) // DAY)
            self._sums.append(totals[:3].astype(np.float32))
            self._uncertainty += totals[3]

    def sample(self) -> Sample:
        """A row for each day and band, weighted by the cells in it."""
        if (days := len(set(self._days))) < _FEWEST_DAYS:
            raise InputError(
                f"too little data: the two instruments saw the same places on {days} days, "
                f"and a fit needs {_FEWEST_DAYS}"
            )
        totals = np.array(self._sums, float)
        day, band = np.nonzero(totals[:, 0])
        cells, difference, lat = totals[day, :, band].T
        time = np.array(self._days)[day] * DAY + DAY // 2
        return Sample(difference / cells, cells / cells.mean(), time, lat / cells, band, band)

    def reference_error(self) -> tuple[np.ndarray, np.ndarray]:
        """The bands' central latitudes, and the mean standard error of the reference there, in DU.

        That error is the same from day to day, so no number of days makes it smaller.
        """
        cells = np.sum([day[0] for day in self._sums], axis=0)
        seen = np.flatnonzero(cells)
        return (seen + 0.5) * 180 / _BANDS - 90, self._uncertainty[seen] / cells[seen]


def _cell_means(columns: Columns, *fields: np.ndarray) -> list[np.ndarray]:
    """Each field's mean in each cell, from the south, over the rows that have them all."""
    good = np.isfinite(fields).all(axis=0)
    row = np.clip(((columns.lat[good] + 90) * (_ROWS / 180)).astype(int), 0, _ROWS - 1)
    cell = row * _SECTORS + ((columns.lon[good] + 180) * (_SECTORS / 360)).astype(int) % _SECTORS
    count = np.bincount(cell, minlength=_ROWS * _SECTORS)
    divisor = np.where(count, count, np.nan)
    return [np.bincount(cell, field[good], len(count)) / divisor for field in fields]
