"""Being the only writer of a folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from transport.exceptions import InputError

log = logging.getLogger(__name__)


@contextmanager
def locked(folder: Path, patience: float = 0) -> Iterator[None]:
    """Wait `patience` seconds at most. The system drops a lock however its process dies."""
    lock = FileLock(folder / ".lock", timeout=patience, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing here") from None
    except OSError as error:
        # Opening the file names it; locking does not, and each system has its own number for that.
        if error.filename:
            raise
        if not patience:  # once for a run is enough
            log.warning("%s cannot be locked: see to it that only one run writes there.", folder)
    try:
        yield
    finally:
        lock.release()
