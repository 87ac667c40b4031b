from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.scans import rock
from support.truth import simulated

import tiltwright
from tiltwright.prepare import prepared as preparing
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project


@cache
def with_truth(kind):
    if kind in ("interior", "rings"):
        return (rock(100) if kind == "interior" else rock(rings=0.02))[:2]
    return simulated(kind).series, simulated(kind).truth


@pytest.mark.parametrize("binning", [1, 2])
@pytest.mark.parametrize("kind", ["tiny", "small section", "interior", "rings"])
def test_a_saved_project_gives_the_same_volume_without_choosing_again(kind, binning, tmp_path, monkeypatch):
    series, truth = with_truth(kind)
    project, settings = new_project(PreparedSeries(series)).with_step(Step("imported", truth)), {"binning": binning}
    assert project.choices.has_rings == (kind == "rings")
    tiltwright.save_project(project, tmp_path / "a.tiltwright.json")
    loaded = tiltwright.load_project(tmp_path / "a.tiltwright.json")
    afresh = tiltwright.reconstruct_volume(replace(loaded, choices=None), settings=settings)
    monkeypatch.delattr(preparing, "choose_preparation")
    np.testing.assert_allclose(
        tiltwright.reconstruct_volume(loaded, settings=settings), afresh, atol=1e-4 * afresh.std()
    )


@pytest.mark.parametrize("change", ["settings", "angles", "pixels", "flats"])
def test_choices_made_for_something_else_are_ignored(change):
    series, settings = simulated("tiny").series, PreparationSettings()
    series = series.replace(flat=np.ones(series.view_shape, np.float32))
    choices = PreparedSeries(series).choices
    assert PreparedSeries(series, settings, earlier=choices).preparation is choices.preparation
    series, settings = {
        "settings": (series, PreparationSettings(contrast="dark")),
        "angles": (series.replace(angles=2 * series.angles), settings),
        "pixels": (series.replace(data=2 * series.data), settings),
        "flats": (series.replace(flat=2 * series.flat), settings),
    }[change]
    assert PreparedSeries(series, settings, earlier=choices).preparation is not choices.preparation


def test_choices_that_are_out_of_date_do_not_hide_rings():
    stale = PreparedSeries(simulated("tiny").series).choices
    assert not stale.has_rings
    assert PreparedSeries(with_truth("rings")[0], earlier=stale).choices.has_rings


def test_a_scan_from_memory_keeps_its_drifting_flats_when_it_is_saved(tmp_path):
    series, truth, _ = rock(drift=0.1)
    project = new_project(PreparedSeries(series)).with_step(Step("imported", truth))
    tiltwright.save_project(project, tmp_path / "a.tiltwright.json")
    loaded = tiltwright.load_project(tmp_path / "a.tiltwright.json")
    assert [flat.time for flat in loaded.series.timed_flats] == [-0.5, 89.5, 179.5]
    np.testing.assert_array_equal(tiltwright.reconstruct_volume(loaded), tiltwright.reconstruct_volume(project))
