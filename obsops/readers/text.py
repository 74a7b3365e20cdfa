"""Text in the encodings that editors and spreadsheets save."""

import codecs
import io
from collections.abc import Iterator
from functools import partial

from transport.exceptions import InputError

MAX_LINE = 100_000  # characters
_AS_WINDOWS = "obsops-cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are most likely in Windows' western code page."""
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def encoding_of(head: bytes) -> str:
    """The encoding of a file that begins with `head` and is ASCII wherever it matters."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(head: bytes) -> str:
    """`head` as text. Other code pages give wrong letters, but never a digit."""
    return head.decode(encoding_of(head), _AS_WINDOWS)


def lines(stream: io.BufferedReader) -> Iterator[str]:
    """The lines of a file, each ending in a plain newline except perhaps the last."""
    text = io.TextIOWrapper(stream, encoding_of(stream.peek(4)), _AS_WINDOWS)
    try:
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE + 1), ""), 1):
            if len(line) > MAX_LINE and line[-1] != "\n":
                raise InputError(f"line {number}: longer than the limit of {MAX_LINE:,} characters")
            yield line
    finally:
        if not text.closed:
            text.detach()  # the stream belongs to the caller
