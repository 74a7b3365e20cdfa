"""Compiling the analysis's kernels in a second process, while a first run compiles the model's.

numba compiles one kernel at a time, so a thread would not help. The run finds the results in
numba's cache, and compiles for itself whatever is not there yet.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from obsops.screening import check_against_forecast
from obsops.superobs import Superobs
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.solvers.kalman import analyse_totals
from transport.grid import Grid


def rehearse(precision: str) -> None:
    """Analyse two made-up columns. The last stage comes first, as the run needs it last."""
    grid, ones, index = Grid(6, 8), np.ones(2), np.arange(2)
    covariance = Covariance(
        np.ones(grid.shape), Surface.sphere(grid, 500), 0.0, precision=precision
    )
    analyse_totals(covariance, (index, index), ones, ones)
    Superobs(grid, grid.locate(ones, ones), index, ones, ones).means([ones, ones])
    check_against_forecast(np.eye(2, 3), 9 * ones, ones, ones, 3.0)


class _Starter(event.Listener):
    """It starts the second process when numba first has to compile."""

    def __init__(self, precision: str) -> None:
        self._command = [sys.executable, "-m", __name__, precision]
        self.process: subprocess.Popen | None = None

    def on_start(self, _: event.Event) -> None:
        command, self._command = self._command, []
        if command:
            with suppress(OSError):  # the run is only slower without it
                quiet = subprocess.DEVNULL
                self.process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)

    def on_end(self, _: event.Event) -> None:
        """Nothing is left to do."""


@contextmanager
def beside(precision: str) -> Iterator[None]:
    """Rehearse while the body runs, if it has anything to compile."""
    with event.install_listener("numba:compile", starter := _Starter(precision)):
        try:
            yield
        finally:
            if starter.process:
                starter.process.kill()
                starter.process.wait()


if __name__ == "__main__":
    rehearse(sys.argv[1])
