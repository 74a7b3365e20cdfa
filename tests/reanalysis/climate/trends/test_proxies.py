"""The proxies' files: what each is taken for, and the values that it gives."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import reanalysis
from reanalysis import InputError
from reanalysis.climate.trends import proxies

MONTHS = "YEAR JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
JANUARY = 12 * (1995 - 1970)
KIT = "IIIII YYMM  70hPaN 50hPaN 40hPaN 30hPaN 20hPaN 15hPaN 10hPaN"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxies")

    def read(text, name="index.txt"):
        (folder / name).write_text(text, "utf-8")
        (proxy,) = proxies.read_all([str(folder / name)]).values()
        return proxy

    return read


def by_year(values, cell="{:7.2f}", separator=""):
    """From January 1995."""
    cells = [cell.format(value) for value in values]
    years = range(-(-len(cells) // 12))
    return "".join(separator.join([str(1995 + n), *cells[12 * n :][:12]]) + "\n" for n in years)


def assert_holds(proxy, expected):
    """`expected` has a row for each month from January 1995, with None or NaN for a gap."""
    expected = pd.DataFrame(np.array(expected, float)).dropna()
    assert proxy.values.index.tolist() == (JANUARY + expected.index).tolist()
    np.testing.assert_allclose(proxy.values, expected, atol=1e-9)


def series(low, high, scale):
    """Months of which any but the first five may be gaps."""
    value = st.integers(low, high).map(lambda n: n / scale)
    parts = st.lists(value, min_size=5, max_size=5), st.lists(st.none() | value, max_size=40)
    return st.tuples(*parts).map(lambda both: both[0] + both[1])


def marked(values, mark):
    return [mark if value is None else value for value in values]


@given(
    series(-590, 590, 100),
    st.sampled_from(["SOI", "MEI.v2", "30 mb zonal wind"]),
    st.sampled_from([("{:7.2f}", ""), ("{:g}", " "), ("{:g}", "\t"), ("{}", ","), ("{}", ";")]),
    st.sampled_from([-99.99, -999.9, -999, 9999]),
    st.booleans(),
)
def test_a_year_to_a_line(read, values, title, style, mark, twice):
    text = f"{title}\n{MONTHS}\n{by_year(marked(values, mark), *style)}"
    again = f"{title}\nANOMALY\n{MONTHS}\n{by_year([0.5] * 12)}"
    assert_holds(read(text + again * twice), values)


@given(series(-90, 90, 10), st.sampled_from([-9.9, -9.99, -99.99]))
def test_psl_declares_its_mark_for_a_gap(read, values, mark):
    rows = by_year(marked(values, mark) + [mark] * (-len(values) % 12))
    assert_holds(read(f" 1995 1998\n{rows}  {mark}\n SOI Index\n1999-02\n"), values)


@given(series(640, 2900, 10).filter(lambda values: len(values) > 12 and values[0] != 99.9))
def test_psl_s_flux_is_in_tenths(read, values):
    rows = by_year([-999 if value is None else round(10 * value) for value in values], "{:6d}")
    assert_holds(read(f" 1995 1998\n{rows} -999\n Solar 10.7 flux\n"), values)


@given(series(640, 2900, 10), st.sampled_from([0, -1, 999.9]), st.sampled_from(["", " 70 63"]))
def test_a_month_to_a_line(read, values, mark, more):
    rows = [f"{1995 + n // 12} {n % 12 + 1} {v}{more}" for n, v in enumerate(marked(values, mark))]
    assert_holds(read("\n".join(["# F10.7", *rows, ""])), values)


def tau(values):
    rows = [f"{1995 + (n + 0.5) / 12:.3f}{v:8.4f}  0.5000  0.6000\n" for n, v in enumerate(values)]
    return "Optical Depth at 550 nm\nyear/mon  global N.Hemis S.Hemis\n" + "".join(rows)


@given(series(0, 2000, 10_000))
def test_optical_depths(read, values):
    assert_holds(read(tau(marked(values, 9.999))), values)


def kit(months, heading=KIT):
    """Each month is pairs of a wind and a flag."""
    rows = [
        f"48698 {(95 + n // 12) % 100:02}{n % 12 + 1:02}"
        + "".join(f"{w:>6}{f:>2}"[1:] for w, f in month).join(" \n")
        for n, month in enumerate(months)
    ]
    return f"{heading}\n{''.join(rows)}"


def winds(flags, *blank):
    level = st.tuples(st.integers(-450, 300), flags)
    month = st.lists(st.one_of(level, *blank), min_size=7, max_size=7)
    return st.tuples(st.lists(level, min_size=7, max_size=7), st.lists(month, max_size=14)).map(
        lambda both: [both[0], *both[1]]
    )


def at_two_levels(months):
    return [[None if month[n][0] == "" else month[n][0] / 10 for n in (1, 4)] for month in months]


@given(winds(st.sampled_from(["", 0, 7]), st.just(("", ""))), st.sampled_from(["hPaN", "hPa N"]))
def test_singapore_in_its_columns_under_any_heading(read, months, label):
    assert_holds(read(kit(months, KIT.replace("hPaN", label))), at_two_levels(months))


@given(winds(st.just("")) | winds(st.integers(0, 9)), st.sampled_from(" \t,"))
def test_singapore_out_of_its_columns(read, months, separator):
    text = "\n".join(separator.join(line.split()) for line in kit(months).splitlines())
    assert_holds(read(text), at_two_levels(months))


VALUES = np.arange(36) / 4 - 4.01
SAMPLES = [
    f"SOI\n{MONTHS}\n{by_year(VALUES)}",
    "10.7 cm\n" + "".join(f"1995 {month} {100.25 + month}\n" for month in range(1, 13)),
    tau(np.arange(12) / 100),
    kit([[(wind, 0)] * 7 for wind in range(-125, 200, 40)]),
]


@pytest.mark.parametrize("sample", SAMPLES, ids=["year", "month", "aerosol", "kit"])
@given(data=st.data())
def test_a_file_that_stops_early_gives_no_wrong_value(read, sample, data):
    whole, end = read(sample).values, data.draw(st.integers(len(sample) * 3 // 4, len(sample)))
    with suppress(InputError):
        part = read(sample[:end]).values
        assert part.equals(whole[: len(part)])


@pytest.mark.parametrize("sample", SAMPLES, ids=["year", "month", "aerosol", "kit"])
@given(data=st.data())
def test_any_damage_is_read_or_refused(read, sample, data):
    at, length = data.draw(st.integers(0, len(sample))), data.draw(st.integers(0, 9))
    junk = data.draw(st.sampled_from(["", "1e999", "nan", "9" * 400, *'\n\t ,;.-"#x²٣\0']))
    with suppress(InputError):
        assert np.isfinite(read(sample[:at] + junk + sample[at + length :]).values).all(axis=None)


@pytest.mark.parametrize(
    ("title", "name", "kind", "level"),
    [
        ("30 mb zonal wind", "soi.txt", "QBO", 30),
        ("QBO", "index", "QBO", 0),
        ("", "qbo.u50.index", "QBO", 50),
        ("(STAND TAHITI - STAND DARWIN)", "index", "SOI", 0),
        ("", "SOI_2024.txt", "SOI", 0),
        ("", "meiv2.data", "MEI", 0),
        ("MEI, which is like the SOI", "mei.txt", "MEI", 0),
    ],
)
def test_a_table_is_known_by_its_title_or_else_its_name(read, caplog, title, name, kind, level):
    proxy = read(f"{title}\n{MONTHS}\n{by_year(VALUES)}", name)
    assert (proxy.name.split(" in ")[0], list(proxy.values)) == (kind, [level])
    assert ("By its name" in caplog.text) == (not title)


YEARS = by_year(VALUES).splitlines(keepends=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{MONTHS}\n{by_year(VALUES)}", "add a first line that says which: 'SOI'"),
        (f"NAO\n{MONTHS}\n{by_year(VALUES)}", "nothing in it names a known proxy"),
        (f"200 mb zonal wind\n{MONTHS}\n{by_year(VALUES)}", "nothing in it names a known proxy"),
        (f"SOI and MEI\n{by_year(VALUES)}", "both the SOI and the MEI"),
        (f"QBO 30 mb\n{YEARS[0]}QBO 50 mb\n{MONTHS}\n{YEARS[0]}", "30 and 50 hPa"),
        (f"MEI\n{YEARS[0][:-8]}\n{YEARS[1]}", "line 2: expected 13 numbers .* found 12"),
        (f"MEI\n{YEARS[0]}1996          0.50\n", "line 3: a month is blank before others"),
        (f"MEI\n{YEARS[0]}l{YEARS[1][1:]}{YEARS[2]}", "line 3: expected a number, found 'l996'"),
        (f"MEI\nJUL AUG SEP OCT NOV DEC JAN FEB MAR APR MAY JUN\n{YEARS[0]}", "January to Dec"),
        (f"MEI\n{YEARS[0]}{YEARS[0]}", "line 3: 1995-01 is given twice"),
        (f"QBO\n{by_year([-250] * 12, '{:5}')}", "line 2: expected -60 to 60 .* found -250"),
        ("Year Mon Adjflux Obsflux Absflux\n1995 1 80 83 72\n", "Obsflux in the third column"),
        (f"{KIT}\n48698 9501 11 0 51 91 131 -199 -249 -299\n", "line 2: .* found 8 numbers"),
        (KIT.replace("20hPa", "25hPa"), "a column for 20 hPa"),
        (f"MEI\n{MONTHS}\n", "rows that begin with a year"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"index\.txt: .*{cause}") as refusal:
        read(text)
    assert "cut off" not in str(refusal.value)


def test_a_heading_in_the_middle_does_not_end_the_table(read):
    assert_holds(read(f"SOI\n{MONTHS}\n{YEARS[0]}{MONTHS}\n{YEARS[1]}"), VALUES[:24])


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_singapore_in_netcdf(tmp_path, kind):
    def read(data):
        data.to_netcdf(tmp_path / "winds.nc", format=kind)
        return proxies.read_all([str(tmp_path / "winds.nc")])["qbo"]

    u = np.array([[1, 2, np.nan], [9, 9, 9], [-3, -4, -5]])
    pressure = "pressure", [2000.0, 3000, 5000], {"units": "Pa"}
    axes = {"time": pd.date_range("1995-01", periods=3, freq="MS"), "pressure": pressure}
    data = xr.Dataset({"u": (("pressure", "time"), u, {"units": "m s-1"})}, axes)
    assert_holds(read(data), u[[2, 0]].T)
    with pytest.raises(InputError, match="a level at 20 hPa"):
        read(data.isel(pressure=[1, 2]))
    with pytest.raises(InputError, match="expected the wind u by time and pressure"):
        read(data.rename(u="v"))


@pytest.mark.parametrize("levels", [[30], [30, 50]])
def test_tables_of_the_qbo_take_out_a_response_of_any_phase(tmp_path, levels):
    phase = 2 * np.pi * np.arange(240) / 28
    for level in levels:
        wind = 20 * np.sin(phase - level / 25)
        (tmp_path / f"{level}.txt").write_text(f"{level} mb zonal wind\n{by_year(wind)}")
    ozone = 300 + 8 * np.sin(phase + 1) + np.random.default_rng(0).normal(0, 0.1, 240)
    time = pd.date_range("1995-01", periods=240, freq="MS")
    fit = reanalysis.trends(xr.DataArray(ozone, {"time": time}), proxies=tmp_path)
    assert np.hypot(fit.qbo, fit.qbo_orthogonal) == pytest.approx(8 / np.sqrt(2), rel=0.02)
    assert fit.scatter < 0.15
    assert fit.months == 240 - 7 * (len(levels) == 1)
    assert f"{levels[-1]} hPa" in fit.qbo.long_name
    assert "enso" not in fit


def test_one_kind_may_not_come_twice(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(f"QBO 30 hPa\n{by_year(VALUES)}")
    with pytest.raises(InputError, match="give one"):
        proxies.read_all([str(tmp_path)])


def test_real_files_of_one_quantity_agree(real_data):
    def both(*names):
        found = [proxies.read_all([str(real_data / name)]).popitem()[1].values for name in names]
        return found[0].align(found[1], join="inner", axis=0)

    old, new = both("proxies/qbo.dat", "more-proxies/*.nc")
    assert len(new) == 864 and np.allclose(old, new)
    old, new = both("proxies/soi.txt", "more-proxies/psl_soi.data")
    assert len(new) == 873 and old.equals(new)
    old, new = both("proxies/solarradioflux_org.dat", "more-proxies/psl_solar.data")
    assert len(new) == 860 and abs(old - new).median().item() < 0.1
    found = proxies.read_all([str(real_data / "more-proxies")])
    assert (len(found["enso"].values), found["enso"].values.index[0]) == (885, 12 * (1951 - 1970))
    assert found["qbo"].name.startswith("Singapore")
