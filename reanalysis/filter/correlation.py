"""The fixed error correlation C, and the kernels that apply it.

C is a function of the chord between two points, zero beyond twice its half-width c: a blend of the
fifth-order function of Gaspari and Cohn (1999, equation 4.10) and Askey's (1 - chord / 2c)². Both
are positive definite in space, hence on the sphere. The smooth function alone carries gradients on
past the last observation, and overshoots by hundreds of DU at the edge of the polar night.

Points are unit vectors, shape (3, n), sorted from south to north.
"""

# jit.py, simd.py: 0d7e0398

import numpy as np

from transport.advection.simd import lanes, load, offset, pointer, store
from transport.grid import EARTH_RADIUS
from transport.jit import inline, kernel

Shape = tuple[float, float]  # the half-width in Earth radii, and the share of Askey's function
NEAREST = 48  # observations that a tile's error update takes into account
_TILE = 4  # cells along each side
_CELLS = _TILE**2
_WIDTH = NEAREST + _CELLS


def shape_of(length: float, roughness: float) -> Shape:
    """The shape whose smooth part curves at the origin like exp(-r² / 2 `length`²), in km."""
    return float(np.sqrt(10 / 3) * length / EARTH_RADIUS), float(roughness)


@inline
def _correlation(dx: float, dy: float, dz: float, shape: Shape) -> float:
    half_width, rough = shape
    r = min(np.sqrt(dx * dx + dy * dy + dz * dz) * (1 / half_width), 2.0)
    inner = 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    outer = ((2 - r) * (2 - r)) ** 2 * (r * r + 2 * r - 0.5) / (12 * max(r, 1.0))
    return (1 - rough) * (inner if r < 1 else outer) + rough * (1 - r / 2) ** 2


@inline
def _reach(shape: Shape) -> float:
    """The angle beyond which the correlation is zero."""
    return 2 * np.arcsin(min(shape[0], 1.0))


def reach(shape: Shape) -> float:
    """`_reach`, for callers that are not compiled."""
    return _reach.py_func(shape)  # type: ignore[attr-defined]


@kernel
def between(these: np.ndarray, those: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """C between two sets of points, for each row of `shapes`: (shape, these, those)."""
    matrices = np.empty((len(shapes), these.shape[1], those.shape[1]))
    xs, ys, zs = those[0], those[1], those[2]
    for part in range(len(shapes)):
        shape = shapes[part, 0], shapes[part, 1]
        for m in range(these.shape[1]):
            x, y, z, row = these[0, m], these[1, m], these[2, m], matrices[part, m]
            for n in range(len(row)):
                row[n] = _correlation(x - xs[n], y - ys[n], z - zs[n], shape)
    return matrices


@kernel
def banded(points: np.ndarray, noise: np.ndarray, shape: Shape) -> np.ndarray:
    """C + diag(`noise`) between the points: element [m, d] pairs point m with point m + d."""
    lat = np.arcsin(points[2])
    pairs = np.searchsorted(lat, lat + _reach(shape), side="right") - np.arange(len(lat))
    band = np.zeros((len(lat), max(pairs.max(), 1)))
    for m in range(len(lat)):
        x, y, z, row = points[0, m:], points[1, m:], points[2, m:], band[m]
        for d in range(pairs[m]):
            row[d] = _correlation(x[0] - x[d], y[0] - y[d], z[0] - z[d], shape)
        row[0] = 1 + noise[m]
    return band


@kernel
def spread(
    points: np.ndarray, values: np.ndarray, centres: np.ndarray, shape: Shape, largest: bool
) -> np.ndarray:
    """The sum over the points of C times `values` in every cell, or else the `largest` term.

    `centres` has shape (3, lat, lon), and the result (lat, lon).
    """
    _, nlat, nlon = centres.shape
    field = np.zeros((nlat, nlon))
    least = np.cos(_reach(shape))
    sin_lat = centres[2, :, 0]
    cos_lat = np.sqrt(1 - sin_lat**2)
    for n in range(len(values)):
        x, y, z = points[0, n], points[1, n], points[2, n]
        radius, middle = np.hypot(x, y), (np.arctan2(y, x) / (2 * np.pi) + 0.5) * nlon
        for j in range(nlat):
            needed, most = least - z * sin_lat[j], radius * cos_lat[j]
            if needed >= most:
                continue
            dz = z - sin_lat[j]
            side = np.arccos(needed / most) / (2 * np.pi) * nlon if needed > -most else nlon
            first, count = int(np.floor(middle - side)) % nlon, min(int(2 * side) + 2, nlon)
            for start, stop in (first, min(first + count, nlon)), (0, first + count - nlon):
                for i in range(np.uintp(start), np.uintp(max(stop, 0))):
                    dx, dy = x - centres[0, j, i], y - centres[1, j, i]
                    term = values[n] * _correlation(dx, dy, dz, shape)
                    field[j, i] = max(field[j, i], term) if largest else field[j, i] + term
    return field


@kernel
def explained(
    first: int,
    stop: int,
    points: np.ndarray,
    noise: np.ndarray,
    centres: np.ndarray,
    shape: Shape,
    share: np.ndarray,
) -> None:
    """Put cᵀ (C + diag(noise))⁻¹ c, the share of its variance that a cell loses, in `share`.

    Each tile of cells uses its NEAREST observations only, so that the cost grows with the area
    seen. Leaving observations out can only overstate the error that remains. The call does
    the tiles `first` to `stop` of `tiles`.
    """
    _, nlat, nlon = centres.shape
    local, factor = np.zeros((3, _WIDTH)), np.zeros((NEAREST, _WIDTH))
    index, cosines = np.empty(len(noise), np.intp), np.empty(len(noise))
    across = -(-nlon // _TILE)
    for tile in range(first, stop):
        south, west = tile // across * _TILE, tile % across * _TILE
        for cell in range(_CELLS):
            j, i = min(south + cell // _TILE, nlat - 1), min(west + cell % _TILE, nlon - 1)
            for axis in range(3):
                local[axis, NEAREST + cell] = centres[axis, j, i]
        count = _nearest(points, local, _reach(shape), index, cosines)
        if not count:
            continue
        for m in range(count):
            for axis in range(3):
                local[axis, m] = points[axis, index[m]]
        _factorise(local, noise, index[:count], shape, factor)
        for cell in range(_CELLS):
            total = 0.0
            for m in range(count):
                total += factor[m, NEAREST + cell] ** 2
            share[min(south + cell // _TILE, nlat - 1), min(west + cell % _TILE, nlon - 1)] = total


@inline
def _nearest(
    points: np.ndarray, local: np.ndarray, reach: float, index: np.ndarray, cosines: np.ndarray
) -> int:
    """Put the observations for the tile in `index`, and return how many they are."""
    x, y, z = 0.0, 0.0, 1e-9
    for cell in range(NEAREST, _WIDTH):
        x, y, z = x + local[0, cell], y + local[1, cell], z + local[2, cell]
    length = np.sqrt(x * x + y * y + z * z)
    x, y, z, corner = x / length, y / length, z / length, 1.0
    for cell in range(NEAREST, _WIDTH):
        corner = min(corner, x * local[0, cell] + y * local[1, cell] + z * local[2, cell])
    radius, lat = min(reach + np.arccos(max(corner, -1.0)), np.pi), np.arcsin(z)

    count, least = 0, np.cos(radius)
    south, north = np.sin(max(lat - radius, -np.pi / 2)), np.sin(min(lat + radius, np.pi / 2))
    for n in range(np.searchsorted(points[2], south), np.searchsorted(points[2], north, "right")):
        index[count], cosines[count] = n, x * points[0, n] + y * points[1, n] + z * points[2, n]
        count += cosines[count] >= least
    if count and len(index) <= NEAREST:  # distant ones matter too, through the near ones
        index[:] = np.arange(len(index))
        return len(index)
    if count <= NEAREST:
        return count

    most = 1.0
    for _ in range(20):  # bisect for the distance within which NEAREST of them lie
        middle, inside = (least + most) / 2, 0
        for n in range(count):
            inside += cosines[n] >= middle
        least, most = (middle, most) if inside >= NEAREST else (least, middle)
        if inside == NEAREST:
            break
    kept = 0
    for n in range(count):
        index[kept] = index[n]
        kept += cosines[n] >= least
    return NEAREST


@inline
def _factorise(
    local: np.ndarray, noise: np.ndarray, index: np.ndarray, shape: Shape, factor: np.ndarray
) -> None:
    """The rows of Cholesky's Lᵀ, with the tile's cells as further columns: they become L⁻¹ c."""
    rows = pointer(factor)
    step = lanes(rows)
    for m in range(len(index)):
        x, y, z = local[0, m], local[1, m], local[2, m]
        first, row = m - m % (4 * step), offset(rows, m * _WIDTH)  # what lies before is not needed
        for n in range(np.uintp(first), np.uintp(_WIDTH)):
            factor[m, n] = _correlation(x - local[0, n], y - local[1, n], z - local[2, n], shape)
        factor[m, m] = 1 + noise[index[m]]
        for n in range(first, _WIDTH, 4 * step):  # four sums, which stay in registers
            a, b = load(row, n), load(row, n + step)
            c, d = load(row, n + 2 * step), load(row, n + 3 * step)
            for k in range(m):
                weight, above = rows[k * _WIDTH + m], offset(rows, k * _WIDTH + n)
                a, b = a - weight * load(above, 0), b - weight * load(above, step)
                c, d = c - weight * load(above, 2 * step), d - weight * load(above, 3 * step)
            for place, total in enumerate((a, b, c, d)):
                store(row, n + place * step, total)
        scale = 1 / np.sqrt(factor[m, m])
        for n in range(first, _WIDTH, step):
            store(row, n, scale * load(row, n))


def tiles(nlat: int, nlon: int) -> int:
    """How many tiles cover a grid."""
    return -(-nlat // _TILE) * -(-nlon // _TILE)
