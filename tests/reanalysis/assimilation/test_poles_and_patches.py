"""Whole runs on made-up observations: bad patches, repeated rows, the poles, and stated errors."""

import numpy as np
import pytest
import xarray as xr

from reanalysis import InputError
from tests.reanalysis.conftest import START
from transport.times import DAY, HOUR, iso

KEYS = {"grid": {"dlat": 4, "dlon": 6}, "output": {"dlat": 4, "dlon": 6}}
STILL = KEYS | {"meteorology.source": "none", "initial.total_ozone": 260}
LAT, LON = (each.ravel() for each in np.meshgrid(np.arange(-29, 30, 2), np.arange(-59, 60, 2)))
PATCH = (abs(LAT) < 10) & (abs(LON) < 15)


def overpass(case, name, day, ozone, hour=12):
    """One instrument's grid of the tropics, timed by longitude."""
    times = map(iso, START + day * DAY + round(hour * HOUR) - LON * 240)
    case.table(f"{name}{day}.csv", zip(times, LAT, LON, ozone + 0 * LAT, strict=True))


def patch_by_day(case, *names):
    """The highest ozone in the patch as each day ends."""
    fleet = [{"name": name, "files": f"obs/{name}*.csv", "error": 2} for name in names]
    case.run(set=STILL | {"observations": fleet}, end="2005-01-05")
    ozone = xr.open_zarr(case.out / "analysis.zarr").total_ozone
    return ozone.sel(lat=slice(-10, 10), lon=slice(-15, 15))[4::4].max(["lat", "lon"]).values


def test_a_patch_of_one_day_is_held_back_whole(case):
    for day in range(4):
        overpass(case, "a", day, np.where(PATCH & (day == 2), 312, 260))
    np.testing.assert_allclose(patch_by_day(case, "a"), 260, atol=0.1)
    rows = xr.open_zarr(case.out / "feedback.zarr").to_dataframe()
    assert rows["count"][rows.status == 4].sum() == PATCH.sum()


def test_a_change_that_lasts_gets_in_at_the_next_overpass_also_after_a_stop(case):
    for day in range(4):
        overpass(case, "a", day, np.where(PATCH & (day >= 2), 312, 260))
    fleet = [{"name": "a", "files": "obs/a*.csv", "error": 2}]
    case.run(set=STILL | {"observations": fleet}, end="2005-01-03")
    found = patch_by_day(case, "a")
    assert found[2] == pytest.approx(260, abs=0.1)
    assert found[3] > 305


@pytest.mark.parametrize("hour", [12.01, 17])
@pytest.mark.parametrize("agrees", [True, False])
def test_a_second_instrument_decides(case, hour, agrees):
    for day in range(4):
        changed = np.where(PATCH & (day == 2), 312, 260)
        overpass(case, "a", day, changed)
        overpass(case, "b", day, changed if agrees else 260, hour)
    assert patch_by_day(case, "a", "b")[2] == pytest.approx(312 if agrees else 260, abs=8)


@pytest.mark.slow
def test_a_noisy_instrument_in_between_does_not_keep_a_change_out(case):
    for day in range(4):
        for name, hour in ("a", 10), ("b", 16):
            overpass(case, name, day, np.where(PATCH & (day >= 2), 312, 260), hour)
    fleet = [{"name": n, "files": f"obs/{n}*.csv", "error": e} for n, e in (("a", 2), ("b", 200))]
    alone = case.run(set=STILL | {"observations": fleet[:1]}, out=case.folder / "alone").fits["a"]
    both = case.run(set=STILL | {"observations": fleet}).fits["a"]
    lost = [fit.rejected["far_from_forecast"] for fit in (alone, both)]
    assert PATCH.sum() <= lost[1] <= lost[0] + 5 < 1.5 * PATCH.sum()


def test_an_outlier_does_not_talk_its_way_in_within_hours(case):
    case.table("a.csv", [(iso(START + n * 1800), 2, 3, 650) for n in range(12)])
    assert case.run(set=STILL, end="2005-01-01").fits["A"].rejected == {"far_from_forecast": 12}


def test_a_cold_start_gets_in_at_once(case):
    overpass(case, "a", 0, 330)
    assert patch_by_day(case, "a")[0] == pytest.approx(330, abs=8)


@pytest.mark.parametrize("seconds", [0, 1])
def test_an_outlier_is_not_its_own_buddy(case, capsys, seconds):
    case.table(
        "a.csv",
        [(iso(START + HOUR + n * seconds), 2, 3 + n * seconds / 1e3, 650) for n in range(3)],
    )
    fit = case.run(set=STILL, end="2005-01-01").fits["A"]
    assert fit.rejected == {"far_from_forecast": 3 if seconds else 1}
    notice = "A: rows are repeated, first at 2005-01-01T01:00:00. Each counts once."
    assert (notice in capsys.readouterr().err) == (not seconds)


@pytest.mark.parametrize("levels", [1, 8])
@pytest.mark.parametrize("start", ["2005-04-01", "2005-10-01"])
def test_observations_of_the_pole_alone_are_not_blown_up_around_it(case, start, levels):
    times = np.datetime64(start, "s") + np.arange(0, 10 * DAY, 6000)
    case.table("a.csv", [(time, 90, 0, 350) for time in times])
    keys = {"grid": {"dlat": 6, "dlon": 10, "levels": levels}, "initial.total_ozone": 280}
    keys |= {"meteorology.source": "none", "chemistry.scheme": "none"} if levels > 1 else {}
    case.run(set=keys, start=start, end=str(times[-1])[:10])
    ozone = xr.open_zarr(case.out / "analysis.zarr").total_ozone.sel(lat=slice(60, 90))
    assert ozone.max() < 370
    assert ozone[-1, -1].mean() > 320


def test_repeated_looks_do_not_average_a_systematic_error_away(case):
    case.table("a.csv", [(iso(START + n * 1800), 2, 3, 260) for n in range(96)])
    errors = []
    for keys in {}, {"observations.A.systematic_percent": 2}:
        case.run(set=STILL | keys, end="2005-01-02", out=(out := case.folder / str(len(keys))))
        errors.append(xr.open_zarr(out / "analysis.zarr").total_ozone_error[-1].load())
    added = np.sqrt(errors[1] ** 2 - errors[0] ** 2)
    assert added.sel(lat=4, lon=3, method="nearest") == pytest.approx(5.2, rel=0.1)
    assert added.sel(lat=0, lon=177, method="nearest") == 0


def test_errors_in_per_cent_by_angle_and_latitude(case):
    rows = [
        (iso(START), -30, 0, 200, 40),
        (iso(START), 30, 0, 400, 75),
        (iso(START), 60, 0, 400, ""),
    ]
    case.table("a.csv", rows, "time,lat,lon,total_ozone,sza")
    keys = {"error": 3, "error_percent": 2, "sza_factors": [[70, 1], [80, 3]]}
    keys["latitude_factors"] = [[0, 1], [60, 0.5]]
    case.run(set={f"observations.A.{k}": v for k, v in keys.items()}, end="2005-01-01")
    found = (
        xr.open_zarr(case.out / "feedback.zarr").to_dataframe().sort_values("lat").observed_error
    )
    np.testing.assert_allclose(found, [5, np.hypot(3, 8) * 2 * 0.75, np.hypot(3, 8) / 2], rtol=1e-3)


@pytest.mark.parametrize(
    ("curve", "cause"),
    [([[10, 1], [0, 2]], "rising"), ([[0, 0]], "between"), ([[95, 1]], "90"), ([1, 2], "list")],
)
def test_a_bad_curve_is_refused_by_name(case, curve, cause):
    with pytest.raises(InputError, match=rf"filter\.zonal_factors.*{cause}"):
        case.run(set={"filter.zonal_factors": curve})
