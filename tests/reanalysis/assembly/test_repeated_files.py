"""No observation is assimilated twice, however its file is listed."""

import gzip

import pytest

from obsops.readers.formats import table
from transport.exceptions import InputError

A = {"name": "A", "files": ["obs/*.csv"]}
B = {"name": "B", "files": ["obs/1.csv"]}


def counts(case, *tables, **options):
    fits = case.run(end="2005-01-02", set={"observations": list(tables)}, **options).fits
    return [fit.observations for fit in fits.values()]


def test_a_file_listed_twice_and_its_compressed_copy(case):
    case.observe(range(2), per_day=50)
    (case.folder / "copy.gz").write_bytes(gzip.compress((case.folder / B["files"][0]).read_bytes()))
    thrice = A | {"files": ["obs/*.csv", "obs/1.csv", "copy.gz"]}
    assert counts(case, thrice) == counts(case, A, out=case.folder / "once") == [100]


@pytest.mark.parametrize("name", ["-first.csv", "last.csv"])
def test_a_joined_table_beside_its_parts(case, monkeypatch, name):
    monkeypatch.setattr(table, "_ROWS_AT_ONCE", 30)
    case.observe(range(2), per_day=50)
    rows = [path.read_text().split()[1:] for path in (case.folder / "obs").iterdir()]
    case.table(name, [[row] for row in rows[0] + rows[1]])
    assert counts(case, A) == [100]


def test_two_instruments_may_not_assimilate_one_file(case):
    case.observe(range(2), per_day=50)
    with pytest.raises(InputError, match=r"observations\.B\.files: .*1\.csv repeats .* of A"):
        counts(case, A, B)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [({}, {"use": "monitor"}, [100, 50]), ({"end": "2005-01-01"}, {}, [50, 50])],
)
def test_but_they_may_share_it(case, a, b, expected):
    case.observe(range(2), per_day=50)
    assert counts(case, A | a, B | b) == expected
