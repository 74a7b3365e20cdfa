"""analysis.zarr and smoothed.zarr: the gases and their errors on the output grid, by time."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from reanalysis.runfile.reading import from_toml
from reanalysis.runfile.settings import Settings
from reanalysis.store import checkpoint, chunks, provenance
from reanalysis.store.series import GrowingStore, Variable
from transport.grid import Grid
from transport.species import Species
from transport.times import DAY, first_to_last

NAME, SMOOTHED = "analysis.zarr", "smoothed.zarr"
_OZONE, _RATIO = "atmosphere_mole_content_of_ozone", "mole_fraction_of_ozone_in_air"
_VALUES_PER_FILE = 1 << 22  # held in memory for each variable


def _map(long_name: str, units: str, bits: int, **attrs: str) -> Variable:
    attrs |= {"long_name": long_name, "units": units, "cell_methods": "time: point area: mean"}
    return Variable(attrs, bits=bits, without=("level",))


_COLUMNS = {
    "total_ozone": _map(
        "total ozone", "DU", 14, standard_name=_OZONE, ancillary_variables="total_ozone_error"
    ),
    "total_ozone_error": _map(
        "error of total ozone", "DU", 9, standard_name=f"{_OZONE} standard_error"
    ),
}
_PARTS = {
    name: variable
    for part in ("tropospheric", "stratospheric")
    for name, variable in {
        f"{part}_ozone": _map(f"{part} ozone", "DU", 13, ancillary_variables=f"{part}_ozone_error"),
        f"{part}_ozone_error": _map(f"error of {part} ozone", "DU", 9),
    }.items()
}
_TRUTH = {"total_ozone_truth": _map("simulated true total ozone", "DU", 14)}
_PROFILES = {
    "ozone": Variable(
        {"standard_name": _RATIO, "units": "1", "ancillary_variables": "ozone_error"}, bits=11
    ),
    "ozone_error": Variable({"standard_name": f"{_RATIO} standard_error", "units": "1"}, bits=7),
    "surface_pressure": _map("surface pressure", "Pa", 16, standard_name="surface_air_pressure"),
}
_TRUE_PROFILES = {
    "ozone_truth": Variable({"long_name": "simulated true ozone", "units": "1"}, bits=11)
}
VARIABLES = _COLUMNS | _TRUTH | _PARTS | _PROFILES | _TRUE_PROFILES
LEVEL = {"standard_name": "air_pressure", "units": "hPa", "positive": "down", "axis": "Z"}

log = logging.getLogger(__name__)


def bits_of(species: Species) -> int:
    """Those that the stores keep of its values. A temperature varies by little of itself."""
    return 15 if species.is_temperature else 12


def of_gas(species: Species, simulated: bool) -> dict[str, Variable]:
    """The variables of a gas other than ozone."""
    key, words = species.key, "mole fraction of " * species.is_gas + species.long_name
    unit = {"units": "1" if species.is_gas else species.unit}
    value = unit | {"long_name": words, "ancillary_variables": f"{key}_error"}
    error = unit | {"long_name": f"error of the {words}"}
    if standard := species.standard_name:
        value["standard_name"], error["standard_name"] = standard, f"{standard} standard_error"
    if species.troposphere:
        value["comment"] = "It holds for the stratosphere only. The troposphere is prescribed."
    bits = bits_of(species)
    variables = {key: Variable(value, bits=bits), f"{key}_error": Variable(error, bits=7)}
    truth = Variable(unit | {"long_name": f"simulated true {words}"}, bits=bits)
    return variables | ({f"{key}_truth": truth} if simulated else {})


def of_gases(settings: Settings) -> dict[str, Variable]:
    each_gas = (of_gas(species, settings.simulated) for species in settings.gases)
    return {name: variable for own in each_gas for name, variable in own.items()}


class AnalysisStore(GrowingStore):
    def __init__(
        self,
        directory: Path,
        settings: Settings,
        version: int = provenance.FORMAT_VERSION,
        name: str = NAME,
    ) -> None:
        output = settings.output
        self.grid = grid = Grid.spaced(output.dlat, output.dlon)
        self._times = range(*settings.period.span, output.every)
        layered = output.ozone in ("model", "pressure")
        is_free = all(table.use != "assimilate" for table in settings.observations)
        kind = "forecast" if settings.initial.run and is_free else "reanalysis"
        title = f"Total ozone {kind}" + ", smoothed" * (name == SMOOTHED)
        attrs = provenance.attributes(title, settings, version)
        hpa = np.zeros(1)
        if output.ozone == "pressure":
            hpa = np.unique(output.pressures)
        elif output.ozone == "model":
            levels = settings.grid.vertical
            hpa = levels.middles / 100
            attrs |= {"half_level_a": list(levels.a), "half_level_b": list(levels.b)}

        size = len(hpa) * grid.nlat * grid.nlon
        chunk_times = int(np.clip(_VALUES_PER_FILE // (2 * size), 1, 32))
        names = [*_COLUMNS, *(_TRUTH if settings.simulated else ())]
        names += _PARTS if output.ozone != "none" else ()
        names += [*_PROFILES, *(_TRUE_PROFILES if settings.simulated else ())] if layered else ()
        super().__init__(
            directory / name,
            attrs,
            {each: VARIABLES[each] for each in names} | of_gases(settings),
            {"time": 2 * chunk_times, "level": len(hpa), "lat": grid.nlat, "lon": grid.nlon},
            (chunk_times, len(hpa), -(-grid.nlat // 3), -(-grid.nlon // 3)),
            len(self._times),
        )
        time = Variable(provenance.TIME | {"axis": "T"}, "int64", fill=np.iinfo(np.int64).min)
        self.add_coordinate("time", np.array(self._times), time)
        self.add_coordinate("lat", grid.lat, Variable(provenance.LAT | {"axis": "Y"}, "float64"))
        self.add_coordinate("lon", grid.lon, Variable(provenance.LON | {"axis": "X"}, "float64"))
        if layered:
            self.add_coordinate("level", hpa, Variable(LEVEL, "float64"))

    def is_due(self, time: int) -> bool:
        return time in self._times

    def rows_before(self, time: int) -> int:
        return bisect_left(self._times, time)

    def take_over(self, other: GrowingStore, rows: int) -> Iterator[None]:
        """Go on to `rows`, which a stream has written. Only a file that both share is copied."""
        yield from super().take_over(other, min(rows, self.rows + -self.rows % self.per_file))
        self.flush()
        self.check(rows)


class AnalysisReader:
    """The fields that a run has flushed. The run may still be going."""

    def __init__(self, directory: Path, name: str = NAME) -> None:
        saved = checkpoint.latest(directory)  # first, so that the store cannot be older
        self.path, self._group = directory / name, provenance.open_store(directory / name)
        self.smoothed = name == SMOOTHED
        self.directory, self.settings = directory, from_toml(self._group.attrs["run_file"])
        self.grid = Grid.spaced(self.settings.output.dlat, self.settings.output.dlon)
        start, end = self.settings.period.span
        self.reached = saved.time if saved else end  # s since 1970
        self.times = np.arange(start, self.reached, self.settings.output.every)
        self._held: dict[str, dict[int, np.ndarray]] = {}

    @classmethod
    def best(cls, directory: Path, filtered: bool = False) -> Self:
        """The smoothed fields if there are any, unless the `filtered` are wanted. It says which."""
        run = cls(directory)
        if filtered or not run.settings.smoother.enabled:
            return run
        if run.reached < run.settings.period.span[1]:
            log.warning("%s: using the filter's fields, since the run is not complete.", directory)
            return run
        log.warning("%s: using the smoothed fields. --filtered takes the filter's.", directory)
        return cls(directory, SMOOTHED)

    @property
    def extent(self) -> str:
        """The days of `times`, for messages."""
        return first_to_last(self.times[[0, -1]] // DAY) if len(self.times) else "nothing yet"

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def fields(self, name: str, first: int, stop: int) -> Iterator[np.ndarray]:
        """Those at `times[first:stop]`, a few at a time: (time, [level,] lat, lon)."""
        size = chunks.rows_per_file(self._group[name])
        for number in range(first // size, -(-stop // size)):
            yield self._file(name, number)[max(first - number * size, 0) : stop - number * size]

    def at(self, name: str, time: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Values (n, [level]), linear in time and between cell centres; NaN outside `times`."""
        array, grid = self._group[name], self.grid
        values = np.zeros((len(time), *array.shape[1:-2]))
        if not len(self.times):
            return values + np.nan
        step = np.interp(time, self.times, np.arange(len(self.times)))
        row = np.interp(lat, grid.lat, np.arange(grid.nlat))
        column = (lon.astype(np.float64) - grid.lon[0]) * (grid.nlon / 360)
        # At a pole itself, the value is the mean of the row around it.
        polar = ((abs(lat) - grid.lat[-1]) / (90 - grid.lat[-1])).clip(0)
        corners = [
            (j, i % grid.nlon, a * b * (1 - polar))
            for j, a in _neighbours(row)
            for i, b in _neighbours(column)
        ]
        size = chunks.rows_per_file(array)
        moments = [(*np.divmod(k, size), share) for k, share in _neighbours(step)]
        for number in np.unique([file for file, _, _ in moments]):
            fields = self._file(name, int(number))
            for file, k, share in moments:
                n = np.flatnonzero(file == number)
                for j, i, weight in corners:
                    values[n] += (fields[k[n], ..., j[n], i[n]].T * (share[n] * weight[n])).T
                n = n[polar[n] > 0]
                ring = fields[k[n], ..., row[n].astype(int), :].mean(axis=-1)
                values[n] += (ring.T * (share[n] * polar[n])).T
        values[(time < self.times[0]) | (time > self.times[-1])] = np.nan
        return values

    def _file(self, name: str, number: int) -> np.ndarray:
        """The last two are kept, since most callers go forward in time."""
        held, array = self._held.setdefault(name, {}), self._group[name]
        if number not in held:
            if len(held) > 1:
                del held[next(iter(held))]
            size = chunks.rows_per_file(array)
            rows = slice(number * size, min((number + 1) * size, len(self.times)))
            held[number] = chunks.read(array, self.path / name, rows)
        return held[number]


def _neighbours(position: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The whole numbers below and above, each with its weight."""
    below, above = np.floor(position), np.ceil(position)
    return [(below.astype(int), 1 - (position - below)), (above.astype(int), position - below)]
