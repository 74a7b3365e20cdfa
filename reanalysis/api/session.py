"""Stepping the engine from Python."""

from __future__ import annotations

import builtins
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from transport.exceptions import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from reanalysis.runner.session import LiveRun, Snapshot

_ONE_AT_A_TIME = threading.RLock()  # the number of threads is set for the whole process


class Session:
    """A reanalysis in memory, which the caller steps. docs/how-to/python.md has examples.

    It writes nothing, and changes nothing that it is given. After an InputError it is as it was.
    """

    def __init__(
        self,
        settings: str | PathLike[str] | Mapping[str, Any],
        *,
        set: Mapping[str, Any] | None = None,
        profiles: bool = False,
        threads: int = 1,
    ) -> None:
        """`settings` are a run file's tables, or its path. `set` overrides dotted keys.

        With `profiles`, a 3D session also takes profiles and weighted sums from memory.
        """
        from reanalysis.runfile.reading import load
        from reanalysis.runner.session import LiveRun

        if not isinstance(threads, int) or threads < 1:
            raise InputError(f"threads: {threads!r} should be 1 or more")
        self._threads = threads
        self._said = builtins.set[str]()  # `set` is an argument here
        with self._computing():
            self._run: LiveRun | None = LiveRun(load(settings, set or {}), profiles)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free its memory. What it has returned stays valid."""
        self._run = None

    @property
    def time(self) -> pd.Timestamp:
        """In UTC, without a zone."""
        import pandas as pd

        return pd.Timestamp(self._open.engine.time, unit="s")

    def advance(
        self,
        duration: str | timedelta,
        *,
        weather: xr.Dataset | None = None,
        feedback: bool = False,
    ) -> pd.DataFrame | None:
        """Go forward by a `duration` such as "36h", taking in the instruments on the way.

        `weather` has winds and temperature for that time, laid out as in meteorology files.
        With `feedback`, the rows of the observations are returned.
        """
        with self._computing():
            return self._open.advance(duration, weather, feedback)

    def assimilate(
        self, observations: pd.DataFrame | xr.Dataset, name: str = "observations", **keys: Any
    ) -> pd.DataFrame:
        """Analyse `observations` as valid now, and return their feedback.

        `keys` are those of a run file's [[observations]], such as `error`.
        """
        with self._computing():
            return self._open.assimilate(observations, name, keys)

    def add(self, observations: pd.DataFrame | xr.Dataset, name: str, **keys: Any) -> None:
        """Add an instrument whose `observations` `advance` takes in, each at its own time."""
        with self._computing():
            self._open.add(observations, name, keys)

    def fields(self) -> xr.Dataset:
        """The state on the model's grid, named as in analysis.zarr."""
        with self._computing():
            return self._open.fields()

    def snapshot(self) -> Snapshot:
        """A copy of the whole state."""
        return self._open.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        """Go back or forward to a `snapshot`, of this session or one with the same settings."""
        self._open.restore(snapshot)

    @property
    def _open(self) -> LiveRun:
        if self._run is None:
            raise InputError("the session is closed")
        return self._run

    @contextmanager
    def _computing(self) -> Iterator[None]:
        from reanalysis import display
        from transport import threads

        with _ONE_AT_A_TIME, display.notices(False, self._said), threads.using(self._threads):
            yield
