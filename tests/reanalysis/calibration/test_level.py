"""Ground stations set the level of a standard of zonal means. All data here are made up."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reanalysis
from obsops.bias import files
from obsops.bias.fits import level
from reanalysis import InputError
from tests.obsops.bias.test_regressions import overpasses
from tests.obsops.ground.test_ground_files import woudc
from tests.reanalysis.conftest import START
from transport.times import DAY, iso

LAT, LON = (a.ravel() for a in np.meshgrid(np.arange(-37.5, 40, 5), np.arange(-165, 180, 30)))
STATIONS = range(0, len(LAT), 19)


def truth(lon):
    """A standing wave, which a station would take for a bias of the zonal mean."""
    return 300 + 10 * np.cos(np.radians(lon))


def means(case, name, month, total):
    lines = [f"{2005:12}{month:12}"]
    for lat in np.arange(-87.5, 90, 5):
        lines.append(f"{lat:6.1f}{31:4}   99.99{45:8.2f}{total:8.1f}")
        lines += [f"{total / 13:8.3f}" * count for count in (8, 5)]
    (case.folder / "obs" / f"{name}.dat").write_text("\n".join(lines) + "\n")
    return {"name": name, "files": f"obs/{name}.dat"}


def satellite(case, name, days, factor, *anchors):
    random = np.random.default_rng(days.start)
    rows = [
        (iso(START + (day + 0.5 - x / 360) * DAY), y, x, truth(x) * factor + random.normal())
        for day in days
        for y, x in zip(LAT, LON, strict=True)
    ]
    case.table(f"{name}.txt", rows)
    bias = {"bias": {"method": "anchor", "anchor": list(anchors)}} if anchors else {}
    return {"name": name, "files": f"obs/{name}.txt"} | bias


@pytest.fixture
def keys(case):
    """The standard is 2 % low, a tied instrument 3 % high, and an untied one 1 % high."""
    for n in STATIONS:
        days = "".join(
            f"{iso(START + day * DAY)[:10]},9,DS,{truth(LON[n]):.1f},,,\n" for day in range(40)
        )
        text = woudc(days, f"{LAT[n]},{LON[n]}").replace("016,Old Town", f"{n + 1:03},Town {n}")
        (case.folder / f"station-{n}.csv").write_text(text)
    fleet = [
        means(case, "SBUV", 1, 294),
        satellite(case, "tied", range(35), 1.03, "SBUV"),  # a tie needs most of a month
        satellite(case, "free", range(25, 31), 1.01),
    ]
    period = {"start": "2005-01-25", "end": "2005-02-04"}
    still = {"meteorology.source": "none", "initial.total_ozone": 300}
    return still | {"observations": fleet, "period": period, "ground.files": "station-*.csv"}


def fit(case, keys, **options):
    done = reanalysis.bias_fit(
        case.file, out=case.folder / "bias", set=keys, progress=False, **options
    )
    return {path.stem: files.read(path) for path in done}


def days_matched(found):
    return (found.fitted.differences + found.fitted.outliers) / len(STATIONS)


@pytest.mark.slow
def test_the_whole_record_follows_the_level(case, keys):
    keys["observations.SBUV.bias"] = "bias/SBUV.toml"  # which is not there yet
    ((name, found),) = fit(case, keys, method="level").items()
    assert (name, found.through) == ("SBUV", ["tied"])
    assert found.offset_percent == pytest.approx(100 * (300 / 294 - 1), abs=0.1)
    assert days_matched(found) == 7  # February has no means
    assert "format_version = 2" in (case.folder / "bias" / "SBUV.toml").read_text()

    case.run(set=keys, end="2005-01-31")
    rows = xr.open_zarr(case.out / "feedback.zarr").to_dataframe()
    np.testing.assert_allclose(rows[rows.instrument == 0].observed, 300, atol=0.3)
    tied = rows[rows.instrument == 1]
    assert (tied.observed - truth(tied.lon)).mean() == pytest.approx(0, abs=0.4)

    tuning = reanalysis.tune(case.out, progress=False)
    assert tuning.instruments.instrument.tolist() == ["tied", "free"]
    assert not [key for key in tuning.settings if key.startswith("observations.0")]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"SBUV": "level", "free": "van-der-a"}),
        ({"instruments": "SBUV"}, {"SBUV": "level"}),
        ({"instruments": "tied"}, {"tied": "van-der-a"}),
        ({"instruments": "tied", "method": "level"}, {"SBUV": "level"}),
        ({"terms": "offset"}, {"tied": "van-der-a", "free": "van-der-a"}),
    ],
)
def test_each_instrument_gets_the_fit_of_its_kind(case, keys, options, expected):
    found = fit(case, keys, **options)
    assert {name: each.method for name, each in found.items()} == expected
    if "tied" in found:  # without its tie
        assert found["tied"].terms["offset"].value == pytest.approx(-9, abs=0.5)


def test_a_month_counts_for_the_first_standard_that_has_it(case, keys):
    keys["observations"] += [means(case, "later", 2, 294), means(case, "unused", 1, 280)]
    keys["observations.tied.bias.anchor"] = ["SBUV", "later", "unused"]
    found = fit(case, keys, method="level")
    days = {name: days_matched(each) for name, each in found.items()}
    assert days == {"SBUV": 7, "later": 4}


@pytest.mark.parametrize(
    ("options", "more", "cause"),
    [
        ({"method": "level", "instruments": "free"}, {}, "tied to zonal means, and free is not"),
        ({"method": "level"}, {"observations.tied.bias": None}, "the run file has none"),
        ({"instruments": "SBUV"}, {"observations.tied.bias": None}, "no instrument is tied"),
        ({"method": "bodeker", "instruments": "SBUV"}, {}, "whose method is level"),
        ({"method": "bodeker", "reference": "SBUV"}, {}, "a reference has to give columns"),
        ({"instruments": ["SBUV", "tied"]}, {}, "fit it by itself"),
        ({"method": "level", "start": "2005-02-01"}, {}, "overlaps the zonal means"),
        ({"method": "level"}, {"ground.files": "station-0.csv"}, "SBUV: too little data"),
    ],
)
def test_what_cannot_be_fitted_is_named(case, keys, options, more, cause):
    with pytest.raises(InputError, match=cause):
        fit(case, keys | more, **options)


def network(seed, stations, percent):
    """Stations that are each off by 1 %, and of which the first has most of the overpasses."""
    flat = {"truth": lambda rows: 3 * percent, "calibration": 3, "days": 200}
    busy = overpasses(seed, lat=[40], every=1, **flat).assign(station="busy")
    return pd.concat([busy, overpasses(seed + 1000, stations - 1, **flat)])


def test_the_error_is_that_of_the_stations_calibrations():
    fits = [level.fit(network(seed, 12, 1.5), [], 0) for seed in range(60)]
    found, error = np.transpose([(each.offset_percent, each.error_percent) for each in fits])
    expected = np.sqrt(1 + 2.1**2 / 20) / np.sqrt(12)  # each has 20 overpasses with 2.1 % of noise
    assert found.mean() == pytest.approx(1.52, abs=0.1)
    assert [found.std(), error.mean()] == pytest.approx([expected] * 2, rel=0.2)
    with_tie = level.fit(network(0, 12, 5), [], 0.4).error_percent
    assert with_tie == pytest.approx(
        np.hypot(level.fit(network(0, 12, 5), [], 0).error_percent, 0.4), 0.01
    )


def test_few_stations_give_a_shrunk_level_or_none():
    rows = network(0, 3, 0).assign(satellite=300.0)
    rows["ground"] = np.random.default_rng(0).normal(303, 1, len(rows))
    found = level.fit(rows, [], 0)
    assert 0.6 < found.offset_percent < 0.92
    assert re.search(r"they alone give \+(0\.9|1)\d* ± 0\.4\d* %", found.describe())
    with pytest.raises(InputError, match="needs three stations"):
        level.fit(rows[rows.station != "0"], [], 0)
    with pytest.raises(InputError, match=r"\+102 %"):
        level.fit(rows.assign(satellite=150.0), [], 0)
