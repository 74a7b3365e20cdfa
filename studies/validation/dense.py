"""The smoother beside the textbook's, on a linear problem small enough for dense matrices.

The truth is SIMULATED: x ← M x + noise, where M drifts east and fades, and the noise has the
filter's correlation. A swath of observations circles the globe once a day.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reanalysis.assimilation.covariance import correlation
from reanalysis.assimilation.covariance.surface import Surface
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.solvers.kalman import analyse_totals
from reanalysis.assimilation.solvers.smoother import Smoother
from reanalysis.assimilation.trail import COLUMN, Trail
from transport.backward import MEMORY, Upstream
from transport.fluxes import Fluxes
from transport.grid import Grid
from transport.times import DAY, STEP

GRID, STEPS = Grid(9, 24), 5 * DAY // STEP
NOISE, ERROR, FADING = 1.5, 3.0, np.exp(-STEP / MEMORY)  # DU in a step, and of an observation


@dataclass(frozen=True)
class Estimates:
    """Fields and their errors, each (step, cell) in DU."""

    filtered: np.ndarray
    smoothed: np.ndarray
    error: np.ndarray  # of the smoothed fields


class Problem:
    def __init__(self, length: float, drift: float) -> None:
        """`length` is the correlation's, in km, and `drift` is in cells a step."""
        self._drift, self._surface = drift, Surface.sphere(GRID, length)
        points, random = self._surface.points().reshape(5, -1), np.random.default_rng(0)
        self._noise = NOISE**2 * correlation.between(points, points, 0.0)
        turn = np.exp(-2j * np.pi * np.fft.fftfreq(GRID.nlon) * drift)
        shift = np.fft.ifft(turn[:, None] * np.fft.fft(np.eye(GRID.nlon), axis=0), axis=0).real
        self._model = FADING * np.kron(np.eye(GRID.nlat), shift)
        root, state, truth = np.linalg.cholesky(self._noise), np.zeros(len(self._noise)), []
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []
        for step in range(STEPS):
            truth.append(state := self._model @ state + root @ random.normal(size=len(state)))
            cells = np.arange(-step // 2 % GRID.nlon, len(state), GRID.nlon)[
                : len(state) * (step % 2)
            ]
            self._seen.append((cells, random.normal(state[cells], ERROR)))
        self.truth = np.array(truth)

    def textbook(self) -> Estimates:
        """Kalman's filter, and the smoother of Rauch, Tung and Striebel (1965)."""
        m, x, p, kept = self._model, 0 * self.truth[0], 0 * self._noise, []
        for cells, values in self._seen:
            xf, pf = m @ x, m @ p @ m.T + self._noise
            gain = pf[:, cells] @ np.linalg.inv(pf[cells][:, cells] + ERROR**2 * np.eye(len(cells)))
            x, p = xf + gain @ (values - xf[cells]), pf - gain @ pf[cells]
            kept.append((xf, pf, x, p))
        fields, variances = [x], [np.diag(p)]
        for (xf, pf, _, _), (_, _, xa, pa) in zip(kept[:0:-1], kept[-2::-1], strict=True):
            gain = np.linalg.solve(pf, m @ pa).T
            x, p = xa + gain @ (x - xf), pa + gain @ (p - pf) @ gain.T
            fields, variances = [x, *fields], [np.diag(p), *variances]
        return Estimates(np.array([each[2] for each in kept]), np.array(fields), np.sqrt(variances))

    def ours(self) -> Estimates:
        x, variance, trails, analyses = np.zeros(GRID.shape), np.zeros(GRID.shape), [], []
        psi = np.outer(np.append(0, -np.cumsum(self._drift * GRID.area)), np.ones(GRID.nlon))
        flow = Fluxes.from_stream_function(psi, np.float32)
        for cells, values in self._seen:
            x = (self._model @ x.ravel()).reshape(GRID.shape)
            moved = variance + self._drift * (np.roll(variance, 1, axis=1) - variance)
            variance = FADING**2 * moved + NOISE**2
            trail = Trail(flow, {COLUMN: 1 - moved / variance})
            if len(cells):
                covariance = Covariance(np.sqrt(variance), self._surface, 0.0)
                seen = np.divmod(cells, GRID.nlon), values - x.flat[cells], ERROR + 0 * values
                increment, sigma = analyse_totals(covariance, *seen)
                trail = replace(
                    trail, kept={COLUMN: sigma**2 / variance}, increments={COLUMN: increment}
                )
                x, variance = x + increment, sigma**2
            trails.append(trail)
            analyses.append((x, variance))
        smoother = Smoother({COLUMN: partial(Upstream, GRID)}, lambda time: trails[time // STEP])
        later = [parts[COLUMN] for _, parts in smoother.backward(STEP, STEPS * STEP)][::-1]
        x, variance = np.reshape(analyses, (STEPS, 2, -1)).swapaxes(0, 1)
        change, explained = np.reshape(
            [(h.change, h.explained) for h in later], (STEPS, 2, -1)
        ).swapaxes(0, 1)
        return Estimates(x, x + change, np.sqrt(variance * (1 - explained)))


def compare(length: float, drift: float) -> dict[str, float]:
    """RMS values in DU, and our stated error over the textbook's."""
    problem = Problem(length, drift)
    exact, ours = problem.textbook(), problem.ours()
    differences = {
        "the textbook's filter from the truth": exact.filtered - problem.truth,
        "the textbook's smoother from the truth": exact.smoothed - problem.truth,
        "our smoother from the truth": ours.smoothed - problem.truth,
        "our filter from the textbook's": ours.filtered - exact.filtered,
        "our smoother from the textbook's": ours.smoothed - exact.smoothed,
    }
    ratio = ours.error / exact.error
    found = {name: float(np.sqrt(np.mean(each**2))) for name, each in differences.items()}
    ratios = {"least": ratio.min(), "mean": ratio.mean(), "most": ratio.max()}
    return found | {f"{name} error ratio": float(value) for name, value in ratios.items()}
