from dataclasses import replace

import numpy as np
import pytest
from support.volumes import distance, exact_views

from tiltwright.reconstruct.lanes import NARROW
from tiltwright.reconstruct.projector import Projector, back_project, project
from tiltwright.simulate.phantom import Phantom

pytestmark = pytest.mark.usefixtures("two_threads")

TILTS = np.array([0, 45, 90, -33, 130, 10, -88, 180, 200, 7, -45, 61.5, 0.01])
GRAINS = Phantom(grains=np.array([[9.3, 0.2, -5.1, 2.5, 1.0], [-11.0, -1.0, 7.6, 3.0, 0.6]]))


@pytest.mark.parametrize(("model", "limit"), [("voxel", 0.04), ("ray", 0.012), ("distance", 0.012), ("spline", 0.002)])
def test_projections_match_the_closed_form(model, limit):
    views = project(GRAINS.voxels((45, 5, 50)), TILTS, 57, model)
    assert distance(views, exact_views(GRAINS, TILTS, (5, 57))) < limit


@pytest.mark.parametrize("model", ["voxel", "ray", "distance", "spline"])
@pytest.mark.parametrize(("shape", "pixels"), [((37, 3, 51), 44), ((1, 66, 70), 9), ((67, 1, 9), 90)])
def test_back_projection_is_the_adjoint(model, shape, pixels):
    rng = np.random.default_rng(0)
    volume, views = rng.normal(size=shape), rng.normal(size=(len(TILTS), shape[1], pixels))
    projected, returned = project(volume, TILTS, pixels, model), back_project(views, TILTS, shape[::2], model)
    scale = np.linalg.norm(projected) * np.linalg.norm(views)
    assert abs(np.vdot(projected, views) - np.vdot(volume, returned)) < 1e-6 * scale


@pytest.mark.parametrize("model", ["voxel", "distance"])
def test_every_view_holds_the_whole_mass(model):
    volume = np.random.default_rng(1).random((33, 2, 35))
    assert project(volume, TILTS, 60, model).sum(axis=(1, 2)) == pytest.approx(volume.sum(), rel=1e-5)


def test_narrow_blocks_give_the_same_numbers():
    wide = Projector(TILTS, 40, (20, 35), centre=(3.5, -2.0))
    values, results = np.random.default_rng(2).random((20, 35, NARROW)), []
    for projector in (wide, replace(wide, lanes=NARROW)):
        volume = projector.new_volume()
        volume[..., :NARROW] = values
        projector.add_back(volume, projector.forward(volume))
        results.append(volume[..., :NARROW])
    np.testing.assert_allclose(*results, rtol=1e-6)
