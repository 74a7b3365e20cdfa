"""The matched pairs themselves, as a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reanalysis.diagnostics.comparison.source import Reference
from transport.exceptions import InputError

MOST_PAIRS = 3_000_000  # held at once, which keeps the memory under 1 GB


def tables(source: Reference, *, whole: bool) -> Iterator[pd.DataFrame]:
    """A row for each pair, in one table or else in parts.

    docs/how-to/judging.md explains the columns.
    """
    if not whole:
        yield from _parts(source)
        return
    parts, count = [], 0
    for part in _parts(source):
        parts.append(part)
        if (count := count + len(part)) > MOST_PAIRS:
            raise InputError(
                f"pairs: there are over {MOST_PAIRS:,}. Select less, or ask for CSV with --csv"
            )
    table = pd.concat(parts, ignore_index=True).sort_values(
        "time", kind="stable", ignore_index=True
    )
    table.attrs = parts[0].attrs
    yield table


def _parts(source: Reference) -> Iterator[pd.DataFrame]:
    stations = np.array(source.stations, object)
    source.with_errors = True
    for pairs, keep in source.matched():
        assert pairs.errors is not None
        columns = {
            "time": pairs.time[keep].astype("M8[s]"),
            "lat": pairs.lat[keep],
            "lon": pairs.lon[keep],
            "station": stations[pairs.site[keep]] if len(stations) else "",
        }
        if source.layers:
            columns["layer"] = np.array(source.layers, object)[np.asarray(pairs.layer)[keep]]
        columns["observed"] = pairs.reference[keep]
        for name, values, errors in zip(
            ("analysis", "versus"), pairs.runs, pairs.errors, strict=False
        ):
            columns |= {name: values[keep], f"{name}_error": errors[keep]}
        table = pd.DataFrame(columns | {"unit": source.unit})
        table.attrs = {"simulated": source.simulated, "unit": source.unit, "keys": []}
        yield table
