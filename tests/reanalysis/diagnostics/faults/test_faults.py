"""The report's checks of the fields, on made-up stores with planted faults."""

from functools import partial

import numpy as np
import pytest

import reanalysis
from reanalysis.diagnostics.faults import search
from reanalysis.diagnostics.faults.regions import Box, regions
from reanalysis.diagnostics.faults.sawtooth import Sawtooth
from reanalysis.diagnostics.report import faults
from reanalysis.runfile.settings import Settings
from reanalysis.store.analysis import AnalysisReader, AnalysisStore
from reanalysis.store.feedback import FeedbackStore
from tests.reanalysis.diagnostics.report.test_report import NAME, Page
from transport.grid import Grid
from transport.times import DAY

FIRST, DAYS = 13387, 10  # from 2006-08-27
MODEL, OUTPUT = Grid.spaced(2, 6), Grid.spaced(1, 10)


def vortex(lat):
    """Zonal means in DU: a hole, its sharp edge, and the collar around it."""
    return 230 + 50 * np.tanh((lat + 65) / 3) + 70 * np.exp(-(((lat + 57) / 6) ** 2))


class Planted:
    """A clean run, sunlit north of 76°S. `fields` and `rows` can be spoiled before `write`."""

    def __init__(self, folder):
        self.folder, random = folder, np.random.default_rng(0)
        self.fields = vortex(OUTPUT.lat)[:, None] + random.normal(0, 1, (2 * DAYS, *OUTPUT.shape))
        axes = np.arange(DAYS), MODEL.lon[::-1], MODEL.lat[MODEL.lat > -76]
        self.day, lon, lat = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
        forecast, ones = vortex(lat), np.ones(len(lat))
        omf = random.normal(0, np.where(abs(lat) < 30, 2, 12))
        self.rows = dict.fromkeys(["sza", "vza", "pixel", "cloud_fraction"], ones)
        for name in "observed", "forecast", "analysis", "bias_correction":
            self.rows[f"{name}_error"] = ones
        self.rows |= {
            "time": ((FIRST + self.day + (180 - lon) / 360) * DAY).astype(int),
            "lat": lat,
            "lon": lon,
            "instrument": np.ones(len(lat), int),
            "count": np.full(len(lat), 6),
            "status": np.where((abs(lat) > 50) & (random.random(len(lat)) < 0.03), 4, 0),
            "observed": forecast + omf / 4,
            "bias_correction": 0 * ones,
            "forecast": forecast - 3 * omf / 4,
            "analysis": forecast,
        }

    def patch(self, day, south, west):
        """The rows of 20° by 30°."""
        lat, lon = self.rows["lat"], self.rows["lon"]
        return (self.day == day) & (lat > south) & (lat < south + 20) & ((lon - west) % 360 < 30)

    def write(self):
        settings = Settings.model_validate(
            {
                "period": {"start": "2006-08-27", "end": "2006-09-05"},
                "grid": {"dlat": 2, "dlon": 6},
                "output": {"dlat": 1, "dlon": 10, "every": "12h"},
                "observations": [{"name": name, "files": ["x"]} for name in ("A", NAME)],
            }
        )
        maps = {"total_ozone": self.fields, "total_ozone_error": 5 + 0 * self.fields}
        for kind, content in (AnalysisStore, maps), (FeedbackStore, self.rows):
            store = kind(self.folder, settings)
            store.begin()
            store.append(content)
            store.flush()

    def said(self):
        """The text of each check that has a finding."""
        self.write()
        found = search.of_run(AnalysisReader(self.folder))
        assert all(topic.found is not None for topic in faults.topics(found))
        return {topic.name: topic.text for topic in faults.topics(found) if topic.found}


@pytest.fixture
def run(tmp_path, monkeypatch):
    # So that days straddle the pieces of both stores.
    monkeypatch.setattr("reanalysis.store.feedback._ROWS_PER_FILE", 4096)
    monkeypatch.setattr("reanalysis.store.analysis._VALUES_PER_FILE", 50_000)
    return Planted(tmp_path)


def test_a_vortex_scattered_rejections_and_a_cold_start_are_no_faults(run):
    assert abs(np.diff(vortex(OUTPUT.lat), 2)).max() > 3
    run.fields[:3] = 500
    run.rows["forecast"][run.day == 0] += 100
    assert run.said() == {}


def test_a_sawtooth_is_given_its_month_and_latitudes(run):
    run.fields[10:, 160:] += 1.5 * (-1) ** np.arange(20)[:, None]
    ((name, text),) = run.said().items()
    assert name == "Row-to-row noise"
    assert "One finding, from 2006-09-01 to 2006-09-05 at 69°N to 90°N" in text


@pytest.mark.parametrize(("model", "output"), [(2, 0.5), (2, 1), (2, 2), (6, 1), (6, 6), (15, 15)])
def test_on_any_grid_slopes_within_cells_are_a_sawtooth_and_the_vortex_is_none(model, output):
    model, grid = Grid.spaced(model, 30), Grid.spaced(output, 30)

    def found(zonal):
        teeth = Sawtooth(grid, model)
        teeth.add(FIRST, zonal[None, :, None])
        return teeth.ranked()

    assert not found(vortex(grid.lat))
    within_cells = (grid.lat + 90) * model.nlat / 180 % 1 - 0.5
    assert bool(found(vortex(grid.lat) + 12 * within_cells * (grid.lat > 50))) == (grid != model)


def test_a_false_maximum_in_the_polar_night_is_one_finding_though_the_collar_is_higher(run):
    run.fields[8:16, :5] = 290
    run.fields[11, 2, 7] = 310
    ((name, text),) = run.said().items()
    assert name == "Extreme values"
    assert "One finding, from 2006-08-31 to 2006-09-03 at 90°S to 85°S, all longitudes" in text
    assert "up to 310 DU, where the most observed at the nearest latitudes is 1" in text


def test_without_observations_all_round_only_plausibility_counts(run):
    run.rows["status"][abs(run.rows["lon"]) > 10] = 3
    run.fields[8, 130:140] = 400
    run.fields[12, 3, 0] = 71
    text = run.said()["Extreme values"]
    assert "One finding, on 2006-09-02 at 87°S to 86°S, 180° to 170°W" in text
    assert "down to 71 DU, which is not plausible" in text


def test_an_increment_is_large_in_the_tropics_that_is_not_in_the_storm_track(run):
    run.rows["forecast"][run.patch(5, -10, 24)] = 280 - 30
    run.rows["forecast"][run.patch(6, 40, 24)] = 280 - 30
    ((name, text),) = run.said().items()
    assert name == "Large increments"
    assert "One finding, on 2006-09-01 at 10°S to 10°N, 24°E to 54°E, over 7.4 million km²" in text
    assert f"{NAME} moved the analysis by up to +30 DU, where 1.5 is usual" in text


@pytest.mark.slow
def test_rejected_patches_are_ranked_and_those_of_opposite_sign_kept_apart(run):
    rows = run.rows
    for where, factor in (run.patch(4, -10, 168), 1.2), (run.patch(4, 10, 168), 0.85):
        rows["status"][where], rows["observed"][where] = 4, rows["forecast"][where] * factor
    ((name, text),) = run.said().items()
    assert name == "Rejected patches"
    assert "2 findings. The largest is on 2006-08-31 at 10°S to 10°N, 168°E to 162°W" in text
    assert f"over 7.4 million km²: {NAME} was 56 DU (20 %) above the forecast" in text

    page = Page(reanalysis.report(run.folder))
    assert "script" not in page.tags
    assert f"! LookRejected patches{text}" in page.text
    assert f"{NAME} was 42 DU (15 %) below the forecast" in page.text
    assert "✓ FineRow-to-row noiseNo monthly zonal mean has a sawtooth" in page.text


def test_regions_join_across_the_date_line_and_single_gaps():
    mask, grid = np.zeros((18, 36), bool), Grid(18, 36)
    mask[3, [34, 0, 1]] = mask[5, 1] = mask[10, [5, 8]] = True
    assert sorted(map(str, map(partial(Box.around, grid), regions(mask)))) == [
        "10°N to 20°N, 100°W to 90°W",
        "10°N to 20°N, 130°W to 120°W",
        "60°S to 30°S, 160°E to 160°W",
    ]
