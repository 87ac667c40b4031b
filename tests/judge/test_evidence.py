import numpy as np
import pytest
from scipy import ndimage
from support.truth import aligned, simulated, true_error

import tiltwright
from tiltwright.align.auto.method import has_unaided_outcome
from tiltwright.judge.assess import assess
from tiltwright.judge.cures import next_step
from tiltwright.judge.images import find_saturation
from tiltwright.model.alignment import triangulate
from tiltwright.model.arrays import rms
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment, Finding
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.beads import errors_from_beads
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.steps import run_method
from tiltwright.workflow.report.summary import alignment_details, alignment_facts

POINTS = np.random.default_rng(0).uniform(-1, 1, (20, 3)) * [48, 48, 10]


def judged(*findings):
    return Assessment(findings[0].verdict, (), 0.5, 0.4, np.zeros(41), np.zeros(41), findings=findings, limit=0.5)


@pytest.mark.parametrize("wave", [0.3, 1.0])
def test_tracks_show_the_error_of_an_alignment_that_was_not_fitted_to_them(wave):
    truth = simulated("section").truth
    paths = truth.project(POINTS)
    tracks = Tracks.found(paths + np.random.default_rng(1).normal(0, 0.2, paths.shape))
    spoiled = truth.shifted(np.outer(np.cos(np.radians(4 * truth.tilts)), [wave, wave]))
    assert rms(errors_from_beads(truth, tracks)) < 0.15
    assert rms(errors_from_beads(spoiled, tracks)) == pytest.approx(true_error("section", spoiled), rel=0.2)


def test_refining_an_import_leaves_its_volume_where_it_was():
    project, prepared = aligned("section")
    truth = simulated("section").truth
    theirs = truth.recentred([5, -4, 9]).replace(tilts=truth.tilts + 2)
    theirs = theirs.shifted(np.random.default_rng(0).normal(0, 0.5, (len(truth), 2)))
    ours = run_method(
        project.with_step(Step("imported", theirs, notes=("Imported from theirs.xf.",))),
        prepared,
        "auto",
        None,
        Progress(),
    ).alignment
    picked = truth.project(POINTS)
    assert abs(triangulate(ours, picked) - triangulate(theirs, picked)).max() < 0.5
    assert true_error("section", ours) < 0.1


@pytest.mark.parametrize("count", [50, 400])
def test_a_cone_beam_is_named_with_its_angle(count):
    angles, rng, source = np.arange(0, 360, 6.0), np.random.default_rng(0), 300
    y, x = np.indices((80, 112)) - np.array([39.5, 55.5])[:, None, None]
    balls, views = rng.uniform(-1, 1, (count, 3)) * [32, 32, 32], np.zeros((len(angles), 80, 112))
    for view, tilt in zip(views, np.radians(angles), strict=True):
        for across, along, depth in balls @ [
            [np.cos(tilt), 0, -np.sin(tilt)],
            [0, 1, 0],
            [np.sin(tilt), 0, np.cos(tilt)],
        ]:
            scale = source / (source + depth)
            view += np.sqrt(np.maximum(6 - (x / scale - across) ** 2 - (y / scale - along) ** 2, 0))
    views = np.array([np.roll(view, rng.integers(-2, 3, 2), (0, 1)) for view in views])  # a stage that is not steady
    assessment = tiltwright.align_series(tiltwright.TiltSeries(rng.normal(views, 0.1), angles)).assessment
    findings = {finding.kind: finding.figures for finding in assessment.findings}
    assert assessment.verdict != "good"
    assert findings["cone"]["degrees"] == pytest.approx(np.degrees(np.sqrt(80 * 112) / source), rel=0.3)
    assert "bending" not in findings


def test_the_error_is_given_as_a_length_and_is_unknown_where_the_input_is_at_fault():
    series = simulated("section").series.replace(pixel_size=25.0)

    def facts(*findings):
        project = Project(series, (Step("manual", simulated("section").truth, assessment=judged(*findings)),))
        return alignment_facts(project) | alignment_details(project)

    good = facts(Finding("error", "good"))
    assert good["Estimated error"] == "0.40 px (1 nm)"
    assert good["Good up to"] == "0.50 px (1.2 nm)"
    assert facts(Finding("noise", "poor"))["Estimated error"] == "unknown"


def test_the_next_step_treats_the_cause():
    error = Finding("error", "doubtful")
    assert next_step(judged(Finding("error", "good"))) is None
    assert next_step(judged(error)).kind == "align"
    assert next_step(judged(error, Finding("unconfirmed", "doubtful"))).kind == "seed"
    assert next_step(judged(Finding("axis", "poor", {"axis": 12.0}), error)).cure.axis == 12


@pytest.mark.parametrize("name", ["particle", "section"])
def test_the_interval_holds_the_true_error(name):
    project, prepared = aligned(name)
    shaken = project.alignment.shifted(np.random.default_rng(0).normal(0, 0.7, (len(prepared), 2)))
    for alignment, widest in ((project.alignment, 10), (shaken, 2)):
        low, high = assess(prepared, alignment, Progress()).interval
        assert low < true_error(name, alignment) < high < widest * low


def test_an_alignment_that_is_far_off_is_judged_without_all_of_auto():
    taken, used = simulated("section"), aligned("section")[1]
    shaken = taken.truth.shifted(np.random.default_rng(0).normal(0, 3, (len(used), 2)))
    fresh = PreparedSeries(taken.series)
    error = assess(fresh, shaken, Progress()).error
    assert not has_unaided_outcome(fresh.for_aligning)
    assert error == pytest.approx(true_error("section", shaken), rel=0.1)
    assert error == pytest.approx(assess(used, shaken, Progress()).error, rel=1e-3)


def test_points_that_were_left_out_lie_further_off_than_those_in_the_fit():
    project, prepared = aligned("section")
    paths = project.alignment.project(POINTS)
    tracks = Tracks.found(paths + np.random.default_rng(1).normal(0, 0.4, paths.shape))
    mean_of_noise = 0.4 * np.sqrt(np.pi / 2)
    assert mean_of_noise < assess(prepared, project.alignment, Progress(), tracks).left_out < 1.25 * mean_of_noise


def test_a_change_of_pixel_size_is_not_blamed_on_the_angles():
    series = simulated("small section").series
    views, centre = np.array(series.data, np.float32), (np.array(series.view_shape) - 1) / 2
    late = range(2 * len(views) // 3, len(views))
    for view in late:
        views[view] = ndimage.affine_transform(views[view], np.eye(2) / 1.2, centre * (1 - 1 / 1.2))
    project = tiltwright.align_series(series.replace(data=views))
    judged, in_use = project.assessment, tuple(view for view in late if not project.alignment.excluded[view])
    assert [(each.kind, each.views) for each in judged.findings] == [("scale", in_use)]
    assert judged.findings[0].figures["share"] == pytest.approx(0.2, abs=0.05)


def test_saturation_is_found_only_where_the_detector_clips():
    series = simulated("particle").series
    clipped = series.replace(data=np.minimum(series.data, np.quantile(series.data, 0.95)))
    clean, found = (find_saturation(PreparedSeries(each), series.unaligned()) for each in (series, clipped))
    assert clean is None and found.figures["share"] == pytest.approx(0.05 / 0.6**2, rel=0.3)
