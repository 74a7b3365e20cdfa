"""Compiling the chemistry and the analysis in a second process, while a run compiles the rest.

numba compiles one kernel at a time, so a thread would not help. The run finds the results in
numba's cache, and compiles for itself whatever is not there yet.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from subprocess import DEVNULL, PIPE

import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from obsops.screening import check_against_forecast
from obsops.superobs import Superobs
from reanalysis.assimilation.covariance import tiles
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.solvers.kalman import analyse_totals
from reanalysis.runfile.settings import ModelGrid
from transport.atmosphere import Atmosphere
from transport.chemistry.linear import Linear
from transport.levels import Levels
from transport.moments import Tracer


def rehearse(keys: ModelGrid) -> None:
    """Make calls on made-up data, with the types that the run will have.

    Kernels that a run's start needs with several types are left out: numba's cache could mix up
    two versions that are saved at the same moment.
    """
    grid, ones, index = keys.horizontal, np.ones(2), np.zeros(2, int)
    air = Atmosphere({"ozone": Tracer(grid, 2, keys.precision)})
    air.temperature = np.ones((2, *grid.shape))
    if keys.levels > 1:
        chemistry = Linear(np.zeros((12, 6, 2, grid.nlat)), grid, Levels.subset(2))
        chemistry.start(air)
        chemistry.react(air, 0)
    surface = Surface.sphere(grid, 500)
    covariance = Covariance(np.ones(grid.shape), surface, 0.0, precision=keys.precision)
    analyse_totals(covariance, (index, index), ones, ones)
    Superobs(grid, grid.locate(ones, ones), index, ones, ones)
    check_against_forecast(np.eye(2, 3), 9 * ones, ones, ones, 3.0)


class _Starter(event.Listener):
    """It starts the second process when numba first has to compile."""

    def __init__(self, keys: ModelGrid) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, keys.model_dump_json()]
        self.process: subprocess.Popen | None = None

    def on_start(self, _: event.Event) -> None:
        command, self._command = self._command, []
        if command and tiles.explained.stats.cache_path:  # type: ignore[attr-defined]
            with suppress(OSError):  # the run is only slower without it
                self.process = subprocess.Popen(
                    command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True
                )

    def on_end(self, _: event.Event) -> None:
        """Nothing is left to do."""


@contextmanager
def beside(keys: ModelGrid) -> Iterator[None]:
    """Rehearse while the body runs, if it has anything to compile."""
    with event.install_listener("numba:compile", starter := _Starter(keys)):
        try:
            yield
        finally:
            if starter.process:
                starter.process.communicate()  # which closes its input


def _end_with_the_run() -> None:
    """Between two kernels, since one that was saved by half could be mistaken for an older one."""
    os.read(0, 1)
    with global_compiler_lock:
        os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    rehearse(ModelGrid.model_validate_json(sys.argv[1]))
