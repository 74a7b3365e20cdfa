"""Work that runs ahead of a loop or behind it, in a forked process.

Reading and writing are mostly Python, so on threads they would take turns with the loop instead of
running beside it. Where no process can be forked, the caller does the same work itself.

Forking copies no threads. So none may have work under way, and the two sides must not both go on
reading one open file.
"""

import ctypes
import logging
import os
import pickle
import queue
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from logging.handlers import QueueHandler
from typing import Any, Concatenate, Generic, NamedTuple, NoReturn, ParamSpec, TypeVar

from transport.channel import Channel, Receiver, Sender

T = TypeVar("T")
P = ParamSpec("P")

_CAN_FORK = sys.platform == "linux"  # macOS can too, but its system libraries do not survive it
_AHEAD, _BEHIND = 64, 256  # chunks of a channel
_LONGEST_DELAY = 0.02  # s for which an item waits for others to fill its chunk
_SET_PARENT_DEATH_SIGNAL = 1  # of prctl(2)


class _End(NamedTuple):
    error: BaseException | None = None
    traceback: str = ""


@contextmanager
def ahead(items: Iterator[T], job: str) -> Iterator[Iterator[T] | None]:
    """Yields copies of the `items`, which a forked process makes early; or None if there is none.

    What it logs or raises arrives with the item that it was making. `job` names it in messages.
    """
    with ExitStack() as stack:
        parent, channel = os.getpid(), _channel(stack, _AHEAD)
        core = ctypes.CDLL(None).sched_getcpu() if channel else 0
        if not channel or (child := _fork()) is None:
            yield None
            return
        if child == 0:
            _serve(items, channel, parent, core)
        stack.callback(_end, child)
        yield _received(channel.receiver(), child, job)


class Backlog(Generic[T]):
    """Calls of a `target`'s methods. They are made at once, unless a process makes them `behind`.

    There, the calls after one that has raised are dropped, and the caller gets the error later.
    """

    def __init__(self, target: T) -> None:
        self._target = target
        self._calls: Sender | None = None
        self._mark = 0

    def add(
        self, method: Callable[Concatenate[T, P], None], *args: P.args, **keys: P.kwargs
    ) -> None:
        """The arguments may be changed as soon as this returns."""
        if self._calls:
            self._calls.send((method, args, keys))
        else:
            method(self._target, *args, **keys)

    def hurry(self) -> None:
        """Hand over the calls so far, and wait until those of the last `hurry` have been begun.

        So slow work cannot pile up, and leaving `behind` does not take long.
        """
        if self._calls:
            last, self._mark = self._mark, self._calls.flush()
            self._calls.wait_for(last)

    @contextmanager
    def behind(self, job: str) -> Iterator[None]:
        """Leaving waits for the calls. They change a copy of the `target`, so this one is spent."""
        with ExitStack() as stack:
            channel = _channel(stack, _BEHIND)
            if channel and (ending := stack.enter_context(ahead(self._served(channel), job))):
                self._calls = calls = channel.sender()

                @stack.callback
                def finish() -> None:
                    # If the process has gone, the `ending` says why.
                    with suppress(BrokenPipeError), channel:
                        calls.send(None)
                        calls.flush()
                    list(ending)

            yield

    def _served(self, channel: Channel) -> Iterator[None]:
        calls = channel.receiver()
        while call := calls.receive():
            method, args, keys = call
            method(self._target, *args, **keys)
        yield


def _channel(stack: ExitStack, chunks: int) -> Channel | None:
    with suppress(OSError):  # no memory
        return stack.enter_context(Channel(chunks)) if _CAN_FORK else None
    return None


def _fork() -> int | None:
    with warnings.catch_warnings(), suppress(OSError):  # no memory, or too many processes
        warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
        return os.fork()
    return None


def _end(child: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(items: Iterator[Any], channel: Channel, parent: int, its_core: int) -> NoReturn:
    """The whole life of the forked process, which never returns into its parent's code."""
    try:
        _depend_on(parent)
        _keep_off(its_core)
        records, outbox, due = _held_back_records(), channel.sender(), 0.0

        def send(item: object) -> None:
            outbox.send(([records.get() for _ in range(records.qsize())], item))

        try:
            for item in items:
                send(item)
                if time.monotonic() > due:
                    outbox.flush()
                    due = time.monotonic() + _LONGEST_DELAY
            send(_End())
        except BaseException as error:
            send(_End(_portable(error), traceback.format_exc()))
        outbox.flush()
    finally:
        os._exit(0)


def _depend_on(parent: int) -> None:
    """Leave requests to stop to the `parent`, which needs this process for its last checkpoint.

    If the parent is killed, this one dies too, since it would otherwise write without the lock.
    """
    for request in signal.SIGINT, signal.SIGTERM, signal.SIGUSR1:
        signal.signal(request, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(0)


def _keep_off(core: int) -> None:
    """Linux tends to run a process on the core that has woken it, even while another is idle."""
    if sys.platform == "linux":
        with suppress(OSError):  # it is the only one
            os.sched_setaffinity(0, os.sched_getaffinity(0) - {core})


def _held_back_records() -> queue.SimpleQueue[logging.LogRecord]:
    records = queue.SimpleQueue[logging.LogRecord]()
    for logger in logging.root.manager.loggerDict.values():
        if isinstance(logger, logging.Logger):
            logger.handlers, logger.propagate = [], True
    logging.root.handlers = [QueueHandler(records)]
    return records


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # as a plug-in's may
        return RuntimeError(repr(error))


def _fate(child: int) -> str:
    with suppress(ChildProcessError):  # if SIGCHLD is ignored
        ended = os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        if ended and ended.si_code != os.CLD_EXITED:
            if ended.si_status == signal.SIGKILL:
                return "was killed, perhaps for lack of memory"
            return f"crashed ({signal.strsignal(ended.si_status)})"
    return "ended early"


def _received(inbox: Receiver, child: int, job: str) -> Iterator[Any]:
    while True:
        try:
            logged, item = inbox.receive()
        except EOFError:
            raise ChildProcessError(
                f"the process for {job} {_fate(child)}; --threads 1 needs no such process"
            ) from None
        for record in logged:
            logging.getLogger(record.name).handle(record)
        if isinstance(item, _End):
            if item.error:
                raise item.error from ChildProcessError(f"in {job}:\n{item.traceback}")
            return
        yield item
