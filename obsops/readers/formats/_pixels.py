"""What the level-2 readers of total columns share."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obsops.columns import Columns
from obsops.readers.hdf import Hdf
from obsops.readers.swath import select
from obsops.units import in_du
from transport.exceptions import InputError

log = logging.getLogger(__name__)

BLOCK = 50_000  # pixels
_PRODUCT_LABELS = "ShortName", "short_name", "LocalGranuleID", "GranuleID", "id", "title"
_INSTRUMENT_LABELS = "InstrumentShortName", "InstrumentName", "instrument", "sensor"


@dataclass(frozen=True)
class Block:
    """The same `rows` of a file's variables."""

    file: Hdf
    rows: Any = ...

    def values(self, path: str) -> np.ndarray:
        return self.file.values(path, self.rows)

    def optional(self, *paths: str) -> Any:
        """The first of `paths` that the file has, or else NaN."""
        return next((self.values(path) for path in paths if path in self.file), np.nan)

    def converted(
        self, path: str, default: str, factor: Callable[[str], float] = in_du
    ) -> np.ndarray:
        """In DU, or the unit of `factor`. `default` is the unit of a variable that states none."""
        return self.file.converted(path, factor, self.rows, default)

    def error(self, path: str, default: str) -> Any:
        return self.converted(path, default) if path in self.file else np.nan

    def expected_flags(self, path: str, default: int) -> np.ndarray:
        """As `flags`, with a notice if they are absent."""
        if path not in self.file:
            log.warning("A file has no %s, so it is not screened by it", path)
        return self.flags(path, default)

    def flags(self, path: str, default: int | None = None) -> np.ndarray:
        """Bits as they are stored. Only flags with a `default` may be absent."""
        if default is not None and path not in self.file:
            return np.array(default)
        return self.file.stored(path, self.rows).astype(np.int64)


def labels(file: Hdf) -> str:
    """What the file's own attributes call its product and its instrument, in capitals."""
    names = *_PRODUCT_LABELS, *_INSTRUMENT_LABELS
    return " ".join(str(file.attribute("/", name, default="")) for name in names).upper()


def table(good: np.ndarray, **fields: Any) -> Columns:
    """The `good` pixels that have a column. `fields` are as `select` and `Columns.of` take them."""
    ozone = fields["total_ozone"]
    if not ozone.shape == fields["lat"].shape == fields["lon"].shape:
        raise InputError("the columns and their places differ in shape")
    if "kernel" in fields:
        layers = fields["kernel"].shape
        if not layers == fields["prior"].shape == fields["bounds"].shape[:-1]:
            raise InputError("the kernel, the prior and the pressures differ in shape")
        if layers[:-1] != ozone.shape:
            raise InputError("the columns and their kernels differ in shape")
    error, cloud = fields.get("error", np.nan), fields["cloud_fraction"]
    fields["error"] = np.where(error > 0, error, np.nan)
    fields["cloud_fraction"] = np.where((cloud >= 0) & (cloud <= 1), cloud, np.nan)
    fields["vza"] = abs(fields["vza"])  # some products sign it by the side of the track
    return Columns.of(**select(good & (ozone > 0), **fields))
