"""Whether the values of profiles can be in the unit that their file states."""

import numpy as np

from obsops.profiles import Profiles
from obsops.sought import USUAL_AT, Sought
from transport.exceptions import InputError

_SAMPLE = 40  # profiles of each piece
_FAR = 100  # times the usual amount. Mistaken units are a thousand times off, and air is not.


class Amounts:
    """A sample of a file's profiles. It is judged as a whole, so that outliers do not count."""

    def __init__(self, gas: Sought, variable: str, unit: str) -> None:
        self._gas, self._variable, self._unit = gas, variable, unit
        self._rows: list[tuple[float, float, float, float]] = []

    def add(self, profiles: Profiles) -> Profiles:
        gas = self._gas
        if gas.most is None:
            return profiles
        hpa = (profiles.top + profiles.bottom) / 200
        used = np.isfinite(profiles.value) & (hpa > 0) & (hpa <= (gas.lowest or np.inf))
        rows = np.flatnonzero(used.any(axis=1))
        for row in rows[:: len(rows) // _SAMPLE + 1]:
            value = profiles.value[row, used[row]] / gas.in_ppm
            usual = np.interp(-np.log(hpa[row, used[row]]), -np.log(USUAL_AT), gas.usual)
            # A profile that reaches the mesosphere may hold next to nothing at most of its levels.
            richest = value[usual >= usual.max() / 3]
            self._rows.append((np.median(value), np.median(richest), abs(value).max(), usual.max()))
        return profiles

    def check(self) -> None:
        gas = self._gas
        if not self._rows or gas.most is None:
            return
        middle, richest, peak, usual = np.median(self._rows, axis=0)
        if middle > gas.most or richest > max(gas.most, _FAR * usual):
            found, side = f"be about {max(middle, richest):.3g}", f"is at most {gas.most:g}"
        elif gas.is_temperature and middle < usual / 3:  # as in °C
            found, side = f"be about {middle:.3g}", f"reaches about {usual:.3g}"
        elif 0 < peak < min(gas.most / 1000, usual / _FAR):
            found, side = f"reach only {peak:.3g}", f"reaches about {usual:.2g}"
        else:
            return
        raise InputError(
            f"{self._variable} cannot be in {self._unit!r}, as is stated: it would {found} "
            f"{gas.own_unit}, but {gas.name} {side} {gas.own_unit}"
        )
