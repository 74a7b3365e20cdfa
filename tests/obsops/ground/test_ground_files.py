import gzip
import logging
import tarfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsops import readers
from obsops.ground.stations import COLUMNS, is_total, load
from transport.exceptions import InputError
from transport.times import DAY, iso

DAYS = "2005-01-22,9,DS,301.5,1.0,11.5,\n2005-01-23,9,ZS,310.0,1.0,,\n2005-01-24,9,0,299.0,,,\n"


def woudc(rows=DAYS, place="52.1,5.18", instrument="Brewer,MKIII,010", offset="+00:00:00"):
    return (
        "* a {comment\n#CONTENT\nClass,Category,Level,Form\nWOUDC,TotalOzone,1.0,1\n"
        "#DATA_GENERATION\nDate,Agency\n2006-01-01,A\n#PLATFORM\nType,ID,Name\nSTN,016,Old Town\n"
        f"#INSTRUMENT\nName,Model,Number\n{instrument}\n#LOCATION\nLatitude,Longitude\n{place}\n"
        f"#TIMESTAMP\nUTCOffset,Date,Time\n{offset},2005-01-22,\n"
        f"#DAILY\nDate,WLCode,ObsCode,ColumnO3,StdDevO3,UTC_Mean,ColumnSO2\n{rows}"
    )


def woudc_single():
    top = woudc(offset="+01:00:00").partition("#DAILY")[0].replace("TotalOzone", "TotalOzoneObs")
    return (
        f"{top}#OBSERVATIONS\nTime,WLCode,ObsCode,Airmass,ColumnO3\n"
        "11:00:00,9,DS,3.1,300.0\n12:00:00,9,ZS,3.0,350.0\n13:00:30,9,DS,3.1,305.0\n"
    )


def noaa():
    return (
        "Isle      ,DOBSON_TOTAL_OZONE REGULAR_PROCESSING (Ver2)   ,191,-14.25, -170.56\n"
        "Local_Date Time DOY UTC_Date Time DOY Total_Ozone Mu INS LS Wavelength Kind_of_Obs.\n"
        "2005/01/22 14:10  22 2005/01/23 01:10  23 250.0 1.100 042 00 AD Direct_Sun  \n"
        "2005/01/23 10:00  23 2005/01/23 21:00  23 255.0 1.200 042 00 AD Direct_Sun  \n"
        "2005/01/24 10:00  24 2005/01/24 21:00  24 260.0 1.200 042 03 AD Zenith_Cloud\n"
    )


def guv():
    return (
        "%Øya noon daily mean, SZA<80.0,  60.50 N  15.00 W\n"
        "%Year\tDaynum\tSZA\tGUV_Ozone\tGUV_CLT\tOzone TOMS/OMI\tGUV-Serialnumber\n"
        "2004\t100\t52.7\t 380.25\t0.9\t390.00\t9001\n"
        "2004\t101\t52.3\t    NaN\t0.9\t391.00\t9001\n"
        "2004\t102\t52.0\t 370.50\t0.9\t   NaN\t9001\n"
    )


each_text = pytest.mark.parametrize("text", [woudc, woudc_single, noaa, guv])


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ground")

    def save(*contents, encoding="utf-8"):
        paths = [folder / f"file{n}" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode(encoding))
        return paths

    return save


def read(paths):
    ((_, columns),) = readers.read(paths[0])
    return columns


def by_date(frame):
    return {iso(row.date * DAY)[:10]: row.total_ozone for row in frame.itertuples()}


# From the files' text: count, first time, least and most ozone, and the values to be selected.
REAL = {
    "woudc/19601001.Dobson.Beck.062.MSC.csv": (31, "1960-10-01T17:00", 267.9, 364.4, 4),
    "woudc/20060801.brewer.mkv.069.msc.csv": (31, "2006-08-01T15:42", 282.7, 323.2, 28),
    "woudc/20061201.brewer.mkiv.153.imd.csv": (23, "2006-12-01T11:14", 202, 270, 23),
    "woudc/20111101.Brewer.MKIII.201.RMDA.csv": (30, "2011-11-01T11:09", 254.8, 274.6, 0),
    "woudc/20171201.dobson.beck.075.CAS-IAP.csv": (27, "2017-12-01T04:00", 278, 402, 21),
    "woudc/20171201_010_DWD-MOHP.csv": (14, "2017-12-01T11:38", 250.6, 395.6, 14),
    "woudc/20171201_104_DWD-MOHP.csv": (7, "2017-12-07T11:09", 262.7, 346.8, 7),
    # A week of October 2022 is there twice.
    "noaa-dobson/O3-dobson_toSPO.txt": (8725, "1963-12-05T05:13", 73, 458, 6614 - 7),
    "norway-guv/noon_GUV_Ozone_Transmittance_and.txt": (6493, None, 189.42, 599.83, 0),
    "norway-guv/noon_GUV_Ozone_Transmittance_nya.txt": (5270, None, 210.98, 519.25, 0),
    "norway-guv/noon_GUV_Ozone_Transmittance_trh.txt": (7618, None, 209.73, 591.27, 0),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(real_data, name):
    path, (count, start, least, most, selected) = real_data / "ground" / name, REAL[name]
    ((kind, columns),) = readers.read(path)
    ozone = columns.total_ozone
    assert (len(ozone), ozone.min(), ozone.max()) == (count, least, most)
    assert start in (None, iso(columns.time.min())[:16])
    assert len(load([path], {})) == selected
    head = path.read_bytes()[:65536]
    claims = [r.NAME for r in readers.registry() if r.STORAGE == "text" and r.recognises(head)]
    assert claims == [kind]


@pytest.mark.parametrize("name", [name for name in REAL if name.startswith("woudc")])
def test_woudcs_own_reader_agrees(real_data, name):
    import woudc_extcsv

    path = real_data / "ground" / name
    tables, ours = woudc_extcsv.load(path).extcsv, read([path])
    np.testing.assert_allclose(ours.total_ozone, np.array(tables["DAILY"]["ColumnO3"], float))
    assert [iso(time)[:10] for time in ours.time] == tables["DAILY"]["Date"]
    assert ours.lat[0] == pytest.approx(float(tables["LOCATION"]["Latitude"][0]))
    assert ours.lon[0] == pytest.approx(float(tables["LOCATION"]["Longitude"][0]))


def test_guv_dates_and_place_give_the_files_own_sun(real_data):
    path = real_data / "ground" / "norway-guv" / "noon_GUV_Ozone_Transmittance_and.txt"
    _, _, sza, ozone = np.loadtxt(path, skiprows=2, usecols=range(4), encoding="utf-8").T
    ours = read([path])
    np.testing.assert_allclose(ours.total_ozone, ozone[ozone > 0], rtol=1e-6)
    # The file's angles ignore leap years. A shift of our dates by a day would give 0.25 or more.
    assert np.nanmean(abs(ours.sza - sza[ozone > 0])) < 0.2


def test_the_real_network(real_data, caplog):
    caplog.set_level(logging.INFO, "obsops")
    sondes = sorted((real_data / "sondes").iterdir())
    totals = [real_data / "ground" / name for name in REAL if "guv" not in name]
    assert all(map(is_total, totals)) and not any(map(is_total, sondes))
    frame = load(totals + sondes, {})
    (notice,) = caplog.messages
    # Its file says 95.52° E, where the sun has set at the stated times.
    assert "30 in files whose position or times put" in notice and "002 Tamanrasset" in notice
    assert frame.groupby(["station", "kind"]).size()["099 Hohenpeissenberg"].to_dict() == {
        "brewer": 14,
        "dobson": 7,
    }
    pole = by_date(frame[frame.station == "111 Amundsen-S"])
    assert [pole.get(f"2005-01-{day}") for day in (17, 18, 19, 20)] == [256, 252, None, 253]


@pytest.mark.parametrize(
    ("text", "times", "totals", "place"),
    [
        (woudc, ["01-22T11:30:00", "01-23T11:39:17", "01-24T11:39:17"], [301.5, 310, 299], 5.18),
        (woudc_single, ["22T10:00:00", "22T11:00:00", "22T12:00:30"], [300, 350, 305], 5.18),
        (noaa, ["01-23T01:10:00", "01-23T21:00:00", "01-24T21:00:00"], [250, 255, 260], -170.56),
        (guv, ["2004-04-09T13:00:00", "2004-04-11T13:00:00"], [380.25, 370.5], -15),
    ],
)
def test_made_up_files(save, text, times, totals, place):
    columns = read(save(text()))
    assert [iso(time)[-len(times[0]) :] for time in columns.time] == times
    assert (list(columns.total_ozone), columns.lon[0]) == (totals, np.float32(place))


@each_text
def test_as_people_save_them(save, text):
    clean = read(save(text())).hashes()
    untidy = "My station\n\n" + text().replace("\n", "\r\n\r\n").upper()
    assert (read(save(untidy, encoding="utf-16")).hashes() == clean).all()
    assert (read(save(text().rstrip(), encoding="cp1252")).hashes() == clean).all()
    if text is not noaa:
        continental = text().replace(",", ";").replace("\t", ";").replace(".", ",")
        assert (read(save(continental.replace("\n", ";;\n"))).hashes() == clean).all()


@pytest.mark.parametrize("fill", ["", "0", "-999", "999.9", "NaN"])
def test_fill_values_are_not_counted(save, fill):
    assert list(read(save(woudc().replace("310.0", fill))).total_ozone) == [301.5, 299]
    paths = save(woudc(f"2005-01-22,9,DS,{fill},,,\n"))
    assert len(read(paths)) == len(load(paths, {})) == 0


@pytest.mark.parametrize(
    ("place", "offset", "hours", "time", "date"),
    [
        ("-45,169.7", "+12:00:00", 23.5, "2005-01-21T23:30:00", "2005-01-22"),
        ("-45,169.7", "+00:00:00", 1.5, "2005-01-22T01:30:00", "2005-01-22"),
        ("19.5,204.4", "+00:00:00", 0.5, "2005-01-23T00:30:00", "2005-01-22"),
        ("-13.8,-171.8", "+13:00:00", 23.5, "2005-01-21T23:30:00", "2005-01-21"),
        ("-89.98,139.3", "+00:00:00", 23.5, "2005-01-22T23:30:00", "2005-01-22"),
    ],
)
def test_dates_around_the_date_line_and_at_the_pole(save, place, offset, hours, time, date):
    paths = save(woudc(f"2005-01-22,9,DS,300,,{hours},\n", place, offset=offset))
    assert (iso(read(paths).time[0]), by_date(load(paths, {}))) == (time, {date: 300})


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (woudc, "301.5", "3O1.5", "line 22: ColumnO3 '3O1.5' is not a number"),
        (woudc, "299.0", "299,0", "line 24: .* decimal comma"),
        (woudc, "299.0,,,\n", "29", "line 24: the file ends without a line break"),
        (woudc, DAYS, "", "line 20: #DAILY has no rows"),
        (woudc, "2005-01-24", "01/02/2005", "line 24: Date '01/02/2005' could be day first"),
        (woudc, "5.18\n", "5.18\n52.1,6\n", "line 17: Longitude '6' differs from line 16"),
        (woudc, "Brewer", "", "line 13: Name '' should say what the instrument is"),
        (woudc, DAYS, DAYS + woudc(), "line 26: a second #CONTENT"),
        (woudc, "TotalOzone", "Lidar", "line 4: Category 'Lidar' cannot be read"),
        (woudc_single, "12:00:00", "12", "line 23: Time '12' is not a time"),
        (noaa, " 1.100", "", "line 3: expected 12 fields, .* but found 11"),
        (noaa, "Zenith_Cloud\n", "Direct_S", "line 5: Kind_of_Obs. 'Direct_S' is only the start"),
        (noaa, "01/23 01:10", "02/23 01:10", "line 3: DOY '23' is not that of 2005/02/23"),
        (noaa, "-14.25", "-94.25", "line 1: the latitude '-94.25' is not between"),
        (noaa, ",191", "", "line 1: expected a name"),
        (guv, "2004\t100", "2005\t366", "line 3: Daynum '366' is not between 1 and 365"),
        (guv, "60.50 N", "", "line 2: no title"),
        (guv, "0.50\t0.9\t   NaN\t9001\n", "", "line 5: expected 7 fields"),
    ],
)
def test_damage_is_refused_with_its_cause(save, text, old, new, cause):
    with pytest.raises(InputError, match=f"file0: {cause}"):
        read(save(text().replace(old, new, 1)))


@each_text
@given(st.data())
def test_a_file_is_read_or_refused(save, text, data):
    content = text()
    junk = st.sampled_from([*'\n\r\t ,;"#*%{-:.\0²09eNé', "", "1e999", "nan", "9" * 30])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content = content[:at] + data.draw(junk) + content[at + data.draw(st.integers(0, 9)) :]
    try:
        columns = read(save(content))
    except InputError:
        return
    assert (columns.total_ozone > 0).all() and (abs(columns.lat) <= 90).all()


def test_selection(save, caplog):
    caplog.set_level(logging.INFO, "obsops")
    odd = "2005-01-25,9,DS,30,,,\n2005-01-26,9,DS,300,,2.0,\n"
    frame = load(save(woudc(DAYS + odd), woudc(instrument="Filter,M-124,7"), guv(), noaa()), {})
    assert frame.to_dict("list") == {
        "station": ["016 Old Town"] * 2 + ["191 Isle"] * 2,
        "lat": [52.1] * 2 + [-14.25] * 2,
        "lon": [5.18] * 2 + [-170.56] * 2,
        "kind": ["brewer"] * 2 + ["dobson"] * 2,
        "date": [12805, 12807, 12805, 12806],
        "total_ozone": [301.5, 299, 250, 255],
    }
    assert caplog.messages == [
        "Ground stations: 4 daily values at 2 stations, from 13 measurements. Left out: "
        "5 from filter or other instruments; 2 not direct sun; 1 outside 50-700 DU; "
        "1 with the sun below the horizon."
    ]


def test_each_measurement_counts_once(save):
    once = load(save(woudc()), {})
    again = woudc(DAYS * 2).replace("016,Old Town", "16,OLD TOWN").replace("MKIII,010", "MKIII,10")
    pd.testing.assert_frame_equal(load(save(woudc(), again, woudc_single()) * 2, {}), once)
    assert by_date(load(save(woudc_single(), woudc_single()), {})) == {"2005-01-22": 302.5}
    revised = woudc().replace("2006-01-01", "2009-01-01").replace("301.5", "303")
    for files in (woudc(), revised), (revised, woudc()):
        assert list(load(save(*files), {}).total_ozone) == [303, 299]
    assert len(load(save(woudc(), woudc(instrument="Brewer,MKIII,011")), {})) == 4


def test_blacklist(save):
    paths = save(woudc(DAYS + "2006-01-01,9,DS,280,,,\n"), noaa(), guv())
    for entry in "16", "016", "old  TOWN", "016 Old Town":
        assert list(load(paths, {entry: [2005], "øya": []}).total_ozone) == [280, 250, 255]
    assert set(load(paths, {"16": []}).station) == {"191 Isle"}
    assert load(paths, {"16": [], "Isle": []}).dtypes.equals(load(paths, {}).dtypes)
    with pytest.raises(InputError, match=r"ground\.blacklist: .*'Oldtown'; did you mean 016 Old"):
        load(paths, {"Oldtown": []})


def test_archives_and_other_files(save, tmp_path):
    sonde, total, table, ames = save(
        woudc().replace("TotalOzone", "OzoneSonde"),
        noaa(),
        "time,lat,lon,total_ozone\n",
        "9 1010\n",
    )
    (packed := tmp_path / "pole.gz").write_bytes(gzip.compress(total.read_bytes()))
    with tarfile.open(tmp_path / "all", "w:gz") as archive:
        archive.add(sonde, "sonde")
        archive.add(packed, "total")
    assert is_total(tmp_path / "all") and not is_total(table)
    assert len(load([tmp_path / "all"], {})) == 2
    assert list(load([sonde], {})) == list(COLUMNS)
    for path in table, ames:
        with pytest.raises(InputError, match=f"{path.name}: not a ground station's file"):
            load([path], {})


def dated(*dates):
    return woudc("".join(f"{date},9,DS,300.0,,,\n" for date in dates))


@pytest.mark.parametrize(
    "dates",
    [("7 Dec 2017", "23-Dec-2017"), ("07/12/2017", "23/12/2017"), ("12/7/2017", "12/23/2017")],
)
def test_dates_as_a_spreadsheet_saves_them(save, dates):
    times = read(save(dated(*dates))).time
    assert [iso(time)[:10] for time in times] == ["2017-12-07", "2017-12-23"]


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        (["07/12/2017", "08/12/2017"], "could be day first or month first"),
        (["07/12/2017", "23/12/2017", "12/24/2017"], "could be day first or month first"),
        (["12/23/26"], "has a year of two digits"),
    ],
)
def test_dates_with_two_readings_are_refused(save, dates, cause):
    with pytest.raises(InputError, match=f"line 22: Date '{dates[0]}' {cause}.*it year first"):
        read(save(dated(*dates)))
