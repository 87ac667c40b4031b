from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.awkward import behind_grid_bar, crystals, diffracting, organelles, rock, saturated, with_fixed_pattern
from support.truth import aligned, simulated, true_error

import tiltwright
from tiltwright.align.consistency.method import align_by_consistency
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.methods import METHODS
from tiltwright.model.arrays import centred
from tiltwright.model.messages import kind_of
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.quality.markers import alignment_error, box_of_points, marker_residuals
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import section
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project, run_method

ANGLES = np.arange(-60, 61, 4)


@cache
def cell():
    taken = acquire(organelles(192, 31), ANGLES, (192, 192), Stage(axis=8, shift=5), counts=600, bright_field=True)
    return taken, tiltwright.align_series(taken.series, settings={"gold": False})


def test_a_few_strong_features_serve_as_markers():
    taken, project = cell()
    probes = box_of_points((70, 70, 18))
    images_alone = align_by_consistency(
        PreparedSeries(taken.series), taken.series.unaligned(), ConsistencySettings(), Progress()
    ).alignment
    error = alignment_error(project.alignment, taken.truth, probes)
    assert error < min(0.3, 0.6 * alignment_error(images_alone, taken.truth, probes))


def test_the_markers_on_show_follow_points_of_the_specimen():
    taken, project = cell()
    tracks = project.step.tracks
    assert len(tracks) >= 5
    assert tracks.diameter is None
    assert np.nanmedian(np.linalg.norm(marker_residuals(taken.truth, tracks.positions), axis=-1)) < 0.6


def test_the_next_run_keeps_the_users_seeds_and_leaves_out_deleted_markers():
    taken, project = cell()
    found = project.step.tracks
    seed = Tracks.found(taken.truth.project(np.array([[20.0, -30, 5]]))).replace(fixed=np.eye(1, len(ANGLES), 15))
    edited = project.with_step(Step("manual", project.alignment, tracks=seed.joined(found.subset(np.s_[2:]))))
    again = tiltwright.align_series(edited, settings={"gold": False}).step
    np.testing.assert_array_equal(again.tracks.positions[0], seed.positions[0])
    assert len(found.subset(np.s_[:2]).apart_from(again.tracks, 2)) == 2
    assert len(found.subset(np.s_[2:5]).apart_from(again.tracks, 2)) < 3


def test_crystals_that_saturate_and_diffract():
    taken = acquire(crystals(112, 32), ANGLES, (112, 112), Stage(axis=-20, shift=4), counts=800)
    taken = diffracting(saturated(taken), np.arange(2, 31, 5))
    project = tiltwright.align_series(taken.series)
    assert alignment_error(project.alignment, taken.truth, taken.phantom.balls[:, :3]) < 0.2


@pytest.mark.parametrize(("radius", "kind"), [(0.3, "compact"), (0.9, "slab")])
def test_a_pillar_and_a_specimen_wider_than_the_view(radius, kind):
    stage = Stage(axis=1, shift=3)
    taken = acquire(rock(96, 33, radius), np.arange(0, 180, 3), (80, 96), stage, counts=20000, bright_field=True)
    assert PreparedSeries(taken.series).specimen.kind == kind
    project = tiltwright.align_series(taken.series)
    assert alignment_error(project.alignment, taken.truth, box_of_points((20, 30, 20))) < 0.2
    assert project.assessment.verdict == "good"


@pytest.mark.parametrize(("name", "kind"), [("lamella", "compact"), ("particle", "slab")])
def test_a_specimen_that_is_taken_for_the_other_kind_is_still_aligned(name, kind):
    prepared = PreparedSeries(simulated(name).series, PreparationSettings(kind=kind))
    assert true_error(name, run_method(new_project(prepared), prepared, "auto", None, Progress()).alignment) < 0.15


@pytest.mark.parametrize("fault", ["pattern", "grid bar"])
def test_what_does_not_move_with_the_specimen_does_not_pull_the_views(fault):
    taken = acquire(section(112, 34), ANGLES, (112, 112), Stage(axis=5, shift=4), bright_field=True)
    taken = with_fixed_pattern(taken, 0.05) if fault == "pattern" else behind_grid_bar(taken, 50)
    alignment = tiltwright.align_series(taken.series).alignment
    assert alignment_error(alignment, taken.truth, box_of_points((40, 40, 8))) < 0.15
    assert not alignment.excluded.any()


def test_curtains_do_not_turn_the_axis():
    taken = acquire(section(112, 34), ANGLES, (112, 112), Stage(axis=5, shift=4), bright_field=True)
    views, profile = np.asarray(taken.series.data, np.float32).copy(), np.random.default_rng(0).normal(size=60)
    pixels = np.stack(np.meshgrid(centred(112), centred(112)), axis=-1)
    for index, view in enumerate(views):
        across, along = np.moveaxis(taken.truth.view(index).to_aligned(pixels), -1, 0)
        stripes = np.interp(along + 0.03 * across / np.cos(np.radians(ANGLES[index])), 3 * centred(60), profile)
        view *= np.exp(4 * np.log(view).std() * stripes)
    alignment = tiltwright.align_series(taken.series.replace(data=views)).alignment
    assert alignment.axis == pytest.approx(5, abs=0.4)
    assert alignment_error(alignment, taken.truth, box_of_points((40, 40, 8))) < 0.2


def test_a_series_without_such_faults_is_aligned_as_it_is():
    prepared = PreparedSeries(simulated("small section").series)
    assert prepared.for_aligning is prepared


def test_a_method_that_spoils_an_alignment_enters_the_history_with_a_warning(monkeypatch):
    project, prepared = aligned("section")
    spoiled = simulated("section").truth.shifted(np.random.default_rng(0).normal(0, 1, (len(prepared), 2)))
    monkeypatch.setitem(METHODS, "correlation", replace(METHODS["correlation"], run=lambda *_: Result(spoiled)))
    step = run_method(project, prepared, "correlation", None, Progress()).step
    assert step.alignment == spoiled
    assert step.assessment.verdict != "good"
    assert kind_of(step.notes[-1]) == "doubt"


def test_views_that_a_grid_bar_mostly_covers_are_left_out_and_cost_no_others():
    taken = acquire(section(112, 34), ANGLES, (112, 112), Stage(axis=5, shift=4), counts=150, bright_field=True)
    series = behind_grid_bar(taken, 33).series
    project = tiltwright.align_series(series)
    assert ANGLES[project.history[0].alignment.excluded].tolist() == [48, 52, 56, 60]
    assert ANGLES[project.alignment.excluded].tolist() == [48, 52, 56, 60]
    assert alignment_error(project.alignment, taken.truth, box_of_points((40, 40, 8))) < 0.2
    assert project.assessment.verdict == "good"
