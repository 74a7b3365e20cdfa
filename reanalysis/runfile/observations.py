"""The run file's [[observations]] and [ground] tables."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from reanalysis.runfile.fields import (
    Angle,
    ByAngle,
    ByLatitude,
    DateOrder,
    Day,
    Fraction,
    Patterns,
    Section,
    Text,
)
from reanalysis.runfile.providers import Archive
from transport.grid import within
from transport.species import OZONE, TEMPERATURE, key_of
from transport.times import DAY, first_day, midnight, month_of

DEFAULT_ERROR = 4.0  # DU
_OF_OZONE = (
    "take",
    "error",
    "error_percent",
    "systematic_percent",
    "drift_percent",
    "bias",
    "max_sza",
)


def _span(first: date | None, last: date | None) -> range:
    return range(midnight(first or date.min), midnight(last or date.max) + DAY)


class Orbit(Section):
    crossing_time: Annotated[time, Strict(False)] = time(13, 45)
    swath: Annotated[float, Field(ge=0, le=3500)] = 2600.0
    spacing: Annotated[float, Field(ge=10, le=5000)] = 150.0
    retrieval: Literal["column", "gome-2", "omi", "limb", "mipas", "amsu-a"] = "column"
    gross_errors: Annotated[float, Field(ge=0, le=0.5)] = 0.0

    @model_validator(mode="after")
    def _gross_in_columns(self) -> Self:
        if self.gross_errors and self.retrieval != "column":
            raise ValueError('gross_errors are planted only with retrieval = "column"')
        return self


class Sondes(Section):
    stations: Annotated[int, Field(ge=1, le=10_000)] = 50
    days_between: Annotated[int, Field(ge=1, le=1000)] = 7


class Bias(Section):
    file: Text | None = None
    checksum: str | None = None  # of the file, so that a run cannot resume with another
    preset: Text | None = None
    method: Literal["anchor"] | None = None
    anchor: Patterns = Field(default_factory=list)
    bins: Literal["latitude", "temperature"] = "latitude"
    first_estimate: Literal["colocation", "colocated-omf", "binned-omf", "omf"] = "colocation"
    sza_breaks: list[Angle] | None = None

    @property
    def in_words(self) -> str:
        if self.anchor:
            return f"follows {self.anchor[0]}"
        return f"preset {self.preset}" if self.preset else "fitted"

    @property
    def has_choice_of_bins(self) -> bool:
        usual = "latitude", "colocation", None
        return (self.bins, self.first_estimate, self.sza_breaks) != usual

    @model_validator(mode="before")
    @classmethod
    def _a_file(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str) else table

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(map(bool, (self.file, self.preset, self.method))) != 1:
            raise ValueError('give one of file, preset and method = "anchor"')
        if bool(self.method) != bool(self.anchor):
            raise ValueError('method = "anchor" and the name of an anchor go together')
        if not self.method and self.has_choice_of_bins:
            raise ValueError('bins, first_estimate and sza_breaks are for method = "anchor"')
        return self


class Planted(Section):
    offset: float = 0.0
    drift: float = 0.0
    sza: float = 0.0
    vza: float = 0.0
    temperature: float = 0.0
    layers: list[Annotated[float, Field(gt=-100, le=1000)]] = Field(default_factory=list)
    step: Annotated[float, Field(gt=-100, le=1000)] = 0.0
    step_date: Day | None = None

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.step and not self.step_date:
            raise ValueError("a step needs its step_date")
        return self


class Withheld(Section):
    """A region, some days, or a region on some days."""

    region: list[Annotated[float, Field(ge=-360, le=360)]] = Field(
        default_factory=lambda: [-90.0, 90.0]
    )
    start: Day | None = None
    end: Day | None = None

    @property
    def span(self) -> range:
        return _span(self.start, self.end)

    def covers(self, time: int, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return within(self.region, lat, lon) & (time in self.span)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if len(self.region) not in (2, 4) or not -90 <= self.region[0] < self.region[1] <= 90:
            raise ValueError("region should be [south, north] or [south, north, west, east]")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        return self


class Observations(Section):
    name: Text = "observations"
    species: Text = OZONE.name
    unit: Text | None = None
    files: Patterns = Field(default_factory=list)
    fetch: Archive = "none"
    format: Text | None = None
    orbit: Orbit | None = None
    sondes: Sondes | None = None
    take: Literal["all", "columns"] = "all"
    start: Day | None = None
    end: Day | None = None
    withhold: list[Withheld] | None = None
    error: Annotated[float, Field(ge=1e-6, le=1e4)] | None = None
    error_percent: Annotated[float, Field(ge=1e-6, le=100)] | None = None
    error_scale: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    latitude_factors: ByLatitude = Field(default_factory=list)
    sza_factors: ByAngle = Field(default_factory=list)
    error_correlation: Fraction = 0.5
    systematic_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    drift_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    relative_error: Fraction = 0.0
    use: Literal["assimilate", "monitor"] = "assimilate"
    thinning: Annotated[int, Field(ge=1, le=10**6)] = 1
    pixels: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    max_sza: Angle | None = None
    date_order: DateOrder | None = None
    skip_bad: bool = False
    bias: Bias | None = None
    planted_bias: Planted | None = None

    @property
    def sees_ozone(self) -> bool:
        return key_of(self.species) == OZONE.key

    @property
    def is_simulated_limb(self) -> bool:
        return self.simulated_retrieval in ("limb", "mipas")

    @property
    def is_microwave(self) -> bool:
        return self.simulated_retrieval == "amsu-a"

    @property
    def simulated_retrieval(self) -> str | None:
        """The kind of simulated profiles, if that is what the instrument gives."""
        retrieval = "sonde" if self.sondes else self.orbit.retrieval if self.orbit else "column"
        return None if retrieval == "column" else retrieval

    @property
    def states_error(self) -> bool:
        """Whether the run file gives the error of the columns that come without one."""
        return bool(self.error or self.error_percent)

    @property
    def is_uncorrected(self) -> bool:
        """Whether it is assimilated with whatever bias it has."""
        return self.use == "assimilate" and not self.bias and bool(self.files or self.planted_bias)

    def is_used_on(self, day: int) -> bool:
        """Whether a `day` since 1970 lies in its span, and is not withheld everywhere."""
        everywhere = (each for each in self.withhold or () if each.region == [-90, 90])
        return day * DAY in self.span and not any(day * DAY in each.span for each in everywhere)

    @property
    def span(self) -> range:
        """The times at which the instrument is used."""
        return _span(self.start, self.end)

    def read_span(self, start: int, end: int) -> tuple[int, int]:
        """The times whose files a period needs. A tie to zonal means takes whole months.

        A day is added at both ends, since a daily file reaches into the days beside its own.
        """
        if self.bias and self.bias.method:
            start = first_day(month_of(start // DAY)) * DAY
            end = first_day(month_of(end // DAY - 1) + 1) * DAY
        return start - DAY, end + DAY

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, (self.files, self.orbit, self.sondes))) != 1:
            raise ValueError("give either files, or an orbit or sondes to simulate")
        if self.fetch != "none" and not self.files:
            raise ValueError("fetch needs files, the folder to fetch into")
        if self.take == "columns" and self.simulated_retrieval:
            raise ValueError('simulated profiles have no columns to take; use retrieval = "column"')
        if self.error_percent and not self.files:
            raise ValueError("error_percent is for files; a simulated instrument's error is in DU")
        if self.planted_bias and not self.orbit:
            raise ValueError("planted_bias is for a simulated orbit; bias corrects real files")
        if self.pixels and self.pixels[0] > self.pixels[1]:
            raise ValueError(f"pixels = {self.pixels} should be the first and then the last")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        if self.unit and not self.files:
            raise ValueError(
                "unit is what files have to state, and a simulated instrument has none"
            )
        return self

    @model_validator(mode="after")
    def _fit_for_its_gas(self) -> Self:
        if self.is_microwave and key_of(self.species) != TEMPERATURE.key:
            raise ValueError('retrieval = "amsu-a" needs species = "temperature"')
        if self.sees_ozone:
            return self
        if not (self.files or self.is_simulated_limb or self.is_microwave):
            raise ValueError(f'{self.species} needs an orbit with retrieval = "limb" or "mipas"')
        is_fitted = self.is_microwave and self.bias and self.bias.file
        for key in (key for key in _OF_OZONE if not (key == "bias" and is_fitted)):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} is for ozone, not for {self.species}")
        return self


class Blacklisted(Section):
    station: Text
    years: list[Annotated[int, Field(ge=1900, le=2200)]] = Field(default_factory=list)  # or all

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, entry: Any) -> Any:
        table = dict(entry) if isinstance(entry, dict) else {"station": entry}
        if type(table.get("station")) is int:
            table["station"] = str(table["station"])
        return table | ({"years": [table["years"]]} if type(table.get("years")) is int else {})


class Ground(Section):
    files: Patterns = Field(default_factory=list)
    fetch: Literal["none", "woudc"] = "none"
    blacklist: list[Blacklisted] = Field(default_factory=list)
    skip_bad: bool = False
    max_distance: Annotated[float, Field(gt=0, le=2000)] = 200.0
    simulated_stations: Annotated[int, Field(ge=0, le=10_000)] = 0
    simulated_sondes: Sondes | None = None

    @property
    def simulated(self) -> bool:
        return bool(self.simulated_stations or self.simulated_sondes)

    @property
    def banned_years(self) -> dict[str, list[int]]:
        """By station; none stands for all."""
        banned: dict[str, list[int]] = {}
        for entry in self.blacklist:
            banned.setdefault(entry.station, []).extend(entry.years)
        return banned | {entry.station: [] for entry in self.blacklist if not entry.years}
