from functools import cache

import cv2
import numpy as np
import pytest
from support.landmarks import true_beads
from support.truth import case_of, simulated

from tiltwright.align.landmarks.beads import BeadSettings, align_by_beads
from tiltwright.align.landmarks.erase import bead_eraser
from tiltwright.align.landmarks.gold import find_gold, gold_to_align_on
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error


@cache
def from_raw():
    prepared = case_of("gold").prepared
    return align_by_beads(prepared, prepared.unaligned(), BeadSettings(), Progress())


def test_gold_is_noticed_and_measured():
    case = case_of("gold")
    assert gold_to_align_on(case.prepared, case.truth)
    assert find_gold(case.prepared, case.truth).diameter == pytest.approx(5, abs=0.6)


@pytest.mark.parametrize("kind", ["slab", "compact"])
def test_other_specimens_raise_no_false_alarm(kind):
    assert not gold_to_align_on(case_of(kind).prepared, case_of(kind).truth)


def test_a_series_without_gold_is_pointed_to_patches():
    case = case_of("slab")
    with pytest.raises(UnsuitableMethodError, match=r"no gold.*patches"):
        align_by_beads(case.prepared, case.truth, BeadSettings(), Progress())
    with pytest.raises(UnsuitableMethodError, match="no gold"):
        bead_eraser(case.prepared, case.truth, None)


def test_beads_align_raw_data_and_are_centred_in_every_view():
    assert case_of("gold").error(from_raw().alignment) < 0.05
    distances = np.linalg.norm(from_raw().tracks.positions[:, None] - true_beads(), axis=-1)
    assert np.fmin.reduce(distances, axis=0).mean() < 0.1


def test_tracking_survives_a_jump_that_the_coarse_alignment_left():
    case = case_of("gold")
    start = case.truth.shifted(
        np.outer(case.truth.tilts > 30, [9, 20]) + np.outer(abs(case.truth.tilts + 20) < 1, [-22, 0])
    )
    assert case.error(align_by_beads(case.prepared, start, BeadSettings(), Progress()).alignment) < 0.05


def test_large_beads_are_binned_and_few_are_spread_out():
    taken, case = simulated("gold"), case_of("gold")
    views = np.array([cv2.resize(view, None, fx=3, fy=3) for view in taken.series.data])
    truth = taken.truth.replace(shifts=3 * taken.truth.shifts)
    prepared, start = PreparedSeries(taken.series.replace(data=views)), case.shaken()
    assert find_gold(prepared, truth).binning == 2
    start = start.replace(shifts=3 * start.shifts).excluding([4])
    result = align_by_beads(prepared, start, BeadSettings(count=6), Progress())
    assert alignment_error(result.alignment, truth, 3 * case.points) < 3 * 0.1
    assert len(result.tracks) == 6
    assert not result.tracks.seen[:, 4].any()
    assert (np.ptp(result.tracks.positions[:, np.argmin(abs(truth.tilts))], axis=0) > 300).all()


@pytest.mark.parametrize("binning", [1, 2])
def test_erasing_removes_the_beads_and_leaves_the_rest(binning):
    case = case_of("gold")
    erase, index = bead_eraser(case.prepared, case.truth, None), int(np.argmax(case.truth.tilts))
    view = case.prepared.view(index, binning)
    erased = erase(view, index, binning)
    columns, rows = np.rint(true_beads()[:, index] / binning + (np.array(view.shape[::-1]) - 1) / 2).astype(int).T
    assert abs(erased[rows, columns] - np.median(view)).mean() < 0.15 * (view[rows, columns] - np.median(view)).mean()
    assert np.mean(erased != view) < 0.1
