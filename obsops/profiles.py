"""Profiles in one form, whatever the retrieval's quantity, units, order and length."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from obsops import covariances, units
from obsops.columns import Columns
from obsops.layers import mean_weights
from obsops.scenes import SCALARS, Scenes, out_of_order, scalars, top_and_bottom
from obsops.status import Status
from transport.exceptions import InputError

NOMINAL_TEMPERATURE = 250.0  # K

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Profiles(Scenes):
    """Retrievals x̂ = xₐ + A (x - xₐ) + noise (Rodgers 2000), as mixing ratios in ppm, or in K.

    An element is the mean over a layer, or the value at a level if `top` equals `bottom`. It is
    absent if they are NaN, and not measured if `value` is. Its part of the matrices is then zero.
    """

    top: np.ndarray  # (n, m), Pa
    bottom: np.ndarray
    value: np.ndarray  # (n, m): x̂
    prior: np.ndarray  # (n, m): xₐ
    kernel: np.ndarray  # (n, m, m): A, with the retrieved element first
    covariance: np.ndarray  # (n, m, m)
    optimal: np.ndarray  # (n,): the covariance is optimal estimation's total Ŝ, not the noise's
    log: np.ndarray  # (n,): the kernel and the covariance are those of ln x
    density: np.ndarray  # (n,): number densities, converted at NOMINAL_TEMPERATURE
    limb: np.ndarray  # (n,): known to need no sunlight from below, even if it has a kernel

    KIND = "profiles"
    PADDED_WITH_ZERO = "prior", "kernel", "covariance"

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        *,
        value: ArrayLike,
        unit: str,
        bounds: ArrayLike | None = None,
        pressure: ArrayLike = np.nan,
        covariance: ArrayLike | None = None,
        precision: ArrayLike = np.nan,
        kernel: ArrayLike | None = None,
        prior: ArrayLike = np.nan,
        temperature: ArrayLike | None = None,
        log: bool = False,
        limb: bool = False,
        **known: ArrayLike,
    ) -> Self:
        """Build a table from a product's own arrays and the SCALARS that are `known`.

        `value` and `prior` (n, m) are partial columns, mixing ratios or number densities in
        `unit`, on layers with `bounds` ([n,] m, 2) or at levels of `pressure` ([n,] m), in Pa
        and in either order. Their errors are a `covariance` (n, m, m) in `unit` squared or a
        `precision` (n, m) in `unit`; with `log`, both are relative. Number densities use the
        model's temperature unless they have their own (n, m), in K.

        Rows that cannot be used are kept, and get a `fault`.
        """
        value = np.array(value, np.float64)
        count, size = value.shape
        if bounds is None:
            top = bottom = np.full(value.shape, pressure, np.float64)
        else:
            top, bottom = top_and_bottom(bounds, value.shape)
        disordered = out_of_order(top, bottom) | np.isnan(top).all(axis=1)
        top, bottom = (np.where(disordered[:, None], np.nan, p) for p in (top, bottom))
        kind, scale = in_ppm(unit, top, bottom, temperature, layers=bounds is not None)

        present = np.isfinite(top)
        measured = np.isfinite(value * scale) & (value > 0 if log else True)
        full = covariance is not None and kernel is not None
        if covariance is None:
            precision = np.full(value.shape, precision, np.float64)
            covariance = np.zeros((count, size, size))
            covariances.diagonal(covariance)[:] = precision * abs(precision)
        if kernel is None:
            kernel, prior, present = np.eye(size), 1.0, measured
        covariance = np.where(measured[:, :, None] & measured[:, None], covariance, 0.0)
        kernel = np.where(measured[:, :, None] & present[:, None], kernel, 0.0)
        prior = np.where(present, prior, 0.0)
        scale = np.where(present, scale, 1)

        fault = np.zeros(count, np.int8)
        definite = covariances.positive_definite(covariance, measured)
        fault[~definite] = Status.COVARIANCE_NOT_POSITIVE_DEFINITE
        usable = np.isfinite(prior * scale) & ((prior > 0) | ~present if log else True)
        finite = np.isfinite(kernel).all(axis=(1, 2)) & usable.all(axis=1)
        fault[~finite] = Status.KERNEL_OR_PRIOR_NOT_FINITE
        fault[~measured.any(axis=1)] = Status.OUT_OF_RANGE
        fault[disordered] = Status.PRESSURES_OUT_OF_ORDER
        optimal = np.zeros(count, bool)
        if full:
            rows = np.flatnonzero((fault == 0) & (measured == present).all(axis=1))
            optimal[rows], transposed = _pairing(kernel[rows], covariance[rows])
            fault[rows[transposed]] = Status.KERNEL_TRANSPOSED
            if len(rows) < (fault == 0).sum() + transposed.sum():
                _log.warning(
                    "Some profiles lack the value of a layer. Their kernel is not checked, and "
                    "their covariance is taken as that of the noise."
                )

        bad = fault > 0
        kernel[bad], covariance[bad], prior[bad], scale[bad], measured[bad] = 0, 0, 0, 1, False
        if not log:
            kernel *= scale[:, :, None] / scale[:, None]
            covariance *= scale[:, :, None] * scale[:, None]
        return cls(
            **scalars(time, known),
            fault=fault,
            top=top,
            bottom=bottom,
            value=np.where(measured, value * scale, np.nan),
            prior=prior * scale,
            kernel=kernel,
            covariance=covariance,
            optimal=optimal,
            log=np.full(count, log),
            density=np.full(count, kind == "number density" and temperature is None),
            limb=np.full(count, limb),
        )

    @property
    def observed(self) -> np.ndarray:
        return self.value

    def layer_weights(self, edges: np.ndarray) -> np.ndarray:
        """W (n, m, level): what each element sees of model layers with `edges` (n, level + 1)."""
        return mean_weights(edges, self.top, self.bottom)

    def looks_down(self) -> np.ndarray:
        """Those without a kernel come from limb sounders and sondes."""
        has_kernel = (covariances.diagonal(self.kernel) != np.isfinite(self.value)).any(axis=1)
        return has_kernel & ~self.limb

    def shifted(self, shift: np.ndarray, error: np.ndarray) -> Self:
        return replace(self, value=self.value + shift)

    def with_errors_times(self, factor: np.ndarray) -> Self:
        covariance = factor[:, None, None] ** 2 * self.covariance
        return replace(self, covariance=covariance, error=factor * self.error)

    def within(self, top: float, bottom: float, *, positive: bool = False) -> Self:
        """Only the elements between two pressures in Pa, and if so asked only `positive` ones.

        What they have seen of the rest through the kernel is taken out, as it was retrieved.
        """
        known, middle = np.isfinite(self.value), (self.top + self.bottom) / 2
        gone = (middle < top) | (middle > bottom) | (positive & known & (self.value <= 0))
        if not gone.any():
            return self
        log, left = self.log[:, None], known & ~gone
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.where(log, np.log(self.value / self.prior), self.value - self.prior)
        seen = (self.kernel @ np.where(gone & known, found, 0)[..., None])[..., 0]
        value = np.where(log, self.value * np.exp(-seen * log), self.value - seen)
        return replace(
            self,
            value=np.where(left, value, np.nan),
            kernel=self.kernel * (left[:, :, None] & ~gone[:, None]),
            covariance=self.covariance * (left[:, :, None] & left[:, None]),
            optimal=self.optimal & ~gone.any(axis=1),
        )

    def columns(self) -> Columns:
        """The total columns that the product gives beside its profiles."""
        known = np.isfinite(self.total_ozone)
        return Columns.of(**{name: getattr(self, name)[known] for name in SCALARS})


def in_ppm(
    unit: str, top: np.ndarray, bottom: np.ndarray, kelvin: ArrayLike | None, *, layers: bool
) -> tuple[str, np.ndarray]:
    """What `unit` measures, and its size in ppm for each element."""
    kind, size = units.factor(unit, "column", "mixing ratio", "number density", "temperature")
    if kind == "column":
        if not layers:
            raise InputError(f"partial columns in {unit} need the pressure bounds of their layers")
        return kind, size / (units.DU_PER_PPM_PA * (bottom - top))
    if kind in ("mixing ratio", "temperature"):
        return kind, size + 0 * top
    kelvin = np.asarray(NOMINAL_TEMPERATURE if kelvin is None else kelvin, np.float64)
    # A layer's mean density is that at the logarithmic mean of its pressures.
    mean = (bottom - top) / np.log(bottom / np.maximum(top, 1e-3 * bottom)) if layers else top
    return kind, size * 1e6 * units.BOLTZMANN * np.where(kelvin > 0, kelvin, np.nan) / mean


def _pairing(kernel: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows come from optimal estimation, and which would if their kernel were transposed."""
    optimal = covariances.asymmetry(kernel, covariance) < covariances.TOLERANCE
    transposed = ~optimal
    transposed[~optimal] = (
        covariances.asymmetry(kernel[~optimal].mT, covariance[~optimal])
        < covariances.TOLERANCE / 10
    )
    if (~optimal & ~transposed).any():
        _log.warning(
            "Some profiles' kernels and covariances do not fit optimal estimation. "
            "Their covariance is taken as that of the noise."
        )
    return optimal, transposed
