import numpy as np
import pandas as pd
import pytest

import reanalysis
from reanalysis.diagnostics.jumps import find

TWIN = {"grid.dlat": 6, "grid.dlon": 6, "output.dlat": 30, "output.dlon": 30}
OMI = {"name": "OMI", "orbit": {"spacing": 320}, "error": 4.6}
GOME = {"name": "GOME", "orbit": {"spacing": 320, "swath": 960, "crossing_time": "10:30"}}


def series(days, seed, noise=0.1):
    """Daily means with seasons and weather that lasts."""
    random, day = np.random.default_rng(seed), np.arange(days)
    weather = np.convolve(random.normal(0, noise, days), [0.8, 0.5, 0.3], "same")
    return pd.DataFrame(
        {
            "instrument": "A",
            "profiles": False,
            "day": day,
            "level": 300.0,
            "count": 1000,
            "observations": 3000,
        }
        | {"omf_mean_percent": weather + 0.5 * np.sin(day / 58), "omf_rms_percent": 2.0}
        | {"rejected_percent": random.binomial(3000, 0.01, days) / 30}
    )


def test_decades_of_noise_and_seasons_raise_no_flag():
    assert find(series(14_000, 0), ["A"]).empty


@pytest.mark.parametrize("seed", range(10))
def test_steps_are_dated_even_across_a_gap(seed):
    days = series(400, seed)
    days.loc[100:, "omf_mean_percent"] += 1
    days.loc[300:, "rejected_percent"] += 6
    found = find(days.drop(range(290, 300)), [])
    assert found.quantity.tolist() == ["OmF", "rejected"]
    assert abs(found.day.to_numpy("M8[D]").astype(int) - [100, 300]).max() <= 3
    assert (found.after - found.before).tolist() == pytest.approx([1, 6], rel=0.35)


def test_a_cold_start_and_the_days_after_a_gap_are_no_jumps_but_a_newcomer_is_named():
    days = series(200, 0).drop(range(80, 90))
    days.loc[[0, 1, 2, 90], "omf_mean_percent"] += 4
    assert find(days, ["A"]).empty
    days.loc[150:, "omf_mean_percent"] += 1
    newcomer = series(200, 1)[150:].assign(instrument="B")
    assert find(pd.concat([days, newcomer]), ["A", "B"]).note.tolist() == ["B starts"]


@pytest.mark.parametrize(("others", "step"), [([], 1), ([GOME], -1), ([GOME], 0)])
@pytest.mark.slow
def test_a_step_of_one_percent_in_a_twin_is_flagged_and_a_clean_twin_is_not(case, others, step):
    case.file.write_text(reanalysis.init("twin-column"))
    planted = OMI | {"planted_bias": {"step": step, "step_date": "2008-01-21"}}
    case.run(end="2008-01-30", set=TWIN | {"observations": [planted, *others]})
    found = reanalysis.jumps(case.out)
    if not step:
        assert found.empty
        return
    assert set(found.day) <= {"2008-01-21", "2008-01-22"}
    (own,) = reanalysis.jumps(case.out, instruments="OMI").itertuples()
    assert (own.after - own.before) * step > 0.3
    assert reanalysis.jumps(case.out, end="2008-01-20").empty
