"""What the ozonesonde formats share: a flight's samples become one profile on fixed layers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from obsops import units
from obsops.profiles import Profiles
from obsops.readers.formats._cell import Cell, refuse_end
from obsops.scenes import between
from transport.exceptions import InputError

# Pa, upward to 1 hPa. The first layer holds what lies below 1000 hPa.
EDGES = 1e5 * 10 ** (-np.arange(-1, 73) / 24)

_LONGEST_GAP = 4 / 3  # as a ratio of pressures: three layers, or about 2 km
_LARGEST_SETBACK = 4 / 3  # balloons do sink for a while when they ice up
_SMALL_UNITS = {"mpa": 1e-3, "nb": 1e-4, "nbar": 1e-4}  # in Pa


def in_pa(unit: Cell) -> float:
    """The size of a unit of pressure or partial pressure."""
    try:
        return _SMALL_UNITS.get(unit.text.lower()) or units.in_pa(unit.text)
    except InputError:
        unit.refuse("is not a known unit of pressure")


def require_whole(line: int, last: str, previous: str) -> None:
    """Refuse a `last` line that has no line end, and fewer decimals than the `previous` one."""
    if not last.endswith("\n") and previous.strip():
        now, before = (len(row.split()[-1].partition(".")[2]) for row in (last, previous))
        if now < before:
            refuse_end(line, f"{last.split()[-1]!r} is shorter than the number above")


class Ascent:
    """The samples up to the burst, from those on `lines`: in Pa, NaN where missing."""

    def __init__(self, lines: Sequence[int], pressure: ArrayLike, ozone: ArrayLike) -> None:
        known = ~np.isnan(pressure)
        line, p, o3 = (np.asarray(values)[known] for values in (lines, pressure, ozone))
        if not len(p):
            raise InputError("expected samples with a pressure, but found none")

        def refuse(bad: np.ndarray, name: str, values: np.ndarray, cause: str) -> None:
            if bad.any():
                first = np.argmax(bad)
                raise InputError(f"line {line[first]}: {name} of {values[first]:g} {cause}")

        refuse((p < 10) | (p > EDGES[0]), "a pressure", p / 100, "hPa is impossible")
        # Taking off the background current can leave a little less than no ozone.
        refuse((o3 < -1e-3) | (o3 > 0.05), "an ozone pressure", o3 * 1e3, "mPa is impossible")
        burst = int(np.argmin(p))
        # A wrong pressure would pass for the burst, or put its ozone at the wrong height.
        up, down = p[:burst], p[burst:]
        setback = np.r_[up / np.minimum.accumulate(up), np.maximum.accumulate(down) / down]
        refuse(setback > _LARGEST_SETBACK, "a pressure", p / 100, "hPa does not fit those before")

        # Pressures jitter and, being rounded, repeat: sort them, and average the repeats.
        used = ~np.isnan(o3) & ((np.arange(len(p)) < burst) | (p == p[burst]))
        self.height, level = np.unique(-np.log(p[used]), return_inverse=True)
        if len(self.height) < 2:
            raise InputError(f"line {line[burst]}: the ascent ends without two levels of ozone")
        self.ozone = np.bincount(level, o3[used]) / np.bincount(level)
        self.burst = float(p[burst])

    def column(self) -> float:
        """The ozone passed, in DU, with all gaps bridged."""
        return float(np.trapezoid(self.ozone, self.height)) * 1e6 * units.DU_PER_PPM_PA

    def profile(self, time: int, lat: float, lon: float) -> Profiles:
        """The mean mixing ratios between EDGES, placed at the launch."""
        edges = np.clip(-np.log(EDGES), self.height[0], self.height[-1])
        present = np.diff(edges) > 1e-6
        for gap in np.flatnonzero(np.diff(self.height) > np.log(_LONGEST_GAP)):
            start, end = self.height[gap] + 1e-6, self.height[gap + 1] - 1e-6
            present &= (edges[1:] < start) | (edges[:-1] > end)
        if not present.any():
            raise InputError("the samples of ozone are too far apart to fill any layer")

        # The mixing ratio's integral over p is the partial pressure's over ln p.
        nodes = np.union1d(self.height, edges)
        ozone = np.interp(nodes, self.height, self.ozone)
        below = np.r_[0, np.cumsum(np.diff(nodes) * (ozone[1:] + ozone[:-1]) / 2)]
        bounds = np.where(present[:, None], between(np.exp(-edges)), np.nan)
        ratio = np.diff(np.interp(edges, nodes, below)) / (bounds[:, 0] - bounds[:, 1])
        return Profiles.of(
            [time],
            lat=lat,
            lon=lon,
            value=ratio[None],
            unit="ppv",
            bounds=bounds,
            precision=_precision(ratio, bounds.mean(axis=1))[None],
        )


def _precision(ratio: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """ECC sondes err by 4-6 % in the stratosphere and 5-20 % below (Sterling et al. 2018).

    The pump's efficiency grows uncertain above 10 hPa. The background current, worth 0.15 mPa,
    matters where ozone is scarce. The errors are taken as independent. With a common part, the
    filter would read every lamina that the model cannot resolve as a wrong calibration.
    """
    relative = np.interp(pressure, [500, 1000], [0.10, 0.05])
    return np.hypot(relative * ratio, 0.15e-3 / pressure)
