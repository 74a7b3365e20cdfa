"""Gases other than ozone. All files are made up, in the layouts of MLS and of HARP."""

import json
import shutil
import subprocess
from dataclasses import asdict, replace

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import reanalysis
from obsops import readers
from obsops.catalogue import Catalogue, Options, describe
from obsops.frames import gases_in, scenes_of
from obsops.profiles import Profiles
from obsops.readers.plugin import PluginReader
from obsops.readers.skipping import FileFilter
from obsops.sought import Sought
from reanalysis.cli import running
from transport import plugins
from transport.exceptions import InputError
from transport.species import OZONE
from transport.species.builtin import N2O, named

HPA = 1000 * 10 ** (-np.arange(37) / 6)  # MLS's six levels to a decade
PPM = {
    "O3": 0.05 + 8 * np.exp(-(np.log(HPA / 8) ** 2) / 5),
    "N2O": 0.32 * HPA / (HPA + 15),
    "H2O": 4 + 3000 * (HPA / 500) ** 5,
    "HNO3": 1e-6 + 0.009 * np.exp(-(np.log(HPA / 30) ** 2) / 2),
    "NO2": 1e-6 + 0.008 * np.exp(-(np.log(HPA / 6) ** 2) / 2),
}
OTHERS = "CO", "HCl", "ClO", "CH3Cl", "CH3CN", "HCN", "HOCl", "SO2", "BrO", "HO2", "OH"
TV = "time vertical"


def sought(name, unit=None, **changes):
    """A gas that is not built in is declared as 1 ppb everywhere."""
    own = {"name": name, "valid": (0, 50), "climatology": lambda *_: 1.0, "molar_mass": None}
    return Sought.of(named(name) or replace(N2O, **own | changes), unit)


def read(path, name, unit=None):
    wanted = FileFilter(gas=sought(name, unit))
    return Profiles.join([piece for _, piece in readers.read(path, None, wanted)])


def hpa_of(profiles, row=0):
    """The lowest and highest level with a value, as JPL names them."""
    seen = profiles.top[row, np.isfinite(profiles.value[row])] / 100
    return [float(f"{level:.2g}") for level in (seen.max(), seen.min())]


def add_swath(path, swath, version="V05-01", unit="vmr", count=4, **changes):
    """Profiles at the longitudes 0, 1, and so on."""
    vmr = 1e-6 * np.tile(PPM.get(swath.split("-")[0], 1e-3 + 0 * HPA), (count, 1))
    fields = {
        "Time": 410_227_206.0 + 25 * np.arange(count),
        "Latitude": np.full(count, 50.0),
        "Longitude": np.arange(float(count)),
        "Pressure": HPA,
        "L2gpValue": vmr,
        "L2gpPrecision": vmr / 10,
        "Status": np.zeros(count, "i4"),
        "Quality": np.full(count, 1.9),
        "Convergence": np.ones(count),
    } | changes
    with h5py.File(path, "a") as file:
        texts = {"InstrumentName": "MLS Aura", "PGEVersion": version, "ProcessLevel": "L2"}
        own = file.require_group("HDFEOS/ADDITIONAL/FILE_ATTRIBUTES").attrs
        own.update({key: np.bytes_(text) for key, text in texts.items()})
        for place, (name, values) in enumerate(fields.items()):
            group = f"HDFEOS/SWATHS/{swath}/{'Geolocation' if place < 4 else 'Data'} Fields"
            node = file.create_dataset(f"{group}/{name}", data=values)
            node.attrs.update(
                MissingValue=[-999.99], Units=np.bytes_("hPa" if place == 3 else unit)
            )
    return path


@pytest.fixture
def mls(tmp_path):
    def mls(swath, *args, upper=None, **changes):
        (path := tmp_path / f"MLS-Aura_L2GP-{swath}_v05.he5").unlink(missing_ok=True)
        for companion in "-APriori", " column":
            add_swath(path, swath + companion, L2gpValue=np.ones((4, 37)))
        if swath == "HNO3":
            add_swath(path, "HNO3-190", **upper or {})
        return add_swath(path, swath, *args, **changes)

    return mls


def profile(name, unit="ppmv", size=1.0, quantity="volume_mixing_ratio", ppm=None):
    values = size * np.tile(PPM[name] if ppm is None else ppm, (2, 1))
    name = f"{name}_{quantity}"
    return {name: (TV, values, unit), f"{name}_uncertainty": (TV, values / 10, unit)}


@pytest.fixture
def harp(tmp_path):
    """Writes variables given as (dimensions, values, units[, description])."""

    def harp(variables, **attributes):
        places = {
            "datetime": ("time", [0.0, 60], "seconds since 2006-01-01"),
            "latitude": ("time", [10.0, -20], "degree_north"),
            "longitude": ("time", [30.0, 40], "degree_east"),
            "pressure": ("vertical", HPA, "hPa"),
        }
        with netCDF4.Dataset(path := tmp_path / "f.nc", "w", format="NETCDF3_CLASSIC") as file:
            file.setncatts({"Conventions": "HARP-1.0"} | attributes)
            for name, (axes, values, unit, *words) in (places | variables).items():
                for axis, length in zip(axes.split(), np.shape(values), strict=True):
                    if axis not in file.dimensions:
                        file.createDimension(axis, length)
                variable = file.createVariable(name, "f8", axes.split())
                variable[...] = values
                variable.setncatts({"units": unit, "description": "".join(words) or name})
        return path

    return harp


def harpconvert(source, *options):
    if not shutil.which("harpconvert"):
        pytest.skip("harpconvert is not on PATH")
    subprocess.run(["harpconvert", *options, source, target := source.parent / "g.nc"], check=True)
    return target


def dataset(name="n2o", unit="ppb", values=1000 * PPM["N2O"]):
    variables = {
        name: (("obs", "level"), [values], {"units": unit}),
        f"{name}_error": (("obs", "level"), [values / 10]),
        "pressure": ("level", HPA, {"units": "hPa"}),
    }
    return xr.Dataset(variables | {"lat": ("obs", [1.0]), "lon": ("obs", [2.0])})


def test_what_is_sought_survives_json_and_ozone_is_the_default():
    gas = sought("H2O", "ppmv")
    assert Sought.restored(json.loads(json.dumps(asdict(gas), allow_nan=False))) == gas
    assert Sought.of(OZONE) == Sought() != Sought.of(OZONE, "ppmv")


@pytest.mark.parametrize(
    ("name", "version", "levels", "quality", "convergence"),
    [
        ("N2O", "V03-30", [100, 0.46], 1.4, 1.01),
        ("N2O", "V04-23", [68, 0.46], 1.0, 2.0),
        ("N2O", "V05-01", [100, 0.46], 0.8, 2.0),
        ("H2O", "V04-23", [320, 0.0022], 0.7, 2.0),
        ("H2O", "V05-01", [320, 0.001], 0.7, 2.0),
        ("CO", "V05-01", [220, 0.001], 1.5, 1.03),
        ("HCN", "V05-01", [22, 0.1], 0.2, 2.0),
    ],
)
def test_each_mls_product_has_its_own_rules(mls, name, version, levels, quality, convergence):
    flags = {
        "Quality": [quality + 0.01, quality, 1.9, 1.9, 1.9],
        "Convergence": [convergence - 0.005, 1, convergence, 1, 1],
        "Status": [0, 0, 0, 1, 18],
    }
    profiles = read(mls(name, version, count=5, **flags), name)
    assert (profiles.lon.tolist(), hpa_of(profiles)) == ([0, 4], levels)
    expected = np.interp(-profiles.top[0], -100 * HPA, PPM.get(name, 1e-3 + 0 * HPA))
    np.testing.assert_allclose(profiles.value[0], expected)
    np.testing.assert_allclose(np.diag(profiles.covariance[0]), (expected / 10) ** 2)
    assert profiles.limb.all()
    assert np.isnan(profiles.total_ozone).all()


def test_mls_water_that_is_too_dry_below_1_hpa_drops_its_profile(mls):
    vmr = 1e-6 * np.tile(PPM["H2O"], (4, 1))
    vmr[1, 18] = vmr[2, 19] = vmr[3, 2] = 1e-7  # at 1, 0.68 and 464 hPa
    assert read(mls("H2O", L2gpValue=vmr), "H2O").lon.tolist() == [0, 2]


def test_mls_nitric_acid_takes_its_upper_flags_from_the_other_radiometer(mls):
    lower = {"Status": [0, 16, 0, 0], "Convergence": [1, 1, 1.1, 1]}
    upper = {"Status": [16, 0, 0, 0], "Convergence": [1, 1, 1.3, 1.5]}
    profiles = read(mls("HNO3", upper=upper, **lower), "HNO3")
    ranges = [hpa_of(profiles, row) for row in range(4)]
    assert ranges == [[220, 1.5], [46, 1.5], [15, 1.5], [220, 22]]


def test_mls_nitric_acid_without_those_flags_ends_at_22_hpa(tmp_path, caplog):
    assert hpa_of(read(add_swath(tmp_path / "f", "HNO3"), "HNO3")) == [220, 22]
    assert "no swath HNO3-190" in caplog.text


@pytest.mark.parametrize(("version", "kept"), [("V04-23", [0, 3]), ("V05-01", [0, 1, 2, 3])])
def test_mls_nitric_acid_of_version_4_loses_its_negative_outliers(mls, version, kept):
    vmr = 1e-6 * np.tile(PPM["HNO3"], (4, 1))
    vmr[0, 3], vmr[1, 3], vmr[2, 7], vmr[3, 8] = -1.9e-9, -2.1e-9, -1.7e-9, -1.7e-9
    assert read(mls("HNO3", version, L2gpValue=vmr), "HNO3").lon.tolist() == kept


def test_mls_without_known_rules_is_refused_and_a_known_bias_is_told(mls, caplog):
    with pytest.raises(InputError, match="rules for screening MLS's CH3OH are not known"):
        read(mls("CH3OH"), "CH3OH")
    assert hpa_of(read(mls("ClO", Status=[16] * 4), "clo")) == [46, 1]
    assert "ClO is biased" in caplog.text


@pytest.mark.parametrize("name", ["N2O", "H2O", *OTHERS])
def test_mls_of_version_4_is_screened_as_harp_screens_it(mls, name):
    random = np.random.default_rng(4)
    flags = {
        "Quality": random.uniform(0.1, 2.5, 200),
        "Convergence": 1 + 10 ** random.uniform(-3, 0.3, 200),
        "Status": random.choice([0, 0, 0, 1], 200).astype("i4"),
        "L2gpPrecision": random.choice([1e-10] * 9 + [-1e-10], (200, 37)),
    }
    path = mls(name, "V04-23", count=200, **flags)
    ours, theirs = read(path, name), read(harpconvert(path), name)
    assert 20 < len(ours) < 150
    ours = ours[np.isin(ours.lon, theirs.lon) | np.isfinite(ours.value[:, 1:-1]).any(axis=1)]
    np.testing.assert_array_equal(ours.lon, theirs.lon)
    assert theirs.limb.all()
    # HARP compares the pressures with JPL's rounded ones, and so may lose the level at either end.
    first, count = np.argmin(abs(100 * HPA - np.nanmax(ours.top))), ours.value.shape[1]
    same = theirs.value[:, first : first + count]
    np.testing.assert_allclose(ours.value[:, 1:-1], same[:, 1:-1])
    assert np.isfinite(same).sum() == np.isfinite(theirs.value).sum()


def test_another_gas_is_refused_by_name_or_left_out(mls, harp, tmp_path):
    path = mls("N2O")
    with pytest.raises(InputError, match=f"{path.name}: holds N2O, but the run file says O3$"):
        read(path, "O3")
    with pytest.raises(InputError, match="holds N2O, but only O3 is read here"):
        describe(path)
    entry = describe(path, Options(skip_bad=True, gas=sought("H2O")))
    assert (entry.count, entry.bad) == (0, [f"{path}: holds N2O, but the run file says H2O"])
    air = {"number_density": ("vertical", HPA, "cm-3"), "aerosol_number_density": ("", 1, "m-3")}
    with pytest.raises(InputError, match="holds O3 and H2O, but the run file says N2O"):
        read(harp(profile("O3") | profile("H2O") | air), "N2O")
    (table := tmp_path / "a.csv").write_text("time,lat,lon,total_ozone\n2005-01-01T12:00,1,2,300\n")
    with pytest.raises(InputError, match=r"a\.csv: holds O3, but the run file says N2O"):
        read(table, "N2O")
    with pytest.raises(InputError, match="is in 'DU', but the run file says 'ppmv'"):
        read(table, "O3", "ppmv")


def test_units_that_the_gas_cannot_be_in_are_refused(mls, harp):
    with pytest.raises(InputError, match=r"'K' is not a known unit.*N2O is in ppb"):
        read(mls("N2O", unit="K"), "N2O")
    with pytest.raises(InputError, match=r"'K' is not a known unit.*H2O is in ppm"):
        read(harp(profile("H2O", "K")), "H2O")
    with pytest.raises(InputError, match=r"column in 'molec/cm2', without.*NO2 is in ppb"):
        read(harp({"NO2_column_number_density": ("time", [1e15, 2e15], "molec/cm2")}), "NO2")
    for unit, quantity in ("ppm", "mass_mixing_ratio"), ("kg/m3", "density"):
        with pytest.raises(InputError, match=f"'{unit}' is by mass.*HF is in ppb"):
            read(harp(profile("HF", unit, 1, quantity, PPM["NO2"])), "HF")


def test_the_unit_in_the_run_file_must_be_the_one_stated(mls, harp):
    assert len(read(mls("N2O"), "N2O", "ppv")) == 4
    assert len(read(harp(profile("N2O", "nmol mol-1", 1e3)), "N2O", "ppbv")) == 2
    with pytest.raises(InputError, match="N2O is in 'vmr', but the run file says 'ppb'"):
        read(mls("N2O"), "N2O", "ppb")
    with pytest.raises(InputError, match="is in 'ppmv', but the run file says 'ppbv'"):
        read(harp(profile("O3")), "O3", "ppbv")


@pytest.mark.parametrize("name", PPM)
def test_values_a_thousand_times_off_their_unit_are_refused(harp, name):
    """These reach from the ground to 0.001 hPa, so most levels of HNO3 and NO2 are near zero."""
    np.testing.assert_allclose(read(harp(profile(name, "ppbv", 1e3)), name).value[0], PPM[name])
    with pytest.raises(InputError, match=f"cannot be in 'ppmv'.* but {name} is at most"):
        read(harp(profile(name, "ppmv", 1e3)), name)
    with pytest.raises(InputError, match=f"cannot be in 'ppbv'.* but {name} reaches about"):
        read(harp(profile(name, "ppbv")), name)


def test_a_profile_of_the_mesosphere_alone_is_not_taken_for_a_wrong_unit(harp):
    assert len(read(harp(profile("HNO3", ppm=np.where(HPA < 0.5, 2e-6, np.nan))), "HNO3")) == 2


def test_a_wrong_unit_is_told_even_if_screening_would_leave_nothing(mls):
    with pytest.raises(InputError, match="H2O cannot be in 'ppbv'"):
        read(mls("H2O", unit="ppbv", L2gpValue=np.tile(PPM["H2O"], (4, 1))), "H2O")


def test_masses_and_densities_are_converted_as_harp_converts_them(harp):
    warmth = {"temperature": ("vertical", np.linspace(200, 260, 37), "K")}
    for quantity, unit in ("mass_mixing_ratio_dry_air", "kg/kg"), ("density", "kg/m3"):
        dry = profile("N2O", quantity="volume_mixing_ratio_dry_air")
        path = harp((dry if unit == "kg/kg" else profile("N2O")) | warmth)
        steps = f"derive(N2O_{quantity} {{time,vertical}} [{unit}])"
        with netCDF4.Dataset(harpconvert(path, "-a", steps)) as file:
            theirs = file[f"N2O_{quantity}"][0].data
        profiles = read(harp(profile("N2O", unit, 1, quantity, theirs) | warmth), "N2O")
        np.testing.assert_allclose(profiles.value[0], PPM["N2O"], rtol=1e-4)


@pytest.mark.parametrize("name", ["O3", "N2O"])
def test_mipas_has_a_kernel_without_a_prior_and_needs_no_sun(harp, name, caplog):
    variables = profile(name) | profile("H2O")
    kernel = np.tile(0.8 * np.eye(37) + 0.1 * (np.eye(37, k=1) + np.eye(37, k=-1)), (2, 1, 1))
    variables[f"{name}_volume_mixing_ratio"][1][:, :4] = np.nan
    kernel[:, :4] = kernel[:, :, :4] = kernel[1, -1] = np.nan
    variables[f"{name}_volume_mixing_ratio_avk"] = (f"{TV} vertical", kernel, "ppmv/ppmv")
    with pytest.raises(InputError, match="needs the prior"):
        read(harp(variables), name)
    sun = {"solar_elevation_angle": ("time", [-30, 20], "degree", "angle (target to sun)")}
    for path in harp(variables, source_product="MIP_NL__2PWDSI20060101.N1"), None:
        profiles = read(path or harp(variables | sun), name)
        assert not (profiles.fault.any() or profiles.looks_down().any())
    np.testing.assert_allclose(profiles.kernel[:, 4:, 4:], [kernel[0, 4:, 4:], np.eye(33)])
    np.testing.assert_allclose(profiles.prior[:, 4:], [PPM[name][4:]] * 2)
    np.testing.assert_array_equal(profiles.sza, [np.nan] * 2 if name == "O3" else [120, 70])
    assert "about the retrieved profile" in caplog.text


@pytest.mark.parametrize("name", ["O3", "HNO3"])
def test_ace_loses_only_the_levels_that_were_not_retrieved(harp, name):
    error = np.where(HPA < 1, -888, PPM[name] / 10)
    variables = {
        "datetime": ("time", [0.0], "seconds since 2006-01-01"),
        "latitude": ("vertical", 50 + 0 * HPA, "degree_north", "of 30 km geometric tangent point"),
        "longitude": ("vertical", 5 + 0 * HPA, "degree_east"),
        f"{name}_volume_mixing_ratio": ("vertical", PPM[name], "ppmv"),
        f"{name}_volume_mixing_ratio_uncertainty": ("vertical", error, "ppmv"),
    }
    profiles = read(harp(variables), name)
    assert (hpa_of(profiles), profiles.fault[0], profiles.limb[0]) == ([1000, 1], 0, True)


def test_ace_as_harpconvert_gives_it(tmp_path):
    names = "H2O O3 N2O CO CH4 NO NO2 HNO3 HF HCl OCS N2O5 ClONO2 HCN CH3Cl CF4 CCl2F2 CCl3F COF2"
    names += " C2H6 C2H2 CHF2Cl SF6 ClO HO2NO2 H2O2 HOCl N2"
    head = {"name": "ace.ss12345", "start_timetag": "1234567890", "end_timetag": "1234567890"}
    head |= {"start_time": "2006-01-01 12:00:00+00", "end_time": "2006-01-01 12:02:00+00"}
    head |= {"date": "2006-01-01 12:01:00.00+00", "latitude": 50.5, "longitude": -5.5}
    lines = [f"{key:14}| {text}" for key, text in (head | {"beta_angle": 10.5}).items()]
    columns = "".join(f"  {name}  {name}_err" for name in names.split())
    lines += ["", " ", f"  z  T  T_fit  P (atm)  dens{columns}"]
    for level, (hpa, ppm) in enumerate(zip(HPA, PPM["N2O"], strict=True)):
        amounts = [1e-6 * ppm, 1e-7 * ppm if hpa > 0.9 else -888] * len(names.split())
        lines.append("".join(f"{x:14.6e}" for x in [level, 220, 1, hpa / 1013.25, 1e18, *amounts]))
    (path := tmp_path / "ss12345.asc").write_text("\n".join(lines) + "\n")
    profiles = read(harpconvert(path), "N2O")
    assert (profiles.lon[0], profiles.fault[0], profiles.limb[0]) == (-5.5, 0, True)
    np.testing.assert_allclose(profiles.value[0], np.where(HPA > 0.9, PPM["N2O"], np.nan), 1e-5)


def test_gomos_is_screened_by_its_flag_and_names_match_in_any_case(harp):
    per_cm3 = 1e-10 * HPA / (1.380649e-23 * 220)
    variables = profile("no2", "molec/cm3", per_cm3, "number_density", PPM["NO2"])
    flag = (TV, [HPA > 50] * 2, "", "PCD (product confidence data) value for the NO2 local density")
    variables |= {"no2_number_density_validity": flag, "temperature": ("vertical", [220] * 37, "K")}
    expected = np.where(HPA > 50, np.nan, PPM["NO2"])
    np.testing.assert_allclose(read(harp(variables), "NO2").value[0], expected)


def test_the_catalogue_keeps_a_file_once_for_each_gas(harp, tmp_path):
    total = {"O3_column_number_density": ("time", [300, 310], "DU")}
    path, first = harp(total | profile("N2O") | profile("H2O")), Catalogue(tmp_path / "cache")
    every = [Options(gas=sought(name)) for name in ("O3", "N2O", "H2O")]
    entries = [first.describe(path, options) for options in every]
    assert [(entry.profiles, entry.max) for entry in entries] == [(0, 310), (2, None), (2, None)]
    assert entries[1].pieces != entries[2].pieces
    first.save()
    again = Catalogue(tmp_path / "cache")
    assert all(again.knows(path, options) for options in every)
    assert [again.describe(path, options) for options in every] == entries
    assert not again.knows(path, Options(gas=sought("N2O", "ppbv")))


def test_inspect_finds_the_gas_by_itself(mls, harp, capsys):
    files = mls("O3"), mls("HNO3"), mls("CO"), harp(profile("N2O") | profile("O3"))
    found = reanalysis.inspect(*files)
    assert [facts.get("species") for facts in found] == [None, ["HNO3"], ["CO"], ["N2O", "O3"]]
    assert [facts["count"] for facts in found] == [4, 4, 4, 2]
    running.inspect([files[1]])
    assert capsys.readouterr().out.endswith("UTC; holds HNO3\n")


@pytest.mark.parametrize(
    ("name", "unit", "size"), [("n2o", "ppb", 1e3), ("N2O", "kg/kg", 1e-6 * 44.013 / 28.9644)]
)
def test_a_dataset_names_its_gas(name, unit, size):
    profiles = scenes_of(dataset(name, unit, size * PPM["N2O"]), 0, sought("N2O"))
    np.testing.assert_allclose(profiles.value[0], PPM["N2O"])
    np.testing.assert_allclose(np.diag(profiles.covariance[0]), (PPM["N2O"] / 10) ** 2)


@pytest.mark.parametrize(
    ("data", "gas", "cause"),
    [
        (dataset(), ["O3"], "holds N2O, but the run file says O3"),
        (dataset("hf"), ["N2O"], "holds hf, but the run file says N2O"),
        (dataset("ozone"), ["N2O"], "holds O3, but the run file says N2O"),
        (dataset(unit="K"), ["N2O"], "'K' is not a known unit.*N2O is in ppb"),
        (dataset(unit="DU"), ["N2O"], "in DU need the pressure bounds.*N2O is in ppb"),
        (dataset("hf", "kg/kg"), ["HF"], "is by mass.*HF is in ppb"),
        (dataset(), ["N2O", "ppm"], "n2o is in 'ppb', but the run file says 'ppm'"),
        (dataset(unit="ppm"), ["N2O"], "n2o cannot be in 'ppm'"),
        (dataset(unit="ppt"), ["N2O"], "n2o cannot be in 'ppt'"),
        (dataset().drop_vars("pressure"), ["N2O"], "n2o in 'ppb' has no pressure"),
        (dataset().drop_vars("n2o_error"), ["N2O"], "need n2o_error or covariance"),
    ],
)
def test_a_dataset_that_does_not_fit_is_refused(data, gas, cause):
    with pytest.raises(InputError, match=cause):
        scenes_of(data, 0, sought(*gas))


def test_a_plug_in_is_held_to_the_same(tmp_path, monkeypatch):
    class Reader:
        def recognises(self, head):
            return True

        def read(self, file):
            yield dataset().assign(time=np.datetime64("2005-01-01", "ns"))

    monkeypatch.setattr(plugins, "load", lambda *_: Reader())
    monkeypatch.setattr(readers, "registry", lambda: [PluginReader("own")])
    (path := tmp_path / "f").write_text("anything")
    assert describe(path, Options(gas=sought("N2O"))).profiles == 1
    assert reanalysis.inspect(path)[0]["species"] == ["N2O"]
    with pytest.raises(InputError, match="plug-in own: holds N2O, but the run file says H2O"):
        read(path, "H2O")


def temperatures(count=4, **changes):
    kelvin = np.tile(220 + 30 * np.cos(np.log(HPA)), (count, 1))
    return {"count": count, "L2gpValue": kelvin, "L2gpPrecision": kelvin / 300} | changes


def test_mls_temperature_is_screened_as_harp_screens_it_and_ends_above_the_clouds(mls, caplog):
    random = np.random.default_rng(4)
    flags = {
        "Quality": random.uniform(0.05, 1.2, 200),
        "Convergence": 1 + 10 ** random.uniform(-3, -1, 200),
        "Status": random.choice([0, 0, 0, 1], 200).astype("i4"),
    }
    path = mls("Temperature", "V04-23", "K", **temperatures(200, **flags))
    ours, theirs = read(path, "temperature", "K"), read(harpconvert(path), "temperature")
    assert 50 < len(ours) < 150
    assert hpa_of(ours) == [68, 0.001]
    np.testing.assert_array_equal(ours.lon, theirs.lon)
    np.testing.assert_allclose(ours.value[0], temperatures()["L2gpValue"][0, 7:])
    np.testing.assert_allclose(ours.value[:, :-1], theirs.value[:, 7:-1])
    np.testing.assert_allclose(ours.covariance[:, 0, 0], theirs.covariance[:, 7, 7])
    assert theirs.limb.all()
    assert "rule for clouds" in caplog.text


def test_a_temperature_is_in_kelvin_and_no_gas_is(mls, harp):
    with pytest.raises(InputError, match="'C' is not a known unit of temperature"):
        read(mls("Temperature", unit="C", **temperatures()), "temperature")
    with pytest.raises(InputError, match="holds Temperature, but the run file says O3"):
        read(mls("Temperature", unit="K", **temperatures()), "O3")
    for wrong in mls("O3", unit="K"), harp(profile("O3", "K")):
        with pytest.raises(InputError, match="'K' is not a known unit"):
            read(wrong, "O3")
    for name, unit in ("n2o", "K"), ("temperature", "ppm"), ("temperature", "degC"):
        with pytest.raises(InputError, match=f"'{unit}' is not a known unit"):
            scenes_of(dataset(name, unit), 0, sought(name))


def test_harp_s_temperature_is_an_observation_only_with_an_error(harp):
    kelvin = temperatures(2)["L2gpValue"]
    variables = profile("O3") | {"temperature": (TV, kelvin, "K")}
    with pytest.raises(InputError, match="holds O3, but the run file says temperature"):
        read(harp(variables), "temperature")
    path = harp(variables | {"temperature_uncertainty": (TV, kelvin / 100, "K")})
    np.testing.assert_allclose(read(path, "temperature").value, kelvin)
    np.testing.assert_allclose(read(path, "O3").value[0], PPM["O3"])


def test_a_dataset_s_temperature_is_an_observation_only_with_an_error_and_in_kelvin():
    warm = dataset("temperature", "K", 220 + 0 * HPA)
    beside = xr.merge([warm.drop_vars("temperature_error"), dataset()], compat="override")
    assert gases_in(beside) == ["N2O"]
    assert gases_in(xr.merge([warm, dataset()], compat="override")) == ["N2O", "temperature"]
    with pytest.raises(InputError, match=r"temperature cannot be in 'K'.*would be about 20 K"):
        scenes_of(dataset("temperature", "K", 20 + 0 * HPA), 0, sought("temperature"))
