"""The header of a netCDF-3 file, which says where each variable lies and how long the file is.

The netCDF library reads a lost end as zeros. scipy's reader lacks CDF-5, and lets an attribute
named `mode` or `data` replace its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from transport.exceptions import InputError

MAGIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"
_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


@dataclass
class Variable:
    dimensions: list[str]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    begin: int  # the place of its first byte
    stride: int = 0  # bytes from one record to the next; 0 if it has no records

    @property
    def size(self) -> int:
        """In bytes: of one record, or of all if it has none."""
        return self.dtype.itemsize * math.prod(self.shape[bool(self.stride) :])

    @property
    def end(self) -> int:
        if not math.prod(self.shape):
            return 0
        return self.begin + self.size + (self.stride and self.stride * (self.shape[0] - 1))

    def within(self, content: bytes) -> np.ndarray:
        """Its values, as a view of the file's `content`."""
        if not self.end:
            return np.empty(self.shape, self.dtype)
        strides = [
            self.dtype.itemsize * math.prod(self.shape[n + 1 :]) for n in range(len(self.shape))
        ]
        if self.stride:
            strides[0] = self.stride
        return np.ndarray(self.shape, self.dtype, content, self.begin, strides)


class Header:
    """Of a `stream` at its start, which has `size` bytes. Raises InputError if that is too few."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._left = stream, size
        version = self._bytes(4)[3]
        self._width, self._offset_width = 8 if version == 5 else 4, 4 if version == 1 else 8
        self._records = self._number()
        if self._records == 256**self._width - 1:
            raise InputError("netCDF-3 that was written as a stream, with no count of its records")
        self._axes = list(self._list(_DIMENSIONS, self._number).items())
        self.attrs = self._list(_ATTRIBUTES, self._attribute)
        self.variables: dict[str, Variable] = self._list(_VARIABLES, self._variable)
        growing = [each for each in self.variables.values() if each.stride]
        padded = sum(each.size + -each.size % 4 for each in growing)
        for each in growing:
            each.stride = padded if len(growing) > 1 else each.size
        length = max((each.end for each in self.variables.values()), default=0)
        if size < length:
            raise InputError(f"cut off: it has {size:,} of the {length:,} bytes that it announces")

    def _bytes(self, count: int) -> bytes:
        padded = count + -count % 4
        if padded > self._left:
            raise InputError("its netCDF header runs on past the end of the file")
        self._left -= padded
        return self._stream.read(padded)[:count]

    def _number(self, width: int = 0) -> int:
        return int.from_bytes(self._bytes(width or self._width), "big")

    def _list(self, tag: int, item: Callable[[], Any]) -> dict[str, Any]:
        found, count = self._number(4), self._number()
        _expect(found == tag or found == count == 0, "the start of a list")
        return {self._name(): item() for _ in range(count)}

    def _name(self) -> str:
        _expect((length := self._number()) > 0, "a name")
        return self._bytes(length).decode("utf-8", "replace")

    def _type(self) -> np.dtype:
        _expect((code := self._number(4)) in _TYPES, "a data type")
        return np.dtype(">" + _TYPES[code])

    def _attribute(self) -> bytes | np.ndarray:
        dtype = self._type()
        content = self._bytes(self._number() * dtype.itemsize)
        return content if dtype.kind == "S" else np.frombuffer(content, dtype).astype(dtype.name)

    def _variable(self) -> Variable:
        axes = []
        for _ in range(self._number()):
            _expect((index := self._number()) < len(self._axes), "a dimension")
            axes.append(self._axes[index])
        attrs, dtype = self._list(_ATTRIBUTES, self._attribute), self._type()
        self._number()  # its size, which overflows in large files
        shape = tuple(length or self._records for _, length in axes)
        begin, grows = self._number(self._offset_width), bool(axes) and not axes[0][1]
        return Variable([name for name, _ in axes], shape, dtype, attrs, begin, int(grows))


def _expect(found: bool, what: str) -> None:
    if not found:
        raise InputError(f"its netCDF header is damaged where {what} should be")
