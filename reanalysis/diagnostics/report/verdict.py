"""Whether a run can be trusted, in a few sentences and tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reanalysis.diagnostics.jumps import NEEDS
from reanalysis.diagnostics.report import faults
from reanalysis.diagnostics.report.departures import GOOD_CHI2
from reanalysis.diagnostics.report.findings import Findings
from reanalysis.diagnostics.report.style import band_name
from reanalysis.runfile.observations import Observations
from reanalysis.runner.status import LONGEST_SILENCE
from reanalysis.store.tally import SCORED
from transport.times import DAY, iso, spans

_MOST_REJECTED = 10.0  # %
_MOST_NAMED = 4
_FEWEST = 100  # rows, for a χ² to be judged


@dataclass(frozen=True)
class Check:
    topic: str
    passed: bool
    text: str


def checks(findings: Findings) -> list[Check]:
    return [
        _progress(findings),
        *_instruments(findings),
        _gaps(findings),
        *_errors(findings),
        _jumps(findings),
        *_fields(findings),
    ]


def instruments(findings: Findings) -> pd.DataFrame:
    """A row of text for each instrument that has observations."""
    rows = []
    for table in findings.settings.observations:
        if (days := _days_of(findings, table.name)).empty:
            continue
        unit, suffix = ("%", "_percent") if days.profiles.any() else ("DU", "")
        row = {
            "Instrument": table.name,
            "Use": "assimilated" if table.use == "assimilate" else "monitored",
            "Correction": table.bias.in_words if table.bias else "none",
            "First day": _day(days.day.min()),
            "Last day": _day(days.day.max()),
            "Days missing": f"{len(np.setdiff1d(_due(findings, table), days.day)):,}",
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


def _instruments(findings: Findings) -> Iterator[Check]:
    due = [table for table in findings.settings.observations if len(_due(findings, table))]
    seen = [table for table in due if len(_days_of(findings, table.name))]
    used = [table for table in seen if table.use == "assimilate"]
    wrong = []
    if silent := [table.name for table in due if table not in seen]:
        wrong.append(f"No observations from {_some(silent)}.")
    if poor := [t.name for t in seen if _rejected(_days_of(findings, t.name)) > _MOST_REJECTED]:
        wrong.append(f"Over {_MOST_REJECTED:g} % is rejected of {_some(poor)}.")
    for table in used:
        days, last = _due(findings, table), _days_of(findings, table.name).day.max()
        if days[-1] - last > LONGEST_SILENCE:
            wrong.append(f"{table.name} stops on {_day(last)}, before the end set for it.")
    counts = f"{len(used)} assimilated and {len(seen) - len(used)} monitored."
    yield Check("Instruments", bool(used) and not wrong, " ".join([counts, *wrong]))
    if raw := [t.name for t in used if t.is_uncorrected]:
        yield Check(
            "Bias",
            False,
            f"No correction for {', '.join(raw)}. Any bias there passes into the record, and OmF "
            "hardly shows it.",
        )


def _gaps(findings: Findings) -> Check:
    days = findings.tables["days"]
    counts = days[days.instrument.isin(findings.assimilated)].groupby("day")["count"].sum()
    fed = counts.index[counts > 0]
    thin = (counts < 2 / 3 * counts.rolling(15, 1, center=True).median())[fed].iloc[1:-1].sum()
    few = f" Days with under two thirds of the usual number: {thin:,}." if thin else ""
    if not len(empty := np.setdiff1d(_run_days(findings), fed)):
        return Check("Gaps", True, f"Observations were assimilated on every day.{few}")
    gaps = sorted(spans(empty), key=len, reverse=True)
    words = [_day(gap[0]) + f" to {_day(gap[-1])}" * (len(gap) > 1) for gap in gaps]
    count = f"{len(empty):,} days" if len(empty) > 1 else "1 day"
    order = ", the longest gap first" * (len(gaps) > 1)
    return Check("Gaps", False, f"Nothing was assimilated on {count}{order}: {_some(words)}.{few}")


def _errors(findings: Findings) -> Iterator[Check]:
    bands, layers = (findings.tables[name].query("count > 0") for name in ("bands", "layers"))
    layers = layers[layers.instrument.isin(findings.assimilated) & layers.pressure.between(*SCORED)]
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


def _jumps(findings: Findings) -> Check:
    if not (found := findings.jumps).empty:
        days = [
            f"{each.instrument} on {each.day}"
            for each in found.drop_duplicates(["day", "instrument"]).itertuples()
        ]
        return Check("Jumps", False, f"OmF or rejections changed suddenly for {_some(days)}.")
    if not found.attrs["days_compared"]:
        return Check("Jumps", False, f"Too few days to tell: {NEEDS}.")
    return Check("Jumps", True, "No instrument's OmF or rejections changed suddenly.")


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


def _some(items: list[str]) -> str:
    rest = f", and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + rest
