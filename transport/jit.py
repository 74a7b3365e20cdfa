"""Compiling kernels, and sharing their work between threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numba
from threadpoolctl import threadpool_limits

Kernel = Callable[..., Any]

CELLS_PER_THREAD = 30_000
# Nothing that changes rounding: which version of a loop runs can depend on where its arrays lie
# in memory, so the vector and the scalar version must give the same bits.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"nsz"}}
_pool: ThreadPoolExecutor | None = None
_threads = 1


def kernel(function: Kernel) -> Kernel:
    """Compile `function` once per machine, or at each start where no cache can be written.

    numba's cache notices changes to a kernel's own file only, so kernels that call each other
    stay in one file.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


def inline(function: Kernel) -> Kernel:
    """A part of a kernel, compiled into each caller."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def available_cores() -> int:
    """The cores that the scheduler lets this process use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `share` use `count` threads. BLAS gets one, since its sums depend on how many it has."""
    global _pool, _threads
    before = _pool, _threads
    with ThreadPoolExecutor(max(count - 1, 1)) as pool, threadpool_limits(1, "blas"):
        _pool, _threads = pool, count
        try:
            yield
        finally:
            _pool, _threads = before


def share(work: Kernel, count: int, *args: Any, cells: int) -> list[Any]:
    """Call `work(first, stop, *args)` on consecutive parts of `range(count)`, one to a thread.

    The items must be independent, so that the result is the same however they are divided.
    Together they cover `cells` grid cells; waking a thread for only a few would cost time.
    """
    parts = min(_threads, count, cells // CELLS_PER_THREAD)
    if _pool is None or parts <= 1:
        return [work(0, count, *args)]
    mine, *others = pairwise(count * part // parts for part in range(parts + 1))
    futures = [_pool.submit(work, *part, *args) for part in others]
    return [work(*mine, *args), *(future.result() for future in futures)]
