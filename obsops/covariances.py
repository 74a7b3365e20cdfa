"""Checks on stacks (n, m, m) of retrieval covariances and kernels."""

import numpy as np

TOLERANCE = 0.02  # of `asymmetry`: room for matrices stored as scaled integers
_LEAST_EIGENVALUE = 1e-10  # of a correlation matrix


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """A view (n, m) of the diagonals, which can be written to."""
    return np.einsum("nii->ni", matrices)


def positive_definite(covariance: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Which are finite, symmetric and positive definite among their `measured` (n, m) elements."""
    variance = np.where(measured, diagonal(covariance), 1)
    good = np.isfinite(covariance).all(axis=(1, 2)) & (variance > 0).all(axis=1)
    sigma = np.sqrt(variance[good])
    correlation = covariance[good] / (sigma[:, :, None] * sigma[:, None])
    symmetric = abs(correlation - correlation.mT).max(axis=(1, 2), initial=0) < 1e-3
    diagonal(correlation)[:] = 1 - _LEAST_EIGENVALUE
    try:
        np.linalg.cholesky(correlation)  # quick, but it does not say which one failed
        good[good] = symmetric
    except np.linalg.LinAlgError:
        good[good] = symmetric & (np.linalg.eigvalsh(correlation)[:, 0] > 0)
    return good


def asymmetry(kernel: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """How far A S is from symmetric, relative to its size: shape (n,), whatever the units.

    It is zero in optimal estimation, for the total covariance and for the prior's alike. So it
    tells whether a kernel is stored transposed, or in other units than its covariance.
    """
    variance = diagonal(covariance)
    sigma = np.sqrt(np.where(variance > 0, variance, 1))
    noise = kernel @ covariance / (sigma[:, :, None] * sigma[:, None])
    odd, size = (np.linalg.norm(matrix, axis=(1, 2)) for matrix in (noise - noise.mT, noise))
    return odd / np.maximum(size, 1e-300)
