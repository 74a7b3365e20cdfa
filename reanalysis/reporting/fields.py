"""Figures of the analysis."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from reanalysis.diagnostics.keys import calendar_code
from reanalysis.reporting import style
from reanalysis.reporting.findings import Findings, Nothing
from transport.times import DAY, iso

_FIELDS = "total_ozone", "total_ozone_error"
_LABELS = "Total ozone (DU)", "Stated error (DU)"
_POLAR_EDGE = 40  # degrees of latitude
_HOLE = 220  # DU
LONGEST_DAILY = 3 * 366  # days; longer runs are shown by month


def world_map(findings: Findings) -> Figure:
    index, grid = _moment(findings), findings.analysis.grid
    figure, panels = style.canvas(2, 1, 9)
    for n, (axes, field) in enumerate(zip(panels, _read(findings, index), strict=True)):
        mesh = axes.pcolormesh(grid.lon_edges, grid.lat_edges, field, **_colours(n, field))
        style.world(axes)
        _bar(figure, mesh, axes, n)
    panels[0].set_title(_when(findings, index))
    return figure


def polar(findings: Findings) -> Figure:
    """Azimuthal equidistant, with Greenwich down in the north and up in the south."""
    grid, (figure, panels) = findings.analysis.grid, style.canvas(2, 2, 8.6)
    indices = _moment(findings, "03-15"), _moment(findings, "10-01")
    caps = [sign * grid.lat > _POLAR_EDGE - 180 / grid.nlat for sign in (1, -1)]
    fields = [_read(findings, index) for index in indices]
    coast = style.coastlines()
    around = np.linspace(-180, 180, 4 * grid.nlon + 1)  # so that coarse cells are arcs
    for n, row in enumerate(panels.reshape(2, 2)):
        colours = _colours(
            n, np.concatenate([f[n][cap] for f, cap in zip(fields, caps, strict=True)])
        )
        for axes, sign, field, cap, index in zip(row, (1, -1), fields, caps, indices, strict=True):
            edges = grid.lat_edges[np.r_[cap, False] | np.r_[False, cap]]
            mesh = axes.pcolormesh(
                *_from_pole(around, edges[:, None], sign),
                field[n][cap].repeat(4, axis=1),
                **colours,
            )
            lines = axes.plot(*_from_pole(coast[0], coast[1], sign), **style.COAST)
            axes.plot(*_from_pole(around, sign * 60, sign), ":", color="white", linewidth=0.8)
            if n == 0 and field[0][cap].min() < _HOLE < field[0][cap].max() and cap.sum() > 1:
                lon, ring = np.r_[grid.lon, grid.lon[0]], np.c_[field[0], field[0][:, 0]][cap]
                axes.contour(
                    *_from_pole(lon, grid.lat[cap, None], sign), ring, [_HOLE], colors="white"
                )
            (rim,) = axes.fill(
                *_from_pole(around, sign * _POLAR_EDGE, sign), fill=False, linewidth=0.8
            )
            for artist in mesh, *lines:
                artist.set_clip_path(rim)
            reach = 90.5 - _POLAR_EDGE
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
            axes.set_axis_off()
            if n == 0:
                axes.set_title(f"{'North' if sign > 0 else 'South'}, {_when(findings, index)}")
        _bar(figure, mesh, list(row), n)
    return figure


def section(findings: Findings) -> Figure:
    analysis, (first, stop) = findings.analysis, _period(findings)
    times = analysis.times[first:stop]
    daily = np.ptp(times) < LONGEST_DAILY * DAY
    codes, starts, counts = np.unique(
        calendar_code("day" if daily else "month", times), return_index=True, return_counts=True
    )
    apart = max(analysis.settings.output.every // DAY, 1) if daily else 1
    edges = (
        np.append(codes, codes[-1] + apart).astype("M8[D]" if daily else "M8[M]").astype("M8[s]")
    )
    figure, panels = style.canvas(2, 1, 6.5, sharex=True)
    for n, axes in enumerate(panels):
        zonal = np.concatenate(
            [part.mean(axis=2) for part in analysis.fields(_FIELDS[n], first, stop)]
        )
        means = np.add.reduceat(zonal, starts).T / counts
        mesh = axes.pcolormesh(edges, analysis.grid.lat_edges, means, **_colours(n, means))
        style.latitude_axis(axes.yaxis)
        _bar(figure, mesh, axes, n)
    panels[0].set_title(
        f"Zonal means, {f'every {apart} days' if apart > 1 else 'by day' if daily else 'by month'}"
    )
    style.date_axis(panels[1])
    return figure


def _period(findings: Findings) -> tuple[int, int]:
    times, selection = findings.analysis.times, findings.selection
    first, stop = times.searchsorted([selection.start, selection.end])
    if not len(times):
        raise Nothing("the run has written no field yet")
    if first == stop:
        raise Nothing(f"no field {selection.period}; the run holds {findings.analysis.extent}")
    return first, stop


def _moment(findings: Findings, spring: str = "") -> int:
    """The field nearest to noon of the day asked for, or else of the last `spring` day or day."""
    first, stop = _period(findings)
    times = findings.analysis.times[first:stop]
    days = np.datetime_as_string(times.astype("M8[s]"), "D")
    day = times[np.strings.endswith(days, spring)].max(initial=times[0] - 1)
    day = day if day >= times[0] else times[-1]
    noon = (day // DAY * DAY if findings.day is None else findings.day) + DAY // 2
    return int(abs(findings.analysis.times - noon).argmin())


def _read(findings: Findings, index: int) -> list[np.ndarray]:
    return [next(findings.analysis.fields(name, index, index + 1))[0] for name in _FIELDS]


def _when(findings: Findings, index: int) -> str:
    return f"{iso(findings.analysis.times[index])[:16].replace('T', ' ')} UTC"


def _colours(n: int, field: np.ndarray) -> dict[str, Any]:
    """For _FIELDS[n]. Errors span a factor of 30 between the tropics and the polar night."""
    low, high = np.nanpercentile(field, [0.2, 99.8])
    norm = LogNorm(low / 1.3, high * 1.3) if n else Normalize(low - 1, high + 1)
    return {"cmap": style.ERROR if n else style.OZONE, "norm": norm, "rasterized": True}


def _bar(figure: Figure, mesh: Any, axes: Any, n: int) -> None:
    bar = figure.colorbar(mesh, ax=axes, label=_LABELS[n], extend="both", shrink=0.9, pad=0.02)
    if n:
        ticks = LogLocator(subs=(1, 2, 3, 5, 7))
        bar.ax.yaxis.set(
            major_locator=ticks,
            minor_locator=NullLocator(),
            major_formatter=StrMethodFormatter("{x:g}"),
        )


def _from_pole(lon: Any, lat: Any, sign: int) -> tuple[np.ndarray, np.ndarray]:
    radius, angle = 90 - sign * lat, np.radians(lon)
    return radius * np.sin(angle), -sign * radius * np.cos(angle)
