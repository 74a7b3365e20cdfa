"""HARP's vertical grids, and priors brought to the quantity that was retrieved."""

import numpy as np

from obsops.profiles import in_ppm
from obsops.readers.formats._harp_scenes import Block, levels, rank
from obsops.readers.formats._harp_units import BASE, COLUMN, DENSITY, RATIO, measure
from obsops.scenes import between, top_and_bottom
from transport.exceptions import InputError


def amount(block: Block, name: str, kind: str, *inner: int) -> np.ndarray:
    """A variable of `kind` in its BASE unit."""
    return measure(block.gas, name, block.file.units(name), kind)[1] * block.get(name, *inner)


def grid_of(block: Block, size: int, kind: str) -> dict[str, np.ndarray]:
    """The `bounds` of the layers or the `pressure` of the levels, in Pa."""
    name = block.file.first("pressure_bounds", "pressure")
    pascal = measure(block.gas, name, block.file.units(name), "pressure")[1]
    if name == "pressure_bounds":
        return {"bounds": pascal * block.get(name, size, 2)}
    pressure = pascal * block.get(name, size)
    if kind != COLUMN:
        return {"pressure": pressure}
    block.notice("A HARP file has no pressure_bounds; layers end halfway in log pressure.")
    middle = np.where(pressure > 0, pressure, np.nan)
    edges = np.sqrt(middle[:, 1:] * middle[:, :-1])
    bounds = between(np.pad(edges, [(0, 0), (1, 1)], constant_values=np.nan))
    # The outermost layers reach as far beyond their middle as to the other side.
    mirrored = middle[..., None] ** 2 / bounds[..., ::-1]
    return {"bounds": np.where(np.isnan(bounds), mirrored, bounds)}


def padding(empty: np.ndarray) -> np.ndarray:
    """The `empty` elements at either end of a profile that has others."""
    if not empty.any():
        return empty
    ends = np.minimum.accumulate(empty, 1) | np.minimum.accumulate(empty[:, ::-1], 1)[:, ::-1]
    return ends & ~empty.all(axis=1, keepdims=True)


def prior_name(block: Block, of: str) -> str:
    names = (name + "_apriori" for name in (of, *block.kinds))
    return next((name for name in names if rank(block.file, name) == 1), "")


def prior_as(block: Block, name: str, kind: str, grid: dict[str, np.ndarray]) -> np.ndarray:
    """The prior in the BASE unit of `kind`, whichever quantity it is stored as."""
    own, factor = measure(block.gas, name, block.file.units(name), *block.kinds.values())
    size = levels(block.file, name)
    prior = factor * block.get(name, size)
    if own == kind:
        return prior
    kelvin = temperature(block, size, grid) if DENSITY in (own, kind) else 1.0
    if kelvin is None:
        raise InputError(f"{name} is a {own}, and becomes a {kind} only with a temperature")
    if own == COLUMN and "bounds" not in grid:
        grid = grid_of(block, size, COLUMN)
    return prior * _ppm(own, grid, kelvin) / _ppm(kind, grid, kelvin)


def temperature(block: Block, size: int, grid: dict[str, np.ndarray]) -> np.ndarray | None:
    """The file's own, or the one by which its number densities and mixing ratios agree."""
    if rank(block.file, "temperature") == 1:
        if (unit := block.file.units("temperature")).lower() not in ("k", "kelvin"):
            raise InputError(f"temperature: {unit!r} is not K")
        return block.get("temperature", size)
    both = {
        next(name for name in block.kinds if block.kinds[name] == k): k for k in (RATIO, DENSITY)
    }
    if any(rank(block.file, name) != 1 for name in both):
        return None
    ratio, density = (amount(block, name, kind, size) for name, kind in both.items())
    return ratio / np.where(density != 0, density, np.nan) / _ppm(DENSITY, grid, 1.0)


def _ppm(kind: str, grid: dict[str, np.ndarray], kelvin: np.ndarray | float) -> np.ndarray:
    """The size of a BASE unit in ppm, for each element."""
    if "bounds" in grid:
        top, bottom = top_and_bottom(grid["bounds"], grid["bounds"].shape[:-1])
    else:
        top = bottom = np.where(grid["pressure"] > 0, grid["pressure"], np.nan)
    return in_ppm(BASE[kind], top, bottom, kelvin, layers="bounds" in grid)[1]
