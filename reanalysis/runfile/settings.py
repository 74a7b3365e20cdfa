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

from transport.grid import Grid, cells_in
from transport.levels import Levels
from transport.times import DAY, HOUR, STEP, midnight

DEFAULT_ERROR = 4.0  # DU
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


def as_day(value: Any) -> date:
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


Day = Annotated[date, BeforeValidator(as_day)]
Seconds = Annotated[int, BeforeValidator(_seconds), PlainSerializer(_duration)]
Positive = Annotated[float, Field(gt=0, le=1e6)]
LatStep = Annotated[float, Field(ge=0.1, le=90), _dividing(180)]
LonStep = Annotated[float, Field(ge=0.1, le=180), _dividing(360)]
Text = Annotated[str, AfterValidator(_printable)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Angle = Annotated[float, Field(ge=0, le=180)]
Length = Annotated[float, Field(ge=10, le=5000)]
Pressures = Annotated[list[Annotated[float, Field(gt=0, le=1100)]], Field(min_length=1)]
DateOrder = Literal["day-first", "month-first"]
_ONE_OR_MORE = BeforeValidator(lambda v: [v] if isinstance(v, str | int | float) else v)
Patterns = Annotated[list[Text], _ONE_OR_MORE]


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
    levels: Annotated[int, Field(ge=1, le=500)] = 1
    a: list[float] | None = None
    b: list[float] | None = None
    precision: Literal["float32", "float64"] = "float32"

    @property
    def horizontal(self) -> Grid:
        return Grid.spaced(self.dlat, self.dlon)

    @property
    def vertical(self) -> Levels:
        """The layers of a 3D model."""
        return (
            Levels.of(self.a or [], self.b or [])
            if self.a or self.b
            else Levels.subset(self.levels)
        )

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if (self.a or self.b) and len(self.vertical) != self.levels:
            raise ValueError(
                f"a and b give {len(self.vertical)} layers, but levels is {self.levels}"
            )
        if self.levels > 60 and not self.a:
            raise ValueError("more than 60 levels need their own coefficients, a and b")
        return self


class Meteorology(Table):
    source: Literal["inferred", "files", "simulated", "none"] = "inferred"
    files: Patterns = Field(default_factory=list)


class Chemistry(Table):
    scheme: Literal["linear", "none"] = "linear"
    table: Patterns = Field(default_factory=list)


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
    retrieval: Literal["column", "gome-2", "omi", "limb"] = "column"


class Sondes(Table):
    stations: Annotated[int, Field(ge=1, le=10_000)] = 50
    days_between: Annotated[int, Field(ge=1, le=1000)] = 7


class Bias(Table):
    file: Text | None = None
    checksum: str | None = None  # of the file, so that a run cannot resume with another
    preset: Text | None = None
    method: Literal["anchor"] | None = None
    anchor: Patterns = Field(default_factory=list)
    bins: Literal["latitude", "temperature"] = "latitude"
    first: Literal["colocation", "colocated-omf", "binned-omf", "omf"] = "colocation"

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
        if not self.method and (self.bins, self.first) != ("latitude", "colocation"):
            raise ValueError('bins and first are for method = "anchor"')
        return self


class Planted(Table):
    offset: float = 0.0
    drift: float = 0.0
    sza: float = 0.0
    vza: float = 0.0
    temperature: float = 0.0
    layers: list[Annotated[float, Field(gt=-100, le=1000)]] = Field(default_factory=list)


class Observations(Table):
    name: Text = "observations"
    files: Patterns = Field(default_factory=list)
    orbit: Orbit | None = None
    sondes: Sondes | None = None
    take: Literal["all", "columns"] = "all"
    start: Day | None = None
    end: Day | None = None
    error: Annotated[float, Field(ge=1e-6, le=1e4)] | None = None
    relative_error: Fraction = 0.0
    use: Literal["assimilate", "monitor"] = "assimilate"
    thinning: Annotated[int, Field(ge=1, le=10**6)] = 1
    pixels: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    max_sza: Angle | None = None
    date_order: DateOrder | None = None
    bias: Bias | None = None
    planted_bias: Planted | None = None

    @property
    def simulated_retrieval(self) -> str | None:
        """The kind of simulated profiles, if that is what the instrument gives."""
        retrieval = "sonde" if self.sondes else self.orbit.retrieval if self.orbit else "column"
        return None if retrieval == "column" else retrieval

    @property
    def span(self) -> range:
        """The times at which the instrument is used."""
        return range(midnight(self.start or date.min), midnight(self.end or date.max) + DAY)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(map(bool, (self.files, self.orbit, self.sondes))) != 1:
            raise ValueError("give either files, or an orbit or sondes to simulate")
        if self.take == "columns" and self.simulated_retrieval:
            raise ValueError('simulated profiles have no columns to take; use retrieval = "column"')
        if self.planted_bias and not self.orbit:
            raise ValueError("planted_bias is for a simulated orbit; bias corrects real files")
        if self.pixels and self.pixels[0] > self.pixels[1]:
            raise ValueError(f"pixels = {self.pixels} should be the first and then the last")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        return self


class Blacklisted(Table):
    station: Text
    years: list[Annotated[int, Field(ge=1900, le=2200)]] = Field(default_factory=list)  # or all

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, entry: Any) -> Any:
        table = dict(entry) if isinstance(entry, dict) else {"station": entry}
        if type(table.get("station")) is int:
            table["station"] = str(table["station"])
        return table | ({"years": [table["years"]]} if type(table.get("years")) is int else {})


class Ground(Table):
    files: Patterns = Field(default_factory=list)
    blacklist: list[Blacklisted] = Field(default_factory=list)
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


class Shape(Table):
    pressures: Pressures = Field(default_factory=lambda: [1.0, 10.0, 30.0, 100.0, 250.0, 700.0])
    error: Annotated[list[Annotated[float, Field(ge=1e-6, le=10)]], _ONE_OR_MORE] = Field(
        default_factory=lambda: [0.1, 0.08, 0.08, 0.2, 0.35, 0.25]
    )
    length: Annotated[list[Length], _ONE_OR_MORE] = Field(default_factory=lambda: [500.0])
    depth: Annotated[float, Field(ge=0.01, le=10)] = 0.25

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        for name, values in ("error", self.error), ("length", self.length):
            if len(values) not in (1, len(self.pressures)):
                raise ValueError(
                    f"{name} has {len(values)} values: give one, or one for each of the "
                    f"{len(self.pressures)} pressures"
                )
        return self


class Filter(Table):
    correlation_length: Length = 500.0
    correlation_roughness: Fraction = 0.6
    growth: Literal["saturating", "cube-root"] = "saturating"
    growth_scale: Annotated[float, Field(ge=1e-3, le=100)] = 1.0
    growth_half_time: Seconds = DAY
    shape: Shape = Shape()


class ProfileOptions(Table):
    correlation: Fraction = 0.5
    least_information: Annotated[float, Field(ge=0, le=100)] = 0.01
    noise: Literal["retrieval", "total"] = "retrieval"
    kernel_cut: Fraction = 0.0
    trace: Annotated[float, Field(gt=0, le=1)] = 1.0
    rejection: Literal["profile", "layer"] = "profile"


class Screening(Table):
    max_sza: Angle = 85.0
    max_cloud_fraction: Fraction = 1.0
    max_omf: Positive = 3.0


class Output(Table):
    every: Seconds = 6 * HOUR
    dlat: LatStep = 1.0
    dlon: LonStep = 1.5
    ozone: Literal["none", "model", "pressure"] = "none"
    pressures: Pressures = Field(
        default_factory=lambda: [1.0, 3.0, 10.0, 30.0, 50.0, 70.0, 100.0, 200.0, 500.0]
    )


class Checkpoint(Table):
    every: Seconds = 10 * DAY


class Settings(Table):
    period: Period = Period()
    grid: ModelGrid = ModelGrid()
    meteorology: Meteorology = Meteorology()
    chemistry: Chemistry = Chemistry()
    initial: Initial = Initial()
    observations: list[Observations] = Field(default_factory=list, max_length=100)
    ground: Ground = Ground()
    filter: Filter = Filter()
    profiles: ProfileOptions = ProfileOptions()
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

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, tables: Any) -> Any:
        """Files of meteorology imply their source, and the MSR's 44 levels."""
        grid, weather = tables.get("grid", {}), tables.get("meteorology", {})
        if not (isinstance(grid, dict) and isinstance(weather, dict)):
            return tables
        if weather.get("files"):
            weather = {"source": "files"} | weather
        if isinstance(grid.get("a"), list):
            grid = {"levels": len(grid["a"]) - 1} | grid
        elif weather.get("source") == "files":
            grid = {"levels": 44} | grid
        return tables | {"grid": grid, "meteorology": weather}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        source, layered = self.meteorology.source, self.grid.levels > 1
        if source == ("inferred" if layered else "files"):
            need = "grid.levels = 1" if layered else "grid.levels above 1"
            raise ValueError(f'meteorology.source = "{source}" needs {need}')
        if source == "files" and not self.meteorology.files:
            raise ValueError('meteorology.source = "files" needs meteorology.files')
        if self.output.ozone != "none" and not layered:
            raise ValueError("output.ozone needs grid.levels above 1")
        if self.ground.simulated and (self.ground.files or not self.simulated):
            raise ValueError('a simulated ground needs meteorology.source = "simulated", no files')
        for table in self.observations:
            anchors = table.bias.anchor if table.bias else []
            for anchor in anchors:
                if anchor not in self.instruments or anchors == [table.name]:
                    others = ", ".join(name for name in self.instruments if name != table.name)
                    raise ValueError(
                        f"observations.{table.name}.bias.anchor: {anchor!r} is not another "
                        f"instrument; there are {others or 'none'}"
                    )
            if self.instruments.count(table.name) > 1:
                raise ValueError(f"observations.name: {table.name!r} is used twice")
            key = f"observations.{table.name}.{'sondes' if table.sondes else 'orbit'}"
            if not (table.files or self.simulated):
                raise ValueError(f'{key} needs meteorology.source = "simulated"')
            if table.simulated_retrieval and not layered:
                raise ValueError(f"{key} gives profiles, which need grid.levels above 1")
        return self
