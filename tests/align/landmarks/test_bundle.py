import numpy as np
import pytest
from support.landmarks import noisy_tracks
from support.notes import doubts

from tiltwright.align.landmarks.bundle import adjust_bundle, predicted, residuals_under
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import Cancelled, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage

ANGLES = np.random.default_rng(0).permutation(np.arange(-60, 61, 4.0))
TRUTH = Stage(axis=-83, shift=25, rotation=0.5, magnification=0.006, tilt=0.4).geometry(ANGLES)
START = Alignment.unaligned(ANGLES, -80)


def fit(tracks, start=START, progress=None, **settings):
    return adjust_bundle(tracks, start, ANGLES, FitSettings(**settings), progress or Progress())


def error(found, truth=TRUTH):
    return alignment_error(found.alignment, truth, box_of_points((200, 200, 40)))


def test_exact_tracks_give_the_exact_geometry():
    found = fit(noisy_tracks(TRUTH, 12, 0))
    assert error(found) < 0.005
    assert found.alignment.axis == pytest.approx(TRUTH.axis, abs=0.01)
    assert np.std(found.alignment.tilts - TRUTH.tilts) < 0.01
    np.testing.assert_allclose(found.predictions, found.tracks.positions, atol=0.02)


def test_left_out_points_show_the_noise_that_few_tracks_hide():
    found, mean_error = fit(noisy_tracks(TRUTH, 6, 0.3)), 0.3 * np.sqrt(np.pi / 2)
    assert found.mean_residual < 0.9 * mean_error < found.left_out < 2 * mean_error


def jumped(track, rng):
    return track + np.outer(rng.uniform(-30, 30) < ANGLES, rng.uniform(4, 20, 2))


def wandering(track, rng):
    return track + np.cumsum(rng.normal(0, 1, track.shape), axis=0)[np.argsort(np.argsort(ANGLES))]


def scattered(track, rng):
    return rng.uniform(-250, 250, track.shape)


def stuck_on_the_detector(track, rng):
    return np.broadcast_to(track[0], track.shape)


@pytest.mark.parametrize("spoil", [jumped, wandering, scattered, stuck_on_the_detector])
def test_a_fifth_of_the_tracks_wrong_costs_little(spoil):
    clean, rng = noisy_tracks(TRUTH, 25, 0.1), np.random.default_rng(1)
    positions = clean.positions.copy()
    positions[:5] = [spoil(track, rng) for track in positions[:5]]
    found = fit(Tracks.found(positions))
    assert error(found) < 1.4 * error(fit(clean))
    assert found.outliers[:5].any(axis=1).all()
    assert found.outliers[5:].mean() < 0.01


def test_short_tracks_that_overlap_are_enough():
    ranks, firsts = np.argsort(np.argsort(ANGLES)), np.arange(600)[:, None] % 37 - 7
    found = fit(noisy_tracks(TRUTH, 600, 0.05).without((ranks < firsts) | (ranks >= firsts + 8)))
    assert error(found) < 0.06
    assert not found.notes


def test_stretch_and_skew_are_found_only_if_asked_for():
    rng = np.random.default_rng(2)
    truth = TRUTH.replace(stretches=rng.normal(0, 0.005, len(TRUTH)), skews=rng.normal(0, 0.005, len(TRUTH)))
    tracks = noisy_tracks(truth, 30, 0.02)
    assert error(fit(tracks, distortion="free"), truth) < 0.03
    assert error(fit(tracks), truth) > 0.4


def test_fixed_values_stay_and_grouped_ones_are_smooth():
    truth = TRUTH.replace(magnifications=1 + 1e-4 * ANGLES, tilts=ANGLES)
    tracks = noisy_tracks(truth, 20, 0.1)
    found = fit(tracks, tilt="fixed", magnification="grouped", group=16).alignment
    assert np.array_equal(found.tilts, ANGLES)
    np.testing.assert_allclose(np.diff(found.magnifications[np.argsort(ANGLES)]), 4e-4, rtol=0.05)
    held = fit(tracks, truth.shifted([3, 0]), shift="fixed", rotation="fixed").alignment
    assert np.array_equal(held.rotations, truth.rotations)
    np.testing.assert_allclose(held.shifts, truth.shifted([3, 0]).shifts)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_points_fall_back_to_shifts_and_say_so(count):
    truth = Stage(axis=-80, shift=25).geometry(ANGLES)
    found = fit(noisy_tracks(truth, count, 0))
    assert len(doubts(found)) == 1
    assert np.array_equal(found.alignment.rotations, START.rotations)
    assert error(found, truth) < 0.01


def test_refitting_leaves_the_volume_where_it_was():
    found = fit(noisy_tracks(TRUTH, 20, 0.02), TRUTH.recentred([30, -20, 10]))
    np.testing.assert_allclose(found.alignment.shifts, TRUTH.recentred([30, -20, 10]).shifts, atol=0.1)


def test_excluded_views_are_ignored_and_unreached_ones_named():
    positions = noisy_tracks(TRUTH, 10, 0).positions.copy()
    positions[:, ANGLES == 8], positions[:, ANGLES == 60] = 0, np.nan
    found = fit(Tracks.found(positions), TRUTH.excluding(ANGLES == 8))
    assert found.mean_residual < 0.01
    assert ["60°" in note for note in doubts(found)] == [True]
    assert error(found) < 0.5


def test_a_break_between_two_sets_of_tracks_is_reported():
    found = fit(noisy_tracks(TRUTH, 16, 0).without((np.arange(16) < 8)[:, None] ^ (ANGLES > 20)))
    assert ["20°" in note for note in doubts(found)] == [True]


def test_seeds_alone_are_refused():
    with pytest.raises(UnsuitableMethodError, match="two of the views"):
        fit(Tracks.empty(len(ANGLES)).placed(0, 3, (1, 2)))


def test_the_fit_can_be_cancelled():
    progress = Progress()
    progress.cancel()
    with pytest.raises(Cancelled):
        fit(noisy_tracks(TRUTH, 5, 0), progress=progress)


def test_a_displaced_point_has_its_residual_and_prediction_back_to_the_truth():
    tracks = noisy_tracks(TRUTH, 3, 0)
    moved = tracks.placed(1, 7, tracks.positions[1, 7] + [6, -4])
    np.testing.assert_allclose(predicted(moved, TRUTH, 1, 7), tracks.positions[1, 7], atol=1e-6)
    np.testing.assert_allclose(residuals_under(moved, TRUTH)[1, 7], [-6, 4], atol=0.5)
