"""Whether a run can be trusted, in a few sentences and tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reanalysis.diagnostics.continuity.handovers import LEAST, SIGMAS
from reanalysis.diagnostics.jumps import NEEDS
from reanalysis.diagnostics.report import faults
from reanalysis.diagnostics.report.continuity import in_words
from reanalysis.diagnostics.report.departures import GOOD_CHI2
from reanalysis.diagnostics.report.findings import Findings
from reanalysis.diagnostics.report.style import band_name
from reanalysis.runfile.observations import Observations
from reanalysis.runner.status import LONGEST_SILENCE
from reanalysis.store.minimisation import MinimisationReader
from reanalysis.store.tally import SCORED
from transport.times import DAY, iso, spans

_MOST_REJECTED, _MOST_FLAGGED = 10.0, 3.0  # %
_MOST_NAMED, _MOST_PERIODS = 4, 20
_FEWEST = 100  # rows, for a χ² to be judged


@dataclass(frozen=True)
class Check:
    topic: str
    passed: bool
    text: str


def checks(findings: Findings) -> list[Check]:
    return [
        _progress(findings),
        *_minimisations(findings),
        *_instruments(findings),
        _gaps(findings),
        *_errors(findings),
        *_jumps(findings),
        *_hand_overs(findings),
        *_fields(findings),
    ]


def of_gas(findings: Findings) -> list[Check]:
    """The checks that apply to a gas other than ozone."""
    found = [*_instruments(findings), _gaps(findings), *_errors(findings)]
    name = findings.species.name
    return [replace(check, topic=f"{name}: {check.topic}") for check in found]


def remarks(findings: Findings) -> Iterator[tuple[str, str]]:
    """Topics and texts that are neither right nor wrong, but that a user has to know."""
    if standards := " and ".join(findings.standards):
        tables = (t for t in findings.settings.observations if t.name in findings.assimilated)
        free = [t.name for t in tables if not (t.bias and t.bias.anchor)]
        free = [n for n in free if n not in findings.standards and len(findings.days_of(n))]
        text = f"The record's level and drift are those of {standards}, which no check here tests."
        yield "Standard", text + f" Not tied to it: {', '.join(free)}." * bool(free)
    if periods := findings.zonal_only:
        share = sum(map(len, periods)) / len(findings.days)
        text = (
            f"{share:.0%} of the run rests on monthly zonal means alone: "
            f"{_some([_span(days) for days in periods], _MOST_PERIODS)}. No weather is observed "
            "there, and the stated error is large."
        )
        yield "Zonal means", text
    if _is_all_monthly(findings):
        yield "Jumps", "Not checked: monthly zonal means have no days to compare."
    for topic in faults.topics(findings.faults):
        if topic.found is None:
            yield topic.name, topic.text


def instruments(findings: Findings) -> pd.DataFrame:
    """A row of text for each instrument that has observations."""
    rows = []
    for table in findings.observations:
        if (days := _days_of(findings, table.name)).empty:
            continue
        unit, suffix = ("%", "_percent") if days.profiles.any() else ("DU", "")
        unit, suffix = ("K", "") if findings.species.is_temperature else (unit, suffix)
        seen = findings.days_of(table.name, rejected_too=True)
        use = "assimilated" if table.use == "assimilate" else "monitored"
        none = "none: the standard" if table.name in findings.standards else "none"
        row = {
            "Instrument": table.name,
            "Use": use + ", zonal means" * (table.name in findings.zonal),
            "Correction": table.bias.in_words if table.bias else none,
            "First day": _day(seen[0]),
            "Last day": _day(seen[-1]),
            "Days missing": f"{len(np.setdiff1d(_due(findings, table), seen)):,}",
            "Rejected": f"{_rejected(days):.2f} %",
        }
        if days["count"].any():
            row |= {
                "OmF mean": f"{_mean(days, days[f'omf_mean{suffix}']):+.2f} {unit}",
                "OmF RMS": f"{_mean(days, days[f'omf_rms{suffix}'] ** 2) ** 0.5:.2f} {unit}",
                "OmA RMS": f"{_mean(days, days[f'oma_rms{suffix}'] ** 2) ** 0.5:.2f} {unit}",
                "χ²": f"{_mean(days, days.chi2):.2f}",
            }
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def jumps(findings: Findings) -> pd.DataFrame:
    found = findings.jumps
    return pd.DataFrame(
        {
            "Day": found.day,
            "Instrument": found.instrument,
            "Quantity": found.quantity,
            "Before": found.before.map("{:.2f} %".format),
            "After": found.after.map("{:.2f} %".format),
            "Seen for": found.lasting.map({True: "weeks", False: "days"}),
            "Within a week": found.note,
        }
    )


def _progress(findings: Findings) -> Check:
    period, reached = findings.settings.period, findings.analysis.reached
    if reached >= period.span[1]:
        return Check("Run", True, f"Complete, from {period.start} to {period.end}.")
    text = f"Not complete: of {period.start} to {period.end}, it has reached {iso(reached)[:10]}."
    return Check("Run", False, text)


def _minimisations(findings: Findings) -> Iterator[Check]:
    if findings.settings.filter.method == "kalman":
        return
    stored = MinimisationReader(findings.analysis.directory)
    failed = [iso(time) for time in stored.times[~stored.converged]]
    text = f"{len(failed):,} of {len(stored.times):,} did not converge: those from {_some(failed)}."
    yield Check("Minimisations", not failed, text if failed else "All have converged.")
    if findings.settings.quality_control.enabled:
        share = 100 * stored.flagged.sum() / max(stored.count.sum(), 1)
        advice = " The stated errors may be too small." * (is_many := bool(share > _MOST_FLAGGED))
        yield Check("Quality control", not is_many, f"It flags {share:.1f} % of the rows.{advice}")


def _instruments(findings: Findings) -> Iterator[Check]:
    due = [table for table in findings.observations if len(_due(findings, table))]
    seen = [table for table in due if len(_days_of(findings, table.name))]
    used = [table for table in seen if table.use == "assimilate"]
    wrong = []
    if silent := [table.name for table in due if table not in seen]:
        wrong.append(f"No observations from {_some(silent)}.")
        anchors = {name for table in due if table.bias for name in table.bias.anchor}
        if not findings.zonal and (findings.bridged or anchors & set(silent)):
            wrong.append("Zonal means are counted only as a month ends.")
    if poor := [t.name for t in seen if _rejected(_days_of(findings, t.name)) > _MOST_REJECTED]:
        wrong.append(f"Over {_MOST_REJECTED:g} % is rejected of {_some(poor)}.")
    for table in used:
        days, last = _due(findings, table), findings.days_of(table.name, rejected_too=True)[-1]
        if days[-1] - last > LONGEST_SILENCE:
            wrong.append(f"{table.name} stops on {_day(last)}, before the end set for it.")
    counts = f"{len(used)} assimilated and {len(seen) - len(used)} monitored."
    yield Check("Instruments", bool(used) and not wrong, " ".join([counts, *wrong]))
    raw = [t.name for t in used if t.is_uncorrected and t.name not in findings.standards]
    if raw and findings.species.is_ozone:  # the other gases have no corrections to ask for
        yield Check(
            "Bias",
            False,
            f"No correction for {', '.join(raw)}. Any bias there passes into the record, and OmF "
            "hardly shows it.",
        )


def _gaps(findings: Findings) -> Check:
    days = findings.tables["days"]
    daily = days.instrument.isin(set(findings.assimilated) - set(findings.zonal))
    counts = days[daily].groupby("day")["count"].sum()
    fed = counts.index[counts > 0]
    thin = (counts < 2 / 3 * counts.rolling(15, 1, center=True).median())[fed].iloc[1:-1].sum()
    few = f" Days with under two thirds of the usual number: {thin:,}." if thin else ""
    monthly = [day for days in findings.bridged for day in days]
    if brief := len(monthly) - sum(map(len, findings.zonal_only)):
        few += f" Days with only zonal means, in gaps of up to a week: {brief:,}."
    if not len(empty := np.setdiff1d(_run_days(findings), np.r_[fed, monthly])):
        every = "on every day" + ", or for its month" * bool(monthly)
        return Check("Gaps", True, f"Observations were assimilated {every}.{few}")
    gaps = sorted(spans(empty), key=len, reverse=True)
    words = [_span(gap) for gap in gaps]
    count = f"{len(empty):,} days" if len(empty) > 1 else "1 day"
    order = ", the longest gap first" * (len(gaps) > 1)
    return Check("Gaps", False, f"Nothing was assimilated on {count}{order}: {_some(words)}.{few}")


def _errors(findings: Findings) -> Iterator[Check]:
    bands, layers = (findings.tables[name].query("count > 0") for name in ("bands", "layers"))
    local = set(findings.assimilated) - set(findings.zonal)
    layers = layers[layers.instrument.isin(local) & layers.pressure.between(*SCORED)]
    bands["place"] = [band_name(lat) for lat in bands.lat]
    layers = layers.assign(
        place=[f"{r.instrument} at {r.pressure:.3g} hPa" for r in layers.itertuples()]
    )
    for topic, table, over in (
        ("Column errors", bands, "the 30° bands of latitude"),
        ("Profile errors", layers, "the layers from 100 to 1 hPa"),
    ):
        if table.empty:
            continue
        if (full := table[table["count"] >= _FEWEST]).empty:
            yield Check(topic, False, "Too few observations to judge them.")
            continue
        low, high, whole = full.chi2.min(), full.chi2.max(), _mean(table, table.chi2)
        sides = {"too large": full.chi2 < GOOD_CHI2[0], "too small": full.chi2 > GOOD_CHI2[1]}
        wrong = [
            word if found.all() else f"{word} in {_some(full.place[found].tolist())}"
            for word, found in sides.items()
            if found.any()
        ]
        text = f"χ² is {whole:.2f}, and {low:.2f} to {high:.2f} in {over}. "
        if wrong:
            text += "That should be {} to {}: the stated errors are ".format(*GOOD_CHI2)
            text += f"{', and '.join(wrong)}. See “reanalysis tune”."
        yield Check(topic, not wrong, text if wrong else f"{text}The stated errors fit.")


def _jumps(findings: Findings) -> Iterator[Check]:
    if not (found := findings.jumps).empty:
        days = [
            f"{each.instrument} on {each.day}"
            for each in found.drop_duplicates(["day", "instrument"]).itertuples()
        ]
        yield Check("Jumps", False, f"OmF or rejections changed suddenly for {_some(days)}.")
    elif found.attrs["days_compared"]:
        yield Check("Jumps", True, "No instrument's OmF or rejections changed suddenly.")
    elif not _is_all_monthly(findings):
        yield Check("Jumps", False, f"Too few days to tell: {NEEDS}.")


def _is_all_monthly(findings: Findings) -> bool:
    return bool(findings.zonal) and findings.tables["days"].instrument.isin(findings.zonal).all()


def _hand_overs(findings: Findings) -> Iterator[Check]:
    if not (found := findings.hand_overs):
        return
    steps = [(_day(each.after.days.start), each.step) for each in found if each.step]
    steps.sort(key=lambda dated: -abs(dated[1].size))
    large = [f"{in_words(step)} on {day}" for day, step in steps if step.is_too_large]
    loose = [_day(each.after.days.start) for each in found if not (each.step or each.spanned)]
    text = f"{len(steps)} of {len(found)} could be measured."
    if large:
        text += f" The corrections leave a step of {_some(large)}."
    elif steps:
        text += f" None leaves a step of over both {LEAST:g} DU and {SIGMAS:g} standard errors."
        text += f" The largest is {in_words(steps[0][1])}, on {steps[0][0]}."
    if loose:
        text += f" No instrument spans {_some(loose)}, so a step there would go unseen."
    yield Check("Hand-overs", not (large or loose), text)


def _fields(findings: Findings) -> Iterator[Check]:
    for topic in faults.topics(findings.faults):
        if topic.found is not None:
            yield Check(topic.name, not topic.found, topic.text)


def _run_days(findings: Findings) -> np.ndarray:
    """The whole days that are done, since 1970."""
    return np.arange(findings.settings.period.span[0] // DAY, findings.analysis.reached // DAY)


def _due(findings: Findings, table: Observations) -> np.ndarray:
    days = _run_days(findings)
    return days[(days * DAY >= table.span.start) & (days * DAY < table.span.stop)]


def _days_of(findings: Findings, name: str) -> pd.DataFrame:
    days = findings.tables["days"]
    return days[days.instrument == name]


def _mean(table: pd.DataFrame, values: pd.Series) -> float:
    return float((values * table["count"]).sum() / table["count"].sum())


def _rejected(days: pd.DataFrame) -> float:
    return float(np.average(days.rejected_percent, weights=days.observations))


def _day(number: int) -> str:
    return iso(number * DAY)[:10]


def _span(days: range) -> str:
    return _day(days[0]) + f" to {_day(days[-1])}" * (len(days) > 1)


def _some(items: list[str], most: int = _MOST_NAMED) -> str:
    rest = f", and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
