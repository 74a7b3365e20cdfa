"""SIMULATED monthly series with known trends, to see how often the intervals cover them."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reanalysis

BEFORE, CHANGE = -0.6, 0.8  # DU a year


def series(count: int, seed: int, rho: float, *, hard: bool) -> xr.DataArray:
    """1979-2016. `hard` ones vary three times as much in winter as in summer, and have gaps."""
    random, time = np.random.default_rng(seed), pd.date_range("1979-01", "2016-12", freq="MS")
    years = (np.arange(len(time))[:, None] + 0.5) / 12 + 1979 - 2000
    season, noise = np.cos(2 * np.pi * years), random.normal(size=(len(time), count))
    for n in range(1, len(time)):
        noise[n] = rho * noise[n - 1] + np.sqrt(1 - rho**2) * noise[n]
    values = 320 + 25 * season + BEFORE * years * (1 + 0.5 * season) + CHANGE * years.clip(0)
    values = values + noise * (6 + 3 * season * hard)
    values[hard & (random.random(values.shape) < 0.1)] = np.nan
    return xr.DataArray(values, {"time": time}, ("time", "draw"), attrs={"simulated": 1})


def coverage(data: xr.DataArray, proxies: list[Path]) -> dict[str, float]:
    """The share of the 2σ intervals that hold the planted value."""
    fit = reanalysis.trends(data, proxies=proxies, progress=False)
    season = np.cos(2 * np.pi * (fit.month - 0.5) / 12)
    planted = {"trend": BEFORE, "trend_change": CHANGE, "trend_after": BEFORE + CHANGE}
    planted["trend_by_month"] = BEFORE * (1 + 0.5 * season)
    return {k: float((abs(fit[k] - v) <= 2 * fit[f"{k}_error"]).mean()) for k, v in planted.items()}
