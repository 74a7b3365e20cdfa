"""From what the smoother finds to smoothed states, and to their values at the observations."""

import numpy as np

from reanalysis.assimilation.covariance.errors import ErrorModel
from reanalysis.assimilation.covariance.total import Covariance
from reanalysis.assimilation.feedback import Feedback
from reanalysis.assimilation.fields import Estimate
from reanalysis.assimilation.observations.batch import Rows
from reanalysis.assimilation.solvers.smoother import Parts
from reanalysis.assimilation.trail import COLUMN, SHAPE
from transport.grid import Grid
from transport.moments import Tracer


def apply(estimate: Estimate, parts: Parts, model: ErrorModel) -> None:
    """Turn the filter's `estimate`, which has to be a copy, into the smoother's."""
    ozone, errors, column = estimate.ozone, estimate.errors, parts[COLUMN].change
    errors.sigma *= np.sqrt(1 - parts[COLUMN].explained)
    if errors.relative and (shape := parts.get(SHAPE)):
        errors.relative.mean[:] *= np.sqrt(1 - shape.explained)
        ozone.add_layers(shape.change)
        column = column - ozone.column_of(shape.change)  # the shape adds nothing to the total
    profile = model.covariance(errors, ozone).profile if len(ozone.air) > 1 else None
    ozone.add(column, profile.structure.emphasis if profile else None)
    for gas in estimate.gases:
        later = parts[gas.species.tracer]
        gas.tracer.add_layers(later.change)
        gas.sigma[...] *= np.sqrt(1 - later.explained)


def observed(feedback: Feedback, covariance: Covariance, start: int) -> dict[str, Rows]:
    """What `at_rows` needs of each kind of row, from the window that began at `start`."""
    found: dict[str, list[Rows]] = {}
    for comparison, rows in zip(feedback.comparisons, feedback.rows, strict=True):
        own = {name: rows[name] for name in ("lat", "lon", "analysis", "analysis_error")}
        own |= {"time": rows["time"] - start} | comparison.sensitivity(covariance)
        found.setdefault(comparison.kind, []).append(own)
    # The smoother does not know a month's mean. Those rows are only kept in step, and get NaN.
    for kind, rows in feedback.means.rows:
        blank = np.full(len(rows["time"]), np.nan)
        like = found.get(kind, [dict.fromkeys(("lat", "lon", "response", "analysis_error"), blank)])
        own = {name: np.zeros((len(blank), *each.shape[1:])) for name, each in like[0].items()}
        own |= {"time": rows["time"] - start, "analysis": blank, "analysis_error": blank}
        found.setdefault(kind, []).append(own)
    return {
        kind: {name: np.concatenate([rows[name] for rows in each]) for name in each[0]}
        for kind, each in found.items()
    }


def at_rows(rows: Rows, parts: Parts, grid: Grid, start: int, part: str = SHAPE) -> Rows:
    """The smoothed field and its error at `observed` rows. `parts` are of their window's end.

    The rows of a gas other than ozone see its own `part`, and nothing of the column's.
    """
    places = grid.locate(rows["lat"], rows["lon"])
    column, cells = parts[COLUMN], (places.j, places.i)
    change = rows["response"] * Tracer.from_column(grid, column.change).column_at(places)
    explained = column.explained[cells]
    if "shares" in rows:
        explained = explained * rows["shares"][:, 0]
        if "to_shape" in rows and (shape := parts.get(part)):
            change += np.vecdot(rows["to_shape"], shape.change[:, *cells].T)
            explained += np.vecdot(rows["shares"][:, 1:], shape.explained[:, *cells].T)
    return {
        "time": start + rows["time"].astype(np.int64),
        "smoothed": rows["analysis"] + change,
        "smoothed_error": rows["analysis_error"] * np.sqrt(np.maximum(1 - explained, 0)),
    }
