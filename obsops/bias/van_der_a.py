"""The correction of van der A et al. (2010, section 3.2): X + Σ Cᵢ Pᵢ, for predictors Pᵢ."""

import difflib
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from obsops.bias import predictors
from obsops.bias.correction import ColumnCorrection, CorrectionTable
from obsops.bias.scope import Count, Fitted, Row, Scope, Size, reasons
from obsops.columns import Columns
from transport.times import midnight

UNITS = {
    "offset": "DU",
    "sza": "DU/degree",
    "sza_squared": "DU/degree^2",
    "sza_step": "DU",
    "vza": "DU/degree",
    "time": "DU/year",
    "temperature": "DU/K",
}


class Term(CorrectionTable):
    """value × (predictor - about), with that difference squared in sza_squared.

    In sza_step, the value is added from the angle `about` on.
    """

    value: float
    unit: str
    about: float | None = None  # degrees, a decimal year, or K. The offset has none
    error: Size = 0.0
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] = Field(default_factory=dict)


class Pixels(CorrectionTable):
    """An offset for each group of neighbouring pixels. Pixels count from 0."""

    first: Annotated[list[Count], Field(min_length=1)]  # of each group
    last: Count  # of the last group
    offset_du: Row
    error_du: Row

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.first) == len(self.offset_du) == len(self.error_du):
            raise ValueError("first, offset_du and error_du should have the same length")
        if (np.diff([*self.first, self.last + 1]) <= 0).any() or min(self.error_du) < 0:
            raise ValueError("first should ascend up to last, and no error can be negative")
        return self

    def at(self, pixel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and its error; NaN for a pixel that is unknown or in no group."""
        group = np.searchsorted([*self.first, self.last + 1], pixel, side="right")
        offset, error = (np.array([np.nan, *v, np.nan]) for v in (self.offset_du, self.error_du))
        return offset[group], error[group]


class Later(CorrectionTable):
    """The terms that replace the others from `first_day` on."""

    first_day: date
    terms: dict[str, Term]


class VanDerA(ColumnCorrection):
    method: Literal["van-der-a"] = "van-der-a"
    product: str | None = None  # and its version, for a published correction
    noise: Annotated[float, Field(gt=0)] | None = None  # DU, of one observation
    notes: list[str] = Field(default_factory=list)
    terms: dict[str, Term]
    pixels: Pixels | None = None
    later: Later | None = None
    undetermined: dict[str, str] = Field(default_factory=dict)
    scope: Scope
    fitted: Fitted | None = None

    NEEDS_TEMPERATURE = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for terms in self.terms, self.later.terms if self.later else {}:
            for name, term in terms.items():
                _check(name, term, terms)
                if name in self.undetermined:
                    raise ValueError(f"{name} is both a term and undetermined")
            if terms and np.linalg.eigvalsh(_correlations(terms))[0] < -1e-3:
                raise ValueError("the terms' correlations contradict each other")
        return self

    def shift(self, columns: Columns, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        year, beyond = self.scope.followed(columns.time)
        known = {"sza": columns.sza, "vza": columns.vza, "time": year, "temperature": temperature}
        shift, variance = _evaluate(self.terms, known, beyond)
        if self.later:
            rows = columns.time >= midnight(self.later.first_day)
            later = _evaluate(self.later.terms, known, beyond)
            shift, variance = np.where(rows, later, (shift, variance))
        if self.pixels:
            offset, error = self.pixels.at(columns.pixel)
            shift, variance = shift + offset, variance + error**2
        return self.scope.finish(columns.time, columns.lat, shift, variance)

    def lacking(self, columns: Columns) -> list[str]:
        """The predictors that it needs and none of the `columns` has."""
        needed = {predictors.source(name) for name in self.terms}
        needed |= {"pixel"} if self.pixels else set()
        own = needed & {"sza", "vza", "pixel"}
        return sorted(name for name in own if np.isnan(getattr(columns, name)).all())

    def describe(self) -> str:
        lines = ["Regression of van der A et al. (2010)" + " on simulated data" * self.simulated]
        lines[0] += f", as published for {self.product}." if self.product else "."
        if self.fitted:
            lines += self.fitted.lines(self.scope.first_day, self.scope.last_day)
        lines += ["Added to each total:" + " nothing" * (not self.terms and not self.pixels)]
        lines += _table(self.terms)
        if self.pixels:
            offsets = self.pixels.offset_du
            lines.append(
                f"  {'pixel':<12} {min(offsets):+.2f} to {max(offsets):+.2f} DU, in "
                f"{len(offsets)} groups of pixels {self.pixels.first[0]} to {self.pixels.last}"
            )
        if self.later:
            lines += [f"From {self.later.first_day} on, instead:", *_table(self.later.terms)]
        if self.noise:
            lines.append(f"Noise of one observation: {self.noise:.2f} DU.")
        drifts = "time" in (self.later or self).terms or "time" in self.terms
        lines += self._shrunk_lines() + reasons(self.undetermined)
        return "\n".join(lines + self.scope.lines(drifts) + self.notes)


def _check(name: str, term: Term, terms: Mapping[str, Term]) -> None:
    if name not in UNITS:
        raise ValueError(unknown_term(name, UNITS))
    if term.unit != UNITS[name]:
        raise ValueError(f"the unit of {name} is {UNITS[name]!r}, not {term.unit!r}")
    if name == "offset":
        if term.about is not None:
            raise ValueError("the offset takes no `about`")
    else:
        low, high = predictors.POSSIBLE[predictors.source(name)]
        if term.about is None or not low <= term.about <= high:
            raise ValueError(f"{name} needs `about`, between {low} and {high}")
    for other in term.correlation:
        if other == name or other not in terms or name in terms[other].correlation:
            raise ValueError(
                f"{name} has a correlation with {other}: no other term, or given twice"
            )


def unknown_term(name: str, names: Iterable[str]) -> str:
    close = "".join(
        f" Did you mean {c}?" for c in difflib.get_close_matches(name.lower(), names, 1)
    )
    return f"unknown term {name!r}: the terms are {', '.join(names)}.{close}"


def _correlations(terms: Mapping[str, Term]) -> np.ndarray:
    half = np.array([[term.correlation.get(name, 0) for name in terms] for term in terms.values()])
    return np.eye(len(terms)) + half + half.T


def _evaluate(
    terms: Mapping[str, Term], known: Mapping[str, np.ndarray], beyond: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the `terms` and its variance, `beyond` years after a drift was last followed."""
    if not terms:
        return np.zeros(len(beyond)), np.zeros(len(beyond))
    x = np.array([predictors.column(name, term.about, known) for name, term in terms.items()])
    values, errors = np.array([(term.value, term.error) for term in terms.values()]).T
    variance = np.einsum("pn,pn->n", (_correlations(terms) * np.outer(errors, errors)) @ x, x)
    if drift := terms.get("time"):
        variance += beyond**2 * (drift.value**2 + drift.error**2)
    return values @ x, variance


def _table(terms: Mapping[str, Term]) -> list[str]:
    lines = []
    for name, term in terms.items():
        error = f" ± {term.error:.2g}" if term.error else ""
        about = "" if term.about is None else f", about {term.about:g}"
        lines.append(f"  {name:<12} {term.value:+.5g}{error} {term.unit}{about}")
    return lines
