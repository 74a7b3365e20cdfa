"""The ozone hole, against a cone's closed form and against Ozone Watch."""

import numpy as np
import pandas as pd
import pytest

import reanalysis
from studies.validation import records
from tests.reanalysis.climate.cases import record

R2 = 6.371**2  # million km²


def cone(days, lat, lon):
    """Linear in area, from 120 DU at the pole to 220 at 66°S."""
    return np.minimum(120 + 100 * (1 + np.sin(np.radians(lat))) / (1 - np.sin(np.radians(66))), 400)


def test_the_measures_of_a_cone():
    data = record(cone, "2005-09-01", 50, grid=(360, 8), error=5)
    (row,) = reanalysis.hole(data).itertuples()
    area = 2 * np.pi * R2 * (1 - np.sin(np.radians(66)))
    assert (row.year, row.days) == (2005, 37)
    assert row.mean_area == pytest.approx(area)
    assert row.mean_area_error == pytest.approx(0.05 * area, rel=0.2)
    assert row.mean_minimum == pytest.approx(120, abs=0.1)
    assert row.mean_mass_deficit == pytest.approx(50 * area * 1e12 * 2.1415e-5 / 1e9, rel=1e-3)

    data.total_ozone[:, :20] = np.nan  # the polar night, south of 80°S
    (dark,) = reanalysis.hole(data).itertuples()
    assert dark.mean_area == pytest.approx(area)
    assert dark.unseen_area == pytest.approx(2 * np.pi * R2 * (1 - np.sin(np.radians(80))))


def test_the_periods_are_ozone_watch_s_and_need_their_days(capsys):
    data = record(lambda days, lat, lon: 100 + days + 0 * lat, "2005-09-01", 50)
    assert reanalysis.hole(data).mean_minimum[0] == pytest.approx(100.5 + (20 + 45) / 2)
    data.total_ozone[6:16, :5, :12] = np.nan
    assert reanalysis.hole(data, daily=True).area.isna().sum() == 10
    assert np.isnan(reanalysis.hole(data).mean_area[0])
    assert "Too few days from 7 September to 13 October in 2005" in capsys.readouterr().err


@pytest.mark.slow
def test_real_grids_and_a_real_run_are_near_ozone_watch(case, real_data):
    watch = pd.read_csv(real_data / "reference" / "ozone-watch.csv", index_col="Year").loc[1999]
    files = records.unpack(real_data, 1999, case.folder)
    grids = reanalysis.hole([path for path in files if path.stem[-4:-2] in ("09", "10")]).iloc[0]
    assert grids.mean_area == pytest.approx(watch["Mean ozone hole area"], abs=0.5)
    assert grids.mean_minimum == pytest.approx(watch["Mean daily concentration (NASA)"], abs=2)

    records.run(files, case.out, "1999-09-01", "1999-10-13")
    header, row = case.call("hole", case.out, "--csv").stdout.splitlines()
    assert header.startswith("year,mean_area,")
    assert float(row.split(",")[1]) == pytest.approx(watch["Mean ozone hole area"], abs=1.5)
