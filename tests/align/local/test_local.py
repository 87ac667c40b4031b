"""Local motion, found from the images, from gold and from seeds, against a known deformation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.truth import aligned

import tiltwright
from tiltwright.align.auto.method import AutoSettings, unaided_outcome
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.local.method import LocalSettings
from tiltwright.align.local.order import recorded_times
from tiltwright.judge.assess import assess
from tiltwright.judge.uncertainty import uncertainty_of
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, record
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.specimens import section
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project, run_method

SIZE = 192
TRUTH = deformed(Stage(axis=9, shift=4).geometry(np.arange(-56, 57, 4)), (230, 200, 36), 1.5)
PROBES = box_of_points((70, 70, 14))


def error(alignment):
    return alignment_error(alignment, TRUTH, PROBES)


def kinds(assessment):
    return {finding.kind: finding.figures for finding in assessment.findings}


@cache
def bent():
    """The project after `auto`, and its prepared series, which has gold and no record of the order of exposure."""
    taken = record(section(SIZE, 41, 0.16, beads=24), TRUTH, TRUTH.tilts, (SIZE, SIZE), bright_field=True)
    prepared = PreparedSeries(taken.series)
    return run_method(new_project(prepared), prepared, "auto", None, Progress()), prepared


def after_rigid(tracks, settings):
    project, prepared = bent()
    start = project.with_step(Step("manual", project.alignment.rigid, tracks=tracks))
    return run_method(start, prepared, "local", settings, Progress())


def test_auto_follows_the_motion_and_the_verdict_says_what_that_gained():
    project, _ = bent()
    followed, rigid = error(project.alignment), error(project.alignment.rigid)
    assert followed < min(0.25, 0.4 * rigid)
    assert project.assessment.verdict == "good"
    assert kinds(project.assessment)["motion"]["without"] == pytest.approx(rigid, rel=0.35)


def test_the_xf_is_the_best_global_part():
    project, prepared = bent()
    before = unaided_outcome(prepared.for_aligning, Progress()).rigid.alignment
    np.testing.assert_array_equal(project.alignment.xf, project.alignment.rigid.xf)
    assert error(project.alignment.rigid) < 1.05 * error(before)


def test_gold_cannot_vouch_for_a_rigid_alignment_of_a_deforming_specimen():
    project, prepared = bent()
    rigid = project.alignment.rigid
    assessment = assess(prepared, rigid, Progress(), project.step.tracks)
    assert assessment.error == pytest.approx(error(rigid), rel=0.35)
    assert "rigid" in kinds(assessment)


def test_auto_can_be_told_to_keep_the_specimen_rigid():
    _, prepared = bent()
    project = run_method(new_project(prepared), prepared, "auto", AutoSettings(local=False), Progress())
    assert project.alignment.motion is None


def test_the_bending_that_a_rigid_fit_leaves_is_measured():
    prepared = bent()[1].for_aligning
    rigid = replace(unaided_outcome(prepared, Progress()), local=None)
    uncertainty = uncertainty_of(rigid, prepared.side, Progress())
    assert uncertainty.alignment == pytest.approx(error(rigid.result.alignment), rel=0.35)
    assert uncertainty.witnesses.bending == pytest.approx(error(rigid.result.alignment), rel=0.5)


def test_the_estimate_covers_what_the_markers_leave_open_of_the_motion():
    project, _ = bent()
    assert error(project.alignment) < project.assessment.interval[1]


def test_from_gold_alone():
    gold = bent()[0].step.tracks
    assert gold.diameter is not None
    assert error(after_rigid(gold, LocalSettings(natural=False)).alignment) < 0.6 * error(bent()[0].alignment.rigid)


def test_from_seeds_alone():
    rng = np.random.default_rng(0)
    clicked = TRUTH.project(rng.uniform(-1, 1, (40, 3)) * [80, 80, 16])
    seeds = Tracks.found(clicked + rng.normal(0, 0.2, clicked.shape)).replace(fixed=np.ones(clicked.shape[:2], bool))
    assert error(after_rigid(seeds, LocalSettings(natural=False)).alignment) < 0.2


def test_too_few_seeds_are_refused_with_what_to_do():
    with pytest.raises(UnsuitableMethodError, match="seed eight or more"):
        after_rigid(Tracks.found(TRUTH.project(PROBES[:3])), LocalSettings(natural=False))


def test_seeds_that_agree_on_a_motion_which_the_images_refute_leave_the_specimen_rigid():
    project, prepared = aligned("gold")
    bending = deformed(project.alignment, (230, 200, 36), 4.0)
    clicked = bending.project(np.random.default_rng(0).uniform(-1, 1, (40, 3)) * [60, 60, 14])
    seeds = Tracks.found(clicked).replace(fixed=np.ones(clicked.shape[:2], bool))
    start = project.with_step(Step("manual", project.alignment, tracks=seeds))
    assert run_method(start, prepared, "local", LocalSettings(natural=False), Progress()).alignment == project.alignment


@pytest.mark.parametrize("name", ["section", "gold", "particle"])
def test_a_rigid_specimen_stays_rigid(name):
    assert aligned(name)[0].alignment.motion is None


def test_the_method_leaves_a_rigid_specimen_as_it_was():
    project, prepared = aligned("gold")
    again = run_method(project, prepared, "local", None, Progress())
    assert again.alignment == project.alignment


def test_mirroring_and_scaling_keep_the_motion():
    np.testing.assert_allclose(TRUTH.with_axis(TRUTH.axis + 180).project(-PROBES), TRUTH.project(PROBES), atol=1e-9)
    np.testing.assert_allclose(TRUTH.scaled(2).project(2 * PROBES), 2 * TRUTH.project(PROBES), atol=1e-9)


def test_time_runs_by_dose_where_that_is_known():
    series = tiltwright.TiltSeries(np.ones((3, 16, 16)), [-3, 0, 3])
    assert recorded_times(series) is None
    ordered = series.replace(exposure_order=np.array([2, 0, 1]))
    assert recorded_times(ordered).tolist() == [1, 0, 0.5]
    assert recorded_times(ordered.replace(doses=np.array([8.0, 0, 2]))).tolist() == [1, 0, 0.25]


def test_a_refit_of_the_tracks_keeps_the_local_motion():
    project, _ = bent()
    tracks = Tracks.found(TRUTH.project(np.random.default_rng(0).uniform(-1, 1, (20, 3)) * [70, 70, 14]))
    kept, rigid = (
        adjust_bundle(tracks, start, TRUTH.tilts, FitSettings(), Progress()).alignment
        for start in (project.alignment, project.alignment.rigid)
    )
    assert error(kept) < min(1.2 * error(project.alignment), 0.5 * error(rigid))
