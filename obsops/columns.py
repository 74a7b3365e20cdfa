"""Total-ozone observations as readers deliver them and the cycle takes them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from obsops.scenes import Scenes, out_of_order, scalars, top_and_bottom
from obsops.status import Status


@dataclass(frozen=True)
class Columns(Scenes):
    """Observed columns. One with a kernel a sees Σ a x + Σ (1 - a) xₐ of the layers' ozone x.

    A row without layers sees the plain total.
    """

    top: np.ndarray  # (n, layer), Pa; NaN for a layer that the row lacks
    bottom: np.ndarray
    kernel: np.ndarray  # (n, layer)
    offset: np.ndarray  # (n,): Σ (1 - a) xₐ, in DU
    systematic: np.ndarray  # (n,): the error that other looks at the place share, in DU

    KIND = "columns"
    PADDED_WITH_ZERO = ("kernel",)

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        *,
        kernel: ArrayLike | None = None,
        bounds: ArrayLike = np.nan,
        prior: ArrayLike = 0.0,
        **known: ArrayLike,
    ) -> Self:
        """Build a table from the SCALARS that are `known`.

        A `kernel` (n, layer) comes with the layers' `bounds` ([n,] layer, 2) in Pa, in either
        order, and their `prior` (n, layer) in DU. Layers without bounds or depth are left out.
        """
        fields = scalars(time, known)
        count = len(fields["time"])
        fields["systematic"], fault = np.zeros(count, np.float32), np.zeros(count, np.int8)
        if kernel is None:
            none, offset = np.empty((count, 0), np.float32), np.zeros(count, np.float32)
            return cls(**fields, fault=fault, top=none, bottom=none, kernel=none, offset=offset)

        top, bottom = top_and_bottom(bounds, np.shape(kernel))
        kernel, prior = (np.where(np.isnan(top), 0, field) for field in (kernel, prior))
        with np.errstate(invalid="ignore"):
            offset = np.einsum("nm,nm->n", 1 - kernel, prior)
        fault[~np.isfinite(offset)] = Status.KERNEL_OR_PRIOR_NOT_FINITE
        fault[out_of_order(top, bottom) | np.isnan(top).all(axis=1)] = Status.PRESSURES_OUT_OF_ORDER
        if len(faulty := np.flatnonzero(fault)):
            top[faulty] = bottom[faulty] = np.nan
            kernel[faulty] = offset[faulty] = 0
        layers = {"top": top, "bottom": bottom, "kernel": kernel, "offset": offset}
        return cls(**fields, fault=fault, **{k: v.astype(np.float32) for k, v in layers.items()})

    def columns(self) -> Self:
        return self

    def with_systematic(self, error: np.ndarray | float) -> Self:
        return replace(self, systematic=np.full(len(self), error, np.float32))
