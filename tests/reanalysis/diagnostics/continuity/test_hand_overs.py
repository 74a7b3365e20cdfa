"""Differences and hand-overs, against biases that were planted."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import reanalysis
from reanalysis.diagnostics.continuity.handovers import eras, mean_and_error
from reanalysis.diagnostics.report import continuity, style, verdict
from reanalysis.diagnostics.report.findings import TABLES, Findings
from reanalysis.diagnostics.selection import Selection
from reanalysis.store.analysis import AnalysisReader
from tests.reanalysis.diagnostics.continuity.made_up import Instrument, write
from tests.reanalysis.diagnostics.report.test_report import COARSE, NAME, Page

FLEET = [
    Instrument("SBUV", "1990-01-01", "1992-12-31", zonal=True),
    Instrument("A", "1990-01-01", "1990-09-30", raw=3),
    Instrument("B", "1990-07-01", "1991-03-31", raw=-2, left=0.3),
    Instrument(NAME, "1992-01-01", "1992-12-31", raw=5, left=2.5),
]


def found(folder):
    return Findings(AnalysisReader(folder), Selection(), None, TABLES)


def said(findings):
    return {check.topic: check for check in verdict.checks(findings)}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:  # so that days straddle the pieces
        patch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 16384)
        return found(write(tmp_path_factory.mktemp("record"), FLEET))


def test_each_hand_over_has_its_planted_step(record):
    table = continuity.hand_overs(record)
    assert list(map(str, table.Date)) == ["1990-07-01", "1990-10-01", "1991-04-01", "1992-01-01"]
    assert table.To.tolist() == ["A, B", "B", "SBUV (zonal means)", NAME]
    assert table.Overlap[0] == "92 days"
    assert table["Measured against"].tolist() == ["the overlap"] * 2 + ["SBUV"] * 2
    assert table[""].tolist() == ["", "", "", "! Look"]
    for each, planted in zip(record.hand_overs, [0.3, 0.3, -0.3, 2.5], strict=True):
        assert abs(each.step.size - planted) < 3 * each.step.error < 1.7


def test_an_overlap_shows_the_whole_difference_though_the_analysis_leans_to_both(record):
    pair = record.between.query("later == 'B' and earlier == 'A'")
    assert len(pair) == 92
    assert pair[["raw", "corrected"]].mean().tolist() == pytest.approx([-5, 0.3], abs=0.15)


def test_the_figure_shows_the_raw_bias_and_what_is_left_in_the_standard(record):
    with style.applied():
        raw, corrected, *_ = continuity.against_time(record).axes
    raw, corrected = (
        {line.get_color(): line.get_ydata() for line in axes.lines[:4]} for axes in (raw, corrected)
    )
    pens = record.pens(record.tables["days"])
    assert raw[pens["A"]["color"]][:6] == pytest.approx(3, abs=0.1)
    assert np.isnan(raw[pens["A"]["color"]][9:]).all()
    assert corrected[pens["SBUV"]["color"]][24:].mean() == pytest.approx(-2.5, abs=0.4)


@pytest.mark.slow
def test_the_page_names_the_step_the_standard_and_the_months_of_zonal_means(record):
    page = Page(reanalysis.report(record.analysis.directory))
    assert "script" not in page.tags
    assert "Verdict: 1 of" in page.text
    assert "4 of 4 could be measured. The corrections leave a step of +2." in page.text
    assert "rests on monthly zonal means alone: 1991-04-01 to 1991-12-31." in page.text
    assert "level and drift are those of SBUV" in page.text
    assert "Differences by latitude" in page.text


@pytest.mark.parametrize("watched", [False, True])
def test_instruments_that_abut_need_something_that_spans_them(tmp_path, watched):
    fleet = [Instrument("A", "1990-01-01", "1990-02-10")]
    fleet += [Instrument("B", "1990-02-14", "1990-03-31", left=-0.6)]
    fleet += [Instrument("C", "1990-01-01", "1990-03-31", left=9, use="monitor")] * watched
    findings = found(write(tmp_path, fleet))
    (only,), check = findings.hand_overs, said(findings)["Hand-overs"]
    assert check.passed == watched
    if watched:
        assert (only.step.witness, only.step.size) == ("C", pytest.approx(-0.6, abs=0.3))
    else:
        assert "No instrument spans 1990-02-14" in check.text


def test_pauses_and_brief_overlaps_make_no_eras_but_a_brief_instrument_does():
    days = {"S": np.r_[0:900], "A": np.r_[2:90, 110:205], "B": np.r_[200:400, 410:500]}
    days |= {"C": np.r_[510:600], "D": np.r_[700:714]}
    assert [(era.instruments[0], era.days.start) for era in eras(days, ["S"])] == [
        ("A", 2), ("B", 205), ("C", 510), ("S", 600), ("D", 700), ("S", 714),
    ]  # fmt: skip


@pytest.mark.parametrize(("monthly", "count", "memory"), [(False, 365, 0.8), (True, 12, 0.4)])
def test_two_errors_cover_the_mean_of_differences_that_last(monthly, count, memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(200, 50 + count)))
    days = np.arange(count) * (30 if monthly else 1)
    mean, error = np.transpose([mean_and_error(pd.Series(x[50:], days), monthly) for x in noise])
    assert np.mean(abs(mean) < 2 * error) > 0.88
    assert np.median(error) < 1.5 * mean.std()


def test_a_twin_s_planted_offset_is_its_step(case):
    case.file.write_text(reanalysis.init("twin-column"))
    first = {"name": "A", "orbit": {"spacing": 500}, "end": "2008-01-08"}
    second = {"name": "B", "orbit": {"spacing": 500, "crossing_time": "10:00"}}
    second |= {"start": "2008-01-03", "planted_bias": {"offset": 4}}
    case.run(end="2008-01-10", set=COARSE | {"observations": [first, second]})
    findings = found(case.out)
    (only,) = findings.hand_overs
    assert (only.overlap, only.step.size) == (6, pytest.approx(4, abs=0.6))
    assert not said(findings)["Hand-overs"].passed
