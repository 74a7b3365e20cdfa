"""Total columns and profiles in the HARP convention, from harpconvert or written by hand."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from obsops import units
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.readers.amounts import Amounts
from obsops.readers.formats import _harp_limb, _toms, omdoao3
from obsops.readers.formats._harp_gases import held, kinds_of, spelling
from obsops.readers.formats._harp_levels import (
    amount,
    grid_of,
    padding,
    prior_as,
    prior_name,
    temperature,
)
from obsops.readers.formats._harp_scenes import Block, blocks, levels, rank
from obsops.readers.formats._harp_units import (
    BASE,
    COLUMN,
    DENSITY,
    DIMENSIONLESS,
    acts_on_logarithms,
    measure,
    root,
)
from obsops.readers.hdf import Hdf
from obsops.readers.swath import select
from obsops.sought import Sought
from transport.exceptions import InputError

NAME, STORAGE = "harp", "hdf"
OPTIONS = ("gas",)

_UNCERTAINTIES = "_uncertainty", "_uncertainty_random"
# By the name of the source: the screening that HARP's output does not allow.
_LOST = {
    "L2-OMTO3_": "AlgorithmFlags and XTrackQualityFlags (the row anomaly)",
    "L2-OMDOAO3_": "XTrackQualityFlags (the row anomaly)",
    r"L2__O3____.*_\d\d_01\d{4}_": "the limits that catch bad fits of processor version 1",
    "L2GP-H2O_": "JPL's rule against profiles that fall under 0.101 ppm",
    "L2GP-Temperature_": "JPL's rule for clouds, which holds from 100 hPa down",
    "L2GP-HNO3_": "the flags of HNO3-190, nor by JPL's rules for clouds and outliers",
}
_OF_MLS = re.compile(r"quality flag for the (\w+ volume mixing ratio|temperature)")
_ELEMENTS = 1 << 20  # of a block's largest field


def recognises(file: Hdf) -> bool:
    conventions = str(file.attribute("/", "Conventions"))
    if "HARP-" in conventions or any(name in file for name in kinds_of("O3")):
        return True
    return "CF-" not in conventions and "datetime" in file and bool(held(file))


def gases(file: Hdf) -> list[str]:
    return held(file)


def read(file: Hdf, gas: Sought) -> Iterator[Columns | Profiles]:
    source = str(file.attribute("/", "source_product"))
    if gas.is_ozone and re.search(r"S5P_\w{4}_L2__(?!O3____|O3__PR)", source):
        raise InputError("a Sentinel-5P product other than total ozone or ozone profiles")
    kinds = kinds_of(spelling(file, gas))
    column = next((n for n in kinds if kinds[n] == COLUMN and rank(file, n) == 0), "")
    total = column if gas.is_ozone else ""
    profile = max(
        (name for name in kinds if rank(file, name) == 1),
        key=lambda name: [
            rank(file, name + "_avk") == 2 and (1 + (rank(file, name + "_apriori") == 1)),
            name + "_covariance" in file,
            any(name + suffix in file for suffix in _UNCERTAINTIES),
            gas.unit is not None and units.same(file.units(name, ""), gas.unit),
        ],
        default="",
    )
    if profile and (not total or 2 in (rank(file, profile + s) for s in ("_avk", "_covariance"))):
        size, unit = levels(file, profile), file.units(profile)
        gas.check_stated(profile, unit)
        amounts = Amounts(gas, profile, unit)
        for block in blocks(file, gas, profile, max(1, _ELEMENTS // max(size, 8) ** 2)):
            yield amounts.add(_profiles(block, profile, total, size))
        amounts.check()
    elif total:
        gas.check_stated(total, file.units(total))
        layered = any(name + "_avk" in file for name in kinds)
        for block in blocks(file, gas, total, _ELEMENTS // (64 if layered else 16)):
            if profile:
                block.notice(f"{profile} has no kernel or covariance; only {total} is read.")
            yield _columns(block, total)
    elif column:
        unit = file.units(column, "")
        raise gas.unfit(f"{column} is a column in {unit!r}, without the layers of a profile")
    elif gas.is_ozone:
        raise InputError(
            "a HARP file without a total column or a profile of ozone, such as "
            "O3_column_number_density {time} or O3_volume_mixing_ratio {time, vertical}"
        )
    else:
        raise InputError(
            f"a HARP file without a profile of {gas.name}, such as "
            f"{next(iter(kinds))} {{time, vertical}}"
        )


def _columns(block: Block, name: str) -> Columns:
    file, kinds = block.file, block.kinds
    _notice_lost_flags(block, name)
    kernels = [n + "_avk" for n in (name, *kinds) if kinds[n] == COLUMN and n + "_avk" in file]
    avk = kernels[0] if kernels else ""
    fields = block.scenes() | _total(block, name)
    if avk and not (prior := prior_name(block, name)):
        block.notice(f"{avk} has no prior profile; the columns are taken as plain totals.")
    elif avk:
        if acts_on_logarithms(file, avk):
            raise InputError(f"{avk}: a column kernel cannot act on logarithms")
        size = levels(file, prior)
        matrix = rank(file, avk) == 2
        kernel = block.get(avk, size, size).sum(axis=1) if matrix else block.get(avk, size)
        grid = grid_of(block, size, COLUMN)
        fields |= {"kernel": kernel, "prior": prior_as(block, prior, COLUMN, grid), **grid}
        fields["bounds"][padding(np.isnan(kernel) & np.isnan(fields["prior"]))] = np.nan
    return Columns.of(**select(np.isfinite(fields["total_ozone"]) & _forward(block), **fields))


def _profiles(block: Block, name: str, total: str, size: int) -> Profiles:
    file, kind, avk = block.file, block.kinds[name], name + "_avk"
    limb = _harp_limb.is_limb(file)
    _notice_lost_flags(block, name)
    value = amount(block, name, kind, size)
    log = avk in file and acts_on_logarithms(file, avk)
    grid = grid_of(block, size, kind)
    fields = block.scenes() | (_total(block, total) if total else {}) | grid
    error = file.first(name + "_covariance", *(name + suffix for suffix in _UNCERTAINTIES))
    key = "covariance" if error.endswith("_covariance") else "precision"
    fields[key] = _error(block, name, error, value, log=log)
    if kind == DENSITY and (kelvin := temperature(block, size, grid)) is not None:
        fields["temperature"] = kelvin
    if avk in file and not (prior := prior_name(block, name)):
        if not limb:
            raise InputError(f"{avk} needs the prior profile {name}_apriori")
        fields |= _harp_limb.without_prior(block, avk, value)
        next(iter(grid.values()))[np.isnan(value)] = np.nan
    elif avk in file:
        kernel = block.get(avk, size, size)
        fields |= {"kernel": kernel, "prior": prior_as(block, prior, kind, grid)}
        # A grid that all profiles share is not padded along with the short ones.
        unseen = np.isnan(value) & np.isnan(fields["prior"]) & ~np.nan_to_num(kernel).any(axis=1)
        next(iter(grid.values()))[padding(unseen)] = np.nan
    elif strays := [other + "_avk" for other in block.kinds if rank(file, other + "_avk") == 2]:
        raise InputError(f"{strays[0]} is not the kernel of {name}, and has no profile of its own")

    good = _valid(block, name, size)
    if key == "precision":
        good &= _harp_limb.retrieved(block, error, size)
    value[~good] = np.nan
    seen = np.isfinite(value).any(axis=1) | np.isfinite(fields.get("total_ozone", np.nan))
    rows: dict[str, Any] = select(seen & good.any(axis=1) & _forward(block), value=value, **fields)
    return Profiles.of(**rows, unit=BASE[kind], log=log, limb=limb)


def _total(block: Block, name: str) -> dict[str, np.ndarray]:
    value = amount(block, name, COLUMN)
    errors = [name + suffix for suffix in _UNCERTAINTIES if name + suffix in block.file]
    error = _error(block, name, errors[0], value) if errors else np.full(value.shape, np.nan)
    return {
        "total_ozone": np.where(_valid(block, name, error=error), value, np.nan),
        "error": np.where(error > 0, error, np.nan),
    }


def _error(block: Block, of: str, name: str, value: np.ndarray, *, log: bool = False) -> np.ndarray:
    """An uncertainty or covariance in the BASE unit of `value`; with `log`, relative to it."""
    unit, square = block.file.units(name), name.endswith("_covariance")
    unit = root(name, unit) if square else unit
    if log and unit in DIMENSIONLESS and block.file.units(of) in DIMENSIONLESS:
        raise InputError(f"{name} may be relative or absolute: give {of} a unit such as 'ppv'")
    if unit == "%" or (log and unit in DIMENSIONLESS):
        scale = (0.01 if unit == "%" else 1) * (np.ones_like(value) if log else abs(value))
    else:
        scale = np.full_like(value, measure(block.gas, name, unit, block.kinds[of])[1])
        scale /= np.where(value > 0, value, np.nan) if log else 1
    if square:
        scale = scale[:, :, None] * scale[:, None]
    return scale * block.get(name, *scale.shape[1:])


def _forward(block: Block) -> np.ndarray | bool:
    """Which scenes are not of the back scan, which sees the same air again."""
    return "scan_direction_type" not in block.file or block.get("scan_direction_type") != 1


def _notice_lost_flags(block: Block, of: str) -> None:
    """HARP passes on only some of a product's flags. A file written by hand names no source."""
    file = block.file
    source = str(file.attribute("/", "source_product", default=""))
    for pattern, lost in _LOST.items():
        if re.search(pattern, source):
            block.notice(f"A HARP file is not screened by {lost}. List the original instead.")
    flagged = of + "_validity" in file or "validity" in file
    if source and not flagged and "longitude" not in block.cuts:
        block.notice(f"A HARP file has no quality flag for {of}, so bad retrievals may be kept.")


def _valid(block: Block, of: str, *inner: int, error: np.ndarray | float = np.nan) -> np.ndarray:
    """Where the flags accept a variable. HARP passes on each product's own, with their meaning.

    A total's `error`, in DU, is part of OMDOAO3's screening.
    """
    file, name = block.file, of + "_validity"
    good = np.ones(block.get(of, *inner).shape, bool)
    if name in file:
        description = str(file.attribute(name, "description"))
        flags = block.get(name, *inner[: rank(file, name)])
        if description.startswith("continuous quality descriptor"):  # Sentinel-5P's qa_value
            return (good.T & (flags.T > 50)).T
        if _OF_MLS.fullmatch(description) and flags.ndim == 2:
            return flags % 2 == 0
        # GOMOS. Its ozone has always been read without the flag, and stored runs depend on that.
        if description.startswith("PCD (product confidence") and not block.gas.is_ozone:
            return (good.T & (flags.T == 0)).T
        if description == "quality flags for O3 retrieval":  # GOME and GOME-2
            return flags % 32 == 0  # bit 4 is the volcano flag
        source = str(file.attribute("/", "source_product"))
        bits = np.nan_to_num(flags, nan=-1).astype(int)
        if "L2-OMTO3_" in source:
            return bits & _toms.BAD_FLAGS == 0
        if "L2-OMDOAO3_" in source:
            return omdoao3.passing(bits, error)
    if name in file or (name := "validity") in file:
        block.notice(
            f"The meaning of {name} in a HARP file is not known, so it is not applied. "
            f"Filter by it first, as in harpconvert -a '{name}==0'."
        )
    return good
