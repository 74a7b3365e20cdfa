"""The species that a run file can ask for by name alone.

Their errors are fitted to the SIMULATED twin of 2005, by `studies/fitting/species.py`.
"""

import tomllib
from importlib import resources

from transport.species import OZONE, TEMPERATURE, Species, climatology, key_of, nitrogen, water
from transport.times import YEAR

_ERRORS = tomllib.loads((resources.files("transport.species") / "errors.toml").read_text("utf-8"))

N2O = Species(
    "N2O",
    "ppb",
    (0.0, 450.0),
    "nitrous oxide",
    climatology.n2o,
    "mole_fraction_of_nitrous_oxide_in_air",
    molar_mass=44.013,
    errors=_ERRORS["N2O"],
    chemistry=nitrogen.of_n2o,
    troposphere=climatology.surface_n2o,
)
CH4 = Species(
    "CH4",
    "ppb",
    (0.0, 2600.0),
    "methane",
    climatology.ch4,
    "mole_fraction_of_methane_in_air",
    molar_mass=16.043,
    errors=_ERRORS["CH4"],
    chemistry=water.of_methane,
    troposphere=climatology.surface_ch4,
    corrected_from="N2O",
)
H2O = Species(
    "H2O",
    "ppm",
    (0.0, 20.0),
    "water vapour",
    climatology.h2o,
    "mole_fraction_of_water_vapor_in_air",
    molar_mass=18.015,
    errors=_ERRORS["H2O"],
    chemistry=water.of_water,
    saturation=water.over_ice,
    troposphere=climatology.entering_water,
    log=True,
    lowest=101.0,  # further down, real air is far wetter than what is prescribed
)
HNO3 = Species(
    "HNO3",
    "ppb",
    (0.0, 40.0),
    "nitric acid",
    nitrogen.usual_hno3,
    "mole_fraction_of_nitric_acid_in_air",
    molar_mass=63.012,
    errors=_ERRORS["HNO3"],
    chemistry=nitrogen.of_hno3,
    saturation=nitrogen.over_nat,
    troposphere=lambda _: 0.1,
)
NO2 = Species(
    "NO2",
    "ppb",
    (0.0, 100.0),
    "nitrogen dioxide",
    nitrogen.usual_nox,
    "mole_fraction_of_nitrogen_dioxide_in_air",
    molar_mass=46.005,
    errors=_ERRORS["NO2"],
    chemistry=nitrogen.of_nox,
    troposphere=lambda _: 0.03,
    share=nitrogen.no2_share,
    lowest=101.0,
)
AGE = Species(
    "age",
    "year",
    (0.0, 100.0),
    "mean age of air",
    climatology.age,
    "age_of_stratospheric_air",
    errors={"error": 0.25, "waves": 0.0},  # a guess, since no run is long enough to fit it
    chemistry=lambda _: (1 / YEAR, 0.0),
    troposphere=lambda _: 0.0,
)
BUILT_IN = {each.key: each for each in (OZONE, N2O, CH4, H2O, HNO3, NO2, AGE, TEMPERATURE)}


def named(name: str) -> Species | None:
    return BUILT_IN.get(key_of(name))
