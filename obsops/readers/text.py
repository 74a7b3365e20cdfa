"""Text in the encodings that editors and spreadsheets save."""

import codecs
import io
from collections.abc import Iterator

from transport.errors import InputError

MAX_LINE = 100_000  # characters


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
    """`head` as text. Bytes of other code pages become U+FFFD, which no number contains."""
    return head.decode(encoding_of(head), "replace")


def lines(stream: io.BufferedReader) -> Iterator[str]:
    """The lines of a file, each ending in a plain newline except perhaps the last."""
    text = io.TextIOWrapper(stream, encoding_of(stream.peek(4)), "replace")
    try:
        while line := text.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise InputError(f"a line is longer than {MAX_LINE:,} characters")
            yield line
    finally:
        if not text.closed:
            text.detach()  # the stream belongs to the caller
