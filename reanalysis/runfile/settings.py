"""Every key of the run file, with its default. docs/run-file.md explains them."""

import re
from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    Strict,
    model_validator,
)

from transport.grid import cells_in
from transport.times import DAY, HOUR, STEP, midnight

_UNITS = {"d": DAY, "h": HOUR, "min": 60}


def _seconds(text: Any) -> int:
    found = re.fullmatch(r"\s*(\d{1,6}(?:\.\d+)?)\s*(d|h|min)\s*", str(text).lower())
    if not found:
        raise ValueError('should be a duration such as "30min", "6h" or "10d"')
    seconds = round(float(found[1]) * _UNITS[found[2]])
    if seconds == 0 or seconds % STEP:
        raise ValueError("should be a whole number of 30-minute steps")
    return seconds


def _duration(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)


def _day(value: Any) -> date:
    try:
        day = date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise ValueError("should be a date such as 2005-01-23") from None
    if not 1900 <= day.year < 2200:
        raise ValueError("should lie in the years 1900 to 2199")
    return day


def _dividing(span: int) -> AfterValidator:
    return AfterValidator(lambda step: span / cells_in(span, step))


def _printable(name: str) -> str:
    if not name.strip() or any(character < " " for character in name):
        raise ValueError("should be one line of text")
    return name


Day = Annotated[date, BeforeValidator(_day)]
Seconds = Annotated[int, BeforeValidator(_seconds), PlainSerializer(_duration)]
Positive = Annotated[float, Field(gt=0, le=1e6)]
LatStep = Annotated[float, Field(ge=0.1, le=90), _dividing(180)]
LonStep = Annotated[float, Field(ge=0.1, le=180), _dividing(360)]
Text = Annotated[str, AfterValidator(_printable)]
Patterns = Annotated[list[Text], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Period(Table):
    start: Day = date(2008, 1, 1)
    end: Day = Field(default_factory=lambda keys: date(keys.get("start", date.max).year, 12, 31))

    @property
    def span(self) -> tuple[int, int]:
        """When the first day begins and the last one ends."""
        return midnight(self.start), midnight(self.end) + DAY

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        return self


class ModelGrid(Table):
    dlat: LatStep = 2.0
    dlon: LonStep = 3.0
    levels: Literal[1] = 1
    precision: Literal["float32", "float64"] = "float32"


class Meteorology(Table):
    source: Literal["inferred", "simulated", "none"] = "inferred"


class Chemistry(Table):
    scheme: Literal["linear", "none"] = "linear"


class Initial(Table):
    total_ozone: Annotated[float, Field(gt=0, lt=2000)] | None = None
    file: Text | None = None

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if self.total_ozone is not None and self.file is not None:
            raise ValueError("give total_ozone or file, not both")
        return self


class Orbit(Table):
    crossing_time: Annotated[time, Strict(False)] = time(13, 45)
    swath: Annotated[float, Field(ge=0, le=3500)] = 2600.0
    spacing: Annotated[float, Field(ge=10, le=5000)] = 150.0


class Observations(Table):
    name: Text = "observations"
    files: Patterns = Field(default_factory=list)
    orbit: Orbit | None = None
    error: Annotated[float, Field(ge=1e-6, le=1e4)] = 4.0
    use: Literal["assimilate", "monitor"] = "assimilate"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.files) == bool(self.orbit):
            raise ValueError("give either files, or an orbit to simulate")
        return self


class Filter(Table):
    correlation_length: Annotated[float, Field(ge=10, le=5000)] = 500.0
    correlation_roughness: Annotated[float, Field(ge=0, le=1)] = 0.6
    growth: Literal["saturating", "cube-root"] = "saturating"
    growth_scale: Annotated[float, Field(ge=1e-3, le=100)] = 1.0
    growth_half_time: Seconds = DAY


class Screening(Table):
    max_sza: Annotated[float, Field(ge=0, le=180)] = 85.0
    max_omf: Positive = 3.0


class Output(Table):
    every: Seconds = 6 * HOUR
    dlat: LatStep = 1.0
    dlon: LonStep = 1.5


class Checkpoint(Table):
    every: Seconds = 10 * DAY


class Settings(Table):
    period: Period = Period()
    grid: ModelGrid = ModelGrid()
    meteorology: Meteorology = Meteorology()
    chemistry: Chemistry = Chemistry()
    initial: Initial = Initial()
    observations: list[Observations] = Field(default_factory=list, max_length=100)
    filter: Filter = Filter()
    screening: Screening = Screening()
    output: Output = Output()
    checkpoint: Checkpoint = Checkpoint()

    @property
    def simulated(self) -> bool:
        """Whether any of the input is simulated."""
        return self.meteorology.source == "simulated"

    @property
    def instruments(self) -> list[str]:
        return [table.name for table in self.observations]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for table in self.observations:
            if self.instruments.count(table.name) > 1:
                raise ValueError(f"observations.name: {table.name!r} is used twice")
            if table.orbit and not self.simulated:
                raise ValueError(
                    f'observations.{table.name}.orbit needs meteorology.source = "simulated"'
                )
        return self
