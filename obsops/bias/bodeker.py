"""The correction of Bodeker et al. (2021, sections 3 to 5): X + α + β t, by latitude and season."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obsops.bias.correction import ColumnCorrection, CorrectionTable
from obsops.bias.expansion import Expansion, noon, polynomials
from obsops.bias.scope import Fitted, Row, Scope, reasons
from obsops.columns import Columns
from transport.times import DAY


class Step(CorrectionTable):
    first_day: date
    size_du: Annotated[Row, Field(min_length=1)]  # by Legendre polynomial


class Reference(CorrectionTable):
    """The corrected instrument that this one is tied to, and the error of its correction."""

    name: str
    latitudes: Annotated[Row, Field(min_length=1)]
    error_du: Row

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.latitudes) != len(self.error_du) or min(self.error_du) < 0:
            raise ValueError("error_du should have a value of 0 or more for each of the latitudes")
        if (np.diff([-90.001, *self.latitudes, 90.001]) <= 0).any():
            raise ValueError("latitudes should ascend, between -90 and 90")
        return self


class Bodeker(ColumnCorrection):
    """Equations 1 to 3. Coefficients run through the Legendre polynomials, from degree 0."""

    method: Literal["bodeker"] = "bodeker"
    offset_du: Row
    seasons_du: list[Row]  # for each polynomial: sin 2πt, cos 2πt, sin 4πt, ...
    drift_du_per_year: Row
    drift_about_year: Annotated[float, Field(ge=1900, le=2200)]
    steps: list[Step] = Field(default_factory=list)
    # The lower triangle of L, where L Lᵀ is the covariance of the coefficients above, in order.
    # Unlike a covariance, it cannot be rounded into giving negative variances.
    error_factor: list[Row]
    reference: Reference | None = None
    undetermined: dict[str, str] = Field(default_factory=dict)
    scope: Scope
    fitted: Fitted | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        waves = {len(row) for row in self.seasons_du}
        if len(waves) > 1 or any(count % 2 or not count for count in waves):
            raise ValueError("the rows of seasons_du should have one length: pairs of sin and cos")
        if self.offset_du and len(self.seasons_du) not in (0, len(self.offset_du)):
            raise ValueError("seasons_du should have a row for each number in offset_du, or none")
        if len({len(step.size_du) for step in self.steps}) > 1:
            raise ValueError("every step's size_du should have the same length")
        if len({step.first_day for step in self.steps}) < len(self.steps):
            raise ValueError("two steps have the same first_day")
        count = len(self._coefficients())
        if [len(row) for row in self.error_factor] != list(range(1, count + 1)):
            raise ValueError(
                f"error_factor should be a triangle with a row for each of {count} coefficients"
            )
        parts = {"offset": self.offset_du, "seasons": self.seasons_du}
        for name, values in (parts | {"drift": self.drift_du_per_year}).items():
            if values and name in self.undetermined:
                raise ValueError(f"{name} has coefficients, but is undetermined")
        return self

    @property
    def expansion(self) -> Expansion:
        return Expansion(
            offset=len(self.offset_du),
            seasons=len(self.seasons_du),
            harmonics=len(self.seasons_du[0]) // 2 if self.seasons_du else 0,
            drift=len(self.drift_du_per_year),
            step=len(self.steps[0].size_du) if self.steps else 0,
            steps=tuple(step.first_day for step in self.steps),
            about=self.drift_about_year,
        )

    def _coefficients(self) -> np.ndarray:
        steps = [step.size_du for step in self.steps]
        return np.concatenate([self.offset_du, *self.seasons_du, self.drift_du_per_year, *steps])

    def _factor(self) -> np.ndarray:
        factor = np.zeros((len(self.error_factor),) * 2)
        for n, row in enumerate(self.error_factor):
            factor[n, : n + 1] = row
        return factor

    def shift(self, columns: Columns, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expansion, coefficients, factor = self.expansion, self._coefficients(), self._factor()
        degrees = expansion.degrees()
        of_degree = degrees == np.arange(degrees.max(initial=0) + 1)[:, None]  # (polynomial, p)
        in_drift = of_degree * [function == 1 for function, _ in expansion.terms()]
        drift, drift_error = in_drift @ coefficients, in_drift @ factor
        drift_square = np.outer(drift, drift) + drift_error @ drift_error.T

        # Within a day all terms reduce to a few polynomials, which makes many rows cheap.
        order = np.argsort(columns.time // DAY, kind="stable")
        days, starts = np.unique(noon(columns.time[order]), return_index=True)
        years, beyond = self.scope.followed(days)
        shift, variance = np.empty((2, len(columns)))
        each_day = np.split(order, starts[1:]), expansion.in_time(days, years), beyond
        for rows, functions, late in zip(*each_day, strict=False):
            today, x = of_degree * functions, polynomials(columns.lat[rows], len(of_degree) - 1)
            error = today @ factor
            shift[rows] = x @ (today @ coefficients)
            variance[rows] = np.einsum(
                "nl,nl->n", x @ (error @ error.T + late**2 * drift_square), x
            )
        if reference := self.reference:
            variance += np.interp(columns.lat, reference.latitudes, reference.error_du) ** 2
        return self.scope.finish(columns.time, columns.lat, shift, variance)

    def describe(self) -> str:
        size, errors = self.expansion, np.linalg.norm(self._factor(), axis=1)
        against = self.reference.name if self.reference else "ground stations"
        lines = [
            f"Regression of Bodeker et al. (2021) against {against}"
            + " on simulated data" * self.simulated
            + ".",
            *(self.fitted.lines(self.scope.first_day, self.scope.last_day) if self.fitted else ()),
            f"Legendre polynomials: {size.offset} in the offset and {size.drift} in the drift. "
            f"Seasonal harmonics: {size.harmonics}.",
        ]
        # Every other polynomial and every harmonic averages to zero over the globe and the year.
        names = {0: ("offset", f"DU in {size.about:g}"), 1: ("drift", "DU/year")}
        names |= {2 + n: (f"step {day}", "DU") for n, day in enumerate(size.steps)}
        means = [
            f"  {names[function][0]:<15} {value:+.2f} ± {error:.2f} {names[function][1]}"
            for (function, degree), value, error in zip(
                size.terms(), self._coefficients(), errors, strict=True
            )
            if degree == 0 and function in names
        ]
        if means:
            lines += ["Added to each total, in the mean over latitude and season:", *means]
        if self.reference:
            low, high = min(self.reference.error_du), max(self.reference.error_du)
            lines.append(f"The reference's correction adds {low:g} to {high:g} DU to the error.")
        lines += self._shrunk_lines() + reasons(self.undetermined)
        return "\n".join(lines + self.scope.lines(size.drift > 0))
