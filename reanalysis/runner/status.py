"""How far a run has got, as its last checkpoint tells."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from itertools import compress
from math import isnan
from pathlib import Path

from reanalysis.runfile.settings import Settings
from reanalysis.runner.parallel import plan
from reanalysis.store import checkpoint, seams
from reanalysis.store.checkpoint import Checkpoint
from reanalysis.store.part import Part
from reanalysis.store.provenance import SIMULATED
from reanalysis.store.seams import Seam
from reanalysis.store.tally import RECENT_DAYS, SCORED, Fit, Tally
from transport.species import TEMPERATURE
from transport.times import DAY, date_of, iso

LONGEST_SILENCE = 7  # days without observations that a run bridges


@dataclass(frozen=True)
class RunStatus:
    """Times are UTC. `stop` is the midnight after the last day."""

    directory: Path
    start: datetime
    stop: datetime
    reached: datetime
    simulated: bool
    pace: float  # simulated days per second; NaN before the first step
    fits: dict[str, Fit]  # by instrument, over the whole run
    recent_fits: dict[str, Fit]  # over the last week of days with data
    seams: list[Seam] = field(default_factory=list)  # where streams were joined
    gaps: list[tuple[date, date]] = field(default_factory=list)  # over a week without observations
    uncorrected: list[str] = field(default_factory=list)  # assimilated instruments with no bias
    zonal_only: list[tuple[date, date]] = field(default_factory=list)  # as `gaps`, but with means
    standards: list[str] = field(default_factory=list)  # zonal means that the record follows
    _due: list[str] = field(default_factory=list, repr=False)  # instruments whose time has come
    _streams: list[str] = field(default_factory=list, repr=False)  # a line for each under way
    _smoothed: bool = field(default=False, repr=False)
    _has_gases: bool = field(default=False, repr=False)

    @property
    def complete(self) -> bool:
        return self.reached >= self.stop

    def __str__(self) -> str:
        return self.describe(recent=False)

    def describe(self, *, recent: bool) -> str:
        """A few lines for people to read."""
        done, days = (
            (time - self.start).total_seconds() / DAY for time in (self.reached, self.stop)
        )
        lines = [SIMULATED] if self.simulated else []
        if self.complete:
            last = self.stop - self.stop.resolution
            lines.append(f"Complete: {self.start:%Y-%m-%d} to {last:%Y-%m-%d}, {days:g} days")
        else:
            lines.append(f"Reached {self.reached:%Y-%m-%d %H:%M}: {done:.1f} of {days:g} days")
        if done and not isnan(self.pace):
            lines[-1] += f", at {self.pace:.3g} days/s"
        lines += self._streams
        if self.seams:
            worst = max(self.seams, key=lambda seam: seam.rms_within_60)
            lines.append(f"Joined from {len(self.seams) + 1} streams. Worst: {worst}")
        fields = f"{self.directory / 'analysis.zarr'}" + ", smoothed.zarr" * self._smoothed
        for name in "increments.zarr", "minimisation.zarr":
            fields += f", {name}" * (self.directory / name).is_dir()
        lines.append(f"Results: {fields} and feedback.zarr beside it")
        lines += [line for name, fit in self.fits.items() for line in _lines(name, fit)]
        if idle := [name for name in self._due if not self.fits[name].observations]:
            lines.append(f"No observations from {', '.join(idle)}")
        for periods, meaning in (
            (self.gaps, "OZONE " * self._has_gases + "UNOBSERVED, so the model's alone"),
            (self.zonal_only, "ZONAL MEANS ONLY, so without weather"),
        ):
            if periods:
                lines.append(f"{meaning}: {'; '.join(f'{a} to {b}' for a, b in periods)}")
        if self.standards:
            lines.append(f"The record has the level and drift of {', '.join(self.standards)}")
        if self.uncorrected:
            lines.append(
                f"UNCORRECTED, so their bias is in the record: {', '.join(self.uncorrected)}"
            )
        for name, fit in self.recent_fits.items():
            if recent and fit.count:
                lines.append(f"{name}, last {RECENT_DAYS} days with data: {_departures(fit)}")
        return "\n".join(lines)


def read_status(directory: Path) -> RunStatus:
    return _status(directory, checkpoint.newest(directory))


def not_started(directory: Path, settings: Settings, saved: Checkpoint | None) -> RunStatus:
    """Of a run that was stopped before it had taken a step with these `settings`."""
    start, end = (datetime.fromisoformat(iso(time)) for time in settings.period.span)
    if saved:
        return replace(_status(directory, saved), stop=end)
    return RunStatus(directory, start, end, start, settings.simulated, float("nan"), {}, {})


def _status(directory: Path, saved: Checkpoint) -> RunStatus:
    start, end = saved.settings.period.span
    tally = Tally.restore(saved.settings.instruments, saved.arrays)
    in_kelvin = [table.name for table in saved.settings.observing(TEMPERATURE)]
    fits, days = (
        tally.fits(recent=False, temperatures=in_kelvin),
        range(start // DAY, saved.time // DAY),
    )
    anchors = {name for t in saved.settings.observations if t.bias for name in t.bias.anchor}
    zonal, assimilated = compress(tally.instruments, tally.zonal), saved.settings.assimilated
    standards = [name for name in zonal if name in anchors or [name] == assimilated]
    return RunStatus(
        directory,
        start=datetime.fromisoformat(iso(start)),
        stop=datetime.fromisoformat(iso(end)),
        reached=datetime.fromisoformat(iso(saved.time)),
        simulated=saved.settings.simulated,
        pace=(saved.time - start) / DAY / (saved.seconds or float("nan")),
        fits=fits,
        recent_fits=tally.fits(recent=True, temperatures=in_kelvin),
        seams=[seam for seam in seams.read(directory) if seam.day < str(date_of(saved.time))],
        gaps=_long(tally.gaps(days)),
        uncorrected=[
            t.name
            for t in saved.settings.observations
            if t.is_uncorrected and fits[t.name].count and t.name not in standards
        ],
        zonal_only=_long(tally.gaps(days, with_means=True)),
        standards=standards,
        # Zonal means are counted only as their month ends.
        _due=[
            t.name
            for t in compress(saved.settings.observations, ~tally.zonal)
            if max(start, t.span.start) < min(saved.time, t.span.stop)
        ],
        _streams=[
            _stream(p) for p in plan.stored(directory, saved.settings) if p.start >= saved.time
        ],
        _smoothed=saved.settings.smoother.enabled,
        _has_gases=bool(saved.settings.species),
    )


def _long(gaps: list[range]) -> list[tuple[date, date]]:
    return [(date_of(g[0] * DAY), date_of(g[-1] * DAY)) for g in gaps if len(g) > LONGEST_SILENCE]


def _stream(part: Part) -> str:
    reached = max(checkpoint.times(part.folder), default=None)
    state = "not begun" if reached is None else f"reached {iso(reached)[:16].replace('T', ' ')}"
    state = "done, and waits to be joined" if reached == part.stop else state
    return f"Stream {date_of(part.start)} to {date_of(part.stop - DAY)}: {state}"


def _departures(fit: Fit) -> str:
    unit = fit.unit if fit.unit == "DU" else f"{fit.unit}, {SCORED[1]:g}-{SCORED[0]:g} hPa"
    return (
        f"OmF {fit.omf_mean:+.2f} mean, {fit.omf_rms:.2f} RMS; "
        f"OmA {fit.oma_mean:+.2f} mean, {fit.oma_rms:.2f} RMS ({unit})"
    )


def _lines(name: str, fit: Fit) -> list[str]:
    if not fit.observations:
        return []
    use = "monitored" if fit.monitored else "assimilated"
    kind = "observations" if fit.unit == "DU" else "profiles"
    rejected = sum(fit.rejected.values())
    causes = ", ".join(f"{n:,} {cause.replace('_', ' ')}" for cause, n in fit.rejected.items())
    return [
        f"{name}: {fit.observations:,} {kind}, {use} as {fit.count:,} super-observations",
        *([f"  {_departures(fit)}"] if fit.count else []),
        f"  rejected {rejected / fit.observations:.2%}" + (f": {causes}" if causes else ""),
    ]
