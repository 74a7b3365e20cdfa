"""Python objects on their way from one process to another, through memory that both share.

A pipe holds too little to even out a day's reading or writing, and copying through it is slow. So
pipes only carry notes that say which chunks of the memory are full, and which are free again.
"""

import io
import mmap
import os
import pickle
import struct
from contextlib import suppress
from typing import Any, Self

import numpy as np

CHUNK = 1 << 19  # bytes
_NOTE = struct.Struct("II")  # a chunk's number and length. A pipe holds at least 512 of them.


class Channel:
    """Make it before forking. Then one process takes the `sender`, and the other the `receiver`."""

    def __init__(self, chunks: int) -> None:
        self._memory = memoryview(mmap.mmap(-1, chunks * CHUNK))
        self._full, self._free = _pipe(), _pipe()

    def sender(self) -> "Sender":
        self._full[0].close()
        self._free[1].close()
        return Sender(_Writing(self._memory, self._full[1], self._free[0]))

    def receiver(self) -> "Receiver":
        self._full[1].close()
        self._free[0].close()
        return Receiver(_Reading(self._memory, self._full[0], self._free[1]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for end in *self._full, *self._free:
            end.close()


class Sender:
    """Raises BrokenPipeError once the receiver has gone."""

    def __init__(self, raw: "_Writing") -> None:
        self._raw = raw
        self._pickler = pickle.Pickler(raw, pickle.HIGHEST_PROTOCOL)
        self._pickler.dispatch_table = {np.ndarray: _plainly}

    def send(self, message: object) -> None:
        """It leaves once it has filled a chunk, or on `flush`."""
        self._pickler.dump(message)
        self._pickler.clear_memo()

    def flush(self) -> int:
        """Returns a mark for `wait_for`."""
        self._raw.flush()
        return self._raw.sent

    def wait_for(self, mark: int) -> None:
        """Until all that was sent before the `mark` has been received."""
        while self._raw.freed < mark:
            self._raw.take_back(wait=True)


class Receiver:
    def __init__(self, raw: "_Reading") -> None:
        self._stream = io.BufferedReader(raw, CHUNK)

    def receive(self) -> Any:
        """Raises EOFError once the sender has gone."""
        try:
            return pickle.load(self._stream)
        except pickle.UnpicklingError:  # in the middle of a message
            raise EOFError from None


class _Writing:
    def __init__(self, memory: memoryview, full: io.FileIO, free: io.FileIO) -> None:
        self._memory, self._full, self._free = memory, full, free
        # The last one freed is used first, so that most of the memory is never touched.
        self._spare, self._used = list(range(len(memory) // CHUNK)), 0
        self._chunk, self.sent, self.freed = self._spare.pop(), 0, 0

    def write(self, data: Any) -> None:
        rest = pickle.PickleBuffer(data).raw()
        while rest:
            part, at = rest[: CHUNK - self._used], self._chunk * CHUNK + self._used
            self._memory[at : at + len(part)] = part
            rest, self._used = rest[len(part) :], self._used + len(part)
            if self._used == CHUNK:
                self.flush()

    def flush(self) -> None:
        if not self._used:
            return
        self._full.write(_NOTE.pack(self._chunk, self._used))
        self.sent += 1
        self.take_back(wait=not self._spare)
        self._chunk, self._used = self._spare.pop(), 0

    def take_back(self, *, wait: bool) -> None:
        """The chunks that have been read."""
        os.set_blocking(self._free.fileno(), wait)
        if not (notes := self._free.read(512 * _NOTE.size) or b"") and wait:
            raise BrokenPipeError
        self._spare += [chunk for chunk, _ in _NOTE.iter_unpack(notes)]
        self.freed += len(notes) // _NOTE.size


class _Reading(io.RawIOBase):
    def __init__(self, memory: memoryview, full: io.FileIO, free: io.FileIO) -> None:
        self._memory, self._full, self._free = memory, full, free
        self._note, self._rest = b"", memory[:0]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            if not (note := self._full.read(_NOTE.size)):
                return 0
            chunk, length = _NOTE.unpack(note)
            self._note, self._rest = note, self._memory[chunk * CHUNK :][:length]
        part, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(part)] = part
        if not self._rest:
            with suppress(BrokenPipeError):  # the sender may leave before all has been read
                self._free.write(self._note)
        return len(part)


def _pipe() -> tuple[io.FileIO, io.FileIO]:
    source, sink = os.pipe()
    return io.FileIO(source, "r"), io.FileIO(sink, "w")


def _plainly(array: Any) -> Any:
    """numpy's own way is slower, and copies the dtype, which slows each later call as well."""
    if array.flags.c_contiguous and array.dtype.isbuiltin == 1 and array.dtype.kind in "biuf":
        return np.ndarray, (array.shape, array.dtype.char, pickle.PickleBuffer(array))
    return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
