"""From the `bias` keys of a run file to corrections that suit their instruments."""

import hashlib
import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from obsops.bias import files, presets
from obsops.bias.anchor import check_breaks
from obsops.bias.correction import Correction
from obsops.bias.radiance import Radiance
from obsops.bias.standard import Tie
from obsops.catalogue import Entry, checksums
from obsops.columns import Columns
from obsops.profiles import Profiles
from obsops.zonal import ZonalMeans
from reanalysis.assembly import standards, surveying
from reanalysis.assimilation.observations.corrections import SPIN_UP, Anchoring, Corrections
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.settings import Settings
from transport.exceptions import InputError
from transport.times import DAY, first_to_last

Fitted = Mapping[int, Correction | Tie]  # by instrument

log = logging.getLogger(__name__)


def pinned(settings: Settings) -> Settings:
    """The settings with the checksum of each correction's file, for a resumed run to compare."""
    tables = []
    for table in settings.observations:
        if (keys := table.bias) and keys.file:
            # Of the content, so that comments and line ends do not count.
            content = _read(table).model_dump_json(exclude_defaults=True).encode()
            checksum = hashlib.sha256(content).hexdigest()[:16]
            if keys.checksum not in (None, checksum):
                raise InputError(
                    f"observations.{table.name}.bias.checksum: {keys.file} holds another correction"
                )
            keys = keys.model_copy(update={"checksum": checksum})
        tables.append(table.model_copy(update={"bias": keys}))
    return settings.model_copy(update={"observations": tables})


def fitted(settings: Settings, found: list[list[Entry]], profiles: list[bool]) -> Fitted:
    """The corrections that do not depend on the cycle: files, presets and ties to zonal means.

    For each instrument, `found` has its files, and `profiles` whether it gives profiles.
    """
    corrections, tied, zonal = {}, [], surveying.zonal_names(settings, found)
    empty = {
        t.name for t, own in zip(settings.observations, found, strict=True) if t.files and not own
    }
    for number, table in enumerate(settings.observations):
        key = f"observations.{table.name}.bias"
        if not table.bias:
            continue
        if table.bias.method:
            _check_anchors(settings, table)
            for name in table.name, *table.bias.anchor:
                if profiles[settings.instruments.index(name)]:
                    raise InputError(f"{key}: anchors work on columns, but {name} gives profiles")
            if zonal.intersection([table.name, *table.bias.anchor]):
                _check_tie(table, zonal, empty)
                tied.append(number)
            check_breaks(f"{key}.sza_breaks", table.bias.sza_breaks or ())
            continue
        corrections[number] = correction = _read(table)
        kind = Profiles.KIND if profiles[number] else Columns.KIND
        kind = Radiance.KIND if table.is_microwave else kind
        if (kind := ZonalMeans.KIND if table.name in zonal else kind) != correction.KIND:
            raise InputError(f"{key} corrects {correction.KIND}, but the run uses its {kind}")
        if correction.simulated and table.files:
            log.warning("%s was fitted to SIMULATED data.", key)
        if table.bias.file and correction.instrument not in ("", table.name):
            log.warning("%s was fitted to an instrument named %s.", key, correction.instrument)
        if table.bias.preset and (found[number] or not table.files):
            _check_preset(settings, table, found[number])
            log.info("%s: %s", key, correction.describe())
    return corrections | {n: standards.tie(settings, n, found, corrections) for n in tied}


def corrections(settings: Settings, fitted: Fitted) -> Corrections:
    names = settings.instruments
    anchored = {
        number: Anchoring(
            [names.index(n) for n in keys.anchor],
            keys.bins,
            keys.first_estimate,
            keys.sza_breaks or (),
        )
        for number, table in enumerate(settings.observations)
        if (keys := table.bias) and keys.method and number not in fitted
    }
    assimilated = [name in settings.assimilated for name in names]
    spun_up = settings.period.span[0] + (-DAY if settings.initial.run else SPIN_UP)
    return Corrections(spun_up, names, assimilated, fitted, anchored)


def need_temperature(settings: Settings, fitted: Fitted) -> bool:
    by_bins = any(t.bias and t.bias.bins == "temperature" for t in settings.observations)
    return by_bins or any(each.NEEDS_TEMPERATURE for each in fitted.values())


def note_temperature(settings: Settings) -> None:
    if settings.grid.levels == 1 or settings.meteorology.source == "none":
        log.warning("Without meteorology, effective temperatures come from the climatology.")


def _check_anchors(settings: Settings, table: Observations) -> None:
    """First anchors have to lead to an instrument that follows none."""
    first = {t.name: t.bias.anchor[0] for t in settings.observations if t.bias and t.bias.anchor}
    chain = [table.name]
    while anchor := first.get(chain[-1]):
        if anchor in chain:
            raise InputError(
                f"observations.{table.name}.bias.anchor: {' follows '.join([*chain, anchor])}, "
                "which is a circle; begin the list with an instrument that follows none"
            )
        chain.append(anchor)


def _check_tie(table: Observations, zonal: set[str], empty: set[str]) -> None:
    """The `empty` instruments have no files to tell their kind by."""
    assert table.bias
    key, anchors = f"observations.{table.name}.bias", table.bias.anchor
    if table.name in zonal:
        raise InputError(f"{key}: zonal means cannot follow an anchor")
    standard = next(name for name in anchors if name in zonal)
    if others := [name for name in anchors if name not in zonal | empty]:
        raise InputError(
            f"{key}.anchor: {standard} gives zonal means and {others[0]} does not. A tie to zonal "
            f"means outlasts them, so leave {others[0]} out"
        )
    if table.bias.has_choice_of_bins:
        raise InputError(
            f"{key}: bins, first_estimate and sza_breaks are not for {standard}'s zonal means"
        )
    if not table.files:
        raise InputError(
            f"{key}: a simulated orbit cannot be tied to the zonal means of {standard}"
        )


def _check_preset(settings: Settings, table: Observations, entries: list[Entry]) -> None:
    """Compare the product and period that a preset is for with those of the files."""
    assert table.bias and table.bias.preset
    key, name = f"observations.{table.name}.bias", table.bias.preset
    preset, (start, end) = presets.get(name), settings.period.span
    start, end = max(start, table.span.start), min(end, table.span.stop)
    days = []
    for entry in entries:
        used = [d for d in checksums([entry]) if start <= d * DAY < end]
        days += used
        suited = presets.for_grids(entry.product)
        if used and entry.product and name.lower() != (suited or "").lower():
            advice = f"its preset is {suited}" if suited else "no preset is for that"
            raise InputError(
                f"{key}: {name} is for {preset.product}, but {entry.path} holds daily grids of "
                f"{entry.product}; {advice}"
            )
    if days and preset.scope.followed(np.multiply(days, DAY))[1].any():
        log.warning(
            "%s: %s was fitted to %s from %s to %s, but these observations are from %s.",
            *(key, name, preset.product, preset.scope.first_day, preset.scope.last_day),
            first_to_last(days),
        )


def _read(table: Observations) -> Correction:
    assert table.bias
    try:
        if table.bias.file:
            return files.read(Path(table.bias.file))
        return presets.get(str(table.bias.preset))
    except InputError as error:
        stem = Path(table.bias.file or "").name
        advice = f'; for the preset, write {{ preset = "{stem}" }}' * (stem in presets.names())
        raise InputError(f"observations.{table.name}.bias: {error}{advice}") from None
