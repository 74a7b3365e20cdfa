import subprocess
import sys
from unittest import mock

import numba
import pytest

from reanalysis.runfile.settings import ModelGrid
from reanalysis.runner import rehearsal
from studies.validation import records

# It prints how many kernels the rehearsal has compiled, and those that the run needed otherwise.
PROGRAM = """
import sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
import reanalysis
from reanalysis.runfile.reading import load
from reanalysis.runner import rehearsal

def kernels():
    ours = [m for name, m in sys.modules.items() if name.startswith(("transp", "obsops", "rean"))]
    found = {each for m in ours for each in vars(m).values() if isinstance(each, Dispatcher)}
    return {k: set(k.signatures) for k in found if k.signatures and k.stats.cache_path}

rehearsal.rehearse(load(Path(sys.argv[1]), {}).grid)
before = kernels()
reanalysis.run(sys.argv[1], end="2008-01-01", out=sys.argv[2], threads=1, progress=False)
print(len(before), [k.__name__ for k, now in kernels().items() if now != before.get(k, now)])
"""


@pytest.mark.slow
def test_a_run_needs_the_rehearsed_kernels_with_the_same_types(tmp_path):
    twin = records.ROOT / "runs" / "twin.toml"
    command = [sys.executable, "-c", PROGRAM, twin, tmp_path / "out"]
    count, others = subprocess.check_output(command, text=True).split(" ", 1)
    assert int(count) >= 8
    assert others == "[]\n"


def test_it_starts_once_and_only_if_there_is_something_to_compile():
    with mock.patch("subprocess.Popen") as started:
        with rehearsal.beside(ModelGrid()):
            pass
        assert not started.called
        with rehearsal.beside(ModelGrid(precision="float64")):
            assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    (command,), _ = started.call_args
    assert ModelGrid.model_validate_json(command[-1]).precision == "float64"
    assert (started.call_count, started.return_value.communicate.call_count) == (1, 1)
