import numpy as np
import pytest
from scipy import ndimage
from support.scans import FULL_TURN, HALF_TURN, rock
from support.shared import shared_path
from support.truth import simulated

import tiltwright
from tiltwright.align.scan.method import align_if_steady, centre_of
from tiltwright.cli.app import main
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points

POINTS = box_of_points((40, 20, 40))


@pytest.mark.parametrize("angles", [HALF_TURN, np.arange(-90, 91, 1.5), FULL_TURN[::-1]])
@pytest.mark.parametrize("radius", [44, 120])
def test_auto_solves_only_the_centre_and_the_lean_of_a_steady_scan(angles, radius):
    series, _, _ = rock(radius, (48, 128), angles, centre=-7.3, lean=1.2, rings=0.01)
    project = tiltwright.align_series(series)
    assert project.alignment.shifts == pytest.approx(np.tile([-7.3, 0], (len(angles), 1)), abs=0.15)
    assert project.alignment.axis == pytest.approx(1.2, abs=0.2)
    assert project.assessment.verdict == "good" and "The stage is steady" in " ".join(project.assessment.reasons)


def test_an_axis_along_the_rows_is_found_when_it_is_stated():
    series, truth, _ = rock(44, (48, 128), centre=5.5, lean=0.5)
    turned = tiltwright.TiltSeries(np.rot90(PreparedSeries(series).stack(1), -1, (1, 2)), series.angles, axis=90)
    found = tiltwright.align_series(turned, "steady").alignment
    assert alignment_error(found, truth.replace(shifts=truth.shifts[:, ::-1]).with_axis(90.5), POINTS) < 0.1


def test_an_offset_scan_with_slight_jitter_is_recognised_and_aligned():
    series, truth, _ = rock(90, (48, 128), FULL_TURN, centre=44, lean=0.4, jitter=0.4, rings=0.01)
    project = tiltwright.align_series(series)
    assert alignment_error(project.alignment, truth, POINTS) < 0.25 < alignment_error(series.unaligned(), truth, POINTS)
    assert "offset scan" in " ".join(project.step.notes) and project.assessment.verdict == "good"


@pytest.mark.parametrize("jitter", [0.3, 4])
def test_a_shaking_stage_is_left_to_the_full_refinement(jitter):
    prepared = PreparedSeries(rock(44, (48, 128), jitter=jitter)[0])
    assert align_if_steady(prepared, prepared.unaligned(), Progress()) is None


def test_one_jump_of_the_stage_is_not_called_steady():
    series = rock(44, (48, 128))[0]
    views = PreparedSeries(series).stack(1).copy()
    views[100:] = np.roll(views[100:], 2, axis=2)
    prepared = PreparedSeries(tiltwright.TiltSeries(views, series.angles))
    assert align_if_steady(prepared, prepared.unaligned(), Progress()) is None


@pytest.mark.parametrize("seed", [1, 3, 5])
@pytest.mark.parametrize(("radius", "counts"), [(100, 300), (250, 1000)])
def test_one_noisy_row_is_called_good_only_if_its_centre_is(radius, counts, seed):
    project = tiltwright.align_series(rock(radius, (1, 256), seed=seed, centre=3, counts=counts)[0])
    assert project.assessment.verdict != "good" or abs(project.alignment.shifts[0, 0] - 3) < 1


@pytest.mark.parametrize("true_range", [120, 360])
def test_a_wrong_range_of_angles_is_not_called_good(true_range):
    series = rock(44, (32, 128), np.arange(180) * true_range / 180)[0].replace(angles=HALF_TURN)
    assert tiltwright.align_series(series, "steady").assessment.verdict == "poor"


def test_a_wrong_centre_is_used_as_given_and_judged_worse():
    series = rock(44, (2, 128), centre=3)[0]
    right, wrong = (tiltwright.align_series(series, "steady", settings={"centre": each}) for each in (66.5, 71))
    assert centre_of(wrong.alignment, series.view_shape) == pytest.approx(71)
    assert (right.assessment.verdict, wrong.assessment.verdict != "good") == ("good", True)
    assert tiltwright.score_alignment(series, wrong.alignment).error == pytest.approx(wrong.assessment.error)
    assert wrong.assessment.score > right.assessment.score


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("method", ["wbp", "tv"])
def test_one_or_two_rows_give_their_slices(rows, method):
    series, _, pillar = rock(44, (rows, 128), centre=6.4)
    project = tiltwright.align_series(series)
    assert project.alignment.shifts[0] == pytest.approx([6.4, 0], abs=0.15)
    volume = tiltwright.reconstruct_volume(project, settings={"method": method})
    assert np.corrcoef(volume.ravel(), pillar.voxels(volume.shape).ravel())[0, 1] > 0.95


def test_what_cannot_be_done_is_refused_with_the_way_out():
    with pytest.raises(tiltwright.TiltwrightError, match="2 rows, too few for mass"):
        tiltwright.align_series(rock(44, (2, 128))[0], "mass")
    with pytest.raises(tiltwright.TiltwrightError, match="do not cover a half turn"):
        tiltwright.align_series(simulated("particle").series, "steady")


def test_the_tooth_goes_from_its_file_to_a_volume(tmp_path):
    assert main(["align", str(shared_path("data/formats/hdf5/tooth.h5")), "--out", str(tmp_path)]) == 0
    project = tiltwright.load_project(tmp_path / "tooth.tiltwright.json")
    assert centre_of(project.alignment, (2, 640)) == pytest.approx(295.5, abs=1)
    assert tiltwright.reconstruct_volume(project, settings={"binning": 2}).shape == (320, 1, 320)


def test_a_stage_that_drifts_slowly_in_a_full_turn_is_followed():
    angles = np.arange(0, 360, 4.0)
    series, truth, _ = rock(44, (40, 128), angles, centre=2.0)
    drift = 6 * (1 - np.exp(-angles / 72))
    views = [
        ndimage.shift(view, (0, x), mode="nearest")
        for view, x in zip(PreparedSeries(series).stack(1), drift, strict=True)
    ]
    project = tiltwright.align_series(tiltwright.TiltSeries(np.array(views), angles))
    assert alignment_error(project.alignment, truth.shifted(np.outer(-drift, [1, 0])), POINTS) < 0.3
    assert "steady" not in [finding.kind for finding in project.assessment.findings]
