import numpy as np
import pytest
from scipy import ndimage
from support.truth import aligned, case_of, simulated, true_error

import tiltwright
from tiltwright.align.auto.search import choose_start
from tiltwright.align.search.candidates import about_best_axis
from tiltwright.align.search.measure import measure_for
from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import run_method


def start_of(series, **preparation):
    prepared = PreparedSeries(series, PreparationSettings(**preparation)).for_aligning
    return choose_start(prepared, prepared.unaligned(), Progress())


def with_glow(series):
    views = np.asarray(series.data, np.float32)
    y, x = np.ogrid[-1 : 1 : views.shape[1] * 1j, -1 : 1 : views.shape[2] * 1j]
    return series.replace(data=views + 2 * views.std() * np.exp(-((x - 0.3) ** 2) - (y + 0.4) ** 2))


@pytest.mark.parametrize(("name", "kind"), [("needle", "slab"), ("particle", "slab"), ("section", "compact")])
def test_the_axis_is_found_whatever_the_specimen_is_taken_for(name, kind):
    start = start_of(with_glow(simulated(name).series), kind=kind)
    assert axis_gap(start.alignment.axis, simulated(name).truth.axis) < 3
    assert true_error(name, start.alignment) < 1.5


@pytest.mark.parametrize("name", ["needle", "section"])
def test_the_measure_ranks_alignments_by_their_error_across_axes(name):
    prepared, truth = case_of(name).prepared, simulated(name).truth
    measure = measure_for(prepared, prepared.unaligned(), Progress())
    wave = np.outer(np.cos(np.radians(3 * truth.tilts)), [1, 0])
    for spoil in (lambda size: truth.with_axis(truth.axis + 3.5 * size), lambda size: truth.shifted(size * wave)):
        evidence = [measure.evidence(each) for each in measure.compare(*map(spoil, (0, 4, 12)))]
        assert evidence[0] > evidence[1] > evidence[2]


def test_the_score_of_an_alignment_about_a_wrong_axis_is_worse():
    project, prepared = aligned("needle")
    turned = project.alignment.with_axis(project.alignment.axis + 14)
    assert assess(prepared, turned, Progress()).score > 1.05 * project.assessment.score


def test_an_axis_that_was_typed_is_kept_although_the_images_favour_another():
    series = simulated("small section").series.replace(axis=40.0)
    prepared = PreparedSeries(series)
    assert about_best_axis(prepared, prepared.unaligned(), Progress()).alignment.axis == pytest.approx(-14, abs=2)
    assert start_of(series).alignment.axis == pytest.approx(40)


def test_an_alignment_about_a_wrong_axis_is_recovered_from():
    project, prepared = aligned("needle")
    wrong = project.with_step(Step("manual", project.alignment.with_axis(project.alignment.axis + 14)))
    assert true_error("needle", run_method(wrong, prepared, "auto", None, Progress()).alignment) < 0.2


def test_views_out_of_focus_are_used_and_do_not_turn_the_axis():
    series = simulated("needle").series
    views = np.asarray(series.data, np.float32).copy()
    for view in (0, 1, 2, 15, 37, 38):
        views[view] = ndimage.gaussian_filter(views[view], 2.5)
    alignment = tiltwright.align_series(series.replace(data=views)).alignment
    assert not alignment.excluded.any()
    assert true_error("needle", alignment) < 0.3


def test_an_aligned_map_of_a_few_counts_is_not_thrown_about():
    taken = simulated("particle")
    density = PreparedSeries(taken.series).aligned_stack(taken.truth, 1)[::3].clip(0)
    counts = np.random.default_rng(0).poisson(0.25 * density / density.max() + 0.02)
    alignment = tiltwright.align_series(tiltwright.TiltSeries(counts, taken.truth.tilts[::3])).alignment
    path = alignment.project(np.zeros((1, 3)))[0]
    assert np.sqrt(np.mean(np.sum((path - path.mean(axis=0)) ** 2, axis=1))) < 4
