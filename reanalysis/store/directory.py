"""A run directory while a run writes to it: both stores and the checkpoints, kept in step."""

import errno
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from reanalysis.cycle import Cycle, Feedback
from reanalysis.diagnostics.tally import Tally
from reanalysis.runfile.changes import Checksums
from reanalysis.runfile.reading import to_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store import checkpoint, durable, provenance
from reanalysis.store.analysis import AnalysisStore
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.feedback import FeedbackStore, ProfileFeedbackStore
from reanalysis.store.series import Series
from transport.errors import InputError
from transport.threads import Backlog

log = logging.getLogger(__name__)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer. The system drops the lock when a process dies, however it does."""
    lock = FileLock(path / ".lock", blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another run is writing here") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        log.warning("%s cannot be locked: see to it that only one run writes there.", path)
    try:
        yield
    finally:
        lock.release()


class RunDirectory:
    def __init__(self, path: Path, settings: Settings, cycle: Cycle, checksums: Checksums) -> None:
        self._path, self._settings, self._cycle, self._checksums = path, settings, cycle, checksums
        self._analysis = AnalysisStore(path, settings)
        self._feedback = FeedbackStore(path, settings)
        self._stores: list[Series] = [self._analysis, self._feedback]
        if settings.grid.levels > 1:
            self._profiles = ProfileFeedbackStore(self._feedback, settings)
            self._stores.append(self._profiles)
        self._tally, self._writes = Tally.empty(settings.instruments), Backlog()

    def start(self) -> None:
        for store in self._stores:
            if store.path.exists():
                raise InputError(
                    f"{store.path}: results without a checkpoint cannot be resumed, and will not "
                    "be overwritten; move them away or choose another --out"
                )
        # First, so that stores without a checkpoint are never the remains of a killed start.
        self._saving(0.0)()
        self._begin()

    def resume(self, saved: Checkpoint) -> None:
        for store in self._stores:
            if rows := saved.rows[self._name(store)]:
                provenance.open_store(store.path)
            store.check(rows)
        for name, array in self._memory().items():
            array[...] = saved.arrays.get(name, array)  # the first profiles bring the shape error
        self._cycle.time = saved.time
        self._saving(saved.seconds)()  # with the end date that now holds
        self._begin()

    def record_state(self) -> None:
        if self._analysis.is_due(self._cycle.time):
            self._writes.add(self._analysis.capture(self._cycle))

    def record_feedback(self, feedback: Feedback) -> None:
        for rows in feedback.columns:
            self._writes.add(self._feedback.append, rows)
            self._tally.add_columns(self._cycle.time, rows)
        for rows in feedback.profiles:
            self._writes.add(self._profiles.append, rows)
            self._tally.add_profiles(self._cycle.time, rows)

    def checkpoint(self, seconds: float) -> None:
        self._cycle.require_finite()
        for store in self._stores:
            self._writes.add(store.flush)
        self._writes.add(self._saving(seconds))

    def finish(self) -> None:
        """Wait until all that has been recorded so far is written."""
        self._writes.finish()

    def _begin(self) -> None:
        durable.write(self._path / "resolved.toml", to_toml(self._settings).encode())
        for store in self._stores:
            store.begin()
        durable.sync_folder(self._path)

    def _name(self, store: Series) -> str:
        return store.path.relative_to(self._path).as_posix()

    def _memory(self) -> dict[str, np.ndarray]:
        return self._cycle.memory() | self._tally.memory()

    def _saving(self, seconds: float) -> Callable[[], None]:
        """The call that writes a checkpoint of the present state."""
        time, arrays = self._cycle.time, {k: array.copy() for k, array in self._memory().items()}

        def save() -> None:
            rows = {self._name(store): store.rows for store in self._stores}
            saved = Checkpoint(time, self._settings, arrays, rows, self._checksums, seconds)
            checkpoint.save(self._path, saved)

        return save
