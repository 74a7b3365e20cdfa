"""Ozone reanalysis. These names are the whole public interface; each function is also a command."""

from reanalysis.api import bias_fit, bias_presets, init, inspect, omf, prepare, run, status
from transport.errors import InputError

__all__ = [
    "InputError",
    "bias_fit",
    "bias_presets",
    "init",
    "inspect",
    "omf",
    "prepare",
    "run",
    "status",
]
