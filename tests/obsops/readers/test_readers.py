import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import numpy as np
import pytest

from obsops import readers
from obsops.columns import Columns
from obsops.readers import containers
from transport.exceptions import InputError
from transport.times import iso

TITLE = " Day:  23 Jan 23, 2005    OMI TO3    STD OZONE    GEN:12:096 Asc LECT: 01:45 pm"
VALUES = np.random.default_rng(0).choice([0, 7, 98, 250, 313, 741], (4, 60))
TABLE = "time,lat,lon,total_ozone,error\n2005-01-23T10:00:00,50.5,4.25,330.5,3\n2005-01-23T09:30:00,-20,350,260,\n"  # noqa: E501


def grid_text(title=TITLE):
    lines = [
        title,
        " Longitudes:   60 bins centered on 177.0  W  to 177.0  E   (6.00 degree steps)",
        " Latitudes :    4 bins centered on  67.5  S  to  67.5  N  (45.00 degree steps)",
    ]
    for lat, band in zip((-67.5, -22.5, 22.5, 67.5), VALUES, strict=True):
        lines += [" " + "".join(f"{v:3}" for v in band[n : n + 25]) for n in (0, 25, 50)]
        lines[-1] += f"   lat = {lat:6}"
    return "\n".join(lines) + "\n"


GRID = grid_text()
HDF5 = b"\x89HDF\r\n\x1a\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "sample"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Columns.join([piece for _, piece in readers.read(path)])

    return read


def same(a, b):
    return a.records().tobytes() == b.records().tobytes()


def tarred(content, mode="w"):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode) as archive:
        for name, data in ("._day", b"\0\5\26\7"), ("day", content):
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/day", content)
    return packed.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, lambda c: tarred(c, "w:gz")]


def test_a_grid_gives_each_cell_its_place_time_and_sun(read):
    day = read(GRID)
    j, i = np.nonzero(VALUES)
    assert np.array_equal(day.total_ozone, VALUES[j, i])
    assert np.array_equal(day.lat, -67.5 + 45 * j)
    assert np.array_equal(day.lon, -177 + 6 * i)
    assert iso(day.time[day.lon == 177][0]) == "2005-01-23T01:57:00"
    assert iso(day.time[day.lon == -177][0]) == "2005-01-24T01:33:00"
    # Declination -19.4°, and 12 minutes less than 1:45 past solar noon: cos = 0.674.
    np.testing.assert_allclose(day.sza[day.lat == 22.5], 47.7, atol=0.3)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("12:00 AM", "12:00"),
        ("12:10 PM", "12:10"),
        ("11:49 AM", "11:49"),
        ("10:40 PM", "10:40"),
        ("03:10 AM", "15:10"),
        # On this day the sun is 12 minutes late: it rises on the equator at 06:12.
        ("06:05 AM", "18:05"),
        ("06:20 PM", "06:20"),
    ],
)
def test_the_sunlit_crossing_gives_the_time(read, written, meant):
    day = read(grid_text(TITLE.replace("01:45 pm", written)))
    assert iso(day.time[0] + round(day.lon[0] * 240)) == f"2005-01-23T{meant}:00"


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("text", [GRID, TABLE], ids=["grid", "table"])
def test_packed_files_read_the_same_and_are_refused_when_cut_off(read, text, pack):
    packed = pack(text.encode())
    assert same(read(packed), read(text))
    for keep in 10, len(packed) // 2, len(packed) - 5:
        cause = "begins as a zip archive, but lacks" if pack is zipped else "cut off"
        with pytest.raises(InputError, match=f"sample.*: {cause}"):
            read(packed[:keep])


def test_a_tar_archive_cut_between_its_members_is_refused(read):
    with pytest.raises(InputError, match="cut off"):
        read(tarred(TABLE.encode())[:2048])


def test_a_grid_cut_off_anywhere_is_refused(read):
    for keep in range(5, len(GRID) - 1, 7):
        with pytest.raises(InputError):
            read(GRID[:keep])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [GRID, TABLE], ids=["grid", "table"])
def test_files_saved_on_windows(read, text, encoding):
    assert same(read(text.replace("\n", "\r\n").encode(encoding)), read(text))


def test_a_grid_from_0_to_360_degrees(read):
    day = read(GRID.replace("177.0  W  to 177.0  E", "  3.0  E  to 357.0  E"))
    assert np.array_equal(day.lon, (3 + 6 * np.nonzero(VALUES)[1] + 180) % 360 - 180)
    assert iso(day.time[day.lon == -177][0]) == "2005-01-24T01:33:00"


def test_a_grid_from_a_web_page_or_from_dos(read):
    assert same(read(GRID.replace(" ", "\xa0") + "\x1a"), read(GRID))


@pytest.mark.parametrize(
    "pack",
    [*PACKERS, lambda c: gzip.compress(zipped(c)), lambda c: zipped(bz2.compress(c))],
)
def test_unpacking_stops_at_the_limit_before_much_is_parsed(read, monkeypatch, pack):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 1_500_000)
    # The bad row would be met first if the file were parsed up to the limit.
    content = TABLE.encode() + (b" " * 99 + b"\n") * 12_000
    assert same(read(pack(content)), read(TABLE))
    with pytest.raises(InputError, match=r"sample.*unpacks to more than the limit of 1\.5 MB"):
        read(pack(content + b"bad\n" + b"\n" * 400_000))


def test_the_limit_holds_for_an_archives_members_together(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 200_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in "abc":
            archive.writestr(name, bz2.compress(TABLE.encode() + (b" " * 99 + b"\n") * 900))
    with pytest.raises(InputError, match="sample: unpacks to more"):
        read(packed.getvalue())


def test_a_large_file_that_is_packed_as_usual_is_not_limited(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED", 10)
    assert same(read(gzip.compress(GRID.encode())), read(GRID))


@pytest.mark.parametrize(
    "content", [b"CDF\1" + bytes(2000), gzip.compress(HDF5 + bytes(2000), mtime=0)]
)
def test_what_is_read_into_memory_is_limited(read, monkeypatch, content):
    monkeypatch.setattr(containers, "MAX_IN_MEMORY", 2000)
    with pytest.raises(InputError, match=r"sample: larger than the limit .* read into memory"):
        read(content)


def test_a_table(read):
    rows = read(TABLE + "2005-01-23T12:00:00+02:00,0,180,300,-999\n,,,,\n2005-01-23,1,1,,1\n")
    assert [iso(time)[11:16] for time in rows.time] == ["10:00", "09:30", "10:00"]
    assert rows.lon.tolist() == [4.25, -10, -180]
    assert rows.total_ozone.tolist() == [330.5, 260, 300]
    np.testing.assert_equal(rows.error, [3, np.nan, np.nan])
    assert np.isnan(rows.sza).all()


def test_a_table_from_a_continental_spreadsheet(read):
    assert same(read(TABLE.replace(",", ";").replace(".", ",").title()), read(TABLE))


def test_a_table_with_only_a_header_has_no_observations(read):
    assert len(read("time,lat,lon,total_ozone\n")) == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("<html>404 Not Found</html>", "not a known format"),
        (HDF5 + bytes(100), "damaged, or not laid out as expected"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save the table as CSV"),
        (TABLE + "1" * 100_001, "line 4: longer than the limit of 100,000"),
        (GRID.replace("  60 bins", "36000 bins"), "36000 longitudes, but the limit is 3600"),
        (GRID.replace("   4 bins", "1801 bins"), "line 3: 1801 latitudes"),
        (grid_text(TITLE.replace("OZONE", "AEROSOL")), "not of total ozone"),
        (grid_text(TITLE.replace("Jan 23", "Jan 24")), "not day 23"),
        (grid_text(TITLE[:-14]), "equator-crossing"),
        (GRID.replace("313", "3 3", 1), "line 4: '3 3'"),
        (GRID.replace("-22.5", "-20.0"), "lat = -22.5"),
        ("time,lat,lon,total_ozone" + "\n2005-01-23,0,0,341.5" * 3 + "\n2005-01-23,0,0,34", "'34'"),
        (TABLE[:-8], "line 3: 3 fields where the header has 5"),
        (TABLE.replace("total_ozone", "wind"), "no column total_ozone"),
        (TABLE.replace("error", "lat"), "lat twice"),
        (TABLE.replace("330.5", "330,5"), "line 2: 6 fields"),
        (TABLE.replace("330.5", "high"), "line 2: total_ozone 'high'"),
        (TABLE.replace("50.5", "95"), "line 2: lat '95'"),
        (TABLE.replace("-20", ""), "line 3: lat ''"),
        (TABLE.replace("2005-01-23T09:30:00", "01/02/2005"), "line 3: time '01/02/2005'"),
        (TABLE.replace("2005-01-23T09:30:00", "2005"), "line 3: time"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused_by_name_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"sample: .*{re.escape(cause)}"):
        read(content)


def test_real_grids_agree_with_a_plain_reading(real_data, read):
    paths = list((real_data / "satellite" / "single-days").iterdir())
    assert len(paths) == 2
    for path in paths:
        rows = [line.split("lat")[0].rstrip()[1:] for line in path.read_text().splitlines()[3:]]
        values = np.array([int(v) for row in rows for v in re.findall("...", row)]).reshape(180, -1)
        day = read(path.read_bytes())
        assert np.array_equal(day.total_ozone, values[values > 0])
        assert np.array_equal(day.lat, np.nonzero(values)[0] - 89.5)
        assert np.percentile(day.sza, 99.9) < 92  # the instruments need sunlight
