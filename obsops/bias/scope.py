"""What the files of both regressions hold: where a correction applies, and what it rests on."""

from collections.abc import Mapping
from datetime import date
from functools import reduce
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from obsops.bias.correction import CorrectionTable
from obsops.bias.regression import Solution
from obsops.bias.shrinkage import UNKNOWN_DRIFT
from transport.times import DAY, YEAR, date_of, midnight

REACH = 30.0  # degrees of latitude from the nearest data
# What an undetermined term typically amounts to, in DU: 0.3 DU/K over the effective temperature's
# seasonal 6 K, 0.1 DU a degree over 20° of the sun, and half of that within reach in latitude.
# The viewing angle's effect averages out over a scan, and is part of the noise.
UNKNOWN = {"seasons": 2.0, "temperature": 2.0, "sza": 2.0, "latitude": 1.0}
_YEAR_2000 = midnight(date(2000, 1, 1))

Size = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
# Numbers with blanks between them. As a TOML array, each would be written on a line of its own.
Row = Annotated[
    list[float],
    BeforeValidator(lambda row: row.split() if isinstance(row, str) else row),
    PlainSerializer(lambda row: " ".join(map(str, row))),
]


def rounded(values: ArrayLike, decimals: int = 3) -> Any:
    """A float, or lists of them, for a file."""
    return (np.round(np.asarray(values, float), decimals) + 0.0).tolist()  # + 0.0: never "-0.0"


def decimal_year(time: ArrayLike) -> np.ndarray:
    """Mean calendar years, which are 2000.0 as that year begins. `time` is in s since 1970."""
    return 2000 + (np.asarray(time) - _YEAR_2000) / YEAR


class Band(CorrectionTable):
    south: Latitude
    north: Latitude

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.north <= self.south:
            raise ValueError(f"north = {self.north} is not north of south = {self.south}")
        return self


class Days(CorrectionTable):
    """Both ends are included. One that is not given is open."""

    first: date | None = None
    last: date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not (self.first or self.last) or (self.last or date.max) < (self.first or date.min):
            raise ValueError("give a first day, a last day, or both in order")
        return self

    def holds(self, time: np.ndarray) -> np.ndarray:
        start, end = midnight(self.first or date.min), midnight(self.last or date.max) + DAY
        return (time >= start) & (time < end)

    def __str__(self) -> str:
        if self.first and self.last:
            return f"from {self.first} to {self.last}"
        return f"from {self.first}" if self.first else f"up to {self.last}"


class Scope(CorrectionTable):
    first_day: date  # of the data that were fitted
    last_day: date
    latitudes: Annotated[list[Band], Field(min_length=1)]
    held_back: list[Days] = Field(default_factory=list)
    unknown_du: Size = 0.0  # the error that stands in for undetermined terms
    unknown_du_per_year: Size = 0.0  # the same for a drift, from the middle of the period

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"last_day = {self.last_day} is before first_day = {self.first_day}")
        return self

    @classmethod
    def of(cls, solution: Solution, undetermined: Mapping[str, str], **fields: Any) -> Self:
        """The scope of a fit. What is undetermined is not applied, so it joins the error."""
        used, unknown = solution.used, [UNKNOWN.get(term, 0) for term in undetermined]
        if "offset" in undetermined:
            unknown += [solution.coefficients[0], solution.errors[0]]
        no_drift = "drift" in undetermined or "time" in undetermined
        return cls(
            first_day=date_of(used.time.min()),
            last_day=date_of(used.time.max()),
            latitudes=within_reach(used.lat),
            unknown_du=rounded(np.linalg.norm(unknown), 1),
            unknown_du_per_year=UNKNOWN_DRIFT * no_drift,
            **fields,
        )

    def _years(self) -> np.ndarray:
        return decimal_year([midnight(self.first_day), midnight(self.last_day) + DAY])

    def followed(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The decimal year at which a drift is evaluated, and how many years `time` is beyond it.

        A drift is followed for one year outside the fitted period, and then held.
        """
        year, (first, last) = decimal_year(time), self._years()
        held = np.clip(year, first - 1, last + 1)
        return held, abs(year - held)

    def finish(
        self, time: np.ndarray, lat: np.ndarray, shift: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shift and its whole standard error, (n,) each in DU. Both are NaN out of scope."""
        variance = variance + self.unknown_du**2
        if self.unknown_du_per_year:
            variance += (
                self.unknown_du_per_year * (decimal_year(time) - self._years().mean())
            ) ** 2
        known = np.isfinite(shift) & covered(self.latitudes, lat)
        for days in self.held_back:
            known &= ~days.holds(time)
        error = np.sqrt(np.maximum(variance, 0))
        return np.where(known, shift, np.nan), np.where(known, error, np.nan)

    def lines(self, drifts: bool) -> list[str]:
        lines = [f"Rows {days} are held back." for days in self.held_back]
        if self.latitudes != [Band(south=-90, north=90)]:
            bands = " and ".join(f"{b.south:g}° to {b.north:g}°" for b in self.latitudes)
            lines.append(f"It applies at latitudes {bands} only; other rows are held back.")
        if drifts:
            lines.append(
                f"More than a year outside {self.first_day} to {self.last_day}, "
                "the drift is held and the error grows."
            )
        unknown = (self.unknown_du, "DU"), (self.unknown_du_per_year, "DU a year")
        if sizes := " and ".join(f"{size:g} {unit}" for size, unit in unknown if size):
            lines.append(f"What is undetermined is not corrected, and adds {sizes} to the error.")
        return lines


def within_reach(lat: np.ndarray) -> list[Band]:
    """The latitudes that are within REACH of any of `lat`."""
    lat = np.unique(np.round(lat))
    groups = np.split(lat, np.flatnonzero(np.diff(lat) > 2 * REACH) + 1)
    return [Band(south=max(g[0] - REACH, -90), north=min(g[-1] + REACH, 90)) for g in groups]


def covered(bands: list[Band], lat: np.ndarray) -> np.ndarray:
    return reduce(np.logical_or, [(lat >= band.south) & (lat <= band.north) for band in bands])


class Fitted(CorrectionTable):
    """The data behind a fit. It is for the reader, and changes no shift."""

    differences: Count
    outliers: Count
    rms_du: Size  # of the residual, about each ground instrument's mean
    stations: Count | None = None
    stations_left_out: list[str] = Field(default_factory=list)

    @classmethod
    def of(cls, solution: Solution) -> Self:
        return cls(
            differences=len(solution.used),
            outliers=solution.outliers,
            rms_du=rounded(np.sqrt(np.mean(solution.residual**2)), 2),
            stations=None if solution.used.zonal else solution.used.stations,
            stations_left_out=solution.stations_left_out,
        )

    def lines(self, first_day: date, last_day: date) -> list[str]:
        rows = "daily zonal means"
        if self.stations:
            rows = f"overpasses at {self.stations} station{'s' * (self.stations > 1)}"
        lines = [
            f"Fitted to {self.differences:,} {rows}, {first_day} to {last_day}. "
            f"Outliers left out: {self.outliers:,}. Residual: {self.rms_du:.2f} DU RMS."
        ]
        if self.stations_left_out:
            names = ", ".join(self.stations_left_out)
            lines.append(f"Left out, as far from the other stations: an instrument at {names}.")
        return lines


def reasons(undetermined: Mapping[str, str]) -> list[str]:
    return [f"Undetermined: {term}: {reason}." for term, reason in undetermined.items()]
