"""Whether a run can be trusted, in a few sentences and tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reanalysis.diagnostics.jumps import FEWEST_DAYS
from reanalysis.reporting.departures import GOOD_CHI2
from reanalysis.reporting.findings import Findings
from reanalysis.runfile.observations import Observations
from transport.times import DAY, iso

_MOST_REJECTED = 10.0  # %
_MOST_NAMED = 4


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
    ]


def instruments(findings: Findings) -> pd.DataFrame:
    """A row of text for each instrument that has observations."""
    rows = []
    for table in findings.settings.observations:
        if (days := _days_of(findings, table.name)).empty:
            continue
        unit, suffix = ("%", "_percent") if days.profiles.any() else ("DU", "")
        rows.append(
            {
                "Instrument": table.name,
                "Use": "assimilated" if table.use == "assimilate" else "monitored",
                "Correction": _correction(table),
                "First day": _day(days.day.min()),
                "Last day": _day(days.day.max()),
                "Days missing": f"{np.ptp(days.day) + 1 - len(days):,}",
                "Rejected": f"{_rejected(days):.2f} %",
                "OmF mean": f"{_mean(days, days[f'omf_mean{suffix}']):+.2f} {unit}",
                "OmF RMS": f"{_mean(days, days[f'omf_rms{suffix}'] ** 2) ** 0.5:.2f} {unit}",
                "OmA RMS": f"{_mean(days, days[f'oma_rms{suffix}'] ** 2) ** 0.5:.2f} {unit}",
                "χ²": f"{_mean(days, days.chi2):.2f}",
            }
            if days["count"].any()
            else {"Instrument": table.name, "Rejected": "100 %"}
        )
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
            "Lasts": found.lasting.map({True: "a week or more", False: "briefly"}),
            "Within a week": found.note,
        }
    )


def _progress(findings: Findings) -> Check:
    period, times = findings.settings.period, findings.analysis.times
    if len(times) and times[-1] + findings.settings.output.every >= period.span[1]:
        return Check("Run", True, f"Complete, from {period.start} to {period.end}.")
    reached = f"reached {iso(times[-1])[:10]}" if len(times) else "no field yet"
    return Check(
        "Run", False, f"Not complete: of {period.start} to {period.end}, it has {reached}."
    )


def _instruments(findings: Findings) -> Iterator[Check]:
    days = _run_days(findings)
    due = [
        t
        for t in findings.settings.observations
        if len(days) and t.span.start // DAY <= days[-1] and days[0] < t.span.stop // DAY
    ]
    seen = [table for table in due if len(_days_of(findings, table.name))]
    used = [table for table in seen if table.use == "assimilate"]
    faults = []
    if silent := [table.name for table in due if table not in seen]:
        faults.append(f"No observations from {_some(silent)}.")
    if poor := [t.name for t in seen if _rejected(_days_of(findings, t.name)) > _MOST_REJECTED]:
        faults.append(f"Over {_MOST_REJECTED:g} % is rejected of {_some(poor)}.")
    counts = f"{len(used)} assimilated and {len(seen) - len(used)} monitored."
    yield Check("Instruments", bool(used) and not faults, " ".join([counts, *faults]))
    if raw := [t.name for t in used if not t.bias and (t.files or t.planted_bias)]:
        yield Check(
            "Bias",
            False,
            f"No correction for {_some(raw)}. Any bias there passes into the record, and OmF "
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
    gaps = sorted(np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1), key=len, reverse=True)
    spans = [_day(gap[0]) + f" to {_day(gap[-1])}" * (len(gap) > 1) for gap in gaps]
    count = f"{len(empty):,} days" if len(empty) > 1 else "1 day"
    order = ", the longest gap first" * (len(gaps) > 1)
    return Check("Gaps", False, f"Nothing was assimilated on {count}{order}: {_some(spans)}.{few}")


def _errors(findings: Findings) -> Iterator[Check]:
    bands, layers = (findings.tables[name].query("count > 0") for name in ("bands", "layers"))
    layers = layers[layers.instrument.isin(findings.assimilated) & layers.pressure.between(1, 100)]
    for topic, table, over in (
        ("Column errors", bands, "the 30° bands of latitude"),
        ("Profile errors", layers, "the layers from 100 to 1 hPa"),
    ):
        if table.empty:
            continue
        low, high = table.chi2.min(), table.chi2.max()
        wrong = ["too large"] * bool(low < GOOD_CHI2[0]) + ["too small"] * bool(high > GOOD_CHI2[1])
        where = (
            "" if table.chi2.between(*GOOD_CHI2).sum() == 0 and len(wrong) == 1 else " in places"
        )
        meaning = (
            f"That should be {GOOD_CHI2[0]} to {GOOD_CHI2[1]}: the stated errors are "
            f"{' or '.join(wrong)}{where}. "
            "Try “reanalysis tune”."
            if wrong
            else "The stated errors fit the observations."
        )
        text = f"χ² is {_mean(table, table.chi2):.2f}, and {low:.2f} to {high:.2f} in {over}."
        yield Check(topic, not wrong, f"{text} {meaning}")


def _jumps(findings: Findings) -> Check:
    if not (found := findings.jumps).empty:
        days = [
            f"{each.instrument} on {each.day}"
            for each in found.drop_duplicates(["day", "instrument"]).itertuples()
        ]
        return Check("Jumps", False, f"OmF or rejections changed suddenly for {_some(days)}.")
    if findings.tables["days"].day.nunique() < FEWEST_DAYS:
        return Check("Jumps", False, f"It takes {FEWEST_DAYS} days of observations to tell.")
    return Check("Jumps", True, "No instrument's OmF or rejections changed suddenly.")


def _correction(table: Observations) -> str:
    if not (bias := table.bias):
        return "none"
    return bias.preset or ("fitted" if bias.file else f"follows {bias.anchor[0]}")


def _run_days(findings: Findings) -> np.ndarray:
    times = findings.analysis.times
    return np.arange(times[0] // DAY, times[-1] // DAY + 1) if len(times) else times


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
