"""The TOML of a run file, as people type it, paste it and save it on Windows."""

import io
import re
import tomllib
from pathlib import Path
from typing import Any

from obsops.readers import text
from obsops.readers.containers import naming
from transport.exceptions import InputError

_MAX_BYTES = 10_000_000
_CURLY = "“”„‘’"
# Comments and strings. No key takes a control character, so a string with any escape but \\, \"
# and \u is a Windows path: in "data\new", \n is not a line break.
_TOKEN = re.compile(
    "|".join(
        [
            r"#.*|'{3}(?s:.*?)'{3}|\"{3}(?s:.*?)\"{3}|'[^'\n]*'",
            r'"(?:[^"\\\n]|\\[\\"]|\\u[0-9a-fA-F]{4}|\\U000[0-9a-fA-F]{5})*+"',
            r'(?P<path>"[^"\n]*")',
            r"(?P<blank>[\xa0\ufeff]|^```.*)",  # what comes along from a web page
        ]
    ),
    re.M,
)


def read_tables(path: Path) -> dict[str, Any]:
    with naming(str(path)), path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"larger than the limit of {_MAX_BYTES / 1e6:g} MB for a run file")
        source = "".join(text.lines(io.BufferedReader(io.BytesIO(content)))).rstrip("\x1a")
        if not source.strip():
            raise InputError("the file is empty; `reanalysis init` prints one to start from")
        if "\0" in source or source.startswith("{\\rtf"):
            raise InputError("not plain text, so not a TOML run file")
        try:
            return tomllib.loads(_mended(source))
        except RecursionError:
            raise InputError("not valid TOML: brackets nested too deeply") from None
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}{_advice(source, str(error))}") from None


def parse_value(value: str) -> Any:
    """The value of a `--set`: TOML, or else a plain string."""
    try:
        return tomllib.loads(_mended(f"value = {value}"))["value"]
    except (ValueError, RecursionError):
        return value


def _mended(source: str) -> str:
    """`source` with the backslashes of Windows paths escaped, and with plain blanks."""

    def mend(token: re.Match[str]) -> str:
        if token["path"]:
            return token[0].replace("\\", "\\\\")
        return " " if token["blank"] else token[0]

    return _TOKEN.sub(mend, source)


def _advice(source: str, error: str) -> str:
    found = re.search(r"at line (\d+)", error)
    line = source.split("\n")[int(found[1]) - 1] if found else source.rpartition("\n")[2]
    if any(quote in line.partition("#")[0] for quote in _CURLY):
        return '; replace the curly quotes with straight ones (")'
    return "; put a path in quotes, and write it with / instead of \\" if "\\" in line else ""
