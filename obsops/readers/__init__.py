"""Reading observation files. The format is recognised from the content, never from the name."""

import importlib
import io
import pkgutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.readers import formats, hdf
from obsops.readers.containers import HEAD, members, naming
from obsops.readers.formats._table_dates import ORDERS
from transport.errors import InputError

Piece = tuple[str, Columns | Profiles]  # with the name of its format


@cache
def registry() -> list[ModuleType]:
    names = sorted(module.name for module in pkgutil.iter_modules(formats.__path__))
    return [importlib.import_module(f"{formats.__name__}.{n}") for n in names if n[0] != "_"]


def read(path: Path, date_order: str | None = None) -> Iterator[Piece]:
    """The observations of a file, in pieces of bounded size, in any order.

    `date_order`, "day-first" or "month-first", says what a CSV table means by 01/02/2005.
    """
    if date_order not in (None, *ORDERS):
        raise InputError(f'date_order: {date_order!r} should be "day-first" or "month-first"')
    for name, stream in members(path):
        with naming(name):
            yield from _read(stream, date_order)


def _read(stream: io.BufferedReader, date_order: str | None) -> Iterator[Piece]:
    head = stream.peek(HEAD)[:HEAD]
    if not head.strip():
        raise InputError("the file is empty")
    if hdf.is_hdf(head):
        with hdf.opened(stream) as file:
            yield from _pieces("hdf", file, file)
    else:
        yield from _pieces("text", head, stream, date_order)


def _pieces(storage: str, head: Any, source: Any, date_order: str | None = None) -> Iterator[Piece]:
    readers = [reader for reader in registry() if storage == reader.STORAGE]
    for reader in readers:
        if reader.recognises(head):
            pieces = (
                reader.read(source, date_order) if reader.NAME == "csv" else reader.read(source)
            )
            yield from ((reader.NAME, piece) for piece in pieces)
            return
    hint = {
        "text": "A CSV table needs the columns time, lat, lon and total_ozone",
        "hdf": "harpconvert turns most other products into harp files",
    }
    names = ", ".join(reader.NAME for reader in readers)
    raise InputError(f"not a known format: none of {names}. {hint[storage]}")
