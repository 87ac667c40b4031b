import numpy as np
import pytest

from tiltwright.model.parameters import PARAMETERS, placed_like, point_slopes, slopes, step_between, stepped
from tiltwright.quality.markers import box_of_points
from tiltwright.simulate.acquire import Stage

GEOMETRY = Stage(axis=71, shift=9, rotation=0.5, magnification=0.01, tilt=0.4).geometry(np.arange(-60, 61, 10))
POINTS = box_of_points((90, 70, 30))


@pytest.mark.parametrize("name", PARAMETERS)
def test_the_slopes_are_the_derivatives_of_the_projection(name):
    amounts = 1e-6 * np.random.default_rng(0).normal(size=len(GEOMETRY))
    moved = GEOMETRY.to_aligned(stepped(GEOMETRY, {name: amounts}).project(POINTS)) - GEOMETRY.as_seen(POINTS)[..., :2]
    expected = np.moveaxis(slopes(GEOMETRY.as_seen(POINTS), [name])[0], 0, -1) * amounts[:, None]
    np.testing.assert_allclose(moved, expected, atol=1e-4 * abs(expected).max())


def test_the_slopes_by_a_point_project_it():
    aligned = np.einsum("vij,pj->pvi", point_slopes(GEOMETRY), POINTS)
    np.testing.assert_allclose(GEOMETRY.to_raw(aligned), GEOMETRY.project(POINTS), atol=1e-9)


def test_the_step_between_two_alignments_leads_from_one_to_the_other_across_a_whole_turn():
    other = Stage(axis=73, shift=4, rotation=1, tilt=1).geometry(np.arange(-60, 61, 10), 5)
    other = other.replace(rotations=other.rotations - 360, stretches=other.stretches + 0.03, skews=other.skews - 0.02)
    step = step_between(GEOMETRY, other)
    assert abs(step["rotation"]).max() < 0.2
    np.testing.assert_allclose(stepped(GEOMETRY, step).project(POINTS), other.project(POINTS), atol=1e-9)


def test_what_no_data_can_fix_is_taken_from_the_target():
    other = GEOMETRY.recentred([5, -3, 8]).with_negated_tilts()
    other = other.replace(tilts=other.tilts + 4, magnifications=1.1 * other.magnifications)
    np.testing.assert_allclose(placed_like(other, GEOMETRY).project(POINTS), GEOMETRY.project(POINTS), atol=1e-6)
