"""What `tune` found, as tables and as TOML."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from reanalysis.store.provenance import SIMULATED


@dataclass(frozen=True)
class Tuning:
    """It prints as TOML, with the tables as comments. docs/method/diagnostics.md explains them."""

    settings: dict[str, Any]  # by dotted key, with instruments by position
    simulated: bool
    instruments: pd.DataFrame
    growth: pd.DataFrame
    correlations: pd.DataFrame
    trials: pd.DataFrame
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)  # along the track of limb sounders
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the shape's error
    left: list[str] = field(
        default_factory=list
    )  # why keys of filter.shape or of a gas are not tuned
    ratios: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a gas other than ozone

    def __str__(self) -> str:
        notes = [SIMULATED] if self.simulated else []
        for heading, table in (
            ("A pixel's error in DU, or a profile's over the stated one", self.instruments),
            ("The forecast's error in units of growth_scale, by time since observed", self.growth),
            ("Correlation lengths in km, and depths in scale heights", self.correlations),
            ("Trials of the settings below", self.trials),
            ("Along the track: errors in % of the value, and lengths in km", self.levels),
            ("A free run's error and the column's part in %, and the shape's limit", self.limits),
            ("The actual over the stated error of the forecast, and of a free run", self.ratios),
        ):
            if not table.empty:
                shown = table.drop(columns="position", errors="ignore")
                text = shown.to_string(index=False, na_rep="-", float_format=_rounded)
                notes += [f"{heading}:", *text.split("\n"), ""]
        notes += self._caution()
        blocks = ["\n".join(f"# {line}".rstrip() for line in notes[:-1]) + "\n"]
        if keys := self._under("filter."):
            blocks.append(f"[filter]\n{_toml(keys)}")
        if keys := self._under("filter.shape."):
            blocks.append(f"[filter.shape]\n{_toml(keys)}")
        heading = "  # put these keys into the table of this name"
        for gas in {key.split(".")[1] for key in self.settings if key.startswith("species.")}:
            keys = {"name": gas} | self._under(f"species.{gas}.")
            blocks.append(f"[[species]]{heading}\n{_toml(keys)}")
        for position, name in zip(
            self.instruments.position, self.instruments.instrument, strict=True
        ):
            if keys := self._under(f"observations.{position}."):
                blocks.append(f"[[observations]]{heading}\n{_toml({'name': name} | keys)}")
        return "\n".join(blocks).rstrip()

    def _caution(self) -> list[str]:
        notes, scale, growth = [], self.settings.get("filter.growth_scale"), self.growth
        if scale and len(growth) and np.interp(24, growth.hours, growth.error) > 1.2 * scale:
            notes += [
                "This growth_scale fits the innovations, but is below the error found after a day.",
                "Away from fresh observations, the stated error may then be too small.",
            ]
        rough = self.instruments.query("hollingsworth.isna() and desroziers.notna()")
        rough = rough.loc[
            [f"observations.{n}.error_scale" in self.settings for n in rough.position]
        ]
        if len(rough):
            notes += [
                "Scales that come from Desroziers alone are one rough step. For profiles they also",
                "depend on the run's own profiles.error_correlation and filter.shape.",
            ]
        notes += [line for reason in self.left for line in textwrap.wrap(reason, 90)]
        return notes + [""] * bool(notes)

    def _under(self, prefix: str) -> dict[str, Any]:
        keys = {k.removeprefix(prefix): v for k, v in self.settings.items() if k.startswith(prefix)}
        return {key: value for key, value in keys.items() if "." not in key}


def _toml(keys: dict[str, Any]) -> str:
    """With each curve on one line."""
    return "".join(
        f"{key} = {value}\n" if isinstance(value, list) else tomli_w.dumps({key: value})
        for key, value in keys.items()
    )


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")
