"""Sharing work between threads. No result depends on how many there are."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")

CELLS_PER_THREAD = 30_000
# SLURM for a task and for a node, PBS Pro, Torque, Grid Engine and LSF.
_ALLOCATIONS = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"),
)
_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_pool: ThreadPoolExecutor | None = None
_count = 1


def available_cores() -> int:
    """The cores that the system, the scheduler and a container's quota let this process use."""
    bound = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if bound else os.cpu_count() or 1]
    limits += [int(n) for name in _ALLOCATIONS if (n := os.environ.get(name, "")).isdecimal()]
    with suppress(OSError, ValueError):  # "max" where there is none
        quota, period = map(int, _QUOTA.read_text().split())
        limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit)


@contextmanager
def using(count: int) -> Iterator[None]:
    """Work on `count` threads. BLAS gets one, since its sums depend on how many it has."""
    global _pool, _count
    before = _pool, _count
    with ThreadPoolExecutor(max(count - 1, 1)) as pool, threadpool_limits(1, "blas"):
        _pool, _count = pool if count > 1 else None, count
        try:
            yield
        finally:
            _pool, _count = before
            pool.shutdown(cancel_futures=True)


def worth_waking(cells: int) -> int:
    """How many threads to use for work on `cells` grid cells."""
    return max(min(_count, cells // CELLS_PER_THREAD), 1)


class Task(Generic[T]):
    """A call that a spare thread may make ahead of time. Otherwise `result` makes it."""

    def __init__(self, function: Callable[..., T], *args: Any, cells: float = math.inf) -> None:
        """Work on few grid `cells` would not repay waking a thread, and is not handed over."""
        self._call = partial(function, *args)
        self._future = _pool.submit(self._call) if _pool and cells >= CELLS_PER_THREAD else None
        self._done: list[T] = []

    def result(self) -> T:
        """What the call returns or raises."""
        if not self._done:
            future = self._future
            self._done.append(self._call() if not future or future.cancel() else future.result())
        return self._done[0]

    def settle(self) -> None:
        """See to it that the call is not under way, and is made by no spare thread from now on."""
        if self._future and not self._future.cancel():
            self._future.exception()


def share(work: Callable[..., Any], count: int, *args: Any, cells: int) -> None:
    """Call `work(first, stop, *args)` on parts of `range(count)`, which cover `cells` grid cells.

    The items must be independent. Each thread takes the next part when it is free, and the parts
    get smaller, so that all end together even if one was busy with a `Task`.
    """
    threads = min(worth_waking(cells), count)
    if threads <= 1:
        work(0, count, *args)
        return
    parts: deque[tuple[int, int]] = deque()
    stop, least = 0, count // (10 * threads)
    while stop < count:
        size = max(math.ceil((count - stop) / (1.4 * threads)), least)
        parts.append((stop, stop := min(stop + size, count)))

    def take_parts() -> None:
        while True:
            try:
                part = parts.popleft()
            except IndexError:
                return
            work(*part, *args)

    helpers = [Task(take_parts) for _ in range(threads - 1)]
    take_parts()
    for helper in helpers:
        helper.result()
