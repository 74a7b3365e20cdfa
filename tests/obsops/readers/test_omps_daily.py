"""OMPS's daily grids in HDF5, and NASA's grids as whole maps."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reanalysis
from obsops import catalogue, grid_errors
from obsops.readers import daily_maps
from obsops.readers.containers import members
from tests.obsops.readers.test_column_products import AURA_FILL, clock, load, write
from tests.obsops.readers.test_readers import GRID
from transport.exceptions import InputError
from transport.times import iso

OZONE = np.array([[250, 260, 270], [AURA_FILL, 310, 320]], "f4")
LABELS = {"ShortName": "OMPS_NPP_NMTO3_L3_DAILY", "Date": "2019-03-21"}


def omps_day(path, labels=LABELS, **changes):
    variables = {
        "/": (None, labels),
        "Latitude": np.array([-30, 0], "f4"),
        "Longitude": np.array([-90, 0, 90], "f4"),
        "ColumnAmountO3": (OZONE, {"units": "DU"}),
    }
    return write(path, variables | changes)


def maps(path):
    return [day for _, stream in members(path) for day in daily_maps.maps(stream)]


def test_cells_are_seen_in_the_early_afternoon(tmp_path):
    extras = {"SolarZenithAngle": OZONE / 10, "RadiativeCloudFraction": OZONE / 1000}
    columns = load(omps_day(tmp_path / "day", **extras), "omps-daily")
    assert columns.total_ozone.tolist() == [250, 260, 270, 310, 320]
    assert (columns.lat.tolist(), columns.lon[-1]) == ([-30, -30, -30, 0, 0], 90)
    assert clock(columns)[:3] == [f"2019-03-21T{hour}:24:00" for hour in ("19", "13", "07")]
    assert_allclose([columns.sza[3], columns.cloud_fraction[3]], [31, 0.31])


def test_a_longitude_beyond_180_is_on_the_same_local_date(tmp_path):
    columns = load(omps_day(tmp_path / "day", Longitude=np.array([270.0, 0, 90])), "omps-daily")
    assert (columns.lon[0], clock(columns)[0]) == (-90, "2019-03-21T19:24:00")


def test_without_angles_the_sun_is_worked_out(tmp_path):
    # At the equinox, the sun over the equator is 15° lower for each hour after true noon, 12:07.
    assert load(omps_day(tmp_path / "day"), "omps-daily").sza[3] == pytest.approx(19.2, abs=0.3)


def test_cells_get_the_errors_of_the_same_grid_in_text(tmp_path):
    path = omps_day(tmp_path / "day")
    entry, columns = catalogue.describe(path), load(path, "omps-daily")
    assert_allclose(grid_errors.tuned(entry, columns)[3], 0.0055 * 310, rtol=1e-6)
    assert_allclose(grid_errors.published(entry, np.array(300)), 1.12 + 1.92)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"labels": LABELS | {"ShortName": "OMPS_NPP_NMSO2_PCA_L3_DAILY"}}, "product OMPS_NPP_NMS"),
        ({"labels": LABELS | {"ShortName": "OMPS_NPP_NMTO3_L3_MONTHLY"}}, "not the daily"),
        ({"labels": {"instrument": "OMPS"}}, "no date"),
        ({"labels": {"Date": "2019-03-21"}}, "dimensions of ColumnAmountO3 have no names"),
        ({"ColumnAmountO3": OZONE.T}, r"shape \(3, 2\), not .* \(2, 3\)"),
        ({"SolarZenithAngle": OZONE[0]}, "SolarZenithAngle is not given for each cell"),
        ({"Latitude": np.array([0, 120])}, "no place on Earth"),
    ],
)
def test_refusals(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        load(omps_day(tmp_path / "day", **changes), "omps-daily")


def test_a_packed_grid_is_a_whole_map(tmp_path):
    (path := tmp_path / "day.gz").write_bytes(gzip.compress(omps_day(tmp_path / "d").read_bytes()))
    assert daily_maps.is_hdf_grid(path)
    ((time, lat, lon, ozone, product),) = maps(path)
    assert (iso(time)[:16], product) == ("2019-03-21T13:24", "OMPS TO3")
    assert (lat.tolist(), lon.tolist()) == ([-30, 0], [-90, 0, 90])
    assert ozone.tolist() == [[250, 260, 270], [0, 310, 320]]


def test_other_files_are_no_hdf_grids(tmp_path):
    (text := tmp_path / "text").write_text(GRID)
    (half := tmp_path / "half").write_bytes(omps_day(tmp_path / "day").read_bytes()[:900])
    other = write(tmp_path / "other", {"ozone": OZONE})
    assert not any(map(daily_maps.is_hdf_grid, [text, half, other, tmp_path]))
    assert len(maps(text)) == 1
    with pytest.raises(InputError, match="not one of NASA's daily grids"):
        maps(other)


def test_a_real_day_of_omi_is_the_same_as_a_map_and_as_columns(real_data):
    path = real_data / "satellite/omto3d/2019-01-01.he5"
    ((*_, ozone, product),) = maps(path)
    assert (ozone.shape, product) == ((180, 360), "OMI TO3")
    assert_allclose(ozone[ozone > 0], load(path, "omto3d").total_ozone)


def test_days_are_exported_with_the_provider_s_error(tmp_path):
    for day in "21", "22":
        labels = LABELS | {"Date": f"2019-03-{day}"}
        omps_day(tmp_path / f"{day}.h5", labels, Latitude=np.array([45, -45]))
    found = reanalysis.export(tmp_path, every="day")
    assert found.time.dt.day.values.tolist() == [21, 22]
    assert_allclose(found.total_ozone[1], [[np.nan, 310, 320], [250, 260, 270]], rtol=1e-4)
    assert_allclose(found.total_ozone_error[1, 1, 0], 1.12 + 0.0064 * 250, rtol=1e-2)
