"""Made-up records, and the CF checker, for the tests of the climate commands."""

import json
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from transport.grid import Grid


def record(ozone, start="2005-01-01", count=31, freq="D", grid=(18, 24), error=None):
    """`ozone(days since the start, lat, lon)`, in DU. Daily maps are stamped at noon."""
    grid = Grid(*grid)
    time = pd.date_range(start, periods=count, freq=freq) + pd.Timedelta(hours=12 * (freq == "D"))
    days = ((time - pd.Timestamp(start)) / pd.Timedelta(days=1)).to_numpy()
    values = np.zeros((count, *grid.shape)) + ozone(
        days[:, None, None], grid.lat[:, None], grid.lon
    )
    dims = "time", "lat", "lon"
    dataset = xr.Dataset(
        {"total_ozone": (dims, values, {"units": "DU"})},
        {"time": time, "lat": grid.lat, "lon": grid.lon},
    )
    if error is not None:
        dataset["total_ozone_error"] = dims, 0 * values + error
    return dataset


def cf_complaints(path):
    """All that the IOOS checker has against a file, at its strictest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from compliance_checker.runner import CheckSuite, ComplianceChecker

        CheckSuite.load_all_available_checkers()
        report = path.with_suffix(".json")
        _, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "strict", output_filename=str(report), output_format="json"
        )
    assert not crashed
    results = json.loads(report.read_text())["cf:1.11"]["all_priorities"]
    report.unlink()
    assert len(results) > 10
    return [m for each in results if each["value"][0] < each["value"][1] for m in each["msgs"]]
