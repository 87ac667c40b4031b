import numpy as np
import pytest
from support.truth import aligned, simulated, true_error

import tiltwright
from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import section
from tiltwright.workflow.project.steps import run_method


@pytest.mark.parametrize("name", ["particle", "section"])
@pytest.mark.parametrize(("jitter", "verdict"), [(0.15, "good"), (1, "doubtful"), (4, "poor")])
def test_a_spoiled_alignment_gets_its_error_a_worse_score_and_the_verdict(name, jitter, verdict):
    project, prepared = aligned(name)
    spoiled = project.alignment.shifted(np.random.default_rng(0).normal(0, jitter, (len(prepared), 2)))
    judged = assess(prepared, spoiled, Progress())
    assert judged.error == pytest.approx(true_error(name, spoiled), rel=0.25)
    assert judged.score > project.assessment.score
    assert judged.verdict == verdict


def test_a_single_stray_view_is_named():
    project, prepared = aligned("section")
    judged = assess(prepared, project.alignment.shifted(np.outer(np.arange(41) == 30, [3, 0])), Progress())
    assert judged.verdict == "doubtful"
    assert np.argmax(judged.view_errors) == 30
    assert "30.0°" in " ".join(judged.reasons)
    assert [finding.views for finding in judged.findings if finding.views] == [(30,)]


def test_mirroring_or_moving_the_volume_changes_no_judgement():
    project, prepared = aligned("section")
    moved = project.alignment.recentred([6, -5, 9]).with_axis(project.alignment.axis + 180)
    judged = assess(prepared, moved.replace(tilts=moved.tilts + 3), Progress())
    assert (judged.score, judged.error) == pytest.approx((project.assessment.score, project.assessment.error), rel=0.02)
    assert judged.pretilt == pytest.approx(project.assessment.pretilt - 3, abs=0.5)


def test_pure_noise_is_poor():
    noise = np.random.default_rng(0).poisson(100, (31, 96, 96))
    judged = tiltwright.align_series(tiltwright.TiltSeries(noise, np.linspace(-60, 60, 31))).assessment
    assert judged.verdict == "poor"


@pytest.mark.parametrize("name", ["particle", "section"])
@pytest.mark.parametrize("fault", ["order", "range"])
def test_angles_from_another_series_are_poor(name, fault):
    series = simulated("small section").series if name == "section" else simulated(name).series
    angles = series.angles[np.argsort(abs(series.angles - 0.5))] if fault == "order" else 0.7 * series.angles
    assert tiltwright.align_series(series.replace(angles=angles)).assessment.verdict == "poor"


@pytest.mark.parametrize("name", ["particle", "section"])
def test_the_truth_is_good(name):
    assert assess(aligned(name)[1], simulated(name).truth, Progress()).verdict == "good"


def test_an_assessment_does_not_depend_on_what_ran_before():
    project, used = aligned("section")
    run_method(project, used, "consistency", None, Progress())
    alignment = simulated("section").truth.shifted(np.outer(np.cos(np.arange(41) / 3), [0.5, 0.2]))
    fresh, later = (assess(each, alignment, Progress()) for each in (PreparedSeries(used.series), used))
    assert (fresh.error, fresh.score) == pytest.approx((later.error, later.score), rel=1e-3)
    assert fresh.reasons == later.reasons


def test_a_rigid_alignment_of_a_specimen_that_bends_is_not_good_and_the_reason_says_so():
    angles, flat = np.arange(-60, 61, 4), section(160, 3, beads=30)
    truth, views = Stage(shift=3).geometry(angles), []
    for view, stage in enumerate(np.cos(np.linspace(0, 3 * np.pi, len(angles)))):
        balls, grains = flat.balls.copy(), flat.grains.copy()
        for parts in (balls, grains):
            parts[:, 1] += 2.5 * stage * np.cos(parts[:, 0] / 30)
        views.append(Phantom(balls, grains).project(truth, view, (160, 160)))
    counts = np.random.default_rng(0).poisson(2000 * np.exp(-np.array(views) / 150))
    judged = tiltwright.align_series(tiltwright.TiltSeries(counts, angles), settings={"local": False}).assessment
    assert judged.verdict != "good"
    assert "rigid" in [finding.kind for finding in judged.findings]
