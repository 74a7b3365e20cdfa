"""The kernel of the chemistry: one visit to each row of cells, from the top down."""

# jit.py, simd.py: c4cd19f5

import numpy as np

from transport.advection.simd import (
    if_less,
    lanes,
    load,
    maximum,
    minimum,
    offset,
    pointer,
    prefetch,
    store,
)
from transport.jit import kernel
from transport.moments import AIR, MEAN, YZ, X, Z

_FAINT = 1e-4  # a cold tracer below this is gone, so that summer costs no advection


@kernel
def react(
    first: int,
    stop: int,
    ozone: np.ndarray,
    per_area: np.ndarray,
    temperature: np.ndarray,
    coefficients: np.ndarray,
    cold: tuple[np.ndarray, int, np.ndarray, np.ndarray, float, float],
) -> None:
    """One step for some latitudes. `coefficients` (level, lat, 7) are changes over the step.

    `cold` holds the cold tracer's cells and its first level; each latitude's threshold (K) and
    fading in sunlight; where the sun is up; the ozone lost to a full tracer; and the share that
    stays inactive in the cold.
    """
    tracer, top, polar, sunlit, loss, inactive = cold
    (levels, nlat, slots, width), nlon = ozone.shape, temperature.shape[2]
    rows = np.zeros((2 + stop - first, width), ozone.dtype)
    rows[0], rows[1, :nlon] = 300, 1  # idle cells are warm, and stay empty
    warmth, real = pointer(rows), offset(pointer(rows), width)
    for k in range(levels):
        for j in range(first, stop):
            overhead = offset(warmth, (2 + j - first) * width)
            row = offset(pointer(ozone), (k * nlat + j) * slots * width)
            has_cold = top <= k < top + len(tracer)
            c = offset(pointer(tracer), ((k - top) * nlat + j) * Z * width)
            prefetch(pointer(temperature), (k * nlat + j + 2) * nlon, nlon)
            kelvins = offset(pointer(temperature), (k * nlat + j) * nlon)
            for i in range(nlon):
                rows[0, i] = kelvins[i]
            a = offset(pointer(coefficients), (k * nlat + j) * 7)
            for i in range(0, nlon, lanes(row)):
                prefetch(row, 2 * slots * width + i * (YZ + 2), lanes(row) * (YZ + 2))
                kelvin, old, left = load(warmth, i), load(row, MEAN * width + i), load(real, i)
                if has_cold:
                    prefetch(c, 2 * Z * width + i * (Z + 1), lanes(row) * (Z + 1))
                    sun, active = load(pointer(sunlit), j * width + i), load(c, MEAN * width + i)
                    kept = if_less(_FAINT, active, 1.0 - polar[1, j] * sun, 0.0)
                    kept = if_less(kelvin, polar[0, j], inactive, kept)
                    active = kept * active + if_less(kelvin, polar[0, j], 1 - inactive, 0.0)
                    store(c, MEAN * width + i, active)
                    for slot in range(X, Z):
                        store(c, slot * width + i, kept * load(c, slot * width + i))
                    left = left - loss * sun * active
                    old = old * left

                own, above = old * load(row, AIR * width + i) * per_area[j], load(overhead, i)
                change = a[0] + a[1] * (old - a[2]) + a[3] * (kelvin - a[4])
                new = maximum(old + (change + a[5] * (above + 0.5 * own - a[6])), 0.0)
                store(overhead, i, above + own)
                store(row, MEAN * width + i, new * load(real, i))
                # Production adds no structure: else undoing each analysis would inflate it.
                left = left * minimum(new / (old + 1e-10), 1.0)
                for slot in range(Z, YZ + 1):
                    store(row, slot * width + i, left * load(row, slot * width + i))
                left = minimum(left, 1.0 + a[1])  # differences along a layer relax as well
                for slot in range(X, Z):
                    store(row, slot * width + i, left * load(row, slot * width + i))
