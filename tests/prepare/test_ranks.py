import numpy as np
import pytest
from scipy import ndimage

from tiltwright.prepare.ranks import median_along_rows, median_image, quantile

IMAGES = np.random.default_rng(0).poisson(20, (12, 9, 31)).astype(np.float32)


@pytest.mark.parametrize("values", [IMAGES, IMAGES[0, 0, :2], IMAGES[0, 0, :1]])
def test_quantiles_are_numpys(values):
    for shares in (0.99, [0, 0.005, 0.5, 1]):
        assert quantile(values, shares) == pytest.approx(np.quantile(values, shares))


@pytest.mark.parametrize("count", [1, 5, 12])
def test_the_median_image_is_numpys_and_leaves_its_input_alone(count):
    images = IMAGES[:count].copy()
    np.testing.assert_array_equal(median_image(images), np.median(IMAGES[:count], axis=0))
    np.testing.assert_array_equal(images, IMAGES[:count])


@pytest.mark.parametrize("width", [5, 15])
def test_the_median_along_rows_is_scipys(width):
    np.testing.assert_array_equal(median_along_rows(IMAGES[0], width), ndimage.median_filter(IMAGES[0], (1, width)))
