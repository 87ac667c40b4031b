import numpy as np

from tiltwright.align.pairwise.drift import credible_part, summed

COUNT, NOISE = 80, 0.05


def error_left(truth, bias=0.0):
    measured = np.diff(truth) + bias + np.random.default_rng(0).normal(0, NOISE, COUNT)
    found = summed(credible_part(measured, np.full(COUNT, NOISE**2), may_wander=False, may_drift=True))
    return np.std(found - truth)


def test_jitter_is_found_without_the_drift_of_a_bias():
    assert error_left(np.random.default_rng(1).normal(0, 1, COUNT + 1), bias=2 * NOISE) < 0.4


def test_noise_and_bias_alone_change_nothing():
    assert error_left(np.zeros(COUNT + 1), bias=2 * NOISE) < 0.03


def test_a_drift_far_beyond_any_bias_is_real():
    drift = 20 * NOISE * np.arange(COUNT + 1)
    assert error_left(drift) < 0.15 * drift.std()


def test_a_jump_is_kept_whole():
    assert error_left(10.0 * (np.arange(COUNT + 1) > 30)) < 0.1
