"""Seams: how far a stream, after its spin-up, is from where the stream before it ended."""

from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

import numpy as np

from reanalysis.store.part import Part
from reanalysis.store.records import read_json, write_json
from transport.grid import Grid
from transport.times import DAY, date_of, midnight

NAME, FORMAT_VERSION = "seams.json", 2
LIMIT = 0.5  # DU RMS within 60° of the equator


@dataclass(frozen=True)
class Seam:
    """Differences of total ozone on the model's grid, in DU. An RMS is weighted by area."""

    day: str  # at whose first midnight it lies
    spin_up_days: int
    rms_within_60: float
    rms_beyond_60: float
    largest: float
    truth_rms: float | None  # of a twin's true atmosphere, over the globe

    @property
    def time(self) -> int:
        return midnight(date.fromisoformat(self.day))

    @property
    def is_large(self) -> bool:
        return self.rms_within_60 > LIMIT

    def __str__(self) -> str:
        truth = "" if self.truth_rms is None else f"; {self.truth_rms:.2f} in the truth"
        advice = f". That is over {LIMIT} DU: a longer streams.spin_up would lower it"
        return (
            f"Seam on {self.day}: {self.rms_within_60:.2f} DU RMS within 60°, "
            f"{self.rms_beyond_60:.2f} beyond, {self.largest:.1f} at most{truth}"
        ) + advice * self.is_large


def measure(part: Part, differences: np.ndarray, grid: Grid) -> Seam:
    """`differences` is (1, lat, lon), or with those of a twin's truth (2, lat, lon)."""
    inner = abs(grid.lat) <= 60

    def rms(field: np.ndarray, rows: np.ndarray) -> float:
        weights = grid.area[:, 0] * rows
        return round(float(np.sqrt((field**2).mean(axis=1) @ weights / (weights.sum() or 1))), 4)

    ozone, *truth = differences
    return Seam(
        day=str(date_of(part.start)),
        spin_up_days=(part.start - part.begin) // DAY,
        rms_within_60=rms(ozone, inner),
        rms_beyond_60=rms(ozone, ~inner),
        largest=round(float(abs(ozone).max()), 4),
        truth_rms=rms(truth[0], inner | ~inner) if truth else None,
    )


def record(directory: Path, seam: Seam) -> None:
    seams = [asdict(each) for each in (*(s for s in read(directory) if s.day < seam.day), seam)]
    write_json(directory / NAME, FORMAT_VERSION, {"seams": seams})


def read(directory: Path) -> list[Seam]:
    def seams(stored: dict) -> list[Seam]:
        return [Seam(**each) for each in stored["seams"]]

    return read_json(directory / NAME, FORMAT_VERSION, seams, "it may be deleted")
