from functools import cache

import numpy as np
import pytest
from support.volumes import correlation, distance, exact_views

from tiltwright.model.errors import Cancelled, InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.algebraic import spread_subsets
from tiltwright.reconstruct.lanes import NARROW
from tiltwright.reconstruct.settings import ReconstructionSettings, VolumeSettings
from tiltwright.reconstruct.volume import reconstruct_views
from tiltwright.reconstruct.wbp import angle_weights
from tiltwright.simulate.specimens import particle, section

METHODS = ["wbp", "sirt", "sart", "tv"]
HALF_TURN, WEDGED = np.arange(0, 180, 4.0), np.arange(-68, 69, 4.0)
PARTICLE = particle(48, seed=5, radius=0.4)


def solve(views, tilts, slab=False, thickness=None, **settings):
    return reconstruct_views(
        views, tilts, ReconstructionSettings(**settings), slab=slab, thickness=thickness, lanes=NARROW
    )


@cache
def truth():
    return PARTICLE.voxels((48, 8, 48))


def views_at(tilts, noise=0.0):
    views = exact_views(PARTICLE, tilts, (8, 48))
    return views + np.random.default_rng(0).normal(0, noise * views.max(), views.shape).astype(np.float32)


@pytest.mark.parametrize(
    ("method", "model"), [*((each, "distance") for each in METHODS), ("wbp", "spline"), ("sart", "spline")]
)
def test_a_half_turn_returns_the_density(method, model):
    volume = solve(views_at(HALF_TURN), HALF_TURN, method=method, projector=model)
    assert distance(volume, truth()) < 0.15
    assert volume.sum() == pytest.approx(truth().sum(), rel=0.02)


def test_the_filters_trade_sharpness_for_noise():
    noise = np.random.default_rng(0).normal(size=(len(HALF_TURN), 8, 48))
    levels = [
        solve(noise, HALF_TURN, filter=name).std() for name in ("ramp", "shepp-logan", "cosine", "hamming", "hann")
    ]
    assert (np.diff([*levels, solve(noise, HALF_TURN, filter="hann", cutoff=0.5).std()]) < 0).all()


def test_uneven_angles_cost_little():
    crowded = np.concatenate([np.arange(0, 30, 0.5), np.arange(30, 180, 4.0)])
    crowded = np.random.default_rng(0).permutation(crowded)
    even = distance(solve(views_at(HALF_TURN), HALF_TURN), truth())
    assert distance(solve(views_at(crowded), crowded), truth()) < 1.05 * even


@pytest.mark.parametrize(
    ("tilts", "degrees"),
    [
        (np.arange(-60, 61, 2.0), 122),
        (np.arange(0, 181, 2.0), 180),
        (np.arange(0, 360, 2.0), 180),
        (np.arange(0, 360, 2.0) + 0.01 * (np.arange(180) >= 90), 180),
        (np.random.default_rng(0).uniform(0, 180, 360), 180),
        (np.append(np.arange(-60, 61, 2.0), 0), 122),
        (np.setdiff1d(np.arange(-60, 61, 2.0), [10, 12]), 122),
    ],
)
def test_the_views_share_out_the_range_that_they_cover(tilts, degrees):
    assert np.degrees(angle_weights(tilts).sum()) == pytest.approx(degrees)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_total_variation_beats_the_others_at_its_default_weight(noise):
    views = views_at(WEDGED, noise)
    errors = {method: distance(solve(views, WEDGED, method=method), truth()) for method in METHODS}
    assert errors.pop("tv") < 0.8 * min(errors.values())


def test_total_variation_converges_and_ignores_the_unit_of_density():
    views = views_at(WEDGED, 0.03)
    volume = solve(views, WEDGED, method="tv")
    assert distance(volume, solve(views, WEDGED, method="tv", iterations=150)) < 0.04
    assert distance(solve(views * 1e4, WEDGED, method="tv") / 1e4, volume) < 1e-3


@pytest.mark.parametrize("method", METHODS[1:])
def test_positivity_is_on_unless_switched_off(method):
    views = views_at(WEDGED, 0.05)
    assert solve(views, WEDGED, method=method, iterations=4).min() == 0
    assert solve(views, WEDGED, method=method, iterations=4, positivity=False).min() < 0


@pytest.mark.parametrize("method", METHODS)
def test_a_slab_wider_than_the_view_has_no_bright_rim(method):
    tilts, phantom = np.arange(-60, 61, 4.0), section(64, seed=2, thickness=0.25)
    views = exact_views(phantom, tilts, (16, 64)) + 40 / np.cos(np.radians(tilts))[:, None, None]
    volume = solve(views, tilts, slab=True, thickness=20, method=method, iterations=30 if method == "tv" else 10)
    expected = phantom.voxels(volume.shape)
    excess = (volume - expected).mean(axis=(0, 1))
    assert abs(excess[[0, 1, -2, -1]] - excess[16:-16].mean()).max() < 0.5 * expected.std()
    assert correlation(volume[2:-2], expected[2:-2]) > 0.65


@pytest.mark.parametrize("method", METHODS)
def test_pixels_with_no_data_are_not_taken_for_empty_space(method):
    views = views_at(HALF_TURN)
    views[::3, :, :14] = np.nan
    views[4, 2] = np.nan
    as_empty = distance(solve(np.nan_to_num(views), HALF_TURN, method=method, iterations=15), truth())
    assert distance(solve(views, HALF_TURN, method=method, iterations=15), truth()) < as_empty


@pytest.mark.parametrize("size", [1, 4, 64])
def test_subsets_use_every_view_once(size):
    subsets = spread_subsets(WEDGED, size)
    assert sorted(np.concatenate(subsets)) == list(range(len(WEDGED)))
    assert max(map(len, subsets)) <= size


@pytest.mark.parametrize("method", METHODS)
def test_cancelling(method):
    progress = Progress()
    progress.cancel()
    with pytest.raises(Cancelled):
        reconstruct_views(views_at(WEDGED), WEDGED, ReconstructionSettings(method), progress)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="one finite tilt for each"):
        reconstruct_views(views_at(WEDGED), HALF_TURN)
    with pytest.raises(InputError, match="left < right"):
        VolumeSettings(crop=(5, -5, 0, 1))


@pytest.mark.parametrize(("thickness", "height"), [(48, 0), (12, 20)])
def test_the_corners_of_a_volume_are_those_of_a_deeper_one(thickness, height):
    views, first = views_at(HALF_TURN), 60 + height - thickness // 2
    deep = reconstruct_views(views, HALF_TURN, thickness=120)
    part = reconstruct_views(views, HALF_TURN, thickness=thickness, height=height)
    np.testing.assert_allclose(part, deep[first : first + thickness], atol=1e-4 * deep.max())


def test_views_one_pixel_wide_give_a_volume_of_their_own_size():
    assert abs(solve(np.ones((len(HALF_TURN), 2, 1), np.float32), HALF_TURN)).max() < 2
