"""Zonal means of the analysis by pressure, against latitude or time."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator

from reanalysis.diagnostics import vertical
from reanalysis.diagnostics.report import fields, style
from reanalysis.diagnostics.report.findings import Findings, Nothing
from reanalysis.diagnostics.vertical import Snapshot, mean_above_ground
from transport.species import Species
from transport.times import DAY

_ERRORS = 0.5, 1, 2, 5, 10, 20, 50  # % or tenths of a K: the ticks, and the ends of the scale
_BANDS = {"70-90°N": (70, 90), "10°S-10°N": (-10, 10), "70-90°S": (-90, -70)}
_MOST_TIMES = 1500
_TROPOPAUSE: dict[str, Any] = {
    "color": "#ffffff",
    "path_effects": [withStroke(linewidth=3, foreground="#000000")],
}


def latitude_pressure(findings: Findings) -> Figure:
    run = findings.analysis
    if why := vertical.lack(run):
        raise Nothing(why)
    time, hpa = fields.moment(findings), vertical.levels_of(run)
    now = Snapshot(run, int(run.times.searchsorted(time)))
    species, key = findings.species, findings.species.key
    mean = mean_above_ground(gas := now.on_levels(key, hpa))
    amounts, size = {_label(species): mean / species.stored_as}, mean
    if species.is_ozone:
        amounts["Partial pressure (mPa)"] = 1e5 * hpa[:, None] * mean
    else:  # it may be all but gone from a polar cap
        size = np.nanmean(mean, axis=1, keepdims=True).clip(1e-3 * np.nanmax(mean))
    unit, per_unit = ("K", 1) if species.is_temperature else ("%", 100 / size)
    errors = {f"Stated error ({unit})": now.on_levels(f"{key}_error", hpa)}
    if f"{key}_truth" in run:
        errors[f"Actual error ({unit})"] = gas - now.on_levels(f"{key}_truth", hpa)
    shown = amounts | {k: per_unit * mean_above_ground(v**2) ** 0.5 for k, v in errors.items()}
    ticks = np.divide(_ERRORS, 10 if species.is_temperature else 1)

    layout = (2, 2, 7.4) if len(shown) == 4 else (len(shown), 1, 3 * len(shown))
    figure, panels = style.canvas(*layout, sharex=True, sharey=True)
    edges = style.pressure_edges(hpa)
    tropopause = now.tropopause().mean(axis=1) if now.shows_tropopause() else None
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        colours: dict[str, Any] = {
            "cmap": style.OZONE,
            "vmin": None if species.is_temperature else 0,
        }
        if label in errors:
            colours = {"cmap": style.ERROR, "norm": LogNorm(ticks[0], ticks[-1], clip=True)}
        mesh = axes.pcolormesh(run.grid.lat_edges, edges, values, rasterized=True, **colours)
        bar = figure.colorbar(mesh, ax=axes, label=label, pad=0.02)
        if label in errors:
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:g}" for tick in ticks])
            bar.ax.yaxis.set_minor_locator(NullLocator())
        if tropopause is not None:
            axes.plot(run.grid.lat, tropopause, **_TROPOPAUSE)
        axes.set_facecolor("#bbbbbb")
        style.latitude_axis(axes.xaxis)
        style.pressure_axis(axes, edges[0], _bottom(species, edges))
    title = f"Zonal means, {fields.when(time)}{', smoothed' * run.smoothed}"
    panels[0].set_title(title + "\nToo few levels to find the tropopause" * (tropopause is None))
    return figure


def time_pressure(findings: Findings) -> Figure:
    """The tropics, where water has its tape recorder, and the two polar caps."""
    run, species, times = findings.analysis, findings.species, fields.selected_times(findings)
    if why := vertical.lack(run):
        raise Nothing(why)
    times, hpa = times[:: -(-len(times) // _MOST_TIMES)], vertical.levels_of(run)
    snapshots = (Snapshot(run, index) for index in run.times.searchsorted(times).tolist())
    means = np.array([mean_above_ground(each.on_levels(species.key, hpa)) for each in snapshots])
    edges, (figure, panels) = style.pressure_edges(hpa), style.canvas(3, 1, 8, sharex=True)
    days = np.append(times, times[-1] + max(np.diff(times), default=DAY)).astype("M8[s]")
    for axes, (title, (south, north)) in zip(panels, _BANDS.items(), strict=True):
        area = np.diff(run.grid.sin_edges.clip(*np.sin(np.radians([south, north]))))
        values = (means[..., area > 0] @ area[area > 0]).T / area.sum() / species.stored_as
        mesh = axes.pcolormesh(days, edges, values, cmap=style.OZONE, rasterized=True)
        figure.colorbar(mesh, ax=axes, label=_label(species), pad=0.02)
        axes.set(title=title + ", smoothed" * run.smoothed, facecolor="#bbbbbb")
        style.pressure_axis(axes, edges[0], _bottom(species, edges))
    style.date_axis(panels[-1])
    return figure


def _label(species: Species) -> str:
    return f"{'Ozone' if species.is_ozone else species.name} ({species.unit})"


def _bottom(species: Species, edges: np.ndarray) -> float:
    """In hPa. A troposphere that is prescribed is not shown."""
    return min(edges[-1], 300) if species.troposphere and edges[0] < 100 else edges[-1]
