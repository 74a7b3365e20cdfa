"""The one exception that means "the user can mend this"."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """Bad input. The message names the file or key and the cause, and is shown as it is."""


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """The end of a message: the nearest of the `known` words, if any is near."""
    return "".join(f"; did you mean {word}?" for word in difflib.get_close_matches(typed, known, 1))
