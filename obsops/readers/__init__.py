"""Reading observation files. The format is recognised from the content, never from the name.

A reader is a module with a `NAME`, `recognises(head)` for the file's first bytes, and
`read(stream)`, which yields `Columns` and raises InputError with the cause. List it in `READERS`.
"""

from collections.abc import Iterator
from pathlib import Path

from obsops.columns import Columns
from obsops.readers import daily_grid, table
from obsops.readers.containers import HEAD, members, naming
from transport.errors import InputError

READERS = (daily_grid, table)


def read(path: Path) -> Iterator[tuple[str, Columns]]:
    """The format's name and the observations of a file, in pieces of bounded size, in any order."""
    for name, stream in members(path):
        with naming(name):
            head = stream.peek(HEAD)[:HEAD]
            if not head.strip():
                raise InputError("the file is empty")
            reader = next((reader for reader in READERS if reader.recognises(head)), None)
            if reader is None:
                raise InputError(
                    "not a known format: neither a NASA daily ozone grid nor a CSV table "
                    "with the columns time, lat, lon and total_ozone"
                )
            for piece in reader.read(stream):
                yield reader.NAME, piece
