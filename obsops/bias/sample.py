"""The differences that a regression is fitted to: the reference minus the instrument."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from transport.exceptions import InputError
from transport.times import DAY

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ROWS = 30
NETWORK = 8  # stations, from which on their disagreement measures the errors
CALIBRATION = 0.01  # of a Dobson or Brewer (Bodeker et al. 2021, table 2)


@dataclass(frozen=True)
class Sample:
    """Every array is (n,). In zonal means, a band of latitude takes the place of a station."""

    difference: np.ndarray  # DU
    weight: np.ndarray  # 1 for a typical row
    time: np.ndarray  # s since 1970
    lat: np.ndarray
    station: np.ndarray  # index into `names`
    instrument: np.ndarray  # a number for each kind of instrument at each station
    names: tuple[str, ...] = ()
    calibration: float = 0.0  # DU: the size expected of an instrument's offset; 0 in zonal means

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: np.ndarray) -> Self:
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: array[rows] for name, array in arrays.items()})

    @property
    def zonal(self) -> bool:
        return not self.calibration

    @property
    def stations(self) -> int:
        return int(np.count_nonzero(np.bincount(self.station)))

    @property
    def days(self) -> float:
        """The length of the record, which a few stray rows do not stretch."""
        first, last = np.quantile(self.time, [0.01, 0.99])
        return float(min((last - first) / 0.98, np.ptp(self.time))) / DAY

    def periods(self) -> np.ndarray:
        """For each row, a period long enough that its errors hardly carry over to the next."""
        length = max(self.days / 24, min(self.days / 6, 30), 1) * DAY
        elapsed = self.time - self.time.min()
        span = elapsed.max() + 1
        return elapsed * max(round(span / length), 1) // span

    def too_few_stations(self) -> dict[str, str]:
        """What a fit to one or two stations cannot determine, and why."""
        if self.zonal or self.stations > 2:
            return {}
        few = "one station" if self.stations == 1 else "two stations"
        return {
            "offset": f"it cannot be told from the calibration of {few}",
            "latitude": f"{few} cannot show how the bias changes with latitude",
        }

    def too_short_for_drift(self, days: int) -> str:
        """Why there can be no drift, if so. A network needs `days`; a few stations need longer."""
        if not self.zonal and self.stations < NETWORK:
            days = max(days, 540)
        if self.days >= days:
            return ""
        return f"{self.days:.0f} days cannot tell a drift from the seasons; that takes {days}"


def from_overpasses(overpasses: "pd.DataFrame") -> tuple[Sample, "pd.DataFrame"]:
    """Ground minus satellite where both are possible totals, and those rows of the frame."""
    if len(overpasses):
        totals = overpasses[["ground", "satellite"]].to_numpy(float)
        possible = ((totals >= 50) & (totals <= 1000)).all(axis=1)
        overpasses = overpasses[possible & (abs(overpasses["lat"].to_numpy(float)) <= 90)]
    require_rows(len(overpasses))
    station, names = overpasses["station"].factorize(sort=True, use_na_sentinel=False)
    kind, kinds = overpasses["kind"].factorize(sort=True, use_na_sentinel=False)
    ground = overpasses["ground"].to_numpy(float)
    sample = Sample(
        difference=ground - overpasses["satellite"].to_numpy(float),
        weight=np.ones(len(ground)),
        time=overpasses["time"].to_numpy(np.int64),
        lat=overpasses["lat"].to_numpy(float),
        station=station,
        instrument=station * len(kinds) + kind,
        names=tuple(map(str, names)),
        calibration=CALIBRATION * float(np.median(ground)),
    )
    return sample, overpasses


def require_rows(count: int, which: str = "usable overpasses") -> None:
    if count < FEWEST_ROWS:
        raise InputError(f"too little data: {count} {which}, and a fit needs {FEWEST_ROWS}")
