"""What the cycle tells of a window."""

from dataclasses import dataclass, field

import numpy as np

from reanalysis.assimilation.descent import Descent
from reanalysis.assimilation.observations.batch import Batch, Comparison, Rows
from reanalysis.assimilation.observations.zonal import MeansFeedback
from reanalysis.assimilation.trail import Trail

# What has changed the ozone, by cause, as `Tracer.zonal_amounts`. A cause may come more than once.
Changes = list[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class Feedback:
    """What became of a window's observations."""

    comparisons: list[Comparison]
    rows: list[Rows]  # the super-observations of each
    trail: Trail
    means: MeansFeedback = field(default_factory=MeansFeedback)
    changes: Changes = field(default_factory=list)
    descent: Descent | None = None  # of a variational method's cost
    winds: np.ndarray | None = None  # the ψ by which it corrected them

    @property
    def batches(self) -> list[Batch]:
        """Corrected, and with their final status."""
        return [batch for each in self.comparisons for batch in each.batches]

    def of(self, kind: str) -> list[Rows]:
        """The rows of "columns", or of one gas's profiles."""
        return [r for each, r in zip(self.comparisons, self.rows, strict=True) if each.kind == kind]
