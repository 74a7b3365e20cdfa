"""Smoothing a run as it goes: recording the filter's trail, and going back over it in blocks."""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Self, cast

import numpy as np

from reanalysis.assembly import errors, models
from reanalysis.assembly.engine import Engine
from reanalysis.assimilation import hindsight
from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.feedback import Feedback
from reanalysis.assimilation.fields import Estimate, error_on
from reanalysis.assimilation.observations.batch import profiles_of
from reanalysis.assimilation.solvers.smoother import Parts, Smoother
from reanalysis.assimilation.trail import COLUMN, SHAPE, Trail
from reanalysis.runfile.settings import Settings
from reanalysis.stopping import Stopped, StopRequest
from reanalysis.store import checkpoint
from reanalysis.store.blocks import Blocks
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.part import Part
from reanalysis.store.stores import Stores
from reanalysis.store.trail import WINDOW, Record, TrailStore
from transport.backward import AgainstWaves, Backward, Upstream
from transport.meteorology import Meteorology
from transport.meteorology.layered import Layered
from transport.times import DAY

_STATE = "state"
_BITS = 7  # kept of gains, flows and sensitivities. Increments keep 11.

Records = dict[str, Record]  # for the trail, by kind


def of_state(engine: Engine, ozone: str) -> Records:
    """The present state, for a field that is to be written. `ozone` is as `output.ozone`."""
    return {_STATE: engine.estimate(ozone).arrays()}


def of_window(engine: Engine, feedback: Feedback) -> Records:
    """The window which has just ended."""
    covariance = engine.cycle.covariance(engine.state)
    trail = {name: np.asarray(each, np.float32) for name, each in feedback.trail.arrays().items()}
    return {WINDOW: trail} | hindsight.observed(feedback, covariance, engine.time - engine.window)


class Smoothing:
    """That of one part of a run. It does the blocks that lie wholly in the part."""

    def __init__(
        self,
        part: Part,
        settings: Settings,
        stores: Stores,
        has_shape: bool,
        meteorology: Callable[[], Meteorology],
    ) -> None:
        """The `meteorology` is only needed with other gases, or if ozone's error `has_shape`."""
        self._part, self._settings, self._stores = part, settings, stores
        self._has_shape, self._meteorology = has_shape, meteorology
        self._blocks, self._trail = Blocks.of(settings), TrailStore(part.run)
        self._window = settings.window
        self._first = self.done = self._blocks.first_from(part.start)

    @classmethod
    def of_seam(cls, stream: Part, settings: Settings, stores: Stores, has_shape: bool) -> Self:
        """That of the run to which the `stream` is being joined, with the run's `stores`."""
        part = replace(Part.whole(stream.run, settings), stop=stream.stop)
        build = partial(models.build, settings, resuming=True)
        return cls(part, settings, stores, has_shape, lambda: build()[0].meteorology)

    def record(self, time: int, records: Records) -> None:
        for kind, arrays in records.items():
            bits = {"to_shape": 11, "shares": _BITS}
            if kind == WINDOW:
                bits = {name: 11 if "increments" in name else _BITS for name in arrays}
            self._trail.add(time, kind, arrays, bits)

    def flush(self) -> None:
        self._trail.flush()

    def tidy(self) -> None:
        """Remove the days of the trail that neither checkpoint needs."""
        times, part = checkpoint.times(self._part.folder), self._part
        needed = self._blocks.needed(part, min(times), max(times))
        self._trail.keep_only(needed, range(part.start, max(*times, part.start)))

    def resume(self, saved: Checkpoint) -> dict[str, int]:
        """Stand at the checkpoint, and give the rows at which the stores then stand.

        If the run has been extended, those are before the tail that had no future.
        """
        for day in self._blocks.needed(self._part, saved.time, saved.time):
            self._trail.check(day, saved.time, self._window, wholly=False)
        if saved.time > self._part.start:
            self._trail.resume(saved.time)
        written = Blocks.of(saved.settings).done(saved.time)
        self.done = max(min(written, self._blocks.done(saved.time)), self._first)
        return saved.rows | self._rolled_back(saved.rows, written, self.done)

    def rows_as_of(self, time: int) -> dict[str, int]:
        """Those that the smoothed stores had with the filter at `time`. It is now at its stop."""
        now, then = self._blocks.done(self._part.stop), self._blocks.done(time)
        return self._rolled_back(self._stores.rows(), now, then)

    def _rolled_back(self, rows: Mapping[str, int], written: int, time: int) -> dict[str, int]:
        """The rows before `time`, of smoothed stores that have `rows` and are `written` so far."""
        stores, undone = self._stores, range(time, written, self._window)
        found = {
            stores.name_of(store): rows[stores.name_of(store)]
            for store in stores.smoothed_rows.values()
        }
        for window, (kind, store) in product(undone, stores.smoothed_rows.items()):
            found[stores.name_of(store)] -= len(self._trail.read(window, kind).get("time", ()))
        return found | {stores.name_of(stores.smoothed): stores.smoothed.rows_before(time)}

    def catch_up(self, time: int) -> None:
        """Smooth all that is due with the filter at `time`."""
        self._trail.flush()
        self._smooth_up_to(self._blocks.done(time), lambda: False)

    def bridge(self, stream: Part, stop_requested: StopRequest) -> bool:
        """Smooth the blocks across a seam. Says whether the stream has done any after them.

        Raises Stopped on request.
        """
        own, done = self._blocks.first_from(stream.start), self._blocks.done(stream.stop)
        self.done = self._blocks.done(stream.start)
        self._smooth_up_to(min(own, done), stop_requested)
        return done > own

    def _smooth_up_to(self, until: int, stop_requested: StopRequest) -> None:
        while self.done < until:
            stop = min(self._blocks.first_from(self.done + DAY), until)
            self._smooth(self.done, stop, stop_requested)
            self.done = stop

    def _smooth(self, start: int, stop: int, stop_requested: StopRequest) -> None:
        """The results come last first, so they wait in a file until they can be stored in order."""
        grid, stores, places = self._settings.grid.horizontal, self._stores, []
        seen = {profiles_of(each): each.tracer for each in self._settings.gases}
        with tempfile.TemporaryFile(dir=self._part.folder) as waiting:
            for time, parts in self._smoother.block(
                start, stop, self._blocks.ahead, self._blocks.end
            ):
                if stop_requested():
                    raise Stopped
                rows = {
                    kind: hindsight.at_rows(
                        observed, parts, grid, time - self._window, seen.get(kind, SHAPE)
                    )
                    for kind in (stores.smoothed_rows if time > start else ())
                    if (observed := self._trail.read(time - self._window, kind))
                }
                is_stored = time < stop and stores.smoothed.is_due(time)
                places.append(waiting.tell())
                pickle.dump((time, rows, parts if is_stored else None), waiting)
            for place in reversed(places):
                waiting.seek(place)
                time, rows, parts = pickle.load(waiting)
                for kind, values in rows.items():
                    stores.smoothed_rows[kind].append(values)
                if parts:
                    self._store_fields(time, parts)

    def _store_fields(self, time: int, parts: Parts) -> None:
        keys, store = self._settings.output, self._stores.smoothed
        estimate = Estimate.from_arrays(
            self._settings.grid.horizontal, self._trail.read(time, _STATE), self._settings.gases
        )
        most = error_on(estimate.errors.total(), estimate.ozone.grid, store.grid)
        hindsight.apply(estimate, parts, self._errors)
        fields = estimate.capture(self._errors, store.grid, keys.ozone, keys.pressures)()
        # It is never the larger on the model's grid. Interpolation beside a swath could make it so.
        fields["total_ozone_error"] = np.minimum(fields["total_ozone_error"], most)
        store.append({name: field[None] for name, field in fields.items()})

    @cached_property
    def _errors(self) -> ErrorModel:
        return errors.build(self._settings, self._has_shape)

    @cached_property
    def _smoother(self) -> Smoother:
        grid, levels = self._settings.grid.horizontal, self._settings.grid.levels
        has_waves, window = self._settings.meteorology.source == "inferred", self._window
        backward: dict[str, Callable[[], Backward]] = {}
        backward[COLUMN] = partial(AgainstWaves if has_waves else Upstream, grid, seconds=window)
        if layered := [SHAPE] * self._has_shape + [each.tracer for each in self._settings.gases]:
            winds = cast(Layered, self._meteorology())
            backward |= dict.fromkeys(
                layered, partial(Upstream, grid, winds, levels, seconds=window)
            )
        return Smoother(
            backward, lambda time: Trail.from_arrays(self._trail.read(time, WINDOW)), window
        )
