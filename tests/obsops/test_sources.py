import tarfile

import numpy as np
import pytest

from obsops import catalogue
from obsops.columns import Columns
from obsops.paths import find_files
from obsops.simulated.orbit import SimulatedOrbiter
from obsops.simulated.truth import Truth
from obsops.sources import FileSource
from transport.exceptions import InputError
from transport.grid import EARTH_RADIUS, Grid, unit_vectors
from transport.moments import Tracer
from transport.times import DAY, HOUR, STEP, iso

TIMES = np.random.default_rng(0).integers(0, 4 * 96, 500) * STEP // 2
LINES = [f"{iso(time)},{n % 90},{n % 170},{200 + n}" for n, time in enumerate(TIMES)]


def table(path, lines):
    path.write_text("\n".join(["time,lat,lon,total_ozone", *lines]))
    return catalogue.describe(path)


def windows(stream, start):
    return [stream.take(time, time + STEP) for time in range(start, 4 * DAY, STEP)]


def test_every_row_comes_once_in_its_own_window(tmp_path):
    entries = [table(tmp_path / f"{n}.csv", LINES[n::3]) for n in range(3)]
    taken = windows(FileSource(entries, tmp_path / "spool", 4 * DAY), 0)
    for number, rows in enumerate(taken):
        assert sorted(rows.total_ozone - 200) == list(np.flatnonzero(number == TIMES // STEP))
    assert not list((tmp_path / "spool").iterdir())


def test_neither_the_files_nor_the_start_change_the_rows_or_their_order(tmp_path):
    whole = [table(tmp_path / "all.csv", LINES)]
    split = [table(tmp_path / f"{n}.csv", LINES[::-1][n::2]) for n in range(2)]
    a = windows(FileSource(whole, tmp_path / "a", 4 * DAY), 0)[70:]
    b = windows(FileSource(split, tmp_path / "b", 4 * DAY), 70 * STEP)
    assert Columns.join(a).records().tobytes() == Columns.join(b).records().tobytes()
    assert catalogue.checksums(whole) == catalogue.checksums(split)


def test_a_file_that_changes_under_a_run_is_refused(tmp_path):
    stream = FileSource([table(tmp_path / "a.csv", LINES)], tmp_path / "spool", DAY)
    table(tmp_path / "a.csv", LINES[1:])
    with pytest.raises(InputError, match=r"a\.csv: the file has changed"):
        stream.take(0, STEP)


def test_an_archive_beside_its_files_counts_once(tmp_path):
    entries = [table(tmp_path / f"{n}.csv", LINES[n::3]) for n in range(3)]
    with tarfile.open(tmp_path / "all.tgz", "w:gz") as archive:
        for name in "0.csv", "1.csv", "2.csv", "0.csv":
            archive.add(tmp_path / name, name)
    kept, repeats = catalogue.distinct([entries[1], catalogue.describe(tmp_path / "all.tgz")])
    assert repeats == 2
    assert catalogue.checksums(kept) == catalogue.checksums(entries)
    assert sum(map(len, windows(FileSource(kept, tmp_path / "spool", 4 * DAY), 0))) == len(LINES)


def test_the_catalogue_remembers_a_file_until_it_changes(tmp_path, monkeypatch):
    path, cache = tmp_path / "a.csv", tmp_path / "cache.json"
    entry, first = table(path, LINES), catalogue.Catalogue(cache)
    first.describe(path)
    first.save()
    with monkeypatch.context() as patch:
        patch.delattr(catalogue, "describe")
        assert catalogue.Catalogue(cache).describe(path) == entry
    table(path, LINES[:7])
    assert catalogue.Catalogue(cache).describe(path).count == 7


def test_the_date_order_reaches_the_stream_and_is_part_of_the_cache(tmp_path):
    path, cache = tmp_path / "a.csv", tmp_path / "cache.json"
    path.write_text("time,lat,lon,total_ozone\n02/01/1970 00:10,0,0,300\n")
    first = catalogue.Catalogue(cache)
    first.describe(path, catalogue.Options("day-first"))
    first.save()
    known = catalogue.Catalogue(cache)
    stream = FileSource(
        [known.describe(path, catalogue.Options("day-first"))], tmp_path / "spool", 4 * DAY
    )
    assert Columns.join(windows(stream, 0)).time.tolist() == [DAY + 600]
    assert known.describe(path, catalogue.Options("month-first")).start == 31 * DAY + 600
    with pytest.raises(InputError, match="ambiguous"):
        known.describe(path)


def test_a_file_counts_once_by_whichever_name(tmp_path):
    folder = tmp_path / "obs"
    folder.mkdir()
    entry = table(folder / "a.csv", LINES)
    (folder / "soft.csv").symlink_to("a.csv")
    (folder / "hard.csv").hardlink_to(folder / "a.csv")
    (folder / "loop").symlink_to(folder)
    (folder / "~$a.csv").write_text("Excel's lock")
    paths = find_files("files", [str(folder), f"{folder}/../obs/a.csv", f"{folder}/*.csv"])
    kept, repeats = catalogue.distinct(map(catalogue.describe, paths))
    assert (catalogue.checksums(kept), repeats) == (catalogue.checksums([entry]), 3)


def test_observations_that_two_instruments_share_are_found(tmp_path):
    a, b, copy = (table(tmp_path / f"{n}.csv", LINES[n % 2 :: 2]) for n in range(3))
    assert catalogue.shared([a], [b, copy], range(3 * DAY, 9 * DAY)) == (a.path, copy.path)
    assert catalogue.shared([a], [b], range(9 * DAY)) is None
    assert catalogue.shared([a], [copy], range(4 * DAY, 9 * DAY)) is None
    assert catalogue.shared([a], [copy], range(DAY, DAY)) is None


def orbiter(swath):
    return SimulatedOrbiter(
        "a", Truth.still(Tracer.from_column(Grid(6, 8), 300.0)), 10 * HOUR, swath, 100, 5
    )


def test_the_orbiter_crosses_the_equator_at_its_local_time_with_its_noise():
    rows = Columns.join(windows(orbiter(0), 0))
    equator = rows[abs(rows.lat) < 1]
    assert len(equator) > 50
    np.testing.assert_allclose((equator.time / HOUR + equator.lon / 15) % 24, 10, atol=0.02)
    assert abs(rows.lat).max() == pytest.approx(81.8, abs=0.1)
    assert rows.total_ozone.mean() == pytest.approx(300, abs=0.2)
    assert rows.total_ozone.std() == pytest.approx(5, rel=0.03)


def test_the_orbiter_has_its_swath():
    rows = Columns.join(windows(orbiter(2000), 3 * DAY))
    scan = rows[rows.time == rows.time[np.argmin(rows.sza)]]
    left, right = unit_vectors(scan.lat[[0, -1]], scan.lon[[0, -1]])
    assert EARTH_RADIUS * np.arccos(left @ right) == pytest.approx(2000 - 100, abs=1)
