"""Ozone reanalysis. These names are the whole public interface; each function is also a command."""

from reanalysis.api import init, inspect, omf, prepare, run, status
from transport.errors import InputError

__all__ = ["InputError", "init", "inspect", "omf", "prepare", "run", "status"]
