"""Commands name the files and days that they cannot use, and skip bad files on request."""

import pytest

import reanalysis
from tests.obsops.readers.test_readers import GRID
from tests.obsops.readers.test_skipping import tarred
from tests.obsops.readers.test_sondes import woudc_text
from tests.reanalysis.diagnostics.comparison.test_validate import STILL
from transport.exceptions import InputError

LAYERED = STILL | {"grid.levels": 6, "output.ozone": "model", "chemistry.scheme": "none"}


def test_a_run_and_its_check_name_what_is_of_no_use(case):
    case.observe([0, 2], per_day=50)
    case.table("dark.csv", [("2005-01-02", 0, n, 300, 89) for n in range(9)], "time,lat,lon,o3,sza")
    case.table("blank.csv", [("2005-01-02", 0, 0, "")])
    case.table("old.csv", [("2001-01-02", 0, 0, 5000), ("2001-01-02", 0, 0, 30)])
    case.table("far.csv", [("2005-01-04T06:00", n % 50, 40 * n % 360, 690) for n in range(25)])
    outlook = reanalysis.check(case.file, out=case.out)
    case.run()
    log = (case.out / "log.txt").read_text()
    for said in str(outlook), log:
        assert "no usable observation, 2 files" in said
        assert "dark.csv: of 9 observations, 9 low sun" in said
        assert "blank.csv: it has no value" in said
        assert "loses most of 1 day (2005-01-02): of 9 observations, 9 low sun" in said
    assert "A loses most of 2005-01-04: of 25 observations" in log
    assert not outlook.problems


def test_the_check_reads_more_than_the_first_daily_file(case):
    for day in 1, 2, 3:
        case.table(f"2005010{day}.csv", [(f"2005-01-0{day}", 0, 0, 30 if day == 3 else 300)])
    assert "20050103.csv: of 1 observation, 1 out" in str(reanalysis.check(case.file, out=case.out))


def test_a_run_without_its_bad_files_is_the_run_that_never_had_them(case):
    case.observe([0, 1], per_day=50)
    case.run(end="2005-01-02", out=case.folder / "clean")
    sound = case.folder / "obs" / "1.csv"
    bad = sound.read_text().replace("2005-01-02", "2005-01-01") + "2005-01-01,0,0,high\n"
    sound.write_bytes(tarred({"bad": bad, "sound": sound.read_text()}))
    (case.folder / "obs" / "later.csv").write_text(GRID[:-99])
    offer = r"1\.csv > bad: line 52: .* set observations\.A\.skip_bad = true"
    with pytest.raises(InputError, match=offer):
        case.run(end="2005-01-02")
    assert "skip_bad = true" in reanalysis.check(case.file, out=case.out).problems[0]

    keys = {"observations.A.skip_bad": True}
    assert "bad: line 52" in str(reanalysis.check(case.file, out=case.out, set=keys))
    case.run(end="2005-01-01", set=keys)
    case.run(end="2005-01-02", set=keys)
    assert "1.csv > bad: line 52" in (case.out / "log.txt").read_text()
    assert reanalysis.omf(case.out).equals(reanalysis.omf(case.folder / "clean"))


def test_inspect_and_validate_offer_to_skip(case, capsys):
    (folder := case.folder / "sondes").mkdir()
    (folder / "a.csv").write_text(woudc_text().replace(",4.0", ",x"))
    (folder / "b.csv").write_text(woudc_text())
    (folder / "c.csv").write_text(woudc_text().replace("2005", "1999").replace(",4.0", ",x"))
    case.run(start="2005-01-23", end="2005-01-23", set=LAYERED)
    for call in reanalysis.inspect, lambda files: reanalysis.validate(case.out, files):
        with pytest.raises(InputError, match=r"a\.csv: line 17: .* --skip-bad"):
            call(folder)
    (found,) = reanalysis.inspect(folder, skip_bad=True)
    assert (found["count"], len(found["skipped"])) == (1, 2)
    capsys.readouterr()
    assert set(reanalysis.validate(case.out, folder, skip_bad=True)["count"]) == {1}
    assert f"Left out as bad, 1 file:\n  {folder / 'a.csv'}: line 17" in capsys.readouterr().err
    (folder / "a.csv").unlink()
    assert set(reanalysis.validate(case.out, folder)["count"]) == {1}


def test_the_real_australian_sondes(case, real_data):
    archive = real_data / "sondes-australia.tar.xz"
    (found,) = reanalysis.inspect(archive, skip_bad=True)
    # One lacks its upper half, and the other's ozone is a tenth of what it should be.
    bad = sorted(reason.partition(" > ")[2][:18] for reason in found["skipped"])
    assert (found["count"], bad) == (296, ["Macquarie/19990720", "Melbourne/19991007"])
    case.run(start="2005-07-26", end="2005-07-27", set=LAYERED)
    assert "68.6°S 78.0°E" in set(reanalysis.validate(case.out, archive).station)
