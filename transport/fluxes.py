"""The air that crosses each cell face in one time step."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike


class Turns(NamedTuple):
    """Into how many parts a level's x and y sweeps are cut, within one part of the step."""

    parts: int = 1
    # Each polar cap's rows, and into how many parts it cuts each of those again.
    south: tuple[int, int] = 0, 1
    north: tuple[int, int] = 0, 1


class Division(NamedTuple):
    """Into how many equal parts a step is cut, so that no sweep empties a cell."""

    of_step: int
    of_levels: tuple[Turns, ...]
    of_latitudes: tuple[int, ...] = ()  # of the z sweep, within one part of the step


@dataclass(frozen=True, slots=True)
class Fluxes:
    """Air mass per step, in the units of `Tracer.air`. Face n lies before cell n.

    The first and last eastward faces are the same one. Nothing crosses the poles, the top or
    the ground.
    """

    east: np.ndarray  # (level, lat, lon + 1)
    north: np.ndarray  # (level, lat + 1, lon)
    down: np.ndarray  # (level + 1, lat, lon)
    division: Division | None = None  # if it is known already

    @classmethod
    def from_stream_function(cls, psi: np.ndarray, dtype: DTypeLike) -> Self:
        """Horizontal flow without divergence, from its values at the cells' corners.

        `psi` has shape (level, lat + 1, lon) or (lat + 1, lon), starts at the date line, and
        is in air mass per step. It falls toward the north where the flow is eastward.
        """
        psi = psi.reshape(-1, *psi.shape[-2:])
        psi = np.concatenate([psi, psi[..., :1]], axis=-1, dtype=np.float64)
        psi[:, 0], psi[:, -1] = psi[:, 0, :1], psi[:, -1, :1]  # a pole is one point
        east, north = -np.diff(psi, axis=1), np.diff(psi, axis=2)
        down = np.zeros((len(psi) + 1, east.shape[1], north.shape[2]), dtype)
        return cls(east.astype(dtype), north.astype(dtype), down)
