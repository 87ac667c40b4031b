import numpy as np
import pytest

from tiltwright.align.pairwise.registration import Picture, correlation_start, register, similarity
from tiltwright.align.pairwise.views import free_motions, placements
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.specimens import section

SHAPE = (96, 112)
MOTIONS = free_motions(rotation=True, magnification=True)
CORNERS = np.array([[-40, -40, 40, 40], [-40, 40, -40, 40], [1, 1, 1, 1]])


def pair(seed):
    """Two exact views of one specimen, and the transform between them."""
    phantom, moved = section(112), Stage(shift=14, rotation=1.5, magnification=0.02).geometry([0.0], seed)
    return phantom.project(Stage().geometry([0.0]), 0, SHAPE), phantom.project(moved, 0, SHAPE), placements(moved)[0]


def registered(reference, image, search="gauss-newton"):
    reference, moving = band_passed(reference), Picture(band_passed(image))
    return register(reference, moving, correlation_start(reference, moving, np.eye(3)), MOTIONS, Progress(), search)


@pytest.mark.parametrize("search", ["gauss-newton", "nelder-mead", "nelder-mead-ssim"])
def test_every_search_finds_the_transform_despite_gain_and_offset(search):
    reference, image, truth = pair(0)
    assert abs((registered(reference, 3 * image + 40, search).transform - truth) @ CORNERS).max() < 0.05


def test_missing_pixels_are_passed_over():
    reference, image, truth = pair(1)
    reference[:, :20], image[70:] = np.nan, np.nan
    assert abs((registered(reference, image).transform - truth) @ CORNERS).max() < 0.05


def test_the_covariance_predicts_the_scatter_in_noise():
    reference, image, truth = pair(2)
    rng = np.random.default_rng(0)
    found = [registered(*(each + rng.normal(0, each.std(), SHAPE) for each in (reference, image))) for _ in range(30)]
    errors = np.array([(each.transform - truth)[:2, 2] for each in found])
    predicted = np.sqrt(np.mean([np.diag(each.covariance)[:2] for each in found]))
    assert predicted < 0.1
    assert 0.6 < np.sqrt(np.mean(errors**2)) / predicted < 1.6


def test_a_blank_image_leaves_the_start_alone():
    found = registered(pair(0)[0], np.zeros(SHAPE))
    assert found.correlation == 0
    np.testing.assert_array_equal(found.transform, np.eye(3))


def test_similarity_runs_from_equal_to_unrelated():
    first, second = np.random.default_rng(0).normal(size=(2, *SHAPE)).astype(np.float32)
    assert similarity(first, 2 * first + 1) == pytest.approx((0, 1), abs=1e-4)
    assert similarity(first, second) == pytest.approx((2, 0), abs=0.08)
