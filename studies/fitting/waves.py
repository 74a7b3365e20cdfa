"""Fit the column model's waves to the daily grids of 1984 and 2005, and print waves.toml.

    pip install ".[fit]"
    python -m studies.fitting.waves > transport/meteorology/waves.toml

Each day's grid corrects the model, which then forecasts the next. The fit minimises the mean square
of those forecasts' errors, over that of persistence. It takes about three minutes.
"""

import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize

from studies.validation import records
from transport import climatology
from transport.meteorology.inferred import STANDING
from transport.meteorology.waves import LATITUDES, RUNNING_MEAN, WAVENUMBERS, coefficients
from transport.times import DAY

YEARS, GRID, COUNT = (1984, 2005), records.SCORED_ON, WAVENUMBERS[-1] + 1
LENGTH, SPIN_UP = 79, 22  # days: stretches of the year are run side by side
SKIPPED = 9  # every such day corrects nothing, so that the model copes with gaps
ROUGHNESS = 2e-5  # the weight of differences between neighbours in the table
OVERSHOOT = 0.3  # that of an increment's growth, which would magnify a cold start or a bad day
COSINE = np.cos(np.radians(GRID.lat))
IS_WAVE = np.array(WAVENUMBERS) > 0


def spectra(year: int, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Departures from the climatology (day, m, lat), and which rows (day, lat) were observed."""
    grids = {records.date_of(path): path for path in records.unpack(records.DATA, year, folder)}
    days = np.datetime64(f"{year}-01-01") + np.arange(365)
    found, seen = np.zeros((365, GRID.nlat, COUNT), complex), np.zeros((365, GRID.nlat), bool)
    for n, day in enumerate(days):
        found[n] = found[n - 1]
        if day not in grids:
            continue
        normal = climatology.total_ozone((day.astype(int) + 0.5) * DAY, GRID.lat)[:, None]
        ozone = records.cell_means(grids[day])[0] - normal
        seen[n] = np.isfinite(ozone).mean(axis=1) > 0.8
        for j in (rows := np.flatnonzero(seen[n])):
            known = np.isfinite(ozone[j])
            whole = np.interp(GRID.lon, GRID.lon[known], ozone[j, known], period=360)
            found[n, j] = np.fft.rfft(whole, norm="forward")[:COUNT]
        if len(rows) > GRID.nlat / 2:  # the edge's waves fade into the polar night
            edge = np.arange(GRID.nlat).clip(rows[0], rows[-1])
            found[n] = found[n, edge] * (COSINE / COSINE[edge])[:, None] ** np.arange(COUNT)
    return found.transpose(0, 2, 1), seen


def stretches(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The spectra (day, m, lat, stretch), and the weight of each forecast of them."""
    observed, weights = [], []
    for year in YEARS:
        found, seen = spectra(year, folder)
        weight = (
            (seen[1:] & seen[:-1])[:, None] * COSINE * np.where(np.arange(COUNT), 2, 1)[:, None]
        )
        weight /= len(YEARS) * (weight * abs(np.diff(found, axis=0)) ** 2).sum()
        for first in range(0, 365 - LENGTH, LENGTH - SPIN_UP):
            counts = np.arange(LENGTH - 1) >= (SPIN_UP if first else 10)
            observed.append(found[first : first + LENGTH])
            weights.append(weight[first : first + LENGTH - 1] * counts[:, None, None])
    return np.stack(observed, -1).astype("c8"), np.stack(weights, -1).astype("f4")


def table_of(free: dict) -> dict:
    """A zonal mean stays in the first mode, and has no phase."""
    return {
        "frequency": free["frequency"] * IS_WAVE,
        "decay": jnp.exp(free["decay"]),
        "diffusivity": jnp.exp(free["diffusivity"]),
        "share": jnp.where(IS_WAVE, free["share"], 1),
        "share_imaginary": free["share_imaginary"] * IS_WAVE,
    }


def misfit(table: dict, observed: np.ndarray, weights: np.ndarray) -> jax.Array:
    rate, south, north, share = (
        each.swapaxes(1, 2)[..., None] for each in coefficients(table, GRID, COUNT)
    )
    same, below, above = (np.eye(GRID.nlat, k=k, dtype="f4") for k in (0, -1, 1))
    exchange, turn = (south * (below - same) + north * (above - same)) / 32, jnp.exp(rate / 64)
    one_day = jnp.linalg.matrix_power(turn * (same + exchange) * turn.swapaxes(2, 3), 32)
    standing = np.where(np.arange(COUNT), np.exp(-DAY / STANDING), 1)[:, None, None]

    def day(state: tuple, given: tuple) -> tuple:
        (modes, running), (grid, is_used) = state, given
        modes += is_used * share * (grid - running - modes.sum(axis=0))
        later = one_day @ modes
        running = running * standing + (modes + later).sum(axis=0) * (DAY / RUNNING_MEAN / 2)
        return (later, running), running + later.sum(axis=0)

    first = jnp.zeros((2, *observed.shape[1:]), "c8"), observed[:5].mean(axis=0)
    is_used = np.arange(1, LENGTH) % SKIPPED > 0
    error = jax.lax.scan(day, first, (observed[:-1], is_used))[1] - observed[1:]
    sizes = jnp.array([abs((share * jnp.exp(rate * t)).sum(axis=0) + 1e-9) for t in (0.5, 1, 2)])
    overshoot = (jnp.maximum(sizes - 1, 0) ** 2).mean(axis=(1, 2, 3)).sum()
    return (weights * (error.real**2 + error.imag**2)).sum() + OVERSHOOT * overshoot


def fit(observed: np.ndarray, weights: np.ndarray) -> dict:
    zero = np.zeros((len(LATITUDES), len(WAVENUMBERS)))
    eastward = np.outer(abs(np.sin(np.radians(LATITUDES) * 2)), np.minimum(WAVENUMBERS, 6) / 4)
    guess = {"frequency": np.array([zero, eastward]), "decay": np.array([zero - 2, zero - 1])}
    guess |= {"diffusivity": np.array([zero, zero]) - 3.3}
    guess |= {"share": zero + 0.5, "share_imaginary": zero}
    start, unravel = ravel_pytree(guess)

    @jax.jit
    @jax.value_and_grad
    def cost(x: jax.Array, *data: np.ndarray) -> jax.Array:
        moved = unravel(x - start).values()
        rough = sum((jnp.diff(each, axis=axis) ** 2).sum() for each in moved for axis in (-1, -2))
        penalty = ROUGHNESS * (rough + 0.2 * ((x - start) ** 2).sum())
        return 30 * (misfit(table_of(unravel(x)), *data) + penalty)  # for a first step of good size

    def evaluate(x: np.ndarray) -> list[np.ndarray]:
        return [np.array(each, float) for each in cost(x.astype("f4"), observed, weights)]

    found = minimize(evaluate, start, jac=True, method="L-BFGS-B", options={"maxfun": 80})
    print(f"The root of the cost: {np.sqrt(found.fun / 30):.3f}", file=sys.stderr)
    return table_of(unravel(found.x.astype("f4")))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = fit(*stretches(Path(folder)))
    print("# Made by studies/fitting/waves.py, from NASA's TOMS and OMI grids of 1984 and 2005.")
    print(f"# Rows are the latitudes {LATITUDES}, and")
    print(f"# columns the wavenumbers {WAVENUMBERS}. Rates are per day.")
    for name, values in table.items():
        text = np.array2string(
            np.array(values), separator=", ", floatmode="fixed", precision=3, suppress_small=True
        )
        print(f"\n{name} = [\n {text[1:-1]},\n]")


if __name__ == "__main__":
    main()
