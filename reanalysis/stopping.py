"""Requests to stop early: signals and the wall clock. A run heeds them between two windows."""

import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from transport.exceptions import InputError

StopRequest = Callable[[], bool]  # whether it is time to stop
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, n)]


class Stopped(Exception):
    """A request was heeded outside the cycle."""


def deadline(walltime: str | None) -> float:
    """When to stop, on `time.monotonic`, so as to have checkpointed within H:MM:SS from now."""
    if walltime is None:
        return float("inf")
    found = re.fullmatch(r"(\d{1,5}):([0-5]\d):([0-5]\d)", walltime.strip())
    if not found:
        raise InputError(f"walltime: {walltime!r} should be H:MM:SS, such as 11:30:00")
    seconds = 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3])
    return time.monotonic() + seconds - min(0.1 * seconds, 30)


@contextmanager
def stop_requests(until: float) -> Iterator[StopRequest]:
    """Catch the signals, and watch the clock `until` a `deadline`."""
    received: list[int] = []
    wanted = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    before = {each: signal.signal(each, lambda n, _: received.append(n)) for each in wanted}
    try:
        yield lambda: bool(received) or time.monotonic() >= until
    finally:
        for each, handler in before.items():
            signal.signal(each, signal.SIG_DFL if handler is None else handler)
