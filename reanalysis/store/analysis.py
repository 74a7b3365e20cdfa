"""analysis.zarr: ozone and its error on the output grid, at regular times."""

from pathlib import Path

import numpy as np

from reanalysis.cycle import Cycle
from reanalysis.runfile.settings import Settings
from reanalysis.store import provenance
from reanalysis.store.series import Series, Variable
from transport.grid import Grid
from transport.moments import Tracer
from transport.regrid import means_of_moments

NAME = "analysis.zarr"
_OZONE = "atmosphere_mole_content_of_ozone"
_MAP = {"units": "DU", "cell_methods": "time: point area: mean"}
_VARIABLES = {
    "total_ozone": Variable(
        {"long_name": "total ozone", "standard_name": _OZONE}
        | {"ancillary_variables": "total_ozone_error", **_MAP},
        bits=14,
    ),
    "total_ozone_error": Variable(
        {"long_name": "error of total ozone", "standard_name": f"{_OZONE} standard_error", **_MAP},
        bits=9,
    ),
}
_TRUTH = {"total_ozone_truth": Variable({"long_name": "simulated true ozone", **_MAP}, bits=14)}
_SHARD_VALUES = 1 << 22  # held in memory for each variable
_LOG_OFFSET = 100.0  # a tracer has to be positive


class AnalysisStore(Series):
    def __init__(self, directory: Path, settings: Settings) -> None:
        self._grid = grid = Grid.spaced(settings.output.dlat, settings.output.dlon)
        self._times = range(*settings.period.span, settings.output.every)
        chunk_times = int(np.clip(_SHARD_VALUES // (2 * grid.nlat * grid.nlon), 1, 32))
        super().__init__(
            directory / NAME,
            provenance.attributes("Total ozone reanalysis", settings),
            _VARIABLES | (_TRUTH if settings.simulated else {}),
            {"time": 2 * chunk_times, "lat": grid.nlat, "lon": grid.nlon},
            # Tiles, so that one place's series reads as quickly as one time's map.
            (chunk_times, -(-grid.nlat // 3), -(-grid.nlon // 3)),
            len(self._times),
        )
        time = Variable(provenance.TIME | {"axis": "T"}, "int64", fill=np.iinfo(np.int64).min)
        self.add_coordinate("time", np.array(self._times), time)
        self.add_coordinate("lat", grid.lat, Variable(provenance.LAT | {"axis": "Y"}, "float64"))
        self.add_coordinate("lon", grid.lon, Variable(provenance.LON | {"axis": "X"}, "float64"))

    def is_due(self, time: int) -> bool:
        return time in self._times

    def record(self, cycle: Cycle) -> None:
        grid = cycle.model.ozone.grid
        tracers = {"total_ozone": cycle.model.ozone}
        if cycle.truth:
            tracers["total_ozone_truth"] = cycle.truth.ozone
        maps = {name: self._means(tracer) for name, tracer in tracers.items()}
        # In logarithms, so that the parabolas cannot undershoot to zero at the edge of a swath.
        logarithm = Tracer.from_column(grid, np.log(cycle.sigma) + _LOG_OFFSET, np.float64)
        maps["total_ozone_error"] = np.exp(self._means(logarithm) - _LOG_OFFSET)
        self.append({name: field[None] for name, field in maps.items()})

    def _means(self, tracer: Tracer) -> np.ndarray:
        return means_of_moments(tracer.column_moments(), tracer.grid, self._grid)
