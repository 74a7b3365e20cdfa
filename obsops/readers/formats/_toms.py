"""NASA's and KNMI's swaths of (scan, row), and the layers of the TOMS version 8 retrieval."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from obsops.readers.formats._pixels import BLOCK, Block
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks, from_tai93
from obsops.scenes import between
from obsops.units import in_pa
from transport.exceptions import InputError

log = logging.getLogger(__name__)

# Of QualityFlags, only corrected glint and a climatological cloud pressure are harmless. Bits 10-15
# mark a missing or faulty spectrum; van der A et al. (2010, appendix A9) reject those too.
BAD_FLAGS = ~(1 | 1 << 7)
_UMKEHR = np.append(101_325 / 2.0 ** np.arange(11), 0)  # edges in Pa, from the bottom
_ROW_ANOMALY = 1_180_656_000  # 2007-06-01; it set in later that month


def scans(file: Hdf, data: str, geo: str) -> Iterator[tuple[Block, dict[str, Any]]]:
    """Blocks of scans with the fields that all share. `data` and `geo` are the groups."""
    shape = file.shape(f"{data}/ColumnAmountO3")
    if len(shape) != 2 or file.shape(f"{geo}/Time") != shape[:1]:
        raise InputError(
            "ColumnAmountO3 is not laid out by scan and row, with a Time for each scan"
        )
    clouds = "fc", "CloudFraction", "RadiativeCloudFraction"
    for rows in blocks(shape[0], BLOCK // max(shape[1], 1) + 1):
        block = Block(file, rows)
        fields = {
            "time": from_tai93(block.values(f"{geo}/Time"))[:, None],
            "lat": block.values(f"{geo}/Latitude"),
            "lon": block.values(f"{geo}/Longitude"),
            "total_ozone": block.converted(f"{data}/ColumnAmountO3", "DU"),
            "sza": block.optional(f"{geo}/SolarZenithAngle"),
            "vza": block.optional(f"{geo}/ViewingZenithAngle"),
            "pixel": np.arange(shape[1]),
            "cloud_fraction": block.optional(*(f"{data}/{name}" for name in clouds)),
        }
        yield block, fields


def unobstructed(block: Block, data: str, geo: str, time: np.ndarray) -> np.ndarray:
    """Which OMI pixels are free of the row anomaly."""
    paths = [f"{group}/XTrackQualityFlags" for group in (geo, data)]
    flags = block.flags(next((path for path in paths if path in block.file), paths[0]), 0)
    if not flags.ndim and (time >= _ROW_ANOMALY).any():
        log.warning("An OMI file has no XTrackQualityFlags: it may hold pixels of the row anomaly")
    unset = flags == 255
    if flags.size and unset.all() and (time >= _ROW_ANOMALY).any():
        log.warning("OMI: scans whose XTrackQualityFlags are unset are left out from June 2007 on")
    return (flags == 0) | (unset & (time < _ROW_ANOMALY))


def in_range(ozone: np.ndarray) -> np.ndarray:
    return (ozone >= 50) & (ozone <= 700)


def layers(block: Block, data: str, ancillary: str, order: int = 1) -> dict[str, np.ndarray]:
    """Kernel, prior and bounds, if the file has them. `order` is -1 where the top comes first."""
    file = block.file
    kernel, prior = f"{data}/LayerEfficiency", f"{ancillary}/APrioriLayerO3"
    if kernel not in file:
        return {}
    if prior not in file or file.shape(kernel)[-1] != len(_UMKEHR) - 1:
        log.warning("LayerEfficiency is not used: it needs APrioriLayerO3 and 11 Umkehr layers")
        return {}
    efficiency = block.values(kernel)[..., ::order]
    ground = np.full(efficiency.shape[:-1], np.nan)
    if (terrain := f"{ancillary}/TerrainPressure") in file:
        ground = block.converted(terrain, "hPa", in_pa)
    ground = np.where(ground > 0, ground, _UMKEHR[0])
    if (ground < _UMKEHR[2]).any():
        raise InputError("TerrainPressure puts the ground above any mountain: wrong units?")
    edges = np.minimum(_UMKEHR, ground[..., None])
    # The column ends at the ground, but the stored prior goes on down to 1 atm.
    above_ground = np.diff(edges) / np.diff(_UMKEHR)
    edges[..., 0] = ground
    amounts = block.converted(prior, "DU")[..., ::order]
    # There is far less ozone above 1 hPa than in either layer of the troposphere.
    excess = amounts[..., -1] - np.maximum(amounts[..., 0], amounts[..., 1])
    if (excess > 0).sum() > (excess < 0).sum():
        raise InputError("APrioriLayerO3 is upside down, so the order of the layers is unknown")
    return {"kernel": efficiency, "prior": amounts * above_ground, "bounds": between(edges)}
