import numpy as np
import pytest
from support.volumes import correlation, distance, exact_views

from tiltwright.reconstruct.blocks import Plan
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings, VolumeSettings
from tiltwright.reconstruct.volume import reconstruct_views
from tiltwright.simulate.specimens import particle

HALF_TURN = np.arange(0, 180, 2.0)


def both(views, tilts, **options):
    return [reconstruct_views(views, tilts, ReconstructionSettings(fourier=each), **options) for each in (False, True)]


@pytest.mark.parametrize(
    ("width", "tilts", "options"),
    [
        (96, HALF_TURN, {}),
        (96, np.arange(0, 360, 3.0), {"thickness": 33}),
        (97, np.arange(-60, 61, 2.0), {"thickness": 40, "height": 7.3, "slab": True}),
        (96, HALF_TURN, {"thickness": 1}),
    ],
)
def test_it_gives_the_volume_of_direct_back_projection(width, tilts, options):
    views = exact_views(particle(width, 1, 0.4), tilts, (11, width))
    views[::3, :, :5] = np.nan
    direct, fourier = both(views, tilts, **options)
    assert 0 < distance(fourier, direct) < 0.02


def test_even_pure_noise_comes_out_alike(two_threads):
    assert correlation(*both(np.random.default_rng(0).normal(size=(90, 9, 64)), HALF_TURN)) > 0.99


def test_a_slice_does_not_leak_into_its_partner():
    views = exact_views(particle(64, 1, 0.4), HALF_TURN, (2, 64))
    views[:, 1] = 0
    volume = both(views, HALF_TURN)[1]
    assert abs(volume[:, 1]).max() < 1e-4 * volume[:, 0].max()


def test_a_slice_too_deep_for_it_is_back_projected_directly():
    direct, asked = both(exact_views(particle(32), HALF_TURN, (2, 32)), HALF_TURN, thickness=80)
    assert np.array_equal(direct, asked)


@pytest.mark.parametrize(
    ("views", "shape", "settings", "chosen"),
    [
        (1500, (2048, 2048), {}, True),
        (1500, (2048, 2048), {"fourier": False}, False),
        (1500, (2048, 2048), {"projector": "spline"}, False),
        (1500, (2048, 2048), {"method": "sirt", "fourier": True}, False),
        (180, (512, 512), {}, False),
        (41, (1200, 4096), {}, False),
    ],
)
def test_it_is_chosen_for_large_scans_only(views, shape, settings, chosen):
    gridding = Gridding(Projector(np.linspace(0, 179, views), shape[1], shape))
    assert gridding.suits(ReconstructionSettings(**settings)) == chosen


def test_a_plan_allows_for_its_memory():
    tilts, settings = np.linspace(0, 179, 1500), VolumeSettings()
    plan = Plan(VolumeBox.of(settings, (256, 2048)), tilts, settings, slab=False)
    assert Gridding(Projector(tilts, 2048, (2048, 2048))).working_bytes < plan.least_bytes < 1.2e9
