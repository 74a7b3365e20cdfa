"""CSV tables as people save them give the clean table's rows, or a message with the cause."""

import re

import numpy as np
import pytest

from obsops import readers
from obsops.columns import Columns
from obsops.readers.formats import table
from transport.exceptions import InputError
from transport.times import iso

CLEAN = """time,lat,lon,total_ozone,error
2005-01-23T13:45:00,52.5,-5.25,340.5,4.5
2005-02-03T00:00:00,-20.25,170,260,
"""
HEADER, FIRST, SECOND = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, order=None):
        path = tmp_path / "sample"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Columns.join([piece for _, piece in readers.read(path, order)])

    return read


def timed(header, *times):
    return f"{header},lat,lon,total_ozone\n" + "".join(f"{time},0,0,300\n" for time in times)


def short(value):
    return ascii(value)[:40]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("4.5\n", "4.5 \n").replace(",\n", ",NA\n").replace(",", "   "),
        CLEAN.replace("340.5", '"340,5"'),
        "Ozone, latitude, longitude\n\nsep=,\n" + CLEAN,
        "# made by savetxt\n# " + CLEAN,
        f"```\n{CLEAN}```",
        CLEAN + "\x1a",
        f"{HEADER},,\n{FIRST}\n,,,,,,\n# a remark\n{HEADER},,\n{SECOND},\n",
        CLEAN.replace(HEADER, " Date/Time ,LATITUDE,Long.,TotalOzone,O3 uncertainty"),
        CLEAN.replace(HEADER, "time_utc,lat_deg,lon [degrees_east],Ozone / DU,error in D.U."),
        CLEAN.replace(HEADER, "UTC,Lat (°N),Lon (°E),TO3,sigma").encode("cp1252"),
        f"{HEADER}\nUTC,degrees_north,degrees_east,DU,DU\n{FIRST}\n{SECOND}\n",
        f"{HEADER},ozone_flag,local time,min (K),unit\n{FIRST},1,9:00,3,DU\n{SECOND},1,9:00,3,DU\n",
        CLEAN.replace("-5.25", "354.75").replace("-20", "−20"),
        CLEAN.replace("-5.25", "5.25° W").replace("-20.25", "20.25S").replace("52.5", "52.5°"),
        CLEAN.replace("lon", "lon (°W)").replace("-5.25", "5.25").replace("170", "190"),
        *(CLEAN.replace(",\n", f",{fill}\n") for fill in ("-1", "9999", "#N/A", "-", "1e30")),
        *(f"{CLEAN}?,0,0,{fill},1\n" for fill in ("-999", "999.9", "9.96921e36", "NaN", "0")),
        CLEAN + "2005-01-01,-999,-999,300,1\n",
    ],
    ids=short,
)
def test_the_same_rows(read, content):
    assert read(content).hashes().tolist() == read(CLEAN).hashes().tolist()


@pytest.mark.parametrize(
    ("title", "cell", "name", "meant"),
    [
        ("ozone (mol/m2)", "0.1338", "total_ozone", 300),
        ("ozone [mol m⁻²]", "0.1338", "total_ozone", 300),
        ("ozone_mol_m2", "0.1338", "total_ozone", 300),
        ("ozone (molecules per cm²)", "8.06e18", "total_ozone", 300),
        ("ozone (10¹⁸ molec/cm^2)", "8.06", "total_ozone", 300),
        ("ozone (atm-cm)", "0.3", "total_ozone", 300),
        ("ozone (m atm-cm)", "300", "total_ozone", 300),
        ("ozone (kg m**-2)", "6.424e-3", "total_ozone", 300),
        ("ozone,error (%)", "300,2", "error", 6),
        ("ozone,relative error (fraction)", "300,2%", "error", 6),
        ("ozone,error (mmol/m2)", "300,2.677", "error", 6),
        ("ozone,cloud (%)", "300,0.5", "cloud_fraction", 0.005),
        ("ozone,cloud fraction", "300,25%", "cloud_fraction", 0.25),
        ("ozone,Solar zenith angle (rad)", "300,1", "sza", 57.3),
        ("ozone,sza", "300,-99", "sza", np.nan),
        ("ozone,vza", "300,-9", "vza", -9),
    ],
)
def test_units(read, title, cell, name, meant):
    rows = read(f"time,lat,lon,{title}\n2005-01-23,0,0,{cell}\n")
    np.testing.assert_allclose(getattr(rows, name), [meant], rtol=1e-3)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time", "23/01/2005 13:45"),
        ("time", "1/23/05 1:45:00 PM"),
        ("time", "23.1.2005 13:45:00.4"),
        ("time", "23-Jan-05 13:45"),
        ("time", '"Sunday, January 23rd, 2005 1:45 p.m."'),
        ("time", "2005/1/23 14:45 CET"),
        ("time", "2005-023T13:45Z"),
        ("time", "20050123134500"),
        ("time", "2005-01-24T00:15+10:30"),
        ("time (UTC-3)", "2005-01-23T10:45"),
        ("time (UTC-3)", "2005-01-23T13:45Z"),
        ("time_jst", "2005-01-23T22:45"),
        ("Local time (America/New_York)", "2005-01-23 08:45"),
        ("time (days since 1899-12-30)", "38375.572916666"),
        ("time (seconds since 2005-01-23 12:00:00 UTC)", "6300"),
        ("time (MJD)", "53393.572917"),
        ("Date,Time", "23/01/2005,13:45"),
        ("Time (UTC+11),Date", "12:45 am,2005-01-24 00:00:00"),
        ("date,time", "2005-01-23,2005-01-23T13:45"),
        ("date (Excel),time (h)", "38375,13.75"),
        ("date (yyyymmdd),time (hhmm)", "20050123,1345"),
        ("date,time,utc offset", "2005-01-23,19:15,5.5"),
        ("year,month,day,hour,minute", "2005,1,23,13,45"),
        ("year,doy,hour", "2005.0,23,13.75"),
    ],
)
def test_ways_to_write_a_time(read, header, cell):
    assert iso(read(timed(header, cell)).time[0]) == "2005-01-23T13:45:00"


def test_summer_time_the_end_of_a_day_and_a_leap_second(read):
    rows = read(timed("time (Europe/Oslo)", "2005-07-01 12:00", "2005-12-31 24:00"))
    assert list(map(iso, rows.time)) == ["2005-07-01T10:00:00", "2005-12-31T23:00:00"]
    assert iso(read(timed("time", "2005-12-31T23:59:60")).time[0]) == "2005-12-31T23:59:59"


@pytest.mark.parametrize(("late", "meant"), [("13/01/2005", "02-01"), ("01/13/2005", "01-02")])
def test_a_late_row_settles_the_order_for_the_whole_file(read, monkeypatch, late, meant):
    monkeypatch.setattr(table, "_ROWS_AT_ONCE", 2)
    rows = read(timed("time", "03/03/2005", *["01/02/2005"] * 5, late, *["01/02/2005"] * 3))
    days = [iso(time)[5:10] for time in rows.time]
    assert days == ["03-03", *[meant] * 5, "01-13", *[meant] * 3]


def test_other_things_that_settle_the_order(read):
    for content, order in [
        (timed("time", "01/02/2005"), "day-first"),
        (timed("time", "01/02/05"), "day-first"),
        (timed("time", "02/01/2005"), "month-first"),
        (timed("Date (dd.mm.yyyy)", "01.02.2005"), None),
        (timed("time", "01/02/2005") + "13/02/2005,0,0,\n", None),
    ]:
        assert iso(read(content, order).time[0]) == "2005-02-01T00:00:00"


def test_the_setting_cannot_overrule_the_file(read):
    with pytest.raises(InputError, match=r"line 2: .* is not day-first, as date_order says"):
        read(timed("time", "01/23/2005"), "day-first")
    with pytest.raises(InputError, match="are month-first, but date_order says day-first"):
        read(timed("time (mm/dd/yyyy)", "01/02/2005"), "day-first")
    with pytest.raises(InputError, match="date_order: 'dmy' should be"):
        read(CLEAN, "dmy")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (timed("time", "01/02/2005"), 'date_order = "day-first" or "month-first" under [[obs'),
        (timed("time", "23/01/05"), "ambiguous, day-first or year-first"),
        (timed("time", "13/01/2005", "1/2/2005", "1/13/2005"), "is not day-first, as line 2 is"),
        (timed("time", "30/02/2005"), "line 2: time '30/02/2005' is not a date"),
        (timed("time", "2005-366"), "is not a date"),
        (timed("time", "now"), "is not a date"),
        (timed("time", "13:45"), "is not a date"),
        (timed("time", "2005-01-23 13:45 PM"), "is not a date"),
        (timed("time", "38375.5"), "days since 1899-12-30"),
        (timed("time", "2005-01-23 13:45 CST"), "'CST' where a time zone"),
        (timed("time (IST)", "2005-01-23"), "line 1: column 'time (IST)': 'IST' is not a known"),
        (timed("time (yyyy-dd-mm)", "2005-01-02"), "not a known time zone or way"),
        (timed("local time", "2005-01-23 13:45"), "is local time"),
        (timed("time (Europe/Oslo)", "2005-10-30 02:30"), "skip or repeat"),
        (timed("local date,time (UTC)", "2005-01-23,13:45"), "different time zones"),
        (timed("date,time", "2005-01-23,1900-01-01 13:45"), "two different dates"),
        (timed("date,time", "2005-01-23,"), "is not a date"),
        (timed("date,time", "2005-01-23,13.45"), "bare number"),
        (timed("time,hour", "2005-01-23T13:45,14"), "two different times"),
        (timed("date,start", "2005-01-23,13:45"), "if the column 'start' holds it"),
        (timed("time,timestamp", "2005-01-23,2005-01-23"), "time twice"),
        (CLEAN.replace("error", "O3"), "total_ozone twice, as 'total_ozone' and 'O3'"),
        (CLEAN.replace("total_ozone", "ozone (ppb)"), "'ppb' is not a known unit"),
        (CLEAN.replace("error", "error_ppm"), "'ppm' is not a known unit"),
        (CLEAN.replace("error", "error (2 sigma)"), "'2 sigma' is not a known unit"),
        (CLEAN.replace("error", "relative error"), "add (%)"),
        (CLEAN.replace("total_ozone", "ozone (mol/m2)"), "give the error's unit too"),
        (CLEAN.replace("error", "error (%)\n,,,DU,DU"), "the units % and DU differ"),
        (CLEAN.replace("error", "cloud"), "if it is in percent"),
        (CLEAN.replace("340.5", "0.15").replace("260", "0.12"), "give the right unit"),
        (f"{HEADER},unit\n{FIRST},mol/m2\n", "line 2: unit 'mol/m2' is not the header's"),
        (CLEAN.replace(",170", ',"-9,999"'), "line 3: lon '-9,999' has a comma"),
        (CLEAN.replace("-20.25", "-20.25 S"), "line 3: lat '-20.25 S' is not a number"),
        (CLEAN + "Later,32.25,164.75,600.5,4.5\n", "line 4: time 'Later'"),
        ("lat,lon,o3,time" + "\n0,0,300,2005-01-23T13:45" * 3 + "\n0,0,300,2005-01-2", "shorter"),
    ],
    ids=lambda value: short(value)[:25],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=f"sample: .*{re.escape(cause)}"):
        read(content)


def test_ground_and_sonde_files_are_not_taken_for_tables(real_data):
    paths = [*real_data.glob("ground/*/*"), *real_data.glob("sondes/*")]
    assert len(paths) > 10
    assert [path.name for path in paths if table.recognises(path.read_bytes()[:65536])] == []


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(
            (f"time,{title}", f"2005-01-23 23:45,{cell}")
            for title, cell in [
                ("utc_offset_hours", "10"),
                ("gmt_offset", "+10:00"),
                ("utc_offset_minutes", "600"),
                ("UTC offset (s)", "36000"),
                ("utc offset (hhmm)", "1000"),
                ("zone", "+10:00"),
                ("zone", "AEST"),
                ("offset", "+10:00"),
            ]
        ),
        ("time (Excel),utc_offset", "38375.989583333,10"),
        ("time (unix),utc_offset", "1106487900,10"),
        ("date,time,ampm", "2005-01-23,1:45,PM"),
        ("date,time,AM/PM", "2005-01-23,13:45,pm"),
        ("time (UTC+11),am_pm", "2005-01-24 12:45,a.m."),
        ("year,doy,hour,minute,ampm", "2005,23,1,45,PM"),
        # These change nothing.
        ("time,offset (DU)", "2005-01-23 13:45,10"),
        ("time,offset", "2005-01-23 13:45,2.3"),
        ("time,offset", "2005-01-23 13:45,0"),
        ("time,zone", "2005-01-23 13:45,west"),
        ("time (UTC),zone", "2005-01-23 13:45,10"),
        ("time,offset", "2005-01-23T13:45Z,10"),
        ("time,station,half", "2005-01-23 13:45,EST,PM"),
    ],
)
def test_columns_that_qualify_the_time(read, header, cells):
    assert iso(read(timed(header, cells)).time[0]) == "2005-01-23T13:45:00"


def placed(header, *places):
    return f"time,{header},o3\n" + "".join(f"2005-01-23,{place},300\n" for place in places)


@pytest.mark.parametrize(
    ("header", "cells", "place"),
    [
        ("lat,NS,lon,EW", "33,S,70,W", (-33, -70)),
        ("lat,N/S,lon,E/W", "33,n,70,e", (33, 70)),
        ("lat,hem,lon,hem", "33,South,70,West", (-33, -70)),
        ("lat,lon,hemisphere", "-33,70,S", (-33, 70)),
        ("lat,lon,NS", "33,70,12", (33, 70)),
        ("lat,lon,checked", "33,70,N", (33, 70)),
        ("lat,lon,flag,wind_dir", "33,70,S,W", (33, 70)),
        ("lat,lon,x", "-33,70,S", (-33, 70)),
    ],
)
def test_columns_of_hemispheres(read, header, cells, place):
    rows = read(placed(header, cells))
    assert (rows.lat[0], rows.lon[0]) == place


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (timed("time,zone", "2005-01-23 13:45,10"), "line 2: column 'zone' holds '10'; if that"),
        (timed("time,offset", "2005-01-23T13:45,-3.5"), "name the column 'utc_offset'"),
        (timed("date,time,x", "2005-01-23,13:45,+10:00"), "column 'x' holds '+10:00'"),
        (timed("time,zone", "2005-01-23 13:45,CST"), "'CST' where a time zone"),
        (timed("time,utc_offset", "2005-01-23 13:45,330"), "add (min) or (hhmm)"),
        (timed("time,half", "2005-01-23 01:45,PM"), "name the column 'ampm'"),
        (timed("time,ampm", "2005-01-23 13:45,AM"), "remove that column"),
        (timed("time,ampm", "2005-01-23T01:45Z,PM"), "remove that column"),
        (timed("time,ampm", "2005-01-23 1:45,PM", "2005-01-23 23:00,PM"), "line 3: time"),
        (timed("time,ampm", "2005-01-23 1:45,PM", "2005-01-23 2:00,"), "needs AM or PM"),
        (placed("lat,x,lon", *["33,N,70"] * 1500, "33,S,70"), "line 1502: column 'x' holds 'S'"),
        (placed("lat,lon,", "33,70,W"), "column 4 holds 'W'; if that is the side of Greenwich"),
        (placed("lat,NS,lon", "-33,N,70"), "line 2: lat '-33' does not fit the column of N or S"),
        (placed("lat,lon,EW", "33,290,W"), "lon '290' does not fit"),
        (placed("lat,NS,lon", "33,S,70", "33,,70"), "line 3: lat_side '' should be N or S"),
    ],
    ids=lambda value: short(value)[:25],
)
def test_unclear_qualifiers_are_refused(read, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(content)


def test_an_offset_with_its_unit_under_the_header_is_ignored(read):
    content = "time,lat,lon,o3,offset\n,deg,deg,DU,DU\n2005-01-23 13:45,0,0,300,10\n"
    assert iso(read(content).time[0]) == "2005-01-23T13:45:00"


@pytest.mark.parametrize(
    "title",
    [
        "Times are local (UTC+10)",
        "# all in local standard time",
        "Brisbane (GMT+10),,,",
        "Time zone: Australia/Brisbane",
        "times in AEST",
        "Equator crossing 13:45; times are local",
    ],
)
def test_a_title_that_names_another_zone(read, title):
    with pytest.raises(InputError, match=r"line 1: .* not UTC; name the zone in the header"):
        read(f"{title}\n" + timed("time", "2005-01-23T23:45"))
    for header, cell in ("time (UTC+10)", "2005-01-23T23:45"), ("time", "2005-01-23T23:45+10:00"):
        assert iso(read(f"{title}\n" + timed(header, cell)).time[0]) == "2005-01-23T13:45:00"


@pytest.mark.parametrize(
    "title",
    [
        "OMI, local equator crossing time 13:45",
        "Ascending node at 13:30 local time",
        "Times are UTC (local time is UTC+10)",
        "Created 2020-01-01 10:00 UTC+1",
        "Ozone at KEY WEST (UTC+0)",
    ],
)
def test_a_title_about_something_else(read, title):
    assert read(f"{title}\n{CLEAN}").hashes().tolist() == read(CLEAN).hashes().tolist()


@pytest.mark.parametrize(
    ("titles", "cells", "name", "meant"),
    [
        ("StdDevO3", "4", "error", 4),
        ("o3_std (%)", "2", "error", 6),
        ("std", "4", "error", 4),
        ("n,std", "9,4", "error", 4),
        ("std,error", "9,4", "error", 4),
        ("temperature,std", "220,4", "error", np.nan),
        ("std (K)", "4", "error", np.nan),
        ("SolZenAng", "60", "sza", 60),
    ],
)
def test_synonyms(read, titles, cells, name, meant):
    rows = read(f"time,lat,lon,ozone,{titles}\n2005-01-23,0,0,300,{cells}\n")
    np.testing.assert_allclose(getattr(rows, name), [meant])
