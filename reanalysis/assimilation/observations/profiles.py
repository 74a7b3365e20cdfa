"""The profiles of one window, from one instrument."""

from typing import cast

import numpy as np

from obsops.covariances import diagonal
from obsops.information import Linearised, leading_rows
from obsops.operators import ProfileOperator
from obsops.profiles import Profiles
from obsops.screening import check_profiles
from obsops.status import Status
from reanalysis.assembly.instruments import PREDICTORS, Rows, Taken
from reanalysis.assimilation.covariance.errors import Errors
from reanalysis.assimilation.solvers.joint import Observed
from reanalysis.runfile.settings import ProfileOptions
from transport.grid import lat_lon, unit_vectors
from transport.model import Model


class ProfileWindow:
    """Making one screens the profiles, and groups them by status and cell."""

    def __init__(
        self, taken: Taken, model: Model, errors: Errors, options: ProfileOptions, max_omf: float
    ) -> None:
        self._ozone, self._errors, self._options = model.ozone, errors, options
        self._instrument, self._status, grid = taken.instrument, taken.status, model.ozone.grid
        self._profiles = profiles = cast(Profiles, taken.scenes)
        self._shift = taken.shift
        self._measured = np.isfinite(profiles.value)
        self._places = places = grid.locate(profiles.lat, profiles.lon)
        self._cells = places.j, places.i

        ozone, mass = self._ozone.profile_at(places)
        self._operator = operator = ProfileOperator(profiles, mass, model.temperature_at(places))
        self._forecast = operator(ozone)
        self._ppm = np.where(profiles.log[:, None], self._forecast, 1)  # in the kernel's unit
        self._departures = departures = self._against(ozone)
        self._jacobian = departures.kernel @ departures.mapping
        self._noise = np.sqrt(diagonal(departures.noise()).clip(0))
        self._spread = errors.background(self._cells).error(self._jacobian)

        use = np.flatnonzero(self._status == Status.ASSIMILATED)
        expected = np.hypot(self._noise, self._spread)
        omf = departures.departure / np.where(self._measured, expected.clip(1e-30), np.nan)
        rejected = check_profiles(omf[use], max_omf, by_layer=options.rejection == "layer")
        self._status[use[rejected]] = Status.FAR_FROM_FORECAST
        self._instrument.count(taken.start, self._status)

        key = (self._status * grid.nlat + self._cells[0]) * grid.nlon + self._cells[1]
        self._order = np.argsort(key, kind="stable")
        _, self._starts = np.unique(key[self._order], return_index=True)

    def observed(self) -> Observed | None:
        """The super-observations, as a few rows for each cell."""
        options, profiles = self._options, self._profiles
        if not (used := self._order[: (self._status == Status.ASSIMILATED).sum()]).size:
            return None
        starts, departures = self._starts[self._starts < len(used)], self._departures[used]
        if options.kernel_cut:  # in partial columns, as the paper has them
            depth = (profiles.bottom - profiles.top)[used]
            scale = np.where((depth > 0) & ~profiles.log[used, None], depth, 1)
            departures = departures.cut(options.kernel_cut, scale)
        j, i = (index[used[starts]] for index in self._cells)
        group, weights, departure = leading_rows(
            *departures.summed(starts, options.error_correlation),
            self._errors.background((j, i)).covariance(),
            options.least_information,
        )
        return Observed(j[group], i[group], weights, departure, np.zeros(len(group), bool))

    def feedback(self) -> Rows:
        """A row for each layer of each super-observation, in ppm. Call it after the analysis."""
        profiles, everywhere = self._profiles, np.ones(len(self._profiles))
        layers = {
            "observed": profiles.value,
            "bias_correction": self._shift,
            "forecast": self._forecast,
            "analysis": self._operator(self._ozone.profile_at(self._places)[0]),
            "observed_error": self._ppm * self._noise,
            "forecast_error": self._ppm * self._spread,
            "analysis_error": self._ppm
            * self._errors.background(self._cells).error(self._jacobian),
        }
        layers = {name: values * self._operator.true_ppm for name, values in layers.items()}
        layers |= {"top": profiles.top / 100, "bottom": profiles.bottom / 100}
        members, count = self._sum(everywhere), self._sum(self._measured.astype(int))
        shown = count > 0
        shown[~shown.any(axis=1), 0] = True  # unusable profiles still get a row
        group, layer = np.nonzero(shown)
        divisor = np.where(count, count, np.nan)[shown]
        rows = {
            name: self._sum(np.where(self._measured, values, 0))[shown] / divisor
            for name, values in layers.items()
        }
        rows["observed_error"] *= np.sqrt(
            (1 + (divisor - 1) * self._options.error_correlation) / divisor
        )

        whole = {name: self._sum(getattr(profiles, name)) / members for name in PREDICTORS}
        whole["time"] = np.rint(self._sum(profiles.time) / members)
        whole["lat"], whole["lon"] = lat_lon(self._sum(unit_vectors(profiles.lat, profiles.lon)))
        whole["status"] = self._status[self._order[self._starts]]
        return (
            rows
            | {name: values[group] for name, values in whole.items()}
            | {"instrument": np.full(len(group), self._instrument.number), "layer": layer}
            | {"count": np.where(count[shown], count[shown], members[group])}
            # For the tally: how many profiles, in the first row of each super-observation.
            | {"members": np.where(np.diff(group, prepend=-1), members[group], 0)}
        )

    def _against(self, ozone: np.ndarray) -> Linearised:
        profiles = self._profiles
        departures = Linearised(
            self._operator.mapping(ozone),
            profiles.kernel,
            self._operator.departure(self._forecast),
            profiles.covariance,
            profiles.optimal & (self._options.noise == "retrieval"),
        )
        if extra := self._instrument.keys.relative_error:
            variance = self._measured * (extra * self._forecast / self._ppm) ** 2
            return departures.with_variance(variance)
        return departures

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self._order], self._starts)
