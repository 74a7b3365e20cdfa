"""Small JSON files with a format version and, from version 2 on, a checksum."""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from reanalysis.store import durable
from reanalysis.store.provenance import check_version
from transport.exceptions import InputError


def write_json(path: Path, version: int, content: dict[str, Any]) -> None:
    content = {"format_version": version} | content
    durable.write(path, json.dumps(content | {"crc32": _checksum(content)}, indent=1).encode())


def read_json(path: Path, known: int, items: Callable[[dict], list], advice: str) -> list:
    """The `items` of a JSON file whose format version is `known`; none if there is no file."""
    try:
        stored = json.loads(path.read_bytes())
        check_version(path, stored["format_version"], known)
        if stored["format_version"] != 1 and stored.pop("crc32") != _checksum(stored):
            raise ValueError
        return items(stored)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged; {advice}") from None


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())
