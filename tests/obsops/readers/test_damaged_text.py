"""Whatever is done to a text file, it is read or refused with InputError."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obsops import readers
from reanalysis.runfile import reading
from tests.obsops.readers.test_readers import GRID, TABLE
from tests.obsops.readers.test_sondes import TEXTS
from transport.exceptions import InputError

SAMPLES = {name: text() for name, text in TEXTS.items()} | {
    "grid": GRID,
    "table": TABLE,
    "spreadsheet": "Date;Time (Europe/Oslo);Lat;Lon;Ozone (mol/m2);Error (%);Cloud\n"
    "01.02.2005;1:45 PM;52,5 N;5,2;0,15;2;25%\n23.02.2005;13:45:10;-20;350;0,12;;\n",
    "parts": "year,month,day,hour,minute,tz,lat,lon,o3\n,,,,,,deg,deg,DU\n2005,1,2,3,4,1,0,0,300\n",
    "counted": "time (hours since 2005-01-01 06:00),lat,lon,o3\n12.5,0,0,300\n-3,1,1,310\n",
}
RUN_FILE = r"""[period]
start = 2005-01-01
[grid]
dlat = 10.0
levels = 1
[initial]
file = 'maps\first.nc'
[[observations]]
name = "A"  # a comment
files = ["obs\new\*.csv", "b.csv"]
date_order = "day-first"
[output]
every = "6h"
"""
WORDS = ["", "0", "-1", "99", "9" * 30, "1e999", "1e-320", "nan", "inf", "true", "{}", "[]", "[1]"]
MARKS = [*"\n\r\t\0 ,;.:/-+\"'\\#%[]{}()=*~²٣“", "time", "lat", "UTC", "\\u0000"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10_000),
        st.integers(0, 2),
        st.sampled_from(WORDS + MARKS).map(str.encode) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=3,
)
EXAMPLES = settings(max_examples=60)


def damaged(text, edits):
    """`text` with some of its words, numbers and marks replaced, mostly near the top."""
    tokens = re.findall(rb'"[^"\n]*"|[\w.]+|\W', text.encode())
    for where, lost, gained in edits:
        at = where % (len(tokens) if where % 3 == 0 else min(len(tokens), 250))
        tokens[at : at + lost] = [gained]
    return b"".join(tokens)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "sample"


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_are_sound(path, name):
    path.write_text(SAMPLES[name])
    assert sum(len(rows) for _, rows in readers.read(path))


@pytest.mark.parametrize("name", SAMPLES)
@EXAMPLES
@given(edits=EDITS)
def test_observations(path, name, edits):
    path.write_bytes(damaged(SAMPLES[name], edits))
    with suppress(InputError):
        for _, rows in readers.read(path):
            assert (abs(rows.lat) <= 90).all()
            assert (abs(rows.lon) <= 180).all()
            assert not (np.isinf(rows.total_ozone) | (rows.total_ozone < 0)).any()


@EXAMPLES
@given(edits=EDITS)
def test_run_files(path, edits):
    path.write_bytes(damaged(RUN_FILE, edits))
    try:
        loaded = reading.load(path, {})
    except InputError:
        return
    path.write_text(reading.to_toml(loaded), "utf-8")
    assert reading.load(path, {}) == loaded
