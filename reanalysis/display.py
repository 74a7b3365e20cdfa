"""Progress: a bar on a terminal and plain lines elsewhere, with the lines also in the run's log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path

from tqdm import tqdm

from transport.times import DAY, iso

LOG = "log.txt"
_LINE_EVERY = 30.0  # s
_BAR = "{desc} {percentage:3.0f}%|{bar}|{postfix}"

log = logging.getLogger(__name__)
_PACKAGES = [logging.getLogger(name) for name in ("reanalysis", "obsops", "transport")]


@contextmanager
def _handling(handler: logging.Handler, said: set[str] | None = None) -> Iterator[None]:
    levels = [package.level for package in _PACKAGES]
    seen = set() if said is None else said

    def is_new(record: logging.LogRecord) -> bool:
        """A reader has the same to say about each file of a product."""
        repeated = record.getMessage() in seen
        if record.levelno >= logging.WARNING:
            seen.add(record.getMessage())
        return not repeated

    handler.addFilter(is_new)
    for package in _PACKAGES:
        package.setLevel(logging.DEBUG)
        package.addHandler(handler)
    try:
        yield
    finally:
        for package, level in zip(_PACKAGES, levels, strict=True):
            package.removeHandler(handler)
            package.setLevel(level)
        handler.close()


@contextmanager
def notices(progress: bool, said: set[str] | None = None) -> Iterator[list[logging.LogRecord]]:
    """Show warnings on standard error, and progress if that is wanted. Yields the warnings.

    Those that were `said` before are not shown again, and the new ones are added.
    """
    handler, kept = logging.StreamHandler(sys.stderr), BufferingHandler(1000)
    handler.setLevel(logging.INFO if progress else logging.WARNING)
    kept.setLevel(logging.WARNING)
    with _handling(handler, said), _handling(kept):
        yield kept.buffer


class _LogFile(logging.FileHandler):
    """On a full disk it loses lines, and leaves the message to the stores."""

    def handleError(self, record: logging.LogRecord) -> None:
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def log_file(path: Path, earlier: list[logging.LogRecord]) -> Iterator[None]:
    handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    for record in earlier:
        handler.handle(record)
    with _handling(handler):
        yield


@contextmanager
def meter(start: int, reached: int, end: int, progress: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with the simulated time after each window."""
    on_terminal = progress and sys.stderr.isatty()
    began, is_first = time.monotonic(), True
    next_line = began + _LINE_EVERY / 3

    def show(now: int) -> None:
        nonlocal began, reached, next_line, is_first
        clock = time.monotonic()
        if is_first and now < end:  # that step compiles the kernels, which says nothing of the pace
            began, reached, next_line, is_first = clock, now, clock + _LINE_EVERY / 3, False
            return
        line_is_due = clock >= next_line or now == end
        if not (on_terminal or line_is_due):
            return
        pace = (now - reached) / max(clock - began, 1e-6)
        day = iso(now - 1)[:10]
        outlook = f"{pace / DAY:.3g} days/s, {tqdm.format_interval((end - now) / pace)} left"
        if on_terminal:
            bar.desc, bar.postfix = day, outlook
            bar.update(now - start - bar.n)
        if line_is_due:
            next_line = clock + _LINE_EVERY
            line = f"{day} {(now - start) / (end - start):4.0%}, {outlook}"
            log.log(logging.DEBUG if on_terminal else logging.INFO, line)

    with tqdm(
        total=end - start, initial=reached - start, bar_format=_BAR, disable=not on_terminal
    ) as bar:
        yield show
