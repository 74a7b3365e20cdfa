"""What the nadir profile readers share: finding out how a file stores its matrices.

In optimal estimation A S is symmetric, for the total covariance and for the prior's alike. A kernel
that is transposed, or in other units than the covariance, breaks that.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obsops.covariances import TOLERANCE, asymmetry, diagonal
from obsops.readers.hdf import Hdf
from obsops.units import DU_PER_PPM_PA, in_du
from transport.exceptions import InputError

BLOCK = 3000  # profiles in a piece
_SAMPLE = 50  # profiles that decide a convention
_MOST_PPM = 50  # the atmosphere's peak is about 10

_log = logging.getLogger(__name__)


def quantity(
    file: Hdf,
    path: str,
    factor: Callable[[str], float],
    usual: str,
    rows: Any = ...,
    needed: bool = True,
) -> np.ndarray:
    """`values` in the unit of `factor`. A variable that states no units has the `usual` ones."""
    if not needed and path not in file:
        return np.full(1, np.nan)
    try:
        size = factor(file.units(path, usual) or usual)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return size * file.values(path, rows)


def optional(file: Hdf, path: str, rows: Any = ...) -> Any:
    return file.values(path, rows) if path in file else np.nan


def error_of(
    value: np.ndarray,
    file: Hdf,
    path: str,
    usual: str,
    rows: Any = ...,
    factor: Callable[[str], float] = in_du,
) -> np.ndarray:
    """The error of `value`, stored in percent or in a unit of `factor`. NaN if not known."""
    if path not in file or not (file.units(path, usual) or usual):
        return np.full(value.shape, np.nan)
    if (file.units(path, usual) or usual).lower() in ("%", "percent"):
        return abs(value) * file.values(path, rows) / 100
    return quantity(file, path, factor, usual, rows)


def column_error(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The error of a sum with `weights` (n, m). Elements without weight may be NaN."""
    pairs = weights[:, :, None] * weights[:, None]
    variance = np.where(pairs != 0, pairs * covariance, 0).sum(axis=(1, 2))
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def rescaled(kernel: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The kernel of x, from that of x / `size`."""
    size = np.where(abs(size) > 0, size, 1)
    return kernel * size[:, :, None] / size[:, None]


def scaled(covariance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The covariance of x, from that of x / `size`."""
    return covariance * size[:, :, None] * size[:, None]


def sample(usable: np.ndarray) -> np.ndarray:
    """Some of the rows that are `usable`, spread over the piece."""
    rows = np.flatnonzero(usable)
    return rows[:: len(rows) // _SAMPLE + 1]


def choose(
    kernels: Sequence[np.ndarray], misfits: Sequence[float], tolerance: float, alike: float
) -> int:
    """Which reading of a kernel fits. Any that fits about as well must be `alike` to it."""
    best = int(np.argmin(misfits))
    if not misfits[best] < tolerance:
        raise InputError("the averaging kernel fits its covariance in no axis order and no units")
    for kernel, misfit in zip(kernels, misfits, strict=True):
        differs = np.linalg.norm(kernel - kernels[best]) > alike * np.linalg.norm(kernels[best])
        if differs and misfit < 2 * misfits[best] + 1e-5:
            raise InputError("the averaging kernel fits its covariance in several different ways")
    return best


@dataclass
class Convention:
    """How one file stores kernels and covariances. Its first usable profiles decide.

    Each matrix is that of the profile divided by one of several `sizes` (n, m), of which the
    first is the one expected. If `documented`, a kernel that fits in no way is taken as expected.
    """

    documented: bool = False
    tolerance: float = TOLERANCE
    settled: bool = False
    transposed: bool = False
    kernel_size: int = 0
    covariance_size: int = 0

    def apply(self, rows: dict[str, Any], sizes: Sequence[np.ndarray]) -> None:
        """Bring `kernel` and `covariance` to the units of `value`, and use up `precision`."""
        value, precision = rows["value"], rows.pop("precision")
        if not self.settled:
            self._settle(value, precision, rows["kernel"], rows["covariance"], sizes)
        kernel = rows["kernel"].mT if self.transposed else rows["kernel"]
        rows["kernel"] = rescaled(kernel, sizes[self.kernel_size])
        rows["covariance"] = scaled(rows["covariance"], sizes[self.covariance_size])

    def _settle(
        self,
        value: np.ndarray,
        precision: np.ndarray,
        kernel: np.ndarray,
        covariance: np.ndarray,
        sizes: Sequence[np.ndarray],
    ) -> None:
        known = abs(value) > 0
        pairs = known[:, :, None] & known[:, None]
        kernel, covariance = np.where(pairs, kernel, 0), np.where(pairs, covariance, 0)
        finite = np.isfinite(kernel + covariance).all(axis=(1, 2)) & known.any(axis=1)
        some = sample(finite & ((diagonal(covariance) > 0) == known).all(axis=1))
        if not len(some):
            return
        kernel, covariance, known = kernel[some], covariance[some], known[some]
        value = np.where(known, abs(value[some]), 1)
        # Relative terms give all heights a say.
        sizes = [np.where(known & (abs(size[some]) > 0), size[some] / value, 1) for size in sizes]
        errors = [(np.sqrt(diagonal(covariance)) * abs(size))[known] for size in sizes]
        self.covariance_size = _nearest(errors, (precision[some] / value)[known])

        covariance = scaled(covariance, sizes[self.covariance_size])
        kernels = [rescaled(stored, size) for size in sizes for stored in (kernel, kernel.mT)]
        misfits = [float(np.median(asymmetry(reading, covariance))) for reading in kernels]
        if self.documented and min(misfits) > max(self.tolerance, misfits[0] / 3):
            _log.warning("The averaging kernel cannot be verified. It is taken as stored.")
        else:
            best = choose(kernels, misfits, self.tolerance, alike=0.05)
            self.kernel_size, self.transposed = best // 2, bool(best % 2)
        self.settled = True


def _nearest(errors: list[np.ndarray], stated: np.ndarray) -> int:
    """Which of the relative `errors` are the `stated` ones, or else the first."""
    given = stated > 0
    if given.any():
        factors = [np.exp(np.median(abs(np.log(e[given] / stated[given])))) for e in errors]
        if min(factors) < 1.25:
            return int(np.argmin(factors))
        plausible = factors[0] < 10  # a precision may leave out the smoothing error
    else:
        plausible = 1e-3 < np.median(errors[0]) < 1
    if not plausible:
        raise InputError("the covariance is in unknown units: it does not fit the profile's errors")
    return 0


def refuse_upside_down(prior: np.ndarray, bounds: np.ndarray) -> None:
    """Refuse partial columns (n, m) in DU that their layers' `bounds` in Pa cannot hold.

    Nothing says that ozone and pressures are stored in the same order. If they are not, the
    troposphere's ozone lands in the thinnest layers.
    """
    most = _MOST_PPM * DU_PER_PPM_PA * abs(bounds[..., 1] - bounds[..., 0])
    if ((prior > most) & (most > 0)).any(axis=1).sum() > len(prior) / 2:
        raise InputError(
            f"the prior exceeds {_MOST_PPM} ppm: ozone and pressures are in opposite orders, "
            "or in other units than stated"
        )


def refuse_noise(kernel: np.ndarray, covariance: np.ndarray, prior: np.ndarray) -> None:
    """Refuse a covariance that is the noise's, A Ŝ, where the total Ŝ = (I - A) Sₐ is expected.

    Symmetry does not tell them apart; the `prior` covariance Sₐ does.
    """
    some = sample(np.isfinite(kernel + covariance + prior).all(axis=(1, 2)))
    total = prior[some] - kernel[some] @ prior[some]
    stored, noise = diagonal(covariance[some]), diagonal(kernel[some] @ total)
    near = abs(stored - noise) < 0.2 * abs(stored - diagonal(total))
    if near.sum() > near.size / 2:
        raise InputError("the covariance is that of the noise alone, not the total")
