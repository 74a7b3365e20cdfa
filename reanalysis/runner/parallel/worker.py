"""One stream, in a process of its own.

So it has its own threads, log and signals, whatever else the Dask worker that starts it may do.
"""

import io
import os
import pickle
import secrets
import select
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from reanalysis.stopping import StopRequest, stop_requests
from transport.exceptions import InputError
from transport.times import DAY, date_of

if TYPE_CHECKING:
    from reanalysis.runfile.changes import Checksums
    from reanalysis.runfile.settings import Settings
    from reanalysis.store.part import Part

PULSE = ".pulse"  # in the streams' folder: the coordinator's token, and a number that rises
ATTEMPT = ".attempt"  # in a stream's folder: names the one process that may work on it
HAND_OVER = 1.5  # s after which a process that is no longer named there has gone
PATIENCE = 120.0  # s without a pulse, or of waiting for an earlier process to let go of a stream
_LOOK_EVERY = 0.5  # s


@dataclass(frozen=True)
class StreamJob:
    settings: "Settings"
    part: "Part"
    threads: int
    token: str
    checksums: "Checksums"  # of its own days, as the coordinator found them


@dataclass(frozen=True)
class Outcome:
    done: bool = False
    notices: list[str] = field(default_factory=list)
    error: Exception | None = None  # for the coordinator to raise
    crash: str = ""  # the last words of a process that died


def launch(job: bytes) -> Outcome:
    """The Dask task. The process ends with this one, since it then loses its standard input."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    # Dask has the C library hand back all freed memory at once, which slows a run by half.
    environment = {k: v for k, v in os.environ.items() if k != "MALLOC_TRIM_THRESHOLD_"}
    lifeline, held = os.pipe()
    with os.fdopen(held, "wb", buffering=0) as feed:
        with os.fdopen(lifeline, "rb") as source:
            process = subprocess.Popen(
                command, stdin=source, stdout=pipe, stderr=pipe, env=environment
            )
        with suppress(BrokenPipeError):
            shutil.copyfileobj(io.BytesIO(job), feed, select.PIPE_BUF)
        answer, errors = process.communicate()
    if process.returncode == 0:
        return pickle.loads(answer)
    last = errors.decode(errors="replace").strip().rpartition("\n")[2]
    return Outcome(crash=f"exit status {process.returncode} {last}".strip())


def _main() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not spoil the answer
    with stop_requests(float("inf")) as signalled:
        job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_die_with_parent, args=[signalled], daemon=True).start()
        try:
            outcome = _run(job, signalled)
        except ChildProcessError as error:  # one of its pipeline died, so it is worth another try
            outcome = Outcome(crash=str(error))
        except (InputError, OSError, MemoryError, FloatingPointError) as error:
            outcome = Outcome(error=error)
        with suppress(BrokenPipeError), answer:
            pickle.dump(outcome, answer)
        os._exit(0)  # with the signals still caught


def _die_with_parent(signalled: StopRequest) -> None:
    """At once, since Dask now starts the stream elsewhere; unless both were told to stop."""
    os.read(0, 1)
    time.sleep(0.2)
    if not signalled():
        os._exit(1)


def _run(job: StreamJob, signalled: StopRequest) -> Outcome:
    from obsops.catalogue import Catalogue, checksums
    from reanalysis import display
    from reanalysis.assembly import surveying
    from reanalysis.runfile.changes import changed_days
    from reanalysis.runner import resuming
    from reanalysis.runner.parallel.plan import home
    from reanalysis.runner.segment import Segment
    from reanalysis.store import checkpoint
    from reanalysis.store.lock import locked
    from transport import threads

    part, settings = job.part, job.settings
    dismissed = _Pulse(home(part).with_name(PULSE), job.token).has_ended
    with ExitStack() as stack:
        if dismissed():
            return Outcome()
        stack.enter_context(_as_only_attempt(home(part) / ATTEMPT))
        stack.enter_context(locked(home(part), PATIENCE))
        stack.enter_context(threads.using(1))
        files = surveying.survey(
            settings,
            Catalogue(part.run / surveying.CATALOGUE),
            False,
            since=settings.period.span[1],
        )
        for table, entries, checked in zip(
            settings.observations, files, job.checksums, strict=True
        ):
            if days := changed_days(checked, checksums(entries), part.begin, part.stop):
                raise InputError(
                    f"observations.{table.name}.files: those for {date_of(days[0] * DAY)} have "
                    "changed or gone since the run started"
                )
        # From here on, since the coordinator has given the notices about the files.
        notices = stack.enter_context(display.notices(False))
        stack.enter_context(display.log_file(home(part) / display.LOG, []))
        if saved := checkpoint.latest(part.folder):
            resuming.continued(part.folder, saved, settings)
        segment = Segment(settings, part, files, saved, lambda: False, False)
        if signalled() or dismissed():
            return Outcome()
        with segment.opened() as (engine, directory):
            segment.go(engine, directory, lambda: signalled() or dismissed(), False, job.threads)
        return Outcome(engine.time >= part.stop, [record.getMessage() for record in notices])


@contextmanager
def _as_only_attempt(path: Path) -> Iterator[None]:
    """Push out the process of a worker that is lost but alive. This needs no locks."""
    name, had_one, ended = secrets.token_hex(8), path.exists(), threading.Event()

    def watch() -> None:
        while not ended.wait(_LOOK_EVERY):
            with suppress(OSError):
                if not (path.exists() and path.read_text("ascii") == name) and not ended.is_set():
                    os._exit(1)

    path.write_text(name, "ascii")
    threading.Thread(target=watch, daemon=True).start()
    time.sleep(HAND_OVER * had_one)
    try:
        yield
    finally:
        ended.set()
        path.unlink(missing_ok=True)


class _Pulse:
    """Whether the coordinator still wants the stream. Only the file system has to reach both."""

    def __init__(self, path: Path, token: str) -> None:
        self._path, self._token, self._last = path, token, ""
        self._changed, self._due, self._ended = time.monotonic(), 0.0, False

    def has_ended(self) -> bool:
        if (now := time.monotonic()) >= self._due and not self._ended:
            self._due, beat = now + _LOOK_EVERY, self._last
            try:
                beat = self._path.read_text("ascii")
            except FileNotFoundError:
                beat = ""
            except OSError:  # NFS loses hold of a file that is being replaced
                pass
            if beat != self._last:
                self._last, self._changed = beat, now
            self._ended = not beat.startswith(self._token) or now - self._changed > PATIENCE
        return self._ended


if __name__ == "__main__":
    from reanalysis.runner.parallel import worker

    worker._main()
