import errno
import logging
import os
import select
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from transport import pipeline
from transport.channel import CHUNK
from transport.exceptions import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


class Diary:
    def __init__(self, path):
        self.path = path

    def note(self, array):
        with self.path.open("a") as file:
            print(os.getpid(), 1 // int(array.min() - 40) and int(array.max()), file=file)

    def slowly(self, array):
        time.sleep(0.02)
        self.note(array)

    def read(self):
        return np.loadtxt(self.path, int).T


def arrays():
    random = np.random.default_rng(0)
    block = random.random((3, 5, 7))
    yield from (block, block.T, block[:, 1], block[:0], np.array(4), block > 0.5)
    yield from (block.astype(kind) for kind in ("f4", ">f8", "i1", "c16", "M8[s]"))
    yield np.broadcast_to(block, (2, 3, 5, 7))
    yield from (random.bytes(size) for size in random.integers(1, 3 * CHUNK, 20))
    yield random.random(CHUNK)


def test_items_come_whole_and_in_order_through_a_channel_that_is_smaller_than_some(monkeypatch):
    monkeypatch.setattr(pipeline, "_AHEAD", 2)
    with pipeline.ahead(arrays(), "arrays") as items:
        for found, wanted in zip(list(items), arrays(), strict=True):
            np.testing.assert_array_equal(found, wanted, strict=True)
            assert isinstance(found, bytes) or found.flags.writeable


def test_a_notice_and_an_error_wait_for_their_turn(caplog):
    def days():
        yield 1
        logging.getLogger("obsops").warning("day %d is odd", 2)
        yield 2
        raise InputError("3.csv: no such file")

    with pipeline.ahead(days(), "days") as items:
        assert (next(items), caplog.messages[:]) == (1, [])
        assert (next(items), caplog.messages[:]) == (2, ["day 2 is odd"])
        with pytest.raises(InputError, match=r"^3\.csv: no such file$"):
            next(items)


def test_an_error_that_cannot_be_pickled_still_says_what_it_was():
    class Local(Exception):
        pass

    def failing():
        raise Local("in a plug-in")
        yield

    with pipeline.ahead(failing(), "it") as items, pytest.raises(RuntimeError, match="a plug-in"):
        next(items)


def test_a_process_that_is_killed_is_reported_and_one_that_is_asked_to_stop_goes_on():
    def items():
        for each in signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGKILL:
            os.kill(os.getpid(), each)
            yield each

    with pipeline.ahead(items(), "reading") as found:
        assert next(found) == signal.SIGTERM
        with pytest.raises(ChildProcessError, match="for reading was killed"):
            list(found)


def test_the_process_dies_with_its_parent():
    program = (
        "import time; from transport.pipeline import ahead\n"
        "def items(): yield 1; time.sleep(60)\n"
        "with ahead(items(), '') as found: print(next(found), flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"1\n"
        parent.kill()
        # The output ends only when no process holds it.
        assert select.select([parent.stdout], [], [], 30)[0]
        assert parent.stdout.read() == b""


@pytest.mark.parametrize("can_fork", [True, False])
def test_a_backlog_keeps_its_order_and_drops_what_follows_a_failure(
    tmp_path, monkeypatch, can_fork
):
    def refuse():
        raise OSError(errno.EAGAIN, "too many processes")

    monkeypatch.setattr(pipeline, "_BEHIND", 3)
    if not can_fork:
        monkeypatch.setattr(os, "fork", refuse)
    backlog, array = pipeline.Backlog(diary := Diary(tmp_path / "diary")), np.zeros(20_000)
    with pytest.raises(ZeroDivisionError), backlog.behind("writing"):
        for _ in range(100):
            backlog.add(Diary.note, array)
            array += 1
    processes, notes = diary.read()
    assert notes.tolist() == list(range(40))
    assert (os.getpid() not in processes) == can_fork


def test_slow_work_does_not_pile_up(tmp_path):
    backlog = pipeline.Backlog(diary := Diary(tmp_path / "diary"))
    with backlog.behind("writing"):
        for day in range(8):
            backlog.add(Diary.slowly, np.array(day))
            backlog.hurry()
        assert diary.read().shape[1] >= 5


def test_calls_from_before_the_callers_own_failure_are_still_made(tmp_path):
    backlog = pipeline.Backlog(diary := Diary(tmp_path / "diary"))
    with pytest.raises(FloatingPointError), backlog.behind("writing"):
        backlog.add(Diary.note, np.array(7))
        raise FloatingPointError
    assert diary.read()[1] == 7
