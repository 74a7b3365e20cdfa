"""The published corrections of van der A et al. (2010), against their formulas worked out."""

from datetime import date

import numpy as np
import pytest

from obsops.bias import presets
from obsops.columns import Columns
from transport.exceptions import InputError
from transport.times import midnight


def at(preset, day, temperature=np.nan, **known):
    columns = Columns.of([midnight(day)], lat=0, lon=0, total_ozone=300, **known)
    return np.concatenate(preset.shift(columns, np.array([temperature]))).tolist()


# Appendix A at 216.85 K (-56.3 °C), a solar zenith angle of 50°, a viewing angle of -20° and the
# third pixel, on 1 January of a year; then RMS6 of table 4.
PUBLISHED = [
    ("TOMS2a", 1985, 4.62 - 2.066, 7.47),
    ("TOMS2b", 1999, 4.47 + 0.839, 7.10),
    ("TOMS2b", 2002, 7.28 + 10.186 - 8.098, 7.10),
    ("SBUV07", 1985, 1.53 - 3.431, 8.87),
    ("SBUV9a", 1987, 3.76 - 2.418, 9.27),
    ("SBUV9d", 1995, 1.96 - 0.823, 8.48),
    ("SBUV11", 1995, 2.58 - 2.360, 8.69),
    ("SBUV16", 2002, 4.67 - 6.155, 8.13),
    ("GDP", 2002, -2.28 + 2.933 + 0.89, 7.41),
    ("TOGOMI", 2002, 1.649 + 1.47, 6.51),
    ("TOGOMI-small-swath", 2002, 1.649 + 0.56, 6.51),
    ("TOGOMI-static", 2002, 1.649, 6.51),
    ("SGP", 2005, -8.031 + 5.45, 7.66),
    ("SGP-signed-vza", 2005, 0.32 - 8.031 + 5.45, 7.66),
    ("TOSOMI", 2005, -5.68 + 5.195 + 2.322, 6.16),
    ("TOSOMI-signed-vza", 2005, -5.68 - 0.98 + 5.195 + 2.322, 6.16),
    ("OMDOAO3", 2005, -0.756 - 3.0 - 1.79 + 5.379, 6.77),
    ("OMTO3", 2015, 2.82 + 2.578, 4.59),
    ("GOME2", 2008, -8.2 - 17.488 + 26.998, 4.74),
]


def test_presets_give_the_published_formulas():
    assert {row[0] for row in PUBLISHED} == set(presets.names())
    for name, year, expected, noise in PUBLISHED:
        preset = presets.get(name)
        found = at(preset, date(year, 1, 1), sza=50, vza=-20, pixel=2, temperature=216.85)
        assert found == pytest.approx([expected, 0], abs=0.02), name
        assert preset.noise == noise
        assert "version" in preset.product and preset.product in preset.describe()
        assert ("only as figure" in preset.describe()) == (name in ("TOMS2b", "GOME2"))


def test_presets_need_only_their_own_predictors():
    day = date(2005, 6, 1)
    assert at(presets.get("omto3"), day, temperature=226.85) == pytest.approx([2.578, 0])
    assert np.isnan(at(presets.get("OMTO3"), day)).all()
    gdp = [at(presets.get("GDP"), day, sza=30, pixel=p)[0] for p in (0, 1, 3, np.nan)]
    assert gdp == pytest.approx([1.763, 3.353, np.nan, np.nan], nan_ok=True)
    assert np.isnan(at(presets.get("GDP"), date(2003, 9, 30), sza=30, pixel=0)[0])


@pytest.mark.parametrize(("typed", "meant"), [("OMT03", "OMTO3"), ("nimbus7 toms", "TOMS2a")])
def test_an_unknown_preset_suggests_the_nearest(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean {meant}"):
        presets.get(typed)
