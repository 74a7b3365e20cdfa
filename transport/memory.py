"""How much memory this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def machine_memory() -> float:
    """In bytes."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return math.inf


def allowed_memory() -> float:
    """In bytes: the least of the machine's, a job's or container's, and `ulimit -v`."""
    limits = [machine_memory(), *_limits_of_groups()]
    with suppress(ImportError):  # on Windows
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _limits_of_groups() -> list[int]:
    """Schedulers and containers set theirs on the process's control group, or on one above it."""
    limits = []
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers in ("", "memory"):  # as versions 2 and 1 call it
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for each in group, *group.parents:
                with suppress(OSError, ValueError):  # "max" where there is none
                    limits.append(int((_GROUPS / controllers / each / file).read_text()))
    return limits
