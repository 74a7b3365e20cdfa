"""What drives the model: each source gives the mass fluxes, and whatever else changes ozone."""

from pathlib import Path

import numpy as np

from transport.fluxes import Fluxes
from transport.moments import Tracer


class Meteorology:
    """Still air in the column model, and the base of the other sources."""

    def fluxes(self, time: int) -> Fluxes | None:
        """The fluxes of the step that begins at `time`; None if nothing moves."""
        return None

    def air(self, time: int) -> np.ndarray | None:
        """The air mass (level, lat, lon) at `time`; None in the column model."""
        return None

    def temperature(self, time: int) -> np.ndarray | None:
        """The temperature (level, lat, lon) at `time`, in K; None in the column model."""
        return None

    def expect(self, time: int) -> None:
        """The step that begins at `time` is next, so a spare thread may start on it."""

    def force(self, ozone: Tracer, time: int) -> None:
        """Apply the changes other than transport in the step that begins at `time`."""

    def files(self) -> dict[Path, int]:
        """The files that it reads, each with the time from which it has an effect."""
        return {}

    def memory(self) -> dict[str, np.ndarray]:
        """Every array that later steps depend on. A resumed run writes into them."""
        return {}
