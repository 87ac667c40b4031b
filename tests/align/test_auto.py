from functools import cache

import numpy as np
import pytest
from support.shared import shared_path
from support.truth import simulated, true_error

import tiltwright
from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import particle, section
from tiltwright.workflow.steps import new_project, run_method


@cache
def aligned(name):
    prepared = PreparedSeries(simulated(name).series)
    return run_method(new_project(prepared), prepared, "auto", None, Progress()), prepared


@cache
def small_section():
    return acquire(section(96, 16), np.arange(-60, 61, 4), (96, 96), Stage(axis=-14, shift=4), bright_field=True).series


@pytest.mark.parametrize("name", ["particle", "section"])
def test_one_click_aligns_and_says_what_it_did(name):
    project, _ = aligned(name)
    assert true_error(name, project.alignment) < 0.06
    assert project.assessment.verdict == "good"
    assert "held-out score" in " ".join(project.step.notes)


@pytest.mark.parametrize("name", ["particle", "section"])
def test_threads_do_not_change_the_result(name, monkeypatch):
    alone = aligned(name)[0].alignment
    monkeypatch.setenv("TILTWRIGHT_THREADS", "3")
    np.testing.assert_allclose(tiltwright.align_series(simulated(name).series).alignment.xf, alone.xf, atol=1e-3)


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


def test_mirroring_or_moving_the_volume_changes_no_judgement():
    project, prepared = aligned("section")
    moved = project.alignment.recentred([6, -5, 9]).with_axis(project.alignment.axis + 180)
    judged = assess(prepared, moved.replace(tilts=moved.tilts + 3), Progress())
    assert (judged.score, judged.error) == pytest.approx((project.assessment.score, project.assessment.error), rel=0.02)
    assert judged.pretilt == pytest.approx(project.assessment.pretilt - 3)


def test_pure_noise_is_poor():
    noise = np.random.default_rng(0).poisson(100, (31, 96, 96))
    judged = tiltwright.align_series(tiltwright.TiltSeries(noise, np.linspace(-60, 60, 31))).assessment
    assert judged.verdict == "poor"


@pytest.mark.parametrize("name", ["particle", "section"])
@pytest.mark.parametrize("fault", ["order", "range"])
def test_angles_from_another_series_are_poor(name, fault):
    series = small_section() if name == "section" else simulated(name).series
    angles = series.angles[np.argsort(abs(series.angles - 0.5))] if fault == "order" else 0.7 * series.angles
    assert tiltwright.align_series(series.replace(angles=angles)).assessment.verdict == "poor"


def test_local_tomography_has_its_axis_found_and_is_not_called_good():
    rng = np.random.default_rng(3)
    grains = np.column_stack([rng.uniform(-110, 110, (9000, 3)), np.full(9000, 1.6), rng.uniform(0.5, 1.5, 9000)])
    phantom = Phantom(grains=grains[np.hypot(grains[:, 0], grains[:, 2]) < 110])
    taken = acquire(phantom, np.arange(0, 180, 2), (64, 96), Stage(shift=3), counts=20000, bright_field=True)
    project = tiltwright.align_series(taken.series.replace(data=taken.series.data[:, :, 16:], axis=0.0), "consistency")
    truth = taken.truth.replace(shifts=taken.truth.shifts - [8, 0])
    assert alignment_error(project.alignment, truth, box_of_points((20, 25, 20))) < 2.5
    assert project.assessment.verdict != "good"


def test_a_files_wrong_axis_is_overruled_with_a_note():
    series = small_section().replace(axis=14.0, sources={"axis": "the header"})
    project = tiltwright.align_series(series)
    assert project.alignment.axis == pytest.approx(-14, abs=0.3)
    assert "The file puts the tilt axis at 14.0°" in " ".join(project.step.notes)


@pytest.mark.parametrize("count", [2, 8])
def test_a_cluster_of_separate_particles_is_aligned_as_one_body(count):
    places = np.random.default_rng(count).uniform(-1, 1, (count, 3)) * [22, 30, 22]
    balls = [particle(96, seed, 0.1).balls + np.pad(place, (0, 2)) for seed, place in enumerate(places)]
    taken = acquire(Phantom(np.vstack(balls)), np.arange(-70, 71, 5), (96, 96), Stage(axis=12, shift=4))
    assert alignment_error(tiltwright.align_series(taken.series).alignment, taken.truth, places) < 0.1


def test_gold_is_used_where_there_is_some():
    stage = Stage(axis=10, shift=6, rotation=0.3, tilt=0.3)
    taken = acquire(section(256, 5, beads=25), np.arange(-60, 61, 4), (256, 256), stage, bright_field=True)
    project = tiltwright.align_series(taken.series)
    assert "gold" in project.step.notes[-1]
    assert alignment_error(project.alignment, taken.truth, box_of_points((95, 95, 19))) < 0.08


def test_the_real_needle_is_aligned_about_its_near_horizontal_axis():
    project = tiltwright.align_series(tiltwright.open_series(shared_path("data/needle/HAADF.mrc")))
    assert project.assessment.verdict == "good"
    assert project.alignment.axis == pytest.approx(-87.5, abs=1)
