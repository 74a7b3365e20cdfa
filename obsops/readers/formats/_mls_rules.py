"""Which of Aura MLS's values to use, for each gas and data version.

Ozone: version 2 is as in NCEP's GSI, 4 as in HARP, 5 as in JCSDA's converter, and 3 as in the
table on JPL's web site.

The others are from the LaTeX source of JPL's "Level 2 data quality and description document", in
github.com/NASA-MLS. Version 4 is from its issue 4.2x-4.0, whose limits HARP has too. Of version
5's text only the sections on ClO, HCN and SO2 were seen. The rest is from the revisions that lead
to version 6, so version 5's limits for N2O and the temperature, and the tops of H2O and CO, are
unconfirmed. Version 3 is from the table on JPL's web site, without any further rules that its
document may have.
"""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np

from transport.exceptions import InputError

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Floor:
    """A profile is dropped if it has less than `ppm` at any level from `bottom` to `top`."""

    bottom: float
    top: float
    ppm: float


@dataclass(frozen=True)
class Upper:
    """From `bottom` up, the values come from another radiometer, whose `swath` has their flags."""

    swath: str
    bottom: float
    quality: float
    convergence: float


@dataclass(frozen=True)
class Rules:
    """Pressures are in hPa, and rounded as JPL names its levels."""

    bottom: float
    top: float
    quality: float | None  # must be exceeded
    convergence: float  # must not be reached
    low_tropical_quality: float = 0.0  # below 100 hPa, within 30° of the equator
    clear_from: float | None = None  # from here down Status must be 0, since clouds interfere
    floors: tuple[Floor, ...] = ()
    upper: Upper | None = None
    caveat: str = ""  # what JPL asks of users that is not done here
    rounding: float = 1.05


def within(pascal: np.ndarray, bottom: float, top: float, rounding: float = 1.05) -> np.ndarray:
    """The levels from `bottom` to `top`. Neighbouring ones are at least 21 % apart."""
    return (pascal > 100 * top / rounding) & (pascal < 100 * bottom * rounding)


def _ozone(bottom: float, quality: float, convergence: float, tropical: float = 0.0) -> Rules:
    # Above 0.02 hPa, the noise is as large as the ozone.
    return Rules(bottom, 0.02, quality, convergence, tropical, rounding=1.0)


def _both(rules: Rules, **in_5: float | tuple) -> dict[int, Rules]:
    return {4: rules, 5: replace(rules, **in_5)}  # type: ignore[arg-type]


_DAY_AND_NIGHT = "is biased unless night is subtracted from day"
_HNO3 = Rules(
    215,
    1.5,
    0.8,
    1.03,
    clear_from=68,
    floors=(Floor(316, 316, -2.0e-3), Floor(215, 68, -1.6e-3)),
    upper=Upper("HNO3-190", 15, 0.8, 1.4),
)
_RULES = {
    "O3": {2: _ozone(216, 0.4, 1.8, 1.2), 3: _ozone(262, 0.6, 1.18)}
    | _both(_ozone(262, 1.0, 1.03)),
    "N2O": {3: Rules(100, 0.46, 1.4, 1.01)}
    | _both(Rules(68, 0.46, 1.0, 2.0), bottom=100, quality=0.8),
    "H2O": {3: Rules(316, 0.002, 1.3, 2.0)}
    | _both(Rules(316, 0.002, 0.7, 2.0, floors=(Floor(1000, 1, 0.101),)), top=0.001),
    "HNO3": _both(_HNO3, floors=()),
    # From 100 hPa down, JPL screens for clouds by the ice water product, which is another file.
    "Temperature": _both(Rules(83, 0.001, 0.2, 1.03)),
    "CO": _both(Rules(215, 0.0046, 1.5, 1.03), top=0.001),
    "HCl": _both(Rules(100, 0.32, 1.2, 1.05)),
    "ClO": _both(Rules(147, 1.0, 1.3, 1.05, clear_from=68, caveat="is biased at 147 to 68 hPa")),
    "CH3Cl": _both(Rules(147, 4.6, 1.3, 1.05, clear_from=68)),
    "CH3CN": _both(Rules(46, 1.0, 1.4, 1.05)),
    "HCN": {3: Rules(10, 0.1, 0.2, 2.0)} | _both(Rules(21, 0.1, 0.2, 2.0)),
    "HOCl": _both(Rules(10, 2.2, 1.2, 1.05)),
    "SO2": _both(Rules(215, 10, 0.95, 1.03, caveat="is biased by more than its background")),
    "BrO": _both(Rules(10, 3.2, 1.3, 1.05, caveat=_DAY_AND_NIGHT)),
    "HO2": _both(Rules(22, 0.046, None, 1.1, caveat=_DAY_AND_NIGHT)),
    "OH": _both(Rules(32, 0.0032, None, 1.1, caveat=_DAY_AND_NIGHT)),
}


def rules_of(swath: str, version: str) -> Rules:
    """Those of a version such as "V04-23" or "v5.00", or of the nearest one known."""
    if swath not in _RULES:
        raise InputError(
            f"the rules for screening MLS's {swath} are not known; those of {', '.join(_RULES)} are"
        )
    known = _RULES[swath]
    number = re.match(r"v?0*(\d+)", version, re.I)
    major = int(number[1]) if number else max(known)
    rules = known[min(known, key=lambda each: abs(each - major))]
    if not number or major not in known or major == 3 or "NRT" in version.upper():
        quality = "" if rules.quality is None else f"Quality > {rules.quality} and "
        _log.warning(
            f"The screening thresholds of MLS version {version!r} are not known for certain. "
            f"Profiles are kept if {quality}Convergence < {rules.convergence}."
        )
    if rules.caveat:
        _log.warning(f"MLS's {swath} {rules.caveat}. That is not corrected.")
    return rules
