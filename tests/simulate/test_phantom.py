import numpy as np
import pytest

from tiltwright.model.alignment import Alignment
from tiltwright.simulate.phantom import Phantom

PHANTOM = Phantom(balls=np.array([[8.0, -5, 6, 7, 2]]), grains=np.array([[-9.0, 4, -3, 2, 1.5]]))


def test_every_view_holds_the_whole_mass():
    mass = 2 * 4 / 3 * np.pi * 7**3 + 1.5 * (2 * np.pi) ** 1.5 * 2**3
    geometry = Alignment.unaligned([-50, 0, 80], axis=25)
    assert [PHANTOM.project(geometry, view, (64, 64)).sum() for view in range(3)] == pytest.approx([mass] * 3, rel=2e-3)


def test_views_are_sums_through_the_voxels():
    geometry, volume = Alignment.unaligned([0, 90]), PHANTOM.voxels((48, 48, 48))
    for view, expected in enumerate([volume.sum(axis=0), volume.sum(axis=2).T]):
        assert np.linalg.norm(PHANTOM.project(geometry, view, (48, 48)) - expected) < 0.03 * np.linalg.norm(expected)
