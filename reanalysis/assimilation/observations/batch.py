"""Observations as the cycle is given them, and what it compares them with."""

from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np

from obsops.columns import Columns
from obsops.confirmation import Visits
from obsops.scenes import Scenes
from obsops.status import Status
from obsops.timing import lag
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.innovations import Innovations
from transport.atmosphere import Atmosphere
from transport.grid import Grid, Places
from transport.moments import Tracer
from transport.records import changed
from transport.species import OZONE, Species

Rows = dict[str, np.ndarray]  # feedback, by variable
PREDICTORS = "sza", "vza", "pixel", "cloud_fraction"


def profiles_of(species: Species) -> str:
    """The kind of the rows that a gas's profiles give."""
    return "profiles" if species.is_ozone else f"profiles_{species.key}"


def quality_of(rows: Rows, innovations: Innovations, weights: np.ndarray) -> np.ndarray:
    """The `weights` of the `innovations`, for their feedback's `rows`. NaN if not assimilated."""
    used = rows["status"] == Status.ASSIMILATED
    number = np.cumsum(used & (rows.get("members", 1) > 0)) - 1  # of the super-observation
    of_each = np.ones(len(used))
    of_each[innovations.groups] = weights
    return np.where(used, of_each[number], np.nan)


@dataclass(frozen=True)
class Batch:
    """One instrument's observations in one window. Each stage returns a new batch."""

    instrument: int  # its number
    window: range  # its times
    scenes: Scenes
    status: np.ndarray  # (n,): at first by the observations' own values
    shift: np.ndarray  # the bias correction that `scenes` include: (n,) in DU, or (n, m) in ppm
    shift_error: np.ndarray  # (n,), in DU
    error_correlation: float  # between the columns of one super-observation
    relative_error: float  # to add to each layer of a profile
    forecast: np.ndarray | None = None  # of total columns, once they are compared: (n,), DU
    outset: np.ndarray | None = None  # the model there at the `start`: (n,) in DU, or (n, level)
    places: Places | None = None  # in the model's grid, once they are known
    tracer: str = OZONE.tracer  # that it sees
    max_omf: float | None = None  # if its gas has its own

    @property
    def start(self) -> int:
        return self.window.start

    def places_in(self, grid: Grid) -> Places:
        return self.places or grid.locate(self.scenes.lat, self.scenes.lon)

    def with_outset(self, tracer: Tracer) -> Self:
        """Given its `tracer` as the window begins."""
        places, are_totals = self.places_in(tracer.grid), self.scenes.KIND == Columns.KIND
        outset = tracer.column_at(places) if are_totals else tracer.profile_at(places)[0]
        return changed(self, outset=outset, places=places)

    def lag(self, last: np.ndarray) -> np.ndarray:
        """The forecast at each observation's own time, minus the `last`, at the window's end.

        This gives the first guess at the appropriate time (FGAT; Ménard et al. 2019, section 2.2).
        """
        return lag(self.outset, last, self.scenes.time, self.window)


@dataclass(frozen=True)
class Background:
    """The forecast at the end of the window."""

    atmosphere: Atmosphere
    covariance: Covariance
    visits: Visits


@dataclass(frozen=True)
class Rules:
    """How observations are screened and averaged. docs/reference/run-file.md explains each."""

    max_omf: float
    # For profiles:
    error_correlation: float
    least_information: float
    representativeness: float
    noise: Literal["retrieval", "total"]
    kernel_cut: float
    rejection: Literal["profile", "layer"]


class Comparison(Protocol):
    """Observations of one kind, set against the forecast and screened. It changes nothing."""

    kind: str  # of its rows
    batches: list[Batch]  # with their final status
    background: Background  # with any σ that the screening has raised
    innovations: Innovations

    def feedback(self, tracer: Tracer, covariance: Covariance) -> Rows:
        """The super-observations, beside the forecast and the analysed `tracer` that they see."""

    def sensitivity(self, covariance: Covariance) -> Rows:
        """How each row of the `feedback` would follow a further change of the state.

        `response` (n,) is its change for 1 DU more in the column. Rows that see the profile's shape
        also have what `LocalCovariance.sensitivities` gives, or only the column's part of `shares`.
        """
