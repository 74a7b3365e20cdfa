"""The run file's keys, with their defaults. docs/reference/run-file.md explains them."""

import math
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from reanalysis.runfile.coupling import Coupling
from reanalysis.runfile.fields import (
    ONE_OR_MORE,
    Angle,
    ByLatitude,
    Day,
    Fraction,
    LatStep,
    Length,
    LonStep,
    Patterns,
    Positive,
    Pressures,
    Seconds,
    Section,
    Text,
)
from reanalysis.runfile.observations import Ground, Observations
from reanalysis.runfile.species import Gas, check_together, is_gas, is_temperature, without_ozone
from reanalysis.runfile.variational import QualityControl, Variational
from transport.exceptions import InputError, did_you_mean
from transport.grid import Grid
from transport.levels import Levels
from transport.species import OZONE, TEMPERATURE, Species, key_of
from transport.times import DAY, HOUR, STEP, date_of, midnight

# Fitted to the column model's one-day errors and χ² in 1984 and 2005;
# see docs/method/assimilation.md.
INFERRED_ERRORS = {
    "growth_scale": 0.92,
    "correlation_length": 700.0,
    "correlation_roughness": 0.3,
    "zonal_factors": [[-45.0, 1.1], [15.0, 1.1], [40.0, 0.95], [75.0, 1.0]],
    "meridional_factors": [[-50.0, 1.1], [-22.0, 0.8], [0.0, 0.9], [22.0, 0.75], [55.0, 1.0]],
}
# The half time is van Peet et al.'s (2018), and the growth is from two days of a hindcast. A
# smoother correlation would extrapolate the model's drift into the polar rows that no track sees.
REAL_WIND_ERRORS = {
    "growth_scale": 0.57,
    "growth_floor": 6.0,
    "growth_half_time": "2d",
    "correlation_roughness": 1.0,
}
# A cautious guess. The gases' own half times are fitted to the twin, whose upper air is too calm.
REAL_GAS_ERRORS = {"half_time": 3.0}


class Period(Section):
    start: Day = date(2008, 1, 1)
    end: Day = Field(default_factory=lambda keys: date(keys.get("start", date.max).year, 12, 31))

    @classmethod
    def spanning(cls, start: int, stop: int) -> Self:
        """From one midnight to another, in s since 1970."""
        return cls(start=date_of(start), end=date_of(stop - DAY))

    @property
    def span(self) -> tuple[int, int]:
        """When the first day begins and the last one ends."""
        return midnight(self.start), midnight(self.end) + DAY

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        return self


class ModelGrid(Section):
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


class Meteorology(Section):
    source: Literal["inferred", "files", "simulated", "none"] = "inferred"
    files: Patterns = Field(default_factory=list)
    fetch: Literal["none", "era5", "era5-coarse", "ncep"] = "none"
    variables: dict[Literal["u", "v", "t", "ps"], Text] | None = None


class Chemistry(Section):
    scheme: Text = "linear"  # or "none", or a plug-in
    table: Patterns = Field(default_factory=list)


class Initial(Section):
    total_ozone: Annotated[float, Field(gt=0, lt=2000)] | None = None
    file: Text | None = None
    run: Text | None = None

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        return self


Factors = Annotated[list[Annotated[float, Field(ge=0.01, le=1000)]], ONE_OR_MORE]


SHAPE_FACTORS = "tropical_factor", "polar_factor", "half_time_factor", "inflation"


class Shape(Section):
    pressures: Pressures = Field(default_factory=lambda: [1.0, 10.0, 30.0, 100.0, 250.0, 700.0])
    error: Annotated[list[Annotated[float, Field(ge=1e-6, le=10)]], ONE_OR_MORE] = Field(
        default_factory=lambda: [0.1, 0.08, 0.08, 0.2, 0.35, 0.25]
    )
    correlation_length: Annotated[list[Length], ONE_OR_MORE] = Field(
        default_factory=lambda: [500.0]
    )
    tropical_factor: Factors = Field(default_factory=lambda: [1.0])
    polar_factor: Factors = Field(default_factory=lambda: [1.0])
    half_time_factor: Factors = Field(default_factory=lambda: [1.0])
    inflation: Factors = Field(default_factory=lambda: [1.0])
    depth: Annotated[float, Field(ge=0.01, le=10)] = 0.25

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        for name in ("error", "correlation_length", *SHAPE_FACTORS):
            if len(values := getattr(self, name)) not in (1, len(self.pressures)):
                raise ValueError(
                    f"{name} has {len(values)} values: give one, or one for each of the "
                    f"{len(self.pressures)} pressures"
                )
        return self


class Filter(Section):
    method: Literal["kalman", "3dvar", "4dvar"] = "kalman"
    window: Seconds = STEP
    correlation_length: Length = 500.0
    zonal_factors: ByLatitude = Field(default_factory=list)
    meridional_factors: ByLatitude = Field(default_factory=list)
    correlation_roughness: Fraction = 0.6
    growth: Literal["saturating", "cube-root"] = "saturating"
    growth_scale: Annotated[float, Field(ge=1e-3, le=100)] = 1.0
    growth_floor: Annotated[float, Field(ge=0, le=100)] = 0.0
    growth_half_time: Seconds = DAY
    shape: Shape = Shape()

    @field_validator("window")
    @classmethod
    def _within_three_hours(cls, seconds: int) -> int:
        if 3 * HOUR % seconds:  # the cycle has chores every three hours
            raise ValueError('should be "30min", "1h", "90min" or "3h"')
        return seconds


class Smoother(Section):
    enabled: bool = False
    look_ahead: Seconds = 15 * DAY

    @field_validator("look_ahead")
    @classmethod
    def _in_days(cls, seconds: int) -> int:
        if seconds % DAY or seconds > 100 * DAY:
            raise ValueError('should be whole days, from "1d" to "100d"')
        return seconds


class ModelBias(Section):
    enabled: bool = True
    memory: Seconds = 10 * DAY

    @field_validator("memory")
    @classmethod
    def _of_days(cls, seconds: int) -> int:
        if seconds < 2 * DAY:
            raise ValueError('should be "2d" or more')
        return seconds


class ProfileOptions(Section):
    error_correlation: Fraction = 0.5
    least_information: Annotated[float, Field(ge=0, le=100)] = 0.01
    representativeness: Annotated[float, Field(ge=0, le=10)] = 0.5
    noise: Literal["retrieval", "total"] = "retrieval"
    kernel_cut: Fraction = 0.0
    trace: Annotated[float, Field(gt=0, le=1)] = 1.0
    rejection: Literal["profile", "layer"] = "profile"


class Screening(Section):
    max_sza: Angle = 85.0
    max_cloud_fraction: Fraction = 1.0
    max_omf: Positive = 3.0


class Output(Section):
    every: Seconds = 6 * HOUR
    dlat: LatStep = 1.0
    dlon: LonStep = 1.5
    ozone: Literal["none", "columns", "model", "pressure"] = "none"
    pressures: Pressures = Field(
        default_factory=lambda: [1.0, 3.0, 10.0, 30.0, 50.0, 70.0, 100.0, 200.0, 500.0]
    )


class Proxies(Section):
    files: Patterns = Field(default_factory=list)
    fetch: bool = False


class Checkpoint(Section):
    every: Seconds = 10 * DAY
    keep: Seconds | None = None


class Streams(Section):
    spin_up: Seconds = 30 * DAY


class Settings(Section):
    period: Period = Period()
    grid: ModelGrid = ModelGrid()
    meteorology: Meteorology = Meteorology()
    chemistry: Chemistry = Chemistry()
    initial: Initial = Initial()
    species: Annotated[list[Gas], BeforeValidator(without_ozone)] = Field(
        default_factory=list, max_length=50
    )
    observations: list[Observations] = Field(default_factory=list, max_length=100)
    ground: Ground = Ground()
    proxies: Proxies = Proxies()
    coupling: Coupling = Coupling()
    filter: Filter = Filter()
    variational: Variational = Variational()
    quality_control: QualityControl = QualityControl()
    smoother: Smoother = Smoother()
    model_bias: ModelBias = ModelBias()
    profiles: ProfileOptions = ProfileOptions()
    screening: Screening = Screening()
    output: Output = Output()
    checkpoint: Checkpoint = Checkpoint()
    streams: Streams = Streams()

    @property
    def simulated(self) -> bool:
        """Whether any of the input is simulated."""
        return self.meteorology.source == "simulated"

    @property
    def window(self) -> int:
        """The seconds whose observations one analysis takes in. Each stored field ends one."""
        keys = self.filter if self.filter.method == "kalman" else self.variational
        return math.gcd(keys.window, self.output.every)

    @property
    def step(self) -> int:
        """The seconds of the model's step. A window of the Kalman filter has one."""
        return math.gcd(self.filter.window, self.window)

    @property
    def corrects_winds(self) -> bool:
        return self.variational.winds.enabled

    @property
    def is_coupled(self) -> bool:
        """Whether the model carries a temperature anomaly."""
        return any(table.name == TEMPERATURE.name for table in self.species)

    @property
    def instruments(self) -> list[str]:
        return [table.name for table in self.observations]

    @property
    def assimilated(self) -> list[str]:
        """The instruments whose ozone is."""
        return self.assimilating(OZONE)

    def assimilating(self, species: Species) -> list[str]:
        return [table.name for table in self.observing(species) if table.use == "assimilate"]

    @property
    def gases(self) -> list[Species]:
        """The species other than ozone."""
        return [table.declared for table in self.species]

    def named(self, species: str | None) -> Species:
        """Ozone unless another is named, in any case. Raises InputError if the run lacks it."""
        known = {each.key: each for each in (OZONE, *self.gases)}
        if (key := key_of(str(species or OZONE.name))) not in known:
            names = [each.name for each in known.values()]
            close = did_you_mean(str(species).upper(), names)
            raise InputError(f"species: the run has no {species!r}, only {', '.join(names)}{close}")
        return known[key]

    def source_of(self, species: Species) -> Species | None:
        """The gas of this run whose increments correct it."""
        key = key_of(species.corrected_from or "")
        return next((each for each in self.gases if each.key == key), None)

    def observing(self, species: Species) -> list[Observations]:
        return [table for table in self.observations if key_of(table.species) == species.key]

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, tables: Any) -> Any:
        """Files of meteorology imply their source, and the MSR's 44 levels.

        Inferred winds and real winds each have their own errors. Further gases have only profiles,
        so they imply that those are stored. Analysed temperatures hold ozone's heating already.
        """
        grid, weather, errors = (tables.get(name, {}) for name in ("grid", "meteorology", "filter"))
        if not all(isinstance(table, dict) for table in (grid, weather, errors)):
            return tables
        if weather.get("files"):
            weather = {"source": "files"} | weather
        if isinstance(grid.get("a"), list):
            grid = {"levels": len(grid["a"]) - 1} | grid
        elif weather.get("source") == "files":
            grid = {"levels": 44} | grid
        if weather.get("source", "inferred") == "inferred":
            errors = INFERRED_ERRORS | errors
        elif weather["source"] == "files":
            errors = REAL_WIND_ERRORS | errors
        output, listed = tables.get("output", {}), tables.get("species")
        if isinstance(listed, list) and isinstance(output, dict) and any(map(is_gas, listed)):
            if output.get("ozone", "none") in ("none", "columns"):
                tables = tables | {"output": output | {"ozone": "model"}}
            if weather.get("source") != "simulated":
                tables = tables | {
                    "species": [REAL_GAS_ERRORS | t if is_gas(t) else t for t in listed]
                }
        coupling, named = tables.get("coupling", {}), listed if isinstance(listed, list) else []
        if (
            weather.get("source") == "files"
            and isinstance(coupling, dict)
            and any(map(is_temperature, named))
        ):
            tables = tables | {"coupling": {"heating": 0.0} | coupling}
        return tables | {"grid": grid, "meteorology": weather, "filter": errors}

    @model_validator(mode="after")
    def _has_its_gases(self) -> Self:
        if self.species and self.grid.levels == 1:
            raise ValueError("species other than O3 need grid.levels above 1")
        check_together(self.species)
        known = {each.key: each for each in (OZONE, *self.gases)}
        of_gases = [table.name for table in self.observations if not table.sees_ozone]
        for table in self.observations:
            key = f"observations.{table.name}"
            if not (species := known.get(key_of(table.species))):
                names = ", ".join(each.name for each in known.values())
                raise ValueError(
                    f"{key}.species: the run has no {table.species!r}, only {names}; "
                    "give it a [[species]] table"
                )
            if not species.is_measurable:
                raise ValueError(f"{key}.species: no instrument measures {species.name}")
            for anchor in set(table.bias.anchor if table.bias else ()).intersection(of_gases):
                raise ValueError(f"{key}.bias.anchor: {anchor!r} does not observe ozone")
        return self

    @model_validator(mode="after")
    def _can_couple(self) -> Self:
        keys = self.coupling
        if keys != Coupling() and not self.is_coupled:
            raise ValueError('coupling needs a [[species]] table with name = "temperature"')
        if keys.planted_bias and not self.simulated:
            raise ValueError('coupling.planted_bias needs meteorology.source = "simulated"')
        if keys.balance != "none" and self.filter.method != "kalman":
            raise ValueError('coupling.balance needs filter.method = "kalman"')
        if keys.balance in ("photochemical", "overhead") and self.chemistry.scheme != "linear":
            raise ValueError(f'coupling.balance = "{keys.balance}" needs the linear chemistry')
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        source, layered = self.meteorology.source, self.grid.levels > 1
        if source == ("inferred" if layered else "files"):
            need = "grid.levels = 1" if layered else "grid.levels above 1"
            raise ValueError(f'meteorology.source = "{source}" needs {need}')
        if source == "files" and not self.meteorology.files:
            raise ValueError('meteorology.source = "files" needs meteorology.files')
        if self.corrects_winds and self.filter.method != "4dvar":
            raise ValueError('variational.winds needs filter.method = "4dvar"')
        if self.corrects_winds and not (layered or self.simulated):
            raise ValueError(
                "variational.winds needs winds, which the column model has only in a twin"
            )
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
