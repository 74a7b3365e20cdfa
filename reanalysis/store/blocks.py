"""The blocks of time in which a run is smoothed.

They are counted from 1970, so that they depend neither on where a run was stopped nor on its
streams. Times are midnights, in s since 1970, unless they are the filter's.
"""

from dataclasses import dataclass
from typing import Self

from reanalysis.runfile.settings import Settings
from reanalysis.store.part import Part
from transport.times import DAY


@dataclass(frozen=True)
class Blocks:
    start: int  # of the run
    end: int
    ahead: int  # s: a block is smoothed once the filter is this far beyond it

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(*settings.period.span, settings.smoother.look_ahead)

    @property
    def length(self) -> int:
        return 2 * self.ahead

    @property
    def reach(self) -> int:
        """No field depends on observations further ahead."""
        return self.length + self.ahead

    def first_from(self, time: int) -> int:
        """When the first block begins that does not begin before `time`."""
        return time if time == self.start else time + -time % self.length

    def settled(self, time: int) -> int:
        """Up to when the smoothed fields are final, once the filter has reached `time`."""
        return max((time - self.ahead) // self.length * self.length, self.start)

    def done(self, time: int) -> int:
        """Up to when they are written. At the end that includes those that lack their future."""
        return self.end if time >= self.end else self.settled(time)

    def needed(self, part: Part, since: int, until: int) -> list[int]:
        """The days of its trail that a part at `until` needs, to go on from `since` or later.

        A later stream also keeps its first days, with which the blocks at its seam are smoothed.
        """
        head = part.start if part.is_first else self.first_from(part.start) + self.ahead
        days = range(part.start, min(head, until), DAY)
        return sorted({*days, *range(max(self.settled(since), part.start), until, DAY)})
