"""The exceptions that mean "the user can mend this"."""

import difflib
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Bad input. The message names the file or key and the cause, and is shown as it is."""


class Absent(InputError):
    """Files, or times in them, that are not there."""


class Missing(InputError):
    """Input that `reanalysis fetch` can get."""


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one InputError that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, RuntimeError, ValueError, IndexError, EOFError, zlib.error) as error:
        # The netCDF library's own errors have negative numbers.
        cause = getattr(error, "strerror", None) or str(error)
        if (getattr(error, "errno", None) or 0) > 0:
            raise InputError(f"{path}: {cause[0].lower()}{cause[1:]}") from None
        raise InputError(f"{path}: damaged, or not laid out as expected ({cause})") from None


@contextmanager
def naming_argument(name: str) -> Iterator[None]:
    """Begin the message of an InputError with the Python argument that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix('meteorology.files: ')}") from None


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """The end of a message: the nearest of the `known` words, if any is near."""
    return "".join(f"; did you mean {word}?" for word in difflib.get_close_matches(typed, known, 1))
