import numpy as np
import pytest

from tiltwright.quality.markers import alignment_error, box_of_points, view_errors
from tiltwright.simulate.acquire import Stage

TRUTH = Stage(axis=30, shift=10, rotation=1, magnification=0.01).geometry(np.arange(-60, 61, 2))
POINTS = box_of_points((100, 100, 20))


def test_what_no_data_can_fix_costs_nothing():
    moved = TRUTH.recentred([5, -7, 11])
    moved = moved.replace(tilts=moved.tilts + 4, magnifications=1.1 * moved.magnifications)
    assert alignment_error(moved, TRUTH, POINTS) < 1e-9


def test_one_view_out_of_place_shows_its_distance():
    moves = np.zeros((len(TRUTH), 2))
    moves[20] = 3, 4
    errors = view_errors(TRUTH.shifted(moves), TRUTH, POINTS)
    assert errors[20] == pytest.approx(5, abs=0.2)
    assert np.delete(errors, 20).max() < 0.2
    assert alignment_error(TRUTH.shifted(moves).excluding([20]), TRUTH, POINTS) < 1e-9
