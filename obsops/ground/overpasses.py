"""A satellite's nearest pixel to each station on each day (van der A et al. 2010, section 2.3)."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from obsops.columns import Columns
from obsops.ground import dobson
from obsops.ground.dates import local_date
from transport.grid import EARTH_RADIUS, chord, unit_vectors

_SITE = ["station", "lat", "lon"]  # a station that has moved is looked for at each of its places
_COPIED = "time", "error", "sza", "vza", "pixel"
_MEASURED = "satellite", "error", "sza", "vza", "pixel", "temperature", "distance"
_RECORD = np.dtype(
    [("site", np.int32), ("date", np.int32), ("time", np.int64)]
    + [(name, np.float32) for name in _MEASURED]
)
_SITES_AT_ONCE = 64  # bounds the pairs held while the nearest is sought


class Overpasses:
    def __init__(self, stations: pd.DataFrame, max_distance: float) -> None:
        """`stations` has the columns station, lat and lon, and may repeat. The distance is km."""
        self._sites = stations[_SITE].drop_duplicates(ignore_index=True)
        self._lat = self._sites.lat.to_numpy(float)
        lon = self._sites.lon.to_numpy(float)
        self._lon = np.where(lon >= 180, lon - 360, lon)
        self._chord = chord(max_distance)
        vectors = unit_vectors(self._lat, self._lon)
        self._trees = {
            first: cKDTree(vectors[first : first + _SITES_AT_ONCE])
            for first in range(0, len(vectors), _SITES_AT_ONCE)
        }
        self._kept = np.empty(0, _RECORD)
        self._new: list[np.ndarray] = []
        self._new_count = 0

    def add(self, columns: Columns, temperature: np.ndarray) -> None:
        """Consider screened `columns`, whose effective `temperature` is (n,), in K."""
        rows = np.flatnonzero(np.isfinite(columns.total_ozone))
        vectors = unit_vectors(columns.lat[rows], columns.lon[rows])
        # The tree is used once, so a quick build matters more than a good shape.
        pixels = cKDTree(vectors, leafsize=64, balanced_tree=False, compact_nodes=False)
        for first, sites in self._trees.items():
            pairs = sites.sparse_distance_matrix(pixels, self._chord, output_type="ndarray")
            if not len(pairs):
                continue
            pairs = pairs[np.argsort(pairs["j"])]  # so that the earlier row wins a tie
            site, row = first + pairs["i"], rows[pairs["j"]]
            found = np.empty(len(pairs), _RECORD)
            found["site"] = site
            found["date"] = local_date(columns.time[row], self._lat[site], self._lon[site])
            found["distance"] = 2 * EARTH_RADIUS * np.arcsin(np.minimum(pairs["v"] / 2, 1))
            found["satellite"], found["temperature"] = columns.total_ozone[row], temperature[row]
            for name in _COPIED:
                found[name] = getattr(columns, name)[row]
            self._new.append(_nearest(found))
            self._new_count += len(self._new[-1])
        # A local day spans calls. Merging ever more rarely keeps the total work in proportion.
        if self._new_count > len(self._kept) // 2:
            self._merge()

    def table(self, ground: pd.DataFrame) -> pd.DataFrame:
        """A row for each of `ground`'s, as `stations.load` gives them, that has an overpass.

        `lat` and `lon` are the station's; `time` (s since 1970), `error`, `sza`, `vza`, `pixel`
        and `temperature` (K) the pixel's. `ground`, with Dobsons corrected for that temperature,
        and `satellite` are DU, and `distance` is km. The rows are in order of time.
        """
        self._merge()
        sites = self._sites.rename_axis("site").reset_index()
        measured = ground[[*_SITE, "kind", "date", "total_ozone"]].merge(sites, on=_SITE)
        pairs = measured.merge(pd.DataFrame(self._kept), on=["site", "date"])
        pairs = pairs.astype(dict.fromkeys(_MEASURED, float))
        factor = np.where(pairs.kind == "dobson", dobson.correction(pairs.temperature), 1)
        pairs["ground"] = pairs.total_ozone * factor
        pairs = pairs.sort_values(["time", "station", "kind"], ignore_index=True)
        return pairs[["station", "kind", "lat", "lon", "time", "ground", *_MEASURED]]

    def _merge(self) -> None:
        if self._new:
            self._kept = _nearest(np.concatenate([self._kept, *self._new]))
            self._new, self._new_count = [], 0


def _nearest(records: np.ndarray) -> np.ndarray:
    """The nearest of each site and date, and of equally near ones the first."""
    day = (records["site"].astype(np.int64) << 32) + records["date"]
    order = np.lexsort((records["distance"], day))
    return records[order[np.r_[True, np.diff(day[order]) > 0]]]
