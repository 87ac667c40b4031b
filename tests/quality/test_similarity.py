import numpy as np
import pytest
from skimage.metrics import structural_similarity

from tiltwright.model.errors import InputError
from tiltwright.quality.similarity import compare_volumes

CUBE = np.pad(np.full((10, 10, 10), 2.0), 5)


def test_a_volume_is_perfectly_like_itself():
    same = compare_volumes(CUBE, CUBE)
    assert (same.var, same.mse, same.correlation, same.ssim) == pytest.approx((0, 0, 1, 1))


def test_var_counts_voxels_and_sums_density():
    grown = CUBE.copy()
    grown[15:17, 5:15, 5:15] = 1
    found = compare_volumes(grown, CUBE)
    assert (found.var_space, found.var_spectral, found.var, found.mse) == pytest.approx((0.2, 0.1, 0.15, 200 / 8000))
    assert found.correlation == pytest.approx(np.corrcoef(grown.ravel(), CUBE.ravel())[0, 1])


@pytest.mark.parametrize(("haze", "space"), [(0.19, 0), (-0.19, 0), (0.21, 7), (-0.21, 7)])
def test_non_zero_is_a_tenth_of_the_typical_density_of_either_sign(haze, space):
    assert compare_volumes(np.where(CUBE > 0, CUBE, haze), CUBE).var_space == space


@pytest.mark.parametrize("shape", [(61, 12, 12), (1, 40, 20)])
def test_ssim_in_slabs_is_that_of_the_whole(shape):
    known, noise = np.random.default_rng(0).random((2, *shape))
    volume = known + noise * np.linspace(0, 1, np.prod(shape)).reshape(shape)
    expected = structural_similarity(volume.squeeze(), known.squeeze(), data_range=np.ptp(known))
    assert compare_volumes(volume, known).ssim == pytest.approx(expected, abs=1e-5)


def test_a_displaced_volume_can_be_registered_first():
    displaced = np.roll(CUBE, (2, -3), (0, 2))
    assert compare_volumes(displaced, CUBE).correlation < 0.6
    assert compare_volumes(displaced, CUBE, register=True).correlation > 0.999


@pytest.mark.parametrize(("known", "words"), [(CUBE[1:], "shape"), (0 * CUBE, "empty"), (CUBE * np.nan, "NaN")])
def test_unusable_volumes(known, words):
    with pytest.raises(InputError, match=words):
        compare_volumes(CUBE, known)
