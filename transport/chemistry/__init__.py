"""What changes ozone other than transport."""

from typing import TYPE_CHECKING

from transport.times import STEP

if TYPE_CHECKING:
    import numpy as np

    from transport.atmosphere import Atmosphere
    from transport.fluxes import Fluxes


class Chemistry:
    """The base of all schemes, which leaves ozone passive. A scheme holds no state of its own."""

    def start(self, atmosphere: "Atmosphere") -> None:
        """Add the scheme's own tracers and arrays to a new atmosphere."""

    def react(self, atmosphere: "Atmosphere", time: int, seconds: int = STEP) -> None:
        """Apply the changes of a step of `seconds` that begins at `time`, after its advection."""

    def keep(self, atmosphere: "Atmosphere", change: "np.ndarray") -> None:
        """Hear that the zonal mean's `change` (lat, 1) in DU, just made, is meant to last."""

    def react_while_advecting(
        self, atmosphere: "Atmosphere", fluxes: "Fluxes", time: int, seconds: int
    ) -> bool:
        """Advect ozone and react in one pass through memory, if the scheme can. Says if it did."""
        return False
