"""Compiling kernels."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]

# Nothing that changes rounding: which version of a loop runs can depend on where its arrays lie
# in memory, so the vector and the scalar version must give the same bits.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"nsz"}, "no_cfunc_wrapper": True}


def kernel(function: Kernel) -> Kernel:
    """Compile `function` once per machine, or at each start where no cache can be written.

    numba's cache notices changes to a kernel's own file only, so a file whose kernels call
    another's names its checksum.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


def inline(function: Kernel) -> Kernel:
    """A part of a kernel, compiled into each caller."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
