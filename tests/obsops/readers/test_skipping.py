"""Files that are bad, or outside the period."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pytest

from obsops import catalogue, readers
from obsops.catalogue import Options
from obsops.losses import DailyLoss
from obsops.readers.formats import table
from obsops.readers.skipping import FileFilter
from obsops.status import Status
from tests.obsops.ground.test_ground_files import woudc
from tests.obsops.readers.test_readers import GRID, TABLE
from tests.obsops.readers.test_sondes import TEXTS
from tests.obsops.readers.test_station_tables import l100
from transport.exceptions import InputError
from transport.times import DAY, STEP

THE_DAY = range(12806 * DAY, 12807 * DAY)  # 2005-01-23, as in all the samples
LATER = range(13000 * DAY, 13001 * DAY)


def tarred(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            (member := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def count(path, wanted):
    return sum(len(piece) for _, piece in readers.read(path, None, wanted))


def test_each_bad_file_is_listed_and_gives_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_ROWS_AT_ONCE", 1)
    files = {
        "late.csv": TABLE + "2005-01-23,0,0,high,1\n",
        "cut.gz": gzip.compress(TABLE.encode())[:-12],
        "inner.tar": tarred({"a": TABLE, "b": TABLE})[:2048],
        "sheet.xls": b"\xd0\xcf\x11\xe0",
        "empty": "",
        "good": TABLE,
    }
    (path := tmp_path / "all.tar").write_bytes(tarred(files))
    wanted = FileFilter(skip_bad=True)
    assert count(path, wanted) == 2
    causes = (
        "line 4: total_ozone 'high'",
        "cut off",
        "cut off",
        "a spreadsheet",
        "the file is empty",
    )
    for reason, name, cause in zip(wanted.bad, list(files)[:-1], causes, strict=True):
        assert reason.startswith(f"{path} > {name}: {cause}")
    with pytest.raises(InputError, match=r"late\.csv: line 4"):
        count(path, None)


def test_an_archive_that_fails_at_its_end_gives_nothing(tmp_path):
    (path := tmp_path / "a.tgz").write_bytes(
        gzip.compress(tarred({"a": TABLE + "\n" * 99999}))[:-3]
    )
    assert count(path, wanted := FileFilter(skip_bad=True)) == 0
    assert len(wanted.bad) == 1


def test_a_flipped_bit_costs_one_file_of_a_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a", TABLE)
        archive.writestr("b", TABLE)
    path.write_bytes(path.read_bytes().replace(b"330.5", b"331.5", 1))
    assert count(path, wanted := FileFilter(skip_bad=True)) == 2
    assert wanted.bad[0].startswith(f"{path} > a: damaged")


def test_a_tar_with_a_bad_header_is_not_called_cut_off(tmp_path):
    (path := tmp_path / "a.tar").write_bytes(tarred({"a": TABLE})[:1024] + b"x" * 2048)
    with pytest.raises(InputError, match=r"damaged \(expected a file's header at byte 1,024"):
        count(path, None)


@pytest.mark.parametrize("content", [*(text() for text in TEXTS.values()), l100(), GRID, woudc()])
def test_a_fault_outside_the_period_stops_nothing(tmp_path, content):
    (path := tmp_path / "file").write_text(content + "1 2 x 4,5,6,x\n" * 2)
    wanted = FileFilter(LATER)
    assert count(path, wanted) == 0
    ((first, last),) = wanted.outside
    assert first < THE_DAY.stop and last >= THE_DAY.start and not wanted.bad
    with pytest.raises(InputError):
        count(path, FileFilter(THE_DAY))


def test_only_the_periods_days_of_a_joined_grid_are_read(tmp_path):
    earlier = GRID.replace("23 Jan 23", " 3 Jan  3").replace("313", "x")
    (path := tmp_path / "grids").write_text(earlier + GRID + earlier)
    (single := tmp_path / "grid").write_text(GRID)
    assert count(path, FileFilter(THE_DAY)) == count(single, None)


def test_an_empty_file_is_dated_by_woudcs_name(tmp_path):
    (path := tmp_path / "19990720.ECC.6A.1.X.csv").touch()
    assert count(path, FileFilter(THE_DAY)) == 0
    for name in "20050120.ECC.6A.1.X.csv", "export_19990720.csv":
        with pytest.raises(InputError, match="empty"):
            count(path := path.rename(tmp_path / name), FileFilter(THE_DAY))


def test_a_file_is_read_again_when_the_period_reaches_it(tmp_path):
    (path := tmp_path / "grid").write_text(GRID)
    first = catalogue.Catalogue(tmp_path / "cache")
    assert first.describe(path, Options(start=0, end=DAY)).count == 0
    first.save()
    known = catalogue.Catalogue(tmp_path / "cache")
    assert known.knows(path, Options(start=0, end=9 * DAY))
    assert known.describe(path, Options(start=0, end=THE_DAY.stop)).count > 0


def test_a_spell_of_lost_days_is_named_at_its_start_and_end(caplog):
    loss, far, low = DailyLoss(), Status.FAR_FROM_FORECAST, Status.LOW_SUN
    for day, lost in enumerate([low, far, far, Status.ASSIMILATED]):
        for start in range(day * DAY, (day + 1) * DAY, STEP):
            loss.add(
                "A", start + STEP, np.array([lost] * 30 + [0] if start % DAY == 0 else [], int)
            )
    assert caplog.messages == [
        "A loses most of 1970-01-02: of 31 observations, 30 far from forecast.",
        "A is mostly used again from 1970-01-04.",
    ]
