"""Overpasses, Pandoras, WOUDC's export and NOAA's sondes, and ways of writing dates and sums."""

from contextlib import suppress
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obsops import readers
from obsops.columns import Columns
from obsops.ground import stations
from tests.obsops.ground.test_ground_files import guv, noaa, woudc
from tests.obsops.readers.test_damaged_text import EDITS, damaged
from tests.obsops.readers.test_sondes import FLIGHT, shadoz_text, woudc_text
from transport.exceptions import InputError
from transport.times import iso

ROWS = [(datetime(2005, 1, 23, 11, 30), 301.5), (datetime(2005, 1, 24, 12, 15), 288.25)]


def avdc(rows=ROWS, lat=28.25, lon=-16.5):
    return (
        "Hill, Land   OVPID: 7   Latitude:   1.000 deg.   Longitude:  2.000 deg.\n\n"
        "Datetime : Date and time\n\n"
        "  Datetime  MJD2000  sec. (UT)  CTP  Lat.  Lon.  SZA  Surf. P.  Cld. F.  Ozone\n"
    ) + "".join(
        f"{time:%Y%m%dT%H%M%S}918Z 1.5 7 20 {lat} {lon} 49.5 1013.0 0.25 {ozone:.2f}\n"
        for time, ozone in rows
    )


def pandora(rows=ROWS, lat=28.25, lon=-16.5):
    return (
        "Instrument number: 7\nShort location name: Hill\n"
        f"Location latitude [deg]: {lat}\nLocation longitude [deg]: {lon}\n-----\n"
        "Column 1: UT date and time for measurement center, yyyymmddThhmmssZ (ISO 8601)\n"
        "Column 2: L1 data quality flag\nColumn 3: L2 data quality flag for ozone, 0=high\n"
        "Column 4: Independent uncertainty of ozone total vertical column amount [Dobson Units]\n"
        "Column 5: Total uncertainty of ozone total vertical column amount [Dobson Units]\n"
        "Column 6: Ozone total vertical column amount [moles per square meter], -9e99=failed\n"
        "-----\n"
    ) + "".join(
        f"{time:%Y%m%dT%H%M%S}.7Z 2 10 0.5 3.0 {ozone * 4.4614e-4:.5e}\n" for time, ozone in rows
    )


def export(rows=ROWS, lat=28.25, lon=-16.5):
    return (
        "X,Y,platform_id,platform_name,instrument_name,instrument_number,monthly_columno3,"
        "daily_date,daily_obscode,daily_utc_mean,daily_columno3\n"
    ) + "".join(
        f'{lon},{lat},7,"Hill, Top",Brewer,1,333,{time:%Y-%m-%d},DS,'
        f"{time.hour + time.minute / 60 + time.second / 3600:.5f},{ozone:.2f}\n"
        for time, ozone in rows
    )


def l100(samples=FLIGHT, time=datetime(2005, 1, 23, 1, 30), lat=-45.5, lon=-170.25):
    return (
        f"A title: of sorts\n\nStation        : Hill\nLatitude       : {lat}\nLongitude : {lon}\n"
        f"Launch Date    : {time.day} {time:%B %Y}\nLaunch Time    : {time:%H:%M:%S} GMT\n\n"
        "Level Press Alt Ozone Ozone O3 # DN\n Num hPa km mPa ppmv 10^11/cc\n"
    ) + "".join(
        f"{n} {p} 1.0 {'99.90' if o3 is None else o3} 0.5 7.5\n"
        for n, (p, o3) in enumerate(samples)
    )


TOTALS = {"avdc-overpass": avdc, "pandora": pandora, "woudc-export": export}
FEW = settings(max_examples=25)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")

    def save(content, name="sample"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


def read(path):
    pieces = [piece for _, piece in readers.read(path)]
    return type(pieces[0]).join(pieces)


@pytest.mark.parametrize("name", TOTALS)
@FEW
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 15_000), st.integers(-20_000, 20_000), st.integers(100, 600)),
        min_size=1,
        max_size=4,
    ),
    lat=st.integers(-350, 350),
    lon=st.integers(-240, 240),
    ending=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_totals_come_back_as_written(save, name, rows, lat, lon, ending, encoding):
    rows = [(datetime(1980, 1, 1, 12) + timedelta(d, s), ozone) for d, s, ozone in rows]
    path = save(TOTALS[name](rows, lat / 4, lon / 4).replace("\n", ending).encode(encoding))
    found = read(path)
    assert {kind for kind, _ in readers.read(path)} == {name}
    assert [iso(time) for time in found.time] == [time.isoformat() for time, _ in rows]
    assert found.total_ozone == pytest.approx([ozone for _, ozone in rows], rel=1e-4)
    assert (set(found.lat), set(found.lon)) == ({lat / 4}, {lon / 4})


@FEW
@given(
    ozone=st.lists(st.integers(1, 200), min_size=len(FLIGHT), max_size=len(FLIGHT)),
    seconds=st.integers(0, 10**9),
    gap=st.integers(1, len(FLIGHT) - 2),
)
def test_noaas_flight_is_the_same_as_in_shadoz(save, ozone, seconds, gap):
    samples = [(p, None if n == gap else ozone[n] / 10) for n, (p, _) in enumerate(FLIGHT)]
    launch = datetime(1980, 1, 1) + timedelta(seconds=seconds)
    flight = read(save(l100(samples, launch)))
    assert (iso(flight.time[0]), flight.lat, flight.lon) == (launch.isoformat(), -45.5, -170.25)
    np.testing.assert_allclose(flight.value, read(save(shadoz_text(samples))).value)


@pytest.mark.parametrize("text", [*TOTALS.values(), l100])
@given(edits=EDITS)
def test_damage_never_crashes(save, text, edits):
    with suppress(InputError):
        for _, rows in readers.read(save(damaged(text(), edits))):
            assert (abs(rows.lat) <= 90).all() and (abs(rows.lon) <= 180).all()
            assert not ((rows.total_ozone <= 0) | (rows.total_ozone >= 999)).any()


@pytest.mark.parametrize("text", TOTALS.values())
def test_a_cut_in_the_last_row_never_changes_a_value(save, text):
    content = text()
    for end in range(content.rindex("\n", 0, -1) + 2, len(content) - 1):
        with pytest.raises(InputError):
            read(save(content[:end]))


def test_an_overpass_has_its_pixels_angles_and_fill_values(save):
    found = read(save(avdc([*ROWS, (ROWS[0][0], -90000)]).replace("0.25", "-90000.00", 1)))
    assert (found.sza.tolist(), found.pixel.tolist()) == ([49.5] * 2, [20] * 2)
    np.testing.assert_equal(found.cloud_fraction, [np.nan, 0.25])


@pytest.mark.parametrize(("flag", "count"), [(0, 2), (1, 1), (12, 1), (20, 1)])
def test_a_pandora_gives_its_best_values_with_their_total_uncertainty(save, flag, count):
    assert read(save(pandora().replace(" 10 ", f" {flag} ", 1))).error.tolist() == [3] * count


def test_the_real_pandora(real_data):
    path = real_data / "pandora" / "Pandora121_IZO_O3_FW5_ATMOZ.dat"
    ozone, error, index = np.loadtxt(path, skiprows=23, usecols=(6, 7, 14), encoding="latin1").T
    stamps = np.loadtxt(path, str, skiprows=23, usecols=0, encoding="latin1")
    found, good = read(path), (ozone > 0) & (index <= 2)
    assert (len(ozone), len(found), iso(found.time[-1])) == (9786, 9728, "2016-09-30T18:47:37")
    np.testing.assert_allclose([found.total_ozone, found.error], [ozone[good], error[good]], 1e-6)
    assert (found.lat[0], found.lon[0]) == pytest.approx((28.309, -16.4994))
    days = stations.load([path], {}, everything=True)
    first = ozone[good & (error <= 5) & np.char.startswith(stamps, "20160901")]
    assert days.total_ozone[0] == pytest.approx(first.mean())


def test_an_export_holds_many_stations_under_either_set_of_names(save):
    other = export(lat=40).partition("\n")[2].replace('7,"Hill, Top",Brewer', '8,"Dale\n",Dobson')
    content = export() + other.replace("DS", "ZS", 1)
    newer = content.replace("platform", "station").replace("_number", "_serial")
    for path in save(content), save(newer, "newer"):
        days = stations.load([path, save(l100(), "sonde")], {})
        assert days[["station", "lat", "kind", "total_ozone"]].to_numpy().tolist() == [
            ["007 Hill, Top", 28.25, "brewer", 301.5],
            ["007 Hill, Top", 28.25, "brewer", 288.25],
            ["008 Dale", 40, "dobson", 288.25],
        ]


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (avdc, " Ozone", " NO2", "line 5: the header has no column Ozone"),
        (avdc, " 1013.0", "", "line 6: expected 10 fields, one for each column, but found 9"),
        (pandora, "moles per square meter", "ppb", "line 11: column 6 .* is in neither"),
        (pandora, "Ozone total", "Formaldehyde total", "without a column 'Ozone total"),
        (pandora, "Column 2", "Column 3", "line 7: expected column 2"),
        (pandora, "-16.5", "16.5 W", "line 4: the longitude '16.5' is followed by a hemisphere"),
        (pandora, "20050123", "20050132", "line 13: column 1 '20050132' is not a date"),
        (export, "2005-01-23", "01/02/2005", "line 2: daily_date '01/02/2005' could mean"),
        (export, "daily_columno3", "data_payload_id", "without the column daily_columno3"),
        (export, 'Top"', "Top", "line 2: a quotation mark is not closed"),
        (l100, "GMT", "MST", "line 7: Launch Time '01:30:00 MST' is not a time"),
        (l100, "mPa", "nbar", "line 10: the header has no column mPa"),
        (woudc, "+00:00:00", "5.30", "line 19: UTCOffset '5.30' is neither hours"),
    ],
)
def test_refusals_say_what_is_wrong(save, text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(save(text().replace(old, new, 1)))


@pytest.mark.parametrize(
    ("offset", "time"), [("-3", "23T01:00"), ("+10", "22T12:00"), ("5.75", "22T16:15")]
)
def test_an_offset_in_hours(save, offset, time):
    assert iso(read(save(woudc_text().replace("-03:30:00", offset))).time[0])[8:16] == time


def test_parts_of_a_second_are_dropped(save):
    flight = read(save(shadoz_text().replace("01:30", "01:30:37.83")))
    assert iso(flight.time[0]) == "2005-01-23T01:30:37"


@pytest.mark.parametrize(
    ("date", "written", "name", "meant"),
    [
        ("14/12/00", "2005-01-01", "a.csv", "2000-12-14"),
        ("12/14/68", "2005-01-01", "a.csv", "1968-12-14"),
        ("01/02/03", "", "20030102.ECC.6A.1.X.csv", "2003-01-02"),
        ("01/02/03", "", "20030201.ECC.6A.1.X.csv", "2003-02-01"),
        ("01/02/03", "", "20010203.ECC.6A.1.X.csv", "2001-02-03"),
        ("01/02/03", "2005-01-01", "a.csv", None),
        ("14/12/00", "", "a.csv", None),
    ],
)
def test_a_year_of_two_digits_needs_the_name_or_another_date(save, date, written, name, meant):
    content = woudc_text().replace("-03:30:00,2005-01-22", f"0,{date}")
    path = save(content.replace("#LOC", f"#DATA_GENERATION\nDate,Agency\n{written},A\n#LOC"), name)
    if meant:
        assert iso(read(path).time[0]) == f"{meant}T22:00:00"
    else:
        with pytest.raises(InputError, match="has a year of two digits"):
            read(path)


def test_a_whole_flight_whose_header_is_high_is_used_with_a_notice(save, caplog):
    assert read(save(woudc_text().replace("\n100\n", "\n180\n"))).fault == 0
    assert "sample: the profile holds 153 DU up to 8 hPa, but IntegratedO3 is 180" in caplog.text


def test_a_short_row_at_the_end_matters_only_in_a_table_that_is_read(save):
    assert len(read(save(woudc() + "#MONTHLY\nDate,ColumnO3,Npts\n2005-01-01,303"))) == 3


TABLE = "station,time,lat,lon,o3\nMount Meany,2005-01-23,10,20,300\nTotalan,2005-01-25,20,30,320\n"


@pytest.mark.parametrize(
    "row",
    [
        "Total,2005-01-24,30,50,620",
        "Monthly mean:,2005-01-24,15,25,310",
        "AVERAGE (n=2),,15,25,310",
        ",Sum,30,50,620",
        "Grand Total,620",
    ],
)
def test_a_summary_is_no_observation(save, caplog, row):
    assert read(save(f"{TABLE}{row}\n")).total_ozone.tolist() == [300, 320]
    assert "sample: left out as a summary of other rows: line 4" in caplog.text
    assert read(save(TABLE.replace("\n", f"\n{row}\n", 1))).total_ozone.tolist() == [300, 320]


@pytest.mark.parametrize(
    ("title", "labels"), [("station", ["BRW", "SUM"]), ("type", ["daily mean", "DS"])]
)
def test_a_station_code_or_a_kind_of_observation_is_no_summary(save, title, labels):
    rows = "".join(f"{label},2005-01-03T12:00,72,{n},400\n" for n, label in enumerate(labels))
    assert len(read(save(f"{title},time,lat,lon,ozone\n{rows}"))) == 2


def test_a_column_that_always_says_total_is_no_summary(save):
    assert len(read(save(TABLE.replace("Mount Meany", "total").replace("Totalan", "total")))) == 2


@pytest.mark.parametrize("text", [woudc, noaa, guv, *TOTALS.values()])
def test_a_summary_under_a_stations_rows(save, text):
    row = ("Mean,,,300.0\n" if text in (woudc, export) else "Mean\t300.0\n").replace("\t", "\t ")
    assert (read(save(text() + row)).hashes() == read(save(text())).hashes()).all()


def test_a_fallback_is_asked_last(save, monkeypatch):
    def module(name):
        return SimpleNamespace(
            NAME=name.rpartition(".")[2],
            STORAGE="text",
            FALLBACK=name.endswith("avdc_overpass"),
            recognises=lambda head: True,
            read=lambda stream: [Columns.of([])],
        )

    monkeypatch.setattr(readers, "importlib", SimpleNamespace(import_module=module))
    names = [reader.NAME for reader in readers.registry.__wrapped__()]
    assert names == [*sorted(names[:-1]), "avdc_overpass"]
