"""An engine that a Python program steps itself. It keeps everything in memory."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from obsops import frames
from obsops.catalogue import Catalogue
from obsops.columns import Columns
from obsops.scenes import Scenes
from obsops.sought import Sought
from obsops.sources import MemorySource
from reanalysis.assembly import biases, surveying
from reanalysis.assembly.instruments import Instrument, assumed_error
from reanalysis.assimilation.observations.batch import Rows
from reanalysis.runfile.fields import seconds_in
from reanalysis.runfile.observations import Observations
from reanalysis.runfile.reading import as_toml
from reanalysis.runfile.settings import Settings
from reanalysis.runner import branching
from reanalysis.store import analysis, feedback, provenance
from transport.exceptions import InputError, did_you_mean, naming_argument
from transport.meteorology import Meteorology
from transport.meteorology.given import Given
from transport.meteorology.layered import Layered
from transport.radiation import carried
from transport.species import TEMPERATURE
from transport.times import HOUR, STEP, iso

NOW = 6 * HOUR  # observations this far from the session's time still count as valid now
# The keys of [[observations]] that apply to data from memory.
_KEYS = (
    *("error", "error_percent", "error_scale", "error_correlation", "systematic_percent"),
    *("latitude_factors", "sza_factors", "relative_error", "use", "thinning", "pixels", "max_sza"),
    *("species", "unit"),
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    """A session's whole state. It can be restored any number of times, and pickled."""

    _time: int
    _arrays: dict[str, np.ndarray] = field(repr=False)
    _temperature: np.ndarray | None = field(repr=False)

    def __repr__(self) -> str:
        return f"<Snapshot at {iso(self._time)}>"


class LiveRun:
    """`reanalysis.Session` documents the methods."""

    def __init__(self, settings: Settings, profiles: bool) -> None:
        self._settings = settings = biases.pinned(settings)
        if profiles and settings.grid.levels == 1:
            raise InputError("profiles: they need grid.levels above 1")
        files = surveying.survey(settings, Catalogue(None), False)
        arrays = branching.first_state(settings, lambda: False, False)
        start = settings.period.span[0]
        self.engine = engine = branching.new_engine(settings, files, None, start, arrays, profiles)
        engine.state.atmosphere.temperature = engine.meteorology.temperature(start)
        self._own_weather, self._names = engine.meteorology, settings.instruments

    def advance(self, duration: Any, weather: Any, with_feedback: bool) -> pd.DataFrame | None:
        engine, end = self.engine, self._settings.period.span[1]
        with naming_argument("duration"):
            stop = engine.time + seconds_in(duration)
            if stop > end:
                raise InputError(
                    f"it leads past the period's end, {iso(end)}; set period.end later"
                )
        meteorology = self._own_weather if weather is None else self._given(weather, stop)
        before, windows = self.snapshot(), []
        try:
            engine.meteorology = meteorology
            meteorology.adopt(engine.state.atmosphere, engine.time)
            self._couple_to(meteorology)
            while engine.time < stop:
                window = engine.advance(stop)
                if with_feedback:
                    windows += window.rows + [rows for _, rows in window.means.rows]
            engine.require_finite()
        except BaseException:  # an interrupt too, which would leave half a step
            self.restore(before)
            raise
        return self._table(windows) if with_feedback else None

    def assimilate(self, data: Any, name: str, keys: dict[str, Any]) -> pd.DataFrame:
        engine, now = self.engine, self.engine.time
        table = self._keys(name, keys)
        scenes = self._scenes(data, now, table)
        if (late := scenes.time[abs(scenes.time - now) > NOW]).size:
            raise InputError(
                f"observations: time has the value {iso(late[0])}, which is over {NOW // HOUR} "
                f"hours from the session's {iso(now)}; advance first, or use add"
            )
        instrument = self._instrument(scenes, table)
        batch = instrument.batch(scenes.in_order()[0], now - STEP)
        comparisons = engine.cycle.observe(engine.state, [batch] if batch else [])
        result = engine.cycle.analyse(engine.state, comparisons)
        self._remember(name)
        return self._table(result.rows)

    def add(self, data: Any, name: str, keys: dict[str, Any]) -> None:
        table = self._keys(name, keys)
        scenes, engine = self._scenes(data, None, table), self.engine
        if len(scenes) and scenes.time.max() < engine.time:
            raise InputError(f"observations: all are from before the session's {iso(engine.time)}")
        if any(name == each.keys.name for each in engine.instruments):
            raise InputError(f"name: {name!r} has been added already")
        engine.instruments.append(self._instrument(scenes, table))
        self._remember(name)

    def fields(self) -> xr.Dataset:
        settings, engine = self._settings, self.engine
        grid, output = settings.grid.horizontal, settings.output
        coords: dict[str, Any] = {"time": np.datetime64(engine.time, "s")}
        coords |= {"lat": ("lat", grid.lat.copy(), provenance.LAT)}
        coords |= {"lon": ("lon", grid.lon.copy(), provenance.LON)}
        kind = "none"
        if settings.grid.levels > 1:
            kind, hpa = "model", settings.grid.vertical.middles / 100
            if output.ozone == "pressure":
                kind, hpa = "pressure", np.unique(output.pressures)
            coords["level"] = "level", hpa, analysis.LEVEL
        found = engine.capture(grid, kind, output.pressures, engine.state.atmosphere.temperature)()
        variables = {
            name: (("level", "lat", "lon")[-found[name].ndim :], found[name], dict(variable.attrs))
            for name, variable in (analysis.VARIABLES | analysis.of_gases(settings)).items()
            if name in found
        }
        attrs = provenance.about("Ozone analysis", settings.simulated, provenance.FORMAT_VERSION)
        return xr.Dataset(variables, coords, attrs)

    def snapshot(self) -> Snapshot:
        arrays = {name: array.copy() for name, array in self.engine.arrays().items()}
        return Snapshot(self.engine.time, arrays, self.engine.state.atmosphere.temperature)

    def restore(self, saved: Any) -> None:
        if not isinstance(saved, Snapshot):
            raise InputError(f"snapshot: should come from snapshot(), but is a {type(saved)}")
        ours, (start, end) = self.engine.arrays(), self._settings.period.span
        for name in ours | saved._arrays:
            if np.shape(ours.get(name, [])) != np.shape(saved._arrays.get(name, [])):
                raise InputError(f"snapshot: it is of other settings, since its {name} differs")
        if not start <= saved._time <= end:
            raise InputError(f"snapshot: its time, {iso(saved._time)}, is outside the period")
        self.engine.restore(saved._time, saved._arrays)
        self.engine.state.atmosphere.temperature = saved._temperature

    def _given(self, weather: Any, stop: int) -> Layered:
        keys = self._settings.grid
        with naming_argument("weather"):
            if keys.levels == 1 or self._settings.simulated:
                raise InputError('it needs grid.levels above 1, and meteorology.source = "none"')
            shape, span = (keys.horizontal, keys.vertical), (self.engine.time, stop)
            return Layered(Given(weather, *shape, span, keys.precision), *shape, keys.precision)

    def _couple_to(self, meteorology: Meteorology) -> None:
        """T' corrects one source's temperature, so it does not outlive a change of the source."""
        engine, is_given = self.engine, meteorology is not self._own_weather
        if not (radiation := engine.cycle.model.radiation):
            return
        state, name = engine.state, TEMPERATURE.tracer
        if is_given and radiation.heating:
            log.warning("If the weather holds ozone's heating already, set coupling.heating = 0.")
        own, kelvin = (each.temperature(state.time) for each in (self._own_weather, meteorology))
        assert own is not None and kelvin is not None
        was_given = not radiation.rests_on(state.atmosphere, own)
        if was_given == is_given or radiation.rests_on(state.atmosphere, kelvin):
            return
        if carried(state.atmosphere, name).mean.any():
            log.warning("The weather has another source now, so the temperature starts afresh.")
        radiation.start(state.atmosphere, kelvin)
        state.errors.gases[name] = engine.cycle.errors.initial(state.time).gases[name]

    def _scenes(self, data: Any, now: int | None, table: Observations) -> Scenes:
        levels, species = self._settings.grid.levels, self._settings.named(table.species)
        if not species.is_measurable:
            raise InputError(f"species: no instrument measures {species.name}")
        with naming_argument("observations"):
            scenes = frames.scenes_of(
                data, now, replace(Sought.of(species, table.unit), asked_by="species= is")
            )
            if (
                species.is_ozone
                and scenes.KIND != Columns.KIND
                and not self.engine.state.errors.relative
            ):
                raise InputError("these need a 3D session that was made with profiles=True")
            if (count := np.shape(getattr(scenes, "weights", [[0] * levels]))[1]) != levels:
                raise InputError(
                    f"weights has {count} values a row, but the model has {levels} levels"
                )
        return scenes

    def _keys(self, name: str, keys: dict[str, Any]) -> Observations:
        if name in self._settings.instruments:
            raise InputError(f"name: {name!r} is one of the settings' own instruments")
        for key in keys.keys() - _KEYS:
            raise InputError(f"{key}: no such argument{did_you_mean(key, _KEYS)}")
        try:
            return Observations.model_validate({"name": name, "files": "memory"} | as_toml(keys))
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(f"{next(iter(first['loc']), name)}: {cause}") from None

    def _instrument(self, scenes: Scenes, table: Observations) -> Instrument:
        number = [*self._names, table.name].index(table.name)
        choices = table, self._settings.screening, table.span, assumed_error(table, None)
        return Instrument(number, MemorySource(scenes, table.name), *choices).in_run(self._settings)

    def _remember(self, name: str) -> None:
        self._names = list(dict.fromkeys([*self._names, name]))

    def _table(self, windows: list[Rows]) -> pd.DataFrame:
        """The feedback as the stores name it, unrounded, with names for the instruments."""
        parts = [pd.DataFrame(rows) for rows in windows]
        table = pd.concat(parts or [pd.DataFrame(columns=feedback.NAMES)], ignore_index=True)
        table = table.drop(columns="members", errors="ignore")
        table["time"] = table["time"].to_numpy(np.int64).astype("M8[s]")
        table["instrument"] = np.array(self._names, object)[table["instrument"].to_numpy(int)]
        table.attrs["simulated"] = self._settings.simulated
        return table[sorted(table, key=lambda n: [*feedback.NAMES, n].index(n))]
