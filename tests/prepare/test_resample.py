import numpy as np
import pytest
from scipy import ndimage

from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import centred
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.resample import bin_image, warp


def blob(shape, x, y, sigma):
    return np.exp(-((centred(shape[1]) - x) ** 2 + (centred(shape[0])[:, None] - y) ** 2) / (2 * sigma**2))


def centroid(image):
    return np.array([image.sum(0) @ centred(image.shape[1]), image.sum(1) @ centred(image.shape[0])]) / image.sum()


@pytest.mark.parametrize("shape", [(96, 96), (97, 102), (99, 101)])
@pytest.mark.parametrize("binning", [2, 3, 4])
def test_binning_keeps_the_centre_at_any_size(shape, binning):
    assert centroid(bin_image(blob(shape, 7.3, -4.1, 6), binning)) * binning == pytest.approx([7.3, -4.1], abs=1e-3)


@pytest.mark.parametrize("fraction", [0.1, 0.25, 0.5, 0.8])
def test_warping_has_no_sub_pixel_bias(fraction):
    matrix, offset = 1.02 * rotation_matrices(33), np.array([fraction, -2 - fraction])
    moved = warp(blob((64, 70), 5, 3, 1.5), ViewMap(matrix, offset), (50, 51), fill=0)
    assert centroid(moved) == pytest.approx(np.linalg.solve(matrix, [5, 3] - offset), abs=2e-3)


def test_no_warp_returns_the_image_to_its_edges():
    image = np.random.default_rng(0).random((20, 31))
    assert warp(image, ViewMap(), image.shape) == pytest.approx(image, abs=1e-3)


def test_what_lies_outside_is_filled():
    moved = warp(np.ones((8, 8)), ViewMap(shift=np.array([3.0, 0])), (8, 8))
    assert np.isnan(moved[:, 5:]).all()
    assert moved[:, :5] == pytest.approx(1)


def test_warping_is_scipys_cubic_spline():
    image, view = np.random.default_rng(0).random((40, 45)), ViewMap(0.9 * rotation_matrices(20), np.array([1.3, -0.6]))
    x, y = np.moveaxis(view.to_raw(np.stack(np.meshgrid(centred(23), centred(19)), axis=-1)), 2, 0)
    expected = ndimage.map_coordinates(image, [y + 19.5, x + 22], mode="mirror")
    assert warp(image, view, (19, 23)) == pytest.approx(expected, abs=1e-3)
