"""Runs of the SIMULATED twin with temperature, in memory, and their errors against its truth."""

from typing import Any

import numpy as np
import xarray as xr

import reanalysis
from studies.validation.records import ROOT

RUN_FILE = ROOT / "runs/twin-coupled.toml"
OZONE, LIMB, MICROWAVE = "simulated MLS O3", "simulated MLS T", "simulated AMSU-A"


def only(*assimilated: str) -> dict[str, Any]:
    """The keys that switch all other instruments off."""
    unused = {OZONE, LIMB, MICROWAVE}.difference(assimilated)
    keys = {f"observations.{name}.use": "assimilate" for name in assimilated}
    return keys | {f"observations.{name}.end": "1970-01-01" for name in unused}


def period(start: str, days: int) -> dict[str, Any]:
    return {"period.start": start, "period.end": str(np.datetime64(start) + days - 1)}


def fields(start: str, days: int, spin_up: int, keys: dict, every: str = "12h") -> xr.Dataset:
    """Ozone and the temperature after the `spin_up`, each with its stated error and its truth."""
    names = [name + end for name in ("ozone", "temperature") for end in ("", "_error", "_truth")]
    with reanalysis.Session(RUN_FILE, set=period(start, days) | keys) as session:
        session.advance(f"{spin_up}d")
        found = []
        while session.time < np.datetime64(start) + days:
            found.append(session.fields()[names])
            session.advance(every)
    return xr.concat(found, "time")
