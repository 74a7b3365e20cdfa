"""The part of a run that one process computes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from reanalysis.runfile.settings import Settings


@dataclass(frozen=True)
class Part:
    """A whole run, its first stream, or a later stream. Times are midnights, in s since 1970."""

    run: Path  # the run directory
    folder: Path  # of its checkpoints and feedback: the run directory, but for a later stream
    begin: int  # of its spin-up
    start: int  # from which its results are kept
    stop: int

    @classmethod
    def whole(cls, run: Path, settings: Settings) -> Self:
        start, end = settings.period.span
        return cls(run, run, start, start, end)

    @property
    def is_first(self) -> bool:
        return self.folder == self.run
