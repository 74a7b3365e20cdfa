import gc
import os
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from filelock import FileLock
from hypothesis import settings

from studies.validation import records

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

gc.set_threshold(10_000)  # with all the libraries loaded, a full collection takes up to a second


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """A run syncs hundreds of files. Only a power cut could tell, and a kill cannot."""
    with mock.patch.object(os, "fsync", os.fstat):  # which still refuses a closed descriptor
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files. Tests that need it skip without it, except in CI."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data in {folder}")
    return folder


@pytest.fixture(scope="session")
def daily_grids(real_data, tmp_path_factory):
    """`daily_grids(year)` gives that year's real files in order. All tests share them, to read."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    @cache
    def of(year):
        with FileLock(folder / f"{year}.lock"):
            if not (listed := folder / f"{year}.txt").exists():
                listed.write_text("\n".join(map(str, records.unpack(real_data, year, folder))))
            return [Path(line) for line in listed.read_text().splitlines()]

    return of
