"""`bias fit` for microwave channels (Ménard et al. 2019, section 4).

The run file's cycle goes through the period with those channels only monitored. Any limb
temperatures that it assimilates are the anchor.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from obsops.bias import radiance
from obsops.catalogue import Catalogue
from obsops.radiances import PEAKS, thicknesses
from obsops.status import Status
from reanalysis import display
from reanalysis.assembly import biases, surveying
from reanalysis.assembly.engine import Engine
from reanalysis.assimilation.observations.batch import Rows, profiles_of
from reanalysis.runfile.settings import Settings
from reanalysis.runner import branching
from transport.exceptions import InputError
from transport.species import TEMPERATURE
from transport.times import DAY

SPIN_UP = 5 * DAY  # in which the limb data take out the model's bias
SILENCE = DAY  # of the limb data, after which they need another spin-up

log = logging.getLogger(__name__)


def fits(
    settings: Settings, names: Sequence[str], spool: Path, progress: bool
) -> dict[str, Callable[[], radiance.Radiance]]:
    """For each of the instruments with these `names`, the call that gives its correction."""
    start, end = settings.period.span
    if end - start <= SPIN_UP:
        raise InputError(f"period: microwave channels need over {SPIN_UP // DAY} days for a fit")
    free, anchored = ({name: radiance.Regression(len(PEAKS)) for name in names} for _ in range(2))
    limb, anchors = radiance.Regression(radiance.LIMB_LAYERS), set()
    engine, began, heard = _engine(settings, spool, progress), start, start  # of the limb data
    with display.meter(start, start, end, progress) as show:
        while engine.time < end:
            began = began if engine.time - heard <= SILENCE else engine.time
            window = engine.advance().of(profiles_of(TEMPERATURE))
            is_anchored = engine.time > began + SPIN_UP
            for rows in window:
                name, status = settings.instruments[rows["instrument"][0]], rows["status"]
                air = thicknesses(engine.state.atmosphere, rows["lat"], rows["lon"])
                omf = rows["observed"] - rows["forecast"]
                if name in names and engine.time > start + SPIN_UP:
                    used, predictors = status == Status.MONITORED, np.c_[rows["vza"], air]
                    sums = (anchored if is_anchored else free)[name]
                    sums.add(rows["layer"][used], predictors[used], omf[used])
                elif (used := status == Status.ASSIMILATED).any():
                    heard = engine.time
                    if is_anchored:
                        limb.add(*(each[used] for each in _of_limb(rows, air)))
                        anchors.add(name)
            show(engine.time)
    if not anchors:
        log.warning(
            "No limb temperatures were assimilated for over %d days in a row, so the fit takes in "
            "the model's bias.",
            SPIN_UP // DAY,
        )
    elif any(each.counts.any() for each in free.values()):
        log.warning("The fit leaves out the days on which no limb temperatures anchored it.")
    found = anchored if anchors else free
    return {name: partial(radiance.fit, own, limb, sorted(anchors)) for name, own in found.items()}


def _of_limb(rows: Rows, air: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their layers, predictors and departures.

    A bias grows until the limb sounder's next visit. The channels pass at any time between two
    visits, so on average they see it halfway from the analysis to the forecast.
    """
    halfway = rows["observed"] - (rows["forecast"] + rows["analysis"]) / 2
    layer = radiance.limb_layer((rows["top"] + rows["bottom"]) / 2)
    return layer, np.c_[np.zeros(len(air)), air], halfway


def _engine(settings: Settings, spool: Path, progress: bool) -> Engine:
    """With all microwave channels uncorrected, and only monitored."""
    watched = {"use": "monitor", "bias": None}
    tables = [t.model_copy(update=watched) if t.is_microwave else t for t in settings.observations]
    settings = biases.pinned(settings.model_copy(update={"observations": tables}))
    files = surveying.survey(settings, Catalogue(None), progress)
    arrays = branching.first_state(settings, lambda: False, progress)
    return branching.new_engine(settings, files, spool, settings.period.span[0], arrays)
