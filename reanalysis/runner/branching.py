"""A run's whole state at any time, and starting another run from it."""

import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from obsops.catalogue import Catalogue, Entry
from reanalysis import display
from reanalysis.assembly import biases, models, surveying
from reanalysis.assembly.engine import Engine, assemble
from reanalysis.runfile.settings import Initial, Period, Settings
from reanalysis.stopping import Stopped, StopRequest
from reanalysis.store import checkpoint, seams
from reanalysis.store.analysis import AnalysisReader
from transport.exceptions import InputError
from transport.times import DAY, iso

Arrays = dict[str, np.ndarray]
_SAME = 0.1  # DU: stored fields are rounded, but by less than this

log = logging.getLogger(__name__)


def from_later_start(settings: Settings, begin: int, stop: int) -> Settings:
    """The settings of a stream's own period. `initial` holds for the run's first day only."""
    period = Period.spanning(begin, stop)
    initial = settings.initial if period.start == settings.period.start else Initial()
    return settings.model_copy(update={"period": period, "initial": initial})


def newest(directory: Path) -> checkpoint.Checkpoint:
    if saved := checkpoint.latest(directory):
        return saved
    raise InputError(f"{directory}: not a run directory with a checkpoint")


def first_state(settings: Settings, stop_requested: StopRequest, progress: bool) -> Arrays:
    """What `initial.run` gives a new run, under the new run's names. Empty without that key."""
    if not settings.initial.run:
        return {}
    directory, time = Path(settings.initial.run), settings.period.span[0]
    parent = require_fitting(settings).settings
    if (saved := _nearest(directory, time)) and saved.time == time:
        arrays = saved.arrays
    else:
        with replayed(directory, time, stop_requested, progress) as engine:
            arrays = engine.arrays()
    return _renumbered(arrays, parent.instruments, settings.instruments)


def require_fitting(settings: Settings) -> checkpoint.Checkpoint:
    """The newest checkpoint of `initial.run`. Raises InputError unless it fits the settings."""
    try:
        saved = newest(directory := Path(str(settings.initial.run)))
        _require_reached(directory, saved, settings.period.span[0])
        for key in "dlat", "dlon", "levels", "a", "b":
            if (theirs := getattr(saved.settings.grid, key)) != getattr(settings.grid, key):
                raise InputError(
                    f"{directory} has grid.{key} = {theirs}. For another grid, give its "
                    "analysis.zarr as initial.file"
                )
        if saved.settings.simulated != settings.simulated:
            raise InputError(f"either both this run and {directory} are SIMULATED, or neither is")
    except InputError as error:
        raise InputError(f"initial.run: {error}") from None
    return saved


def what_is_replayed(directory: Path, time: int) -> str:
    """A notice, unless the run has a checkpoint at `time`."""
    saved = _nearest(directory, time)
    since = saved.time if saved else _stream_at(directory, time)[0]
    if since == time:
        return ""
    return (
        f"{directory} has no checkpoint at {iso(time)}, so {(time - since) / DAY:g} day(s) are "
        f"replayed from {iso(since)}. A run with checkpoint.keep would have spared most of that."
    )


def new_engine(
    settings: Settings,
    files: list[list[Entry]],
    spool: Path | None,
    time: int,
    arrays: Arrays,
    profiles: bool = False,
) -> Engine:
    """At `time`, with those of the `arrays` that it has a use for. The rest is a cold start."""
    fitted = biases.fitted(settings, files, surveying.kinds(settings, files))
    built = models.build(settings, resuming=bool(arrays))
    profiles |= "shape_error" in arrays
    engine = assemble(settings, built, files, fitted, spool, profile_errors=profiles)
    engine.restore(time, arrays)
    return engine


@contextmanager
def replayed(
    directory: Path, time: int, stop_requested: StopRequest, progress: bool
) -> Iterator[Engine]:
    """The run's engine at `time`, from the last checkpoint before it. It needs the run's input."""
    _require_reached(directory, last := newest(directory), time)
    saved, (begin, _) = _nearest(directory, time), _stream_at(directory, time)
    settings = from_later_start(last.settings, begin, last.settings.period.span[1])
    if notice := what_is_replayed(directory, time):
        log.warning("%s", notice)
    known = Catalogue(directory / surveying.CATALOGUE)
    files = surveying.survey(settings, known, progress, stop_requested, settings.period.span[1])
    arrays = saved.arrays if saved else first_state(settings, stop_requested, progress)
    # A spare thread may still be parking the next day's observations.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as spool:
        engine = new_engine(settings, files, Path(spool), saved.time if saved else begin, arrays)
        with display.meter(engine.time, engine.time, time, progress) as show:
            while engine.time < time:
                if stop_requested():
                    raise Stopped
                engine.advance()
                show(engine.time)
        notice_difference(AnalysisReader(directory), engine)
        yield engine


def _require_reached(directory: Path, saved: checkpoint.Checkpoint, time: int) -> None:
    if not (start := saved.settings.period.span[0]) <= time <= saved.time:
        span = f"from {iso(start)} to {iso(saved.time)}"
        raise InputError(f"{directory} has no state at {iso(time)}, only {span}")


def _stream_at(directory: Path, time: int) -> tuple[int, int]:
    """When the stream that made the fields at `time` began its spin-up, and when it took over."""
    begin = start = newest(directory).settings.period.span[0]
    for seam in seams.read(directory):
        if seam.time <= time:
            begin, start = seam.time - seam.spin_up_days * DAY, seam.time
    return begin, start


def _nearest(directory: Path, time: int) -> checkpoint.Checkpoint | None:
    """The last whole checkpoint up to `time`, of the stream that made the fields then."""
    begin, start = _stream_at(directory, time)
    # At a seam, an ordinary checkpoint is the last of the stream before.
    usable = [
        f for f in checkpoint.files(directory) if checkpoint.time_of(f) > start or begin == start
    ]
    usable += [f for f in checkpoint.kept(directory) if checkpoint.time_of(f) >= start]
    for file in sorted(usable, key=checkpoint.time_of, reverse=True):
        try:
            if checkpoint.time_of(file) <= time:
                return checkpoint.load(file)
        except checkpoint.DAMAGE:
            log.warning("%s is damaged, and is not used.", file)
    return None


def notice_difference(stored: AnalysisReader, engine: Engine) -> bool:
    """Warn if a replay is not at the stored field of its time, and say whether it did."""
    for index in np.flatnonzero(stored.times == engine.time).tolist():
        ours = engine.capture(stored.grid, "none", [])()["total_ozone"]
        if (most := abs(ours - next(stored.fields("total_ozone", index, index + 1))).max()) > _SAME:
            log.warning(
                "The replayed state is up to %.1f DU from that in %s at %s. The input or the "
                "release has changed since, or the replay has passed a seam between streams.",
                *(most, stored.directory, iso(engine.time)),
            )
            return True
    return False


def _renumbered(arrays: Arrays, old: list[str], new: list[str]) -> Arrays:
    """An anchored bias goes with its instrument's name. A new instrument counts as just heard."""
    if old == new:
        return arrays
    renamed = {}
    for name, array in arrays.items():
        if not (found := re.fullmatch(r"bias_(\d+)_(.+)", name)):
            renamed[name] = array
        elif (instrument := old[int(found[1])]) in new:
            renamed[f"bias_{new.index(instrument)}_{found[2]}"] = array
    if (heard := renamed.get("anchors_heard")) is not None:
        times = dict(zip(old, heard, strict=True))
        renamed["anchors_heard"] = np.array([times.get(name, heard.max()) for name in new])
    return renamed
