"""The run file's [coupling] table: how ozone and the temperature act on each other."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reanalysis.runfile.fields import Pressures, Section, at_pressure
from reanalysis.runfile.species import Days
from transport.radiation import DAMPING_TIME, HPA


class Correlation(Section):
    """Between the errors of ozone and temperature."""

    pressures: Pressures
    lat: Annotated[list[Annotated[float, Field(ge=-90, le=90)]], Field(min_length=1)]
    values: list[list[Annotated[float, Field(gt=-1, lt=1)]]]

    def at(self, hpa: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """(level, lat): linear in log pressure and latitude, and level beyond the table."""
        rows = [np.interp(lat, self.lat, row) for row in self.values]
        pairs = (np.transpose([self.pressures, each]).tolist() for each in np.transpose(rows))
        return np.transpose([at_pressure(each, hpa) for each in pairs])

    @model_validator(mode="after")
    def _a_table(self) -> Self:
        if any(a >= b for axis in (self.pressures, self.lat) for a, b in pairwise(axis)):
            raise ValueError("pressures and lat should both rise")
        if [len(row) for row in self.values] != [len(self.lat)] * len(self.pressures):
            raise ValueError("values needs a row for each pressure, with a number for each lat")
        return self


class Coupling(Section):
    heating: Annotated[float, Field(ge=0, le=10)] = 1.0
    damping_time: Days = Field(default_factory=lambda: np.transpose([HPA, DAMPING_TIME]).tolist())
    balance: Literal["none", "statistical", "photochemical", "overhead"] = "none"
    correlation: Correlation | None = None
    planted_bias: Annotated[float, Field(ge=-20, le=20)] = 0.0

    @model_validator(mode="after")
    def _has_its_statistics(self) -> Self:
        if self.balance == "statistical" and not self.correlation:
            raise ValueError('balance = "statistical" needs a correlation')
        return self
