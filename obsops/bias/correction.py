"""What every fitted correction has in common. Its fields are the keys of its file."""

from abc import abstractmethod

import numpy as np
from pydantic import BaseModel, ConfigDict

from obsops.columns import Columns
from obsops.profiles import Profiles


class CorrectionTable(BaseModel):
    """A table of a correction's file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Correction(CorrectionTable):
    method: str
    instrument: str = ""
    simulated: bool = False  # whether it was fitted to simulated data

    @abstractmethod
    def describe(self) -> str:
        """A few lines for the user: what was fitted, to how much data, and what could not be."""


class ColumnCorrection(Correction):
    @abstractmethod
    def shift(self, columns: Columns, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What to add to each total, and its standard error: (n,) each, in DU.

        `temperature` (n,) is the effective one, in K. The shift is NaN where it cannot be told, as
        for a row that lacks a predictor. Such rows are held back and counted.
        """


class ProfileCorrection(Correction):
    @abstractmethod
    def factors(self, profiles: Profiles) -> np.ndarray:
        """What to multiply each `value` by: (n, m). A row with a NaN is held back and counted."""
