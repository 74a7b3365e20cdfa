"""Real MLS profiles and real OMI columns together, in still air, judged by withheld profiles."""

import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

import reanalysis
from studies.validation.records import DATA

RUN = """
period = { start = 2005-12-31, end = 2006-01-01 }
meteorology = { source = "none" }
grid = { levels = 44 }
filter = { growth_half_time = "2d" }
"""
BANDS = {"100-32 hPa": (31, 101), "26-10 hPa": (9.9, 31), "8-1 hPa": (0.99, 9.9)}


def lay_out(data: Path, folder: Path) -> None:
    """OMI's grids, and two copies of the MLS day: with every fourth profile, and with the rest."""
    (folder / "omi").mkdir(parents=True)
    (folder / "run.toml").write_text(RUN)
    for year, days in (2005, ["20051231"]), (2006, ["20060101", "20060102"]):
        with tarfile.open(data / f"satellite/daily-grids/L3_ozone_{year}.tar.bz2", "r|bz2") as tar:
            for member in tar:
                if (day := Path(member.name).stem[-8:]) in days:
                    (folder / "omi" / day).write_bytes(tar.extractfile(member).read())
                    days.remove(day)
                if not days:
                    break
    (source,) = (data / "satellite" / "mls").glob("*.he5")
    for name in "used", "withheld":
        with h5py.File(shutil.copyfile(source, folder / f"{name}.he5"), "r+") as file:
            status = file["HDFEOS/SWATHS/O3/Data Fields/Status"]
            fourth = np.arange(len(status)) % 4 == 0
            status[:] = status[:] | (fourth == (name == "used"))  # odd means "do not use"


def withheld_fit(folder: Path, use: list[str], keys: dict | None = None) -> pd.DataFrame:
    """For each of BANDS, the RMS of withheld minus analysis in %, and over the expected one."""
    tables = {"OMI": {"files": ["omi"], "error": 4.6}, "MLS": {"files": ["used.he5"]}}
    fleet = [{"name": "withheld", "files": ["withheld.he5"], "use": "monitor"}]
    fleet += [{"name": name} | tables[name] for name in use]
    out, keys = folder / "-".join(["out", *use]), {"observations": fleet} | (keys or {})
    fits = reanalysis.run(folder / "run.toml", out=out, set=keys, threads=1, progress=False).fits
    rows = xr.open_zarr(out / "feedback.zarr", group="profiles").to_dataframe().query("status == 1")
    table = {}
    for band, limits in BANDS.items():
        own = rows[rows.top.between(*limits)]
        error = own.observed - own.analysis
        relative = error / own.groupby("layer")["observed"].transform("mean")
        ratio = error / np.hypot(own.observed_error, own.analysis_error)
        table[band] = {"%": 100 * (relative**2).mean() ** 0.5, "ratio": (ratio**2).mean() ** 0.5}
    fit = pd.DataFrame(table)
    fit.attrs["rejected"] = {k: sum(fits[k].rejected.values()) / fits[k].observations for k in use}
    return fit


def report(folder: Path) -> str:
    lay_out(DATA, folder)
    fits = {
        " and ".join(u) or "nothing": withheld_fit(folder, u) for u in ([], ["OMI"], ["OMI", "MLS"])
    }
    return "\n".join(
        f"Withheld real MLS, given {name}; rejected {fit.attrs['rejected']}\n{fit.round(2)}"
        for name, fit in fits.items()
    )
