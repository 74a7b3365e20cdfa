"""L2__O3____: total ozone from TROPOMI on Sentinel-5P, offline or near real time, in netCDF-4."""

import logging
from collections.abc import Iterator
from datetime import date

import numpy as np

from obsops.columns import Columns
from obsops.readers.formats._pixels import BLOCK, Block, table
from obsops.readers.hdf import Hdf
from obsops.readers.swath import blocks
from obsops.scenes import between
from obsops.units import in_pa
from transport.times import midnight

NAME, STORAGE = "s5p-column", "hdf"

log = logging.getLogger(__name__)

_OZONE, _QA = "PRODUCT/ozone_total_vertical_column", "PRODUCT/qa_value"
_DETAILS, _INPUT, _GEO = (
    f"PRODUCT/SUPPORT_DATA/{name}" for name in ("DETAILED_RESULTS", "INPUT_DATA", "GEOLOCATIONS")
)
_LAYERS = [
    f"{_DETAILS}/{n}" for n in ("averaging_kernel", "ozone_profile_apriori", "pressure_grid")
]
_EPOCH = midnight(date(2010, 1, 1))
# Version 1 of the processor lets bad fits pass qa_value.
_LIMITS = {
    "ozone_effective_temperature": (180, 260),
    "ring_scale_factor": (0, 0.15),
    "effective_albedo": (-0.5, 1.5),
}


def recognises(file: Hdf) -> bool:
    return _OZONE in file


def read(file: Hdf) -> Iterator[Columns]:
    _, count, width = file.shape(_OZONE)
    start = _EPOCH + Block(file).values("PRODUCT/time").item()
    early = str(file.attribute("/", "processor_version")).lstrip("0").startswith("1.")
    for rows in blocks(count, BLOCK // max(width, 1) + 1):
        block = Block(file, (0, rows))
        # The stored per cents are exact; scaled in float32, 50 need not come out as 0.5.
        qa = file.stored(_QA, block.rows)
        full = 100 if qa.dtype.kind in "iu" else 1
        good = (qa > full / 2) & (qa <= full)
        for name, (low, high) in _LIMITS.items() if early else ():
            value = block.optional(f"{_DETAILS}/{name}")
            good = good & np.logical_not((value < low) | (value > high))
        delay = block.values("PRODUCT/delta_time") / 1000  # of each scanline, or of each pixel
        yield table(
            good,
            time=start + (delay[:, None] if delay.ndim == 1 else delay),
            lat=block.values("PRODUCT/latitude"),
            lon=block.values("PRODUCT/longitude"),
            total_ozone=block.converted(_OZONE, "mol m-2"),
            error=block.error(f"{_OZONE}_precision", "mol m-2"),
            sza=block.optional(f"{_GEO}/solar_zenith_angle"),
            vza=block.optional(f"{_GEO}/viewing_zenith_angle"),
            pixel=np.arange(width),
            cloud_fraction=block.optional(
                f"{_INPUT}/cloud_fraction_crb", f"{_INPUT}/cloud_fraction"
            ),
            **_layers(block),
        )


def _layers(block: Block) -> dict[str, np.ndarray]:
    if not all(path in block.file for path in _LAYERS):
        if _LAYERS[0] in block.file:
            log.warning("Sentinel-5P: the kernel is not used: its prior or pressures are absent")
        return {}
    kernel, prior = block.values(_LAYERS[0]), block.converted(_LAYERS[1], "mol m-2")
    edges = block.converted(_LAYERS[2], "Pa", in_pa)
    # Before version 1.1.4, a pixel short of a layer pads its pressures and its prior at the top,
    # but its kernel at the bottom. HARP moves the kernel alone, too.
    askew = np.isnan(edges[..., -1]) & np.isfinite(kernel[..., -1])
    kernel[askew] = np.roll(kernel[askew], -1, axis=-1)
    return {"kernel": kernel, "prior": prior, "bounds": between(edges)}
