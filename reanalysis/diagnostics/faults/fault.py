"""What a check finds, and how the findings of consecutive days are joined and ranked."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from operator import attrgetter

from reanalysis.diagnostics.faults.regions import Box

_MOST_A_DAY = 20  # which bounds the memory, however bad the run


@dataclass(frozen=True)
class Fault:
    """Over several days, `value`, `reference` and `area` are those of the worst."""

    first: int  # days since 1970
    last: int  # included
    box: Box
    value: float  # DU
    reference: float  # DU: what the value is set against. Each check says what the two are.
    area: float  # km²
    size: float  # by which the faults of one check are ranked
    sign: int = 0  # of the departure
    instrument: str = ""


class Episodes:
    """A fault that goes on from one day to the next in the same place is one fault."""

    def __init__(self) -> None:
        self._over: list[Fault] = []
        self._going: list[Fault] = []

    def add(self, day: int, faults: Iterable[Fault]) -> None:
        """Those of one `day`. The days come in order."""
        self._over += [each for each in self._going if each.last < day - 1]
        self._going = [each for each in self._going if each.last >= day - 1]
        for fault in ranked(faults)[:_MOST_A_DAY]:
            for earlier in [each for each in self._going if _continues(fault, each)]:
                self._going.remove(earlier)
                fault = replace(
                    max(earlier, fault, key=attrgetter("size")),
                    first=min(earlier.first, fault.first),
                    last=day,
                    box=earlier.box | fault.box,
                )
            self._going.append(fault)

    def ranked(self) -> list[Fault]:
        return ranked(self._over + self._going)


def ranked(faults: Iterable[Fault]) -> list[Fault]:
    """The largest first."""
    return sorted(faults, key=attrgetter("size"), reverse=True)


def _continues(fault: Fault, earlier: Fault) -> bool:
    alike = (fault.sign, fault.instrument) == (earlier.sign, earlier.instrument)
    return alike and fault.box.touches(earlier.box)
