"""The sweeps of Prather (1986), as three passes over a row of cells.

`_limit` makes each cell's profile positive, `_cut` takes the slab that crosses each face out of
the cell upwind, and `_join` projects cell + inflow - outflow back onto the polynomials. Rows run
along longitude in all three directions: only the neighbouring row and the moments' roles differ.

A row is a pointer to (slot, lon) values, `width` apart. A row of slabs has the same slots, and
holds the signed flux in place of the air mass.
"""

# numba's cache does not notice changes to the files below. A test keeps their checksum here, so
# that this file changes with them.
# jit.py, simd.py: 27587f5b

from typing import Any

import numpy as np

from transport.advection.simd import (
    Pointer,
    Vector,
    if_less,
    lanes,
    load,
    offset,
    pointer,
    prefetch,
    store,
)
from transport.jit import inline, kernel
from transport.moments import AIR, MEAN, XX, XY, XZ, YY, YZ, ZZ, X, Y, Z

# The moments' roles in a sweep. The second line of each is absent in the column model.
#   slope and curvature along the sweep; a slope across it, with its cross term; a passenger;
#   another slope across it, with its cross term; two more passengers.
Roles = tuple[int, int, int, int, int, int, int, int, int]
# fmt: off
EASTWARD = (X, XX, Y, XY, YY,
            Z, XZ, ZZ, YZ)
NORTHWARD = (Y, YY, X, XY, XX,
             Z, YZ, ZZ, XZ)
DOWNWARD = (Z, ZZ, X, XZ, XX,
            Y, YZ, YY, XY)
# fmt: on

Real = Any  # float32 or float64, like the cells
MAX_PARTS = 1000
_MOST_TAKEN = 0.9  # of a cell's air by successive sweeps, so that rounding in the rest stays small


@inline
def _min(a: Vector, b: Vector) -> Vector:
    return if_less(a, b, a, b)


@inline
def _max(a: Vector, b: Vector) -> Vector:
    return if_less(b, a, a, b)


@inline
def _clip(row: Pointer, at: int, bound: Vector) -> Vector:
    value = _min(_max(load(row, at), 0.0 - bound), bound)
    store(row, at, value)
    return value


@inline
def _limit(row: Pointer, roles: Roles, width: int, deep: bool) -> None:
    """Prather's limits (section 4): no slab cut along this direction has a negative mean."""
    for i in range(0, width, lanes(row)):
        mean = load(row, MEAN * width + i)
        slope = _clip(row, roles[0] * width + i, 1.5 * mean)
        steepness = _max(slope, 0.0 - slope)
        curve = _max(load(row, roles[1] * width + i), steepness - mean)
        store(row, roles[1] * width + i, _min(curve, 2.0 * mean - steepness * (1 / 3)))
        _clip(row, roles[3] * width + i, mean)
        if deep:
            _clip(row, roles[6] * width + i, mean)


@inline
def _upwind(sides: tuple[Pointer, Pointer, Vector], at: int) -> Vector:
    before, after, flux = sides
    return if_less(flux, 0.0, load(after, at), load(before, at))


@inline
def _cut(
    before: Pointer, after: Pointer, slabs: Pointer, roles: Roles, width: int, deep: bool
) -> None:
    """The moments of the slabs that cross from `before` to `after` (Prather's splitting rule).

    A slab's odd moments carry the sign of its flux, which spares `_join` an absolute value.
    """
    for i in range(0, width, lanes(slabs)):
        flux = load(slabs, i)
        sides = before, after, flux
        part = flux / _upwind(sides, i)
        centre = if_less(flux, 0.0, -1.0, 1.0) - part

        at0, at1, at2 = MEAN * width + i, roles[0] * width + i, roles[1] * width + i
        slope, curve = _upwind(sides, at1), _upwind(sides, at2)
        mean_p2 = 1.5 * centre * centre + 0.5 * part * part - 0.5
        store(slabs, at0, _upwind(sides, at0) + (centre * slope + mean_p2 * curve))
        store(slabs, at1, part * (slope + 3.0 * centre * curve))
        store(slabs, at2, part * part * curve)

        for first in range(2, 8 if deep else 5, 3):
            at0, at1 = roles[first] * width + i, roles[first + 1] * width + i
            cross = _upwind(sides, at1)
            store(slabs, at0, _upwind(sides, at0) + centre * cross)
            store(slabs, at1, part * cross)
            at0 = roles[first + 2] * width + i
            store(slabs, at0, _upwind(sides, at0))
        if deep:
            store(slabs, roles[8] * width + i, _upwind(sides, roles[8] * width + i))


@inline
def _mix(
    rows: tuple[Pointer, Pointer, Pointer], at: int, a: Vector, b: Vector
) -> tuple[Vector, Vector, Vector]:
    """A moment that is a plain weighted mean, and what each of the two slabs adds to it."""
    left, row, right = rows
    old = load(row, at)
    from_left, from_right = a * (load(left, at) - old), b * (load(right, at) - old)
    new = old + (from_left + from_right)
    store(row, at, new)
    return new, from_left, from_right


@inline
def _join(
    rows: tuple[Pointer, Pointer, Pointer], soon: Pointer, roles: Roles, width: int, deep: bool
) -> None:
    """Add the slabs to the cells, or take them away (Prather's addition rule, with signs).

    A piece that fills the share w of the new cell around the position d adds w p0 to its mean,
    w (3 d p0 + |w| p1) to its slope, and w (5 (P2(d) + w²/2) p0 + 5 d |w| p1 + w² p2) to its
    curvature. Taking p0 relative to the old mean leaves the old cell's own p0 terms out.

    `rows` are the slabs before, the cells, and the slabs after. The row `soon` is fetched from
    memory while the arithmetic runs.
    """
    left, row, right = rows
    for i in range(0, width, lanes(row)):
        if deep:
            for slot in range(YZ + 1):
                prefetch(soon, i * (YZ + 1) + slot * lanes(row))
        air, inflow, outflow = load(row, i), load(left, i), load(right, i)
        new_air = air + (inflow - outflow)
        store(row, i, new_air)
        per_air = 1.0 / new_air
        a, w, b = inflow * per_air, air * per_air, (0.0 - outflow) * per_air
        at_a, at_w, at_b = a - 1.0, a - b, 1.0 - b
        aa, ww, bb = a * a, w * w, b * b

        at0, at1, at2 = MEAN * width + i, roles[0] * width + i, roles[1] * width + i
        mean, a0, b0 = _mix(rows, at0, a, b)
        store(row, at0, if_less(mean, 0.0, 0.0, mean))  # only rounding can make it negative
        a1, w1, b1 = aa * load(left, at1), ww * load(row, at1), bb * load(right, at1)
        a0, b0 = at_a * a0, at_b * b0
        store(row, at1, w1 + (a1 - b1) + 3.0 * (a0 + b0))
        shifted = (a + at_a) * a0 + (at_b - b) * b0 + (at_a * a1 + at_w * w1 - at_b * b1)
        squeezed = a * aa * load(left, at2) + b * bb * load(right, at2)
        store(row, at2, w * ww * load(row, at2) + squeezed + 5.0 * shifted)

        for first in range(2, 8 if deep else 5, 3):
            at0, at1 = roles[first] * width + i, roles[first + 1] * width + i
            _, a0, b0 = _mix(rows, at0, a, b)
            cross = ww * load(row, at1) + aa * load(left, at1) - bb * load(right, at1)
            store(row, at1, cross + 3.0 * (at_a * a0 + at_b * b0))
            _mix(rows, roles[first + 2] * width + i, a, b)
        if deep:
            _mix(rows, roles[8] * width + i, a, b)


@inline
def _set_flux(slabs: Pointer, flux: Pointer, scale: float, nlon: int) -> None:
    whole = nlon - nlon % lanes(slabs)
    for i in range(0, whole, lanes(slabs)):
        store(slabs, i, load(flux, i) * scale)
    for i in range(whole, nlon):
        slabs[i] = scale  # rounds it as the vectors did
        slabs[i] *= flux[i]


@kernel
def _along_rows(level: np.ndarray, flux: np.ndarray, scale: float, scratch: np.ndarray) -> None:
    """The x sweep of one level. Each row takes as many sub-cycles as its own flow needs."""
    nlat, slots, width = level.shape
    nlon, deep = flux.shape[1] - 1, slots > Z
    slabs = offset(pointer(scratch), slots * width)
    for j in range(nlat):
        row = offset(pointer(level), j * slots * width)
        faces = offset(pointer(flux), j * (nlon + 1))
        cycles = int(np.ceil(_courant(row, faces, level.dtype.type(scale), nlon)))
        if cycles:
            _set_flux(slabs, offset(faces, 1), scale / cycles, nlon)
        for _ in range(cycles):
            _limit(row, EASTWARD, width, deep)
            for slot in range(slots):  # the first idle cell stands in for the first real one
                row[slot * width + nlon] = row[slot * width]
            _cut(row, offset(row, 1), slabs, EASTWARD, width, deep)
            for slot in range(slots):
                slabs[slot * width - 1] = slabs[slot * width + nlon - 1]
            soon = offset(row, 2 * slots * width)
            _join((offset(slabs, -1), row, slabs), soon, EASTWARD, width, deep)
        for slot in range(slots):  # the two idle cells that the wrap-around disturbed
            row[slot * width + nlon] = row[slot * width + width - 1] = slot == AIR


@inline
def _across_rows(
    rows: tuple[Pointer, int],
    faces: tuple[Pointer, int],
    shape: tuple[int, int],
    roles: Roles,
    scale: float,
    scratch: np.ndarray,
) -> None:
    """A y or z sweep through `shape` = (rows, lon) cells. `rows` and `faces` are (first, step)."""
    (row, row_step), (face, face_step), (count, nlon) = rows, faces, shape
    _, slots, width = scratch.shape
    deep = slots > Z
    scratch[1, AIR] = scratch[2, AIR] = 0
    behind = offset(pointer(scratch), slots * width)
    ahead = offset(behind, slots * width)
    for n in range(-1, count):  # the ends have no flux, and so need no slabs
        if n + 1 < count:
            _limit(offset(row, (n + 1) * row_step), roles, width, deep)
        if n < 0:
            continue
        this = offset(row, n * row_step)
        last = n + 1 == count
        _set_flux(ahead, offset(face, (n + 1) * face_step), 0.0 if last else scale, nlon)
        _cut(this, this if last else offset(this, row_step), ahead, roles, width, deep)
        _join((behind, this, ahead), offset(this, 3 * row_step), roles, width, deep)
        behind, ahead = ahead, behind


@kernel
def horizontal(
    first: int,
    stop: int,
    cells: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    scale: float,
    turn: int,
    scratch: np.ndarray,
) -> None:
    """The x and y sweeps of some levels, both done while the level is in the cache."""
    _, nlat, slots, width = cells.shape
    nlon = north.shape[2]
    for k in range(first, stop):
        parts = _parts_of_level(cells[k], east[k], north[k], cells.dtype.type(scale))
        rows, faces = (pointer(cells[k]), slots * width), (pointer(north[k]), nlon)
        for part in range(turn, turn + parts):
            if part % 2 == 0:
                _along_rows(cells[k], east[k], scale / parts, scratch)
            _across_rows(rows, faces, (nlat, nlon), NORTHWARD, scale / parts, scratch)
            if part % 2 == 1:
                _along_rows(cells[k], east[k], scale / parts, scratch)


@kernel
def vertical(
    first: int, stop: int, cells: np.ndarray, down: np.ndarray, scale: float, scratch: np.ndarray
) -> None:
    """The z sweep of some latitudes."""
    levels, nlat, slots, width = cells.shape
    nlon = down.shape[2]
    for j in range(first, stop):
        rows = pointer(cells[0, j]), nlat * slots * width
        faces = pointer(down[0, j]), nlat * nlon
        _across_rows(rows, faces, (levels, nlon), DOWNWARD, scale, scratch)


@inline
def _leaving(before: Real, after: Real) -> Real:
    """The air that leaves a cell through two opposite faces."""
    zero = np.float32(0)
    return max(after, zero) - min(before, zero)


@inline
def _bits(ratio: Real) -> np.int32:
    """Integers ordered like positive floats, with NaN last. Their maximum vectorises."""
    return np.float32(ratio).view(np.int32) & np.int32(0x7FFFFFFF)


@inline
def _demand(taken: Real, air: Real, net_loss: Real) -> np.int32:
    """`taken` over the least air that the cell holds during the step, as `_bits`."""
    least = min(air, air - net_loss)
    return _bits(taken / max(least, np.float32(0)))


@inline
def _parts(demand: np.int32) -> int:
    ratio = np.int32(demand).view(np.float32) / _MOST_TAKEN
    return int(ratio) + 1 if ratio < MAX_PARTS else MAX_PARTS + 1


@kernel
def _courant(air: Pointer, faces: Pointer, scale: Real, nlon: int) -> Real:
    """The largest share of a cell's air that an x sweep takes out."""
    most = np.int32(0)
    for i in range(nlon):
        west, east = scale * faces[i], scale * faces[i + 1]
        most = max(most, np.int32(_demand(_leaving(west, east), air[i], east - west)))
    return np.int32(most).view(np.float32)


@kernel
def _parts_of_level(level: np.ndarray, east: np.ndarray, north: np.ndarray, scale: float) -> int:
    """How many pairs of x and y sweeps a level needs for none of them to empty a cell."""
    most = np.int32(0)
    for j in range(len(east)):
        for i in range(north.shape[1]):
            along = scale * (east[j, i + 1] - east[j, i])
            south, ahead = scale * north[j, i], scale * north[j + 1, i]
            taken = max(along, np.float32(0)) + _leaving(south, ahead)
            most = max(most, np.int32(_demand(taken, level[j, AIR, i], along + ahead - south)))
    return _parts(most)


@kernel
def parts_of_step(
    first: int, stop: int, cells: np.ndarray, east: np.ndarray, north: np.ndarray, down: np.ndarray
) -> int:
    """The same for the horizontal and vertical sweeps; above MAX_PARTS if no number will do."""
    most = np.int32(0)
    for k in range(first, stop):
        for j in range(east.shape[1]):
            for i in range(north.shape[2]):
                level = east[k, j, i + 1] - east[k, j, i] + north[k, j + 1, i] - north[k, j, i]
                above, below = down[k, j, i], down[k + 1, j, i]
                taken = abs(level) + _leaving(above, below)
                demand = _demand(taken, cells[k, j, AIR, i], level + below - above)
                most = max(most, np.int32(demand))
    return _parts(most)
