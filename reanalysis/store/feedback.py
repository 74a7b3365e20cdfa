"""feedback.zarr: a row for each super-observation, with the forecast and the analysis there."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obsops.status import Status
from reanalysis.assimilation.observations.batch import profiles_of
from reanalysis.runfile.reading import from_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store import checkpoint, chunks, provenance
from reanalysis.store.analysis import bits_of
from reanalysis.store.series import GrowingStore, Variable
from transport.species import OZONE, Species

NAME = "feedback.zarr"
COLUMNS = "columns"  # the kind of the rows at its top. Each other kind is a group of its name.
_ROWS_PER_FILE = 1 << 19  # for one instrument


def _column(long_name: str, units: str, bits: int) -> Variable:
    return Variable({"long_name": long_name, "units": units}, bits=bits)


_FLAGS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
_VARIABLES = {
    "time": Variable(provenance.TIME, "int64", fill=np.iinfo(np.int64).min),
    "lat": Variable(provenance.LAT, bits=16),
    "lon": Variable(provenance.LON, bits=17),
    "instrument": Variable({"long_name": "index into the attribute instruments"}, "int16", fill=-1),
    "status": Variable({"long_name": "what became of the row", **_FLAGS}, "int8", fill=-1),
    "count": Variable({"long_name": "observations averaged", "units": "1"}, "int32", fill=0),
    "observed": _column("observed total ozone, corrected", "DU", 15),
    "bias_correction": _column("what was added to the observations", "DU", 9),
    "forecast": _column("total ozone before the analysis", "DU", 15),
    "analysis": _column("total ozone after the analysis", "DU", 15),
    "observed_error": _column("error of the super-observation", "DU", 13),
    "forecast_error": _column("error of the forecast", "DU", 11),
    "analysis_error": _column("error of the analysis", "DU", 11),
    "sza": _column("solar zenith angle", "degree", 11),
    "vza": _column("viewing zenith angle", "degree", 11),
    "pixel": _column("position across the track", "1", 13),
    "cloud_fraction": _column("cloud fraction", "1", 11),
}
NAMES = list(_VARIABLES)
_OF_COLUMNS = {"bias_correction_error": _column("error of the bias correction", "DU", 5)}
_OF_3D_RUNS = {"effective_temperature": _column("ozone-weighted temperature", "K", 11)}
_OF_PROFILES = _VARIABLES | {
    "layer": Variable({"long_name": "index of the layer in the retrieval"}, "int16", fill=-1),
    "top": _column("pressure at the top of the layer", "hPa", 12),
    "bottom": _column("pressure at the bottom of the layer", "hPa", 12),
    "observed": _column("retrieved ozone, corrected", "ppm", 12),
    "bias_correction": _column("what was added to the retrieval", "ppm", 7),
    "forecast": _column("ozone before the analysis, as it would be retrieved", "ppm", 12),
    "analysis": _column("ozone after the analysis, as it would be retrieved", "ppm", 12),
    "observed_error": _column("noise of the super-observation", "ppm", 7),
    "forecast_error": _column("error of the forecast", "ppm", 7),
    "analysis_error": _column("error of the analysis", "ppm", 7),
}


def _of_gas(species: Species) -> dict[str, Variable]:
    """The variables of its profiles."""
    values = "observed", "forecast", "analysis"
    return {
        name: _column(
            each.attrs["long_name"].replace("ozone", species.name),
            species.unit,
            bits_of(species) if name in values else each.bits,
        )
        if each.attrs.get("units") == "ppm" and not species.is_ozone
        else each
        for name, each in _OF_PROFILES.items()
    }


def _weight(settings: Settings) -> dict[str, Variable]:
    weight = _column("weight given by the quality control", "1", 7)
    return {"weight": weight} if settings.quality_control.enabled else {}


def _smoothed_group(kind: str) -> str:
    return "smoothed" if kind == COLUMNS else f"smoothed_{kind}"


def _file_and_tile(
    settings: Settings, species: Species = OZONE
) -> tuple[dict[str, int], tuple[int]]:
    """Larger files for more instruments, since clusters limit their number."""
    real = sum(bool(table.files) for table in settings.observing(species))
    return {"obs": _ROWS_PER_FILE * int(np.clip(real, 1, 4))}, (_ROWS_PER_FILE // 4,)


class FeedbackStore(GrowingStore):
    def __init__(
        self, directory: Path, settings: Settings, version: int = provenance.FORMAT_VERSION
    ) -> None:
        title = "Observation feedback of a total ozone reanalysis"
        attrs = provenance.attributes(title, settings, version)
        super().__init__(
            directory / NAME,
            attrs | {"instruments": settings.instruments},
            _VARIABLES
            | _OF_COLUMNS
            | (_OF_3D_RUNS if settings.grid.levels > 1 else {})
            | _weight(settings),
            *_file_and_tile(settings),
        )


class ProfileFeedbackStore(GrowingStore):
    """A row for each layer of each super-observation of one gas's profiles."""

    def __init__(self, feedback: FeedbackStore, settings: Settings, species: Species) -> None:
        self.species = species
        title = "Profile feedback of an ozone reanalysis"
        title = title if species.is_ozone else f"Profile feedback of {species.name}"
        attrs = provenance.attributes(title, settings, feedback.version)
        attrs["instruments"] = settings.instruments
        super().__init__(
            feedback.path / profiles_of(species),
            attrs,
            _of_gas(species) | _weight(settings),
            *_file_and_tile(settings, species),
            parent=feedback,
        )


class SmoothedFeedbackStore(GrowingStore):
    """The smoothed field at the same rows as those of a gas's profiles, or else of the columns."""

    def __init__(self, feedback: FeedbackStore, settings: Settings, of: Species | None) -> None:
        kind = profiles_of(of) if of else COLUMNS
        title = f"The smoothed field at the feedback's {kind}"
        unit, bits = (of.unit, bits_of(of)) if of else ("DU", 15)
        variables = {
            "time": _VARIABLES["time"],
            "smoothed": _column("the smoothed field, as it would be observed", unit, bits),
            "smoothed_error": _column("error of the smoothed field", unit, 7),
        }
        super().__init__(
            feedback.path / _smoothed_group(kind),
            provenance.attributes(title, settings, feedback.version),
            variables,
            *_file_and_tile(settings, of or OZONE),
            parent=feedback,
        )


class Piece(dict[str, np.ndarray]):
    """Rows by variable. Each variable is read when it is first asked for."""

    def __init__(self, read: Callable[[str], np.ndarray]) -> None:
        self._read = read

    def __missing__(self, name: str) -> np.ndarray:
        self[name] = self._read(name)
        return self[name]

    def rows(self, rows: slice) -> "Piece":
        return Piece(lambda name: self[name][rows])

    def where(self, keep: np.ndarray) -> "Piece":
        return self if keep.all() else Piece(lambda name: self[name][keep])


class FeedbackReader:
    """The columns or `profiles` that a run has flushed. The run may still be going.

    A `species` other than ozone has only profiles.
    """

    def __init__(
        self, directory: Path, *, profiles: bool = False, species: str | None = None
    ) -> None:
        flushed = checkpoint.rows(directory)  # first, so that the store cannot be older
        self._root = provenance.open_store(directory / NAME)
        self.settings = from_toml(self._root.attrs["run_file"])
        self.species = self.settings.named(species)
        self.profiles, self._is_empty = profiles, not (profiles or self.species.is_ozone)
        self.unit, kind = (
            (self.species.unit, profiles_of(self.species)) if profiles else ("DU", COLUMNS)
        )
        self._path = directory / NAME / (kind if profiles else "")
        self._group = self._root.get(kind) if profiles else self._root
        self.instruments, self.simulated = self.settings.instruments, self.settings.simulated
        self._smoothed_path = directory / NAME / _smoothed_group(kind)
        self._smoothed = self._root.get(self._smoothed_path.name)
        self.has_smoothed = self.settings.smoother.enabled
        for path, group in (self._path, self._group), (self._smoothed_path, self._smoothed):
            if _length(group) < flushed.get(path.relative_to(directory).as_posix(), 0):
                raise chunks.Damaged(directory / NAME, chunks.STALE)

    def __len__(self) -> int:
        return 0 if self._is_empty else _length(self._group)

    def has_other_kind(self) -> bool:
        other = self._root if self.profiles else self._root.get(profiles_of(self.species))
        return bool(_length(other)) and (self.species.is_ozone or not self.profiles)

    def pieces(self, *, with_zonal: bool = False) -> Iterator[Piece]:
        """Of bounded size, in the order of their windows.

        The rows of monthly zonal means have no longitude, so they come only `with_zonal`.
        """
        for piece in self._pieces():
            if with_zonal or (local := ~np.isnan(piece["lon"])).any():
                yield piece if with_zonal else piece.where(local)

    def _pieces(self) -> Iterator[Piece]:
        size = chunks.rows_per_file(self._group["time"]) if len(self) else 1
        for first in range(0, len(self), size):
            count = min(size, len(self) - first)
            file = Piece(partial(self._read, slice(first, first + count)))
            for at in range(0, count, _ROWS_PER_FILE):
                yield file.rows(slice(at, at + _ROWS_PER_FILE))

    def _read(self, rows: slice, name: str) -> np.ndarray:
        if not name.startswith("smoothed"):
            return chunks.read(self._group[name], self._path / name, rows)
        values = np.full(rows.stop - rows.start, np.nan, np.float32)  # the smoother lags behind
        if (count := min(rows.stop, _length(self._smoothed)) - rows.start) > 0:
            done = slice(rows.start, rows.start + count)
            values[:count] = chunks.read(self._smoothed[name], self._smoothed_path / name, done)
        return values


def _length(group: Any) -> int:
    return 0 if group is None else int(group["time"].shape[0])
