"""Keeping all streams going until they are done or the run has to stop, and then joining them."""

import itertools
import logging
import pickle
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from reanalysis.runfile.changes import Checksums, changed_days
from reanalysis.runfile.settings import Settings
from reanalysis.runner.parallel import clusters, joining, plan, worker
from reanalysis.runner.parallel.clusters import Resources
from reanalysis.runner.parallel.worker import Outcome, StreamJob
from reanalysis.stopping import Stopped, StopRequest
from reanalysis.store import checkpoint, durable
from reanalysis.store.lock import locked
from reanalysis.store.part import Part
from transport.exceptions import InputError
from transport.times import DAY, date_of

_BEAT, _POLL, _LINE_EVERY = 5.0, 0.2, 30.0  # s
_TRIES = 4  # of a stream that dies without getting any further
_GRACE = 20.0  # s in which streams that were told to stop may report back

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    parts: list[Part],
    found: Checksums,
    resources: Resources,
    stop_requested: StopRequest,
) -> None:
    folder = parts[0].run
    for part in parts:
        days = (part.start - part.begin) // DAY
        spin_up = "" if part.is_first else f", after {days} day(s) of spin-up"
        log.info("Stream %s to %s%s", date_of(part.start), date_of(part.stop - DAY), spin_up)
    left = [part for part in parts if not _is_done(part, settings, found)]
    if left and not _compute(settings, left, found, resources, stop_requested):
        return
    with suppress(Stopped):
        for part in parts[1:]:
            joining.join(part, settings, stop_requested)
        joining.keep_log(parts[0])
        plan.remove(folder)


def _is_done(part: Part, settings: Settings, found: Checksums) -> bool:
    """If its input or the run's end has changed since, a worker has to judge that."""
    saved = checkpoint.latest(part.folder) if _reached(part) == part.stop else None
    if not saved or saved.time != part.stop:
        return False
    if part.stop == settings.period.span[1] != saved.settings.period.span[1]:
        return False
    pairs = zip(saved.checksums, found, strict=False)
    return not any(changed_days(before, now, part.begin, part.stop) for before, now in pairs)


def _compute(
    settings: Settings,
    parts: list[Part],
    found: Checksums,
    resources: Resources,
    stop_requested: StopRequest,
) -> bool:
    """Whether all the streams got to their ends."""
    folder, token, jobs = parts[0].run, secrets.token_hex(8), []
    if resources.streams == 1:
        log.info("Without --streams, the run's streams take turns.")
    threads = resources.threads_each(len(parts) if resources.streams > 1 else 1)
    for part in parts:
        own = [
            {d: c for d, c in days.items() if part.begin <= d * DAY < part.stop} for days in found
        ]
        anywhere = replace(part, run=part.run.absolute(), folder=part.folder.absolute())
        jobs.append(StreamJob(settings, anywhere, threads, token, own))
    with _workers(resources, len(parts)) as (submit, places):
        streams = _Streams(jobs, submit, places)
        try:
            with _pulse(folder, token):
                streams.supervise(stop_requested)
        finally:
            streams.wait(_GRACE)
            dismiss(folder)
        streams.collect(lambda: True)
    return streams.are_done()


def dismiss(run: Path) -> None:
    """Stop any stream that still writes in `run`, such as those of a killed coordinator."""
    if (folder := run / plan.FOLDER).is_dir():
        (folder / worker.PULSE).unlink(missing_ok=True)
        for lock in folder.glob("*/.lock"):
            with locked(lock.parent, worker.PATIENCE):
                pass
        if attempts := list(folder.glob(f"*/{worker.ATTEMPT}")):  # for lack of locks, or killed
            for attempt in attempts:
                attempt.unlink(missing_ok=True)
            time.sleep(worker.HAND_OVER)


class _Streams:
    def __init__(
        self, jobs: list[StreamJob], submit: Callable[..., Any], places: Callable[[], int]
    ) -> None:
        self._jobs, self._submit, self._places = jobs, submit, places
        self._waiting, self._done = list(range(len(jobs))), 0
        self._running: dict[int, Any] = {}
        self._deaths: Counter[tuple[int, int]] = Counter()

    def are_done(self) -> bool:
        return self._done == len(self._jobs)

    def supervise(self, stop_requested: StopRequest) -> None:
        line_due = time.monotonic() + _LINE_EVERY / 3
        while not (self.are_done() or stop_requested()):
            places = self._places()
            # No more than there is room for, or Dask may queue them all on the first worker.
            while self._waiting and len(self._running) < places:
                number = self._waiting.pop(0)
                self._running[number] = self._submit(pickle.dumps(self._jobs[number]))
            time.sleep(_POLL)
            self.collect(stop_requested)
            if time.monotonic() >= line_due:
                line_due += _LINE_EVERY
                room = f"room for {places} at a time" if places else "waiting for a worker"
                log.info("%s; %s", self._progress(), room)

    def collect(self, stop_requested: StopRequest) -> None:
        for number in [n for n, future in self._running.items() if future.done()]:
            self._ended(number, _outcome(self._running.pop(number)), stop_requested)

    def wait(self, seconds: float) -> None:
        """For those still running to have checkpointed."""
        until = time.monotonic() + seconds
        with suppress(InputError):
            while time.monotonic() < until and self._places():
                if all(future.done() for future in self._running.values()):
                    break
                time.sleep(_POLL)

    def _ended(self, number: int, outcome: Outcome, stop_requested: StopRequest) -> None:
        part = self._jobs[number].part
        for notice in outcome.notices:
            log.warning("%s", notice)
        if outcome.error:
            raise outcome.error
        if outcome.done:
            self._done += 1
        elif not stop_requested():
            self._deaths[number, (reached := _reached(part))] += 1
            name, cause = date_of(part.start), outcome.crash or "told to stop"
            if self._deaths[number, reached] == _TRIES:
                raise InputError(
                    f"{plan.home(part)}: the stream ended {_TRIES} times without getting further "
                    f"({cause}). Check its memory, and that its worker sees this folder"
                )
            log.warning("The stream from %s ended early (%s), and is taken up again.", name, cause)
            self._waiting.insert(0, number)

    def _progress(self) -> str:
        parts = [job.part for job in self._jobs]
        share = sum(_reached(p) - p.begin for p in parts) / sum(p.stop - p.begin for p in parts)
        return f"{share:4.0%} checkpointed, {self._done} of {len(parts)} streams done"


def _reached(part: Part) -> int:
    return max(checkpoint.times(part.folder), default=part.begin)


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except (Exception, CancelledError) as error:  # Dask has several for a lost worker
        return Outcome(crash=f"{type(error).__name__}: {error}")


@contextmanager
def _workers(
    resources: Resources, streams: int
) -> Iterator[tuple[Callable[..., Any], Callable[[], int]]]:
    """A function that starts a job and gives its future, and one that says how many fit now."""
    if resources.streams == 1:
        with ThreadPoolExecutor(1) as pool:
            yield lambda job: pool.submit(worker.launch, job), lambda: 1
        return
    with clusters.connected(resources, streams) as client:

        def places() -> int:
            try:
                return sum(client.nthreads().values())
            except Exception as error:  # of many kinds, by how the connection ended
                raise InputError(f"scheduler: lost ({error}); the same command resumes") from None

        yield lambda job: client.submit(worker.launch, job, pure=False), places


@contextmanager
def _pulse(run: Path, token: str) -> Iterator[None]:
    """Streams go on only for as long as this does."""
    path, ended = run / plan.FOLDER / worker.PULSE, threading.Event()

    def beat() -> None:
        for count in itertools.count(1):
            if ended.wait(_BEAT):
                return
            with suppress(OSError):  # the streams report a full disk themselves
                durable.write(path, f"{token} {count}".encode())

    durable.write(path, token.encode())
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        path.unlink(missing_ok=True)
