"""The one exception that means "the user can mend this"."""


class InputError(Exception):
    """Bad input. The message names the file or key and the cause, and is shown as it is."""
