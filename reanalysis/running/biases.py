"""From the `bias` keys of a run file to corrections that suit their instruments."""

import hashlib
import logging
from pathlib import Path

from obsops.bias import files, presets
from obsops.bias.correction import Correction, ProfileCorrection
from reanalysis.runfile.settings import Observations, Settings
from transport.errors import InputError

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


def fitted(settings: Settings, profiles: list[bool]) -> dict[int, Correction]:
    """The files' and presets' corrections, by instrument, given which instruments give profiles."""
    corrections = {}
    for number, table in enumerate(settings.observations):
        key = f"observations.{table.name}.bias"
        if not table.bias:
            continue
        if table.bias.method:
            for name in table.name, *table.bias.anchor:
                if profiles[settings.instruments.index(name)]:
                    raise InputError(f"{key}: anchors work on columns, but {name} gives profiles")
            continue
        corrections[number] = correction = _read(table)
        if isinstance(correction, ProfileCorrection) != profiles[number]:
            kinds = ("columns", "profiles") if profiles[number] else ("profiles", "columns")
            raise InputError(f"{key} corrects {kinds[0]}, but the run uses its {kinds[1]}")
        if correction.simulated and table.files:
            log.warning("%s was fitted to SIMULATED data.", key)
        if table.bias.file and correction.instrument not in ("", table.name):
            log.warning("%s was fitted to an instrument named %s.", key, correction.instrument)
        if table.bias.preset:
            log.info("%s: %s", key, correction.describe())
    return corrections


def _read(table: Observations) -> Correction:
    assert table.bias
    try:
        if table.bias.file:
            return files.read(Path(table.bias.file))
        return presets.get(str(table.bias.preset))
    except InputError as error:
        raise InputError(f"observations.{table.name}.bias: {error}") from None
