from dataclasses import replace

import numpy as np
import pytest
from support.volumes import bending, distance

from tiltwright.model.arrays import centred
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.slip import Slip
from tiltwright.simulate.phantom import Phantom

pytestmark = pytest.mark.usefixtures("two_threads")

SHAPE = (84, 163, 170)
TRUTH = bending((220, 200, 80), step=15)


def projector_of(alignment, shape, pixels, model="distance"):
    return bent(Projector(alignment.tilts, pixels, shape[::2], model), Slip.of(alignment, 1, shape), shape[1])


@pytest.mark.parametrize("point", [(54.3, -45.6, 30.2), (-60.0, 58.1, -29.5), (3.0, 6.5, 0.0)])
def test_a_grain_falls_where_the_alignment_projects_it(point):
    views = projector_of(TRUTH, SHAPE, 170).project(Phantom(grains=np.array([[*point, 1.2, 1]])).voxels(SHAPE))
    centres = np.column_stack([views.sum(axis=1) @ centred(170), views.sum(axis=2) @ centred(163)])
    raw = TRUTH.to_raw(centres / views.sum(axis=(1, 2))[:, None])
    assert abs(raw - TRUTH.project([point])[0]).max() < 0.08


@pytest.mark.parametrize("model", ["voxel", "ray", "distance", "spline"])
@pytest.mark.parametrize(("shape", "pixels"), [((37, 35, 51), 44), ((1, 16, 70), 9), ((67, 1, 9), 90)])
def test_back_projection_is_the_adjoint(model, shape, pixels):
    rng, projector = np.random.default_rng(0), projector_of(bending(amount=6, step=15), shape, pixels, model)
    volume, views = rng.normal(size=shape), rng.normal(size=(len(TRUTH), shape[1], pixels))
    projected, returned = projector.project(volume), projector.back_project(views)
    scale = np.linalg.norm(projected) * np.linalg.norm(views)
    assert abs(np.vdot(projected, views) - np.vdot(volume, returned)) < 1e-6 * scale


@pytest.mark.parametrize("model", ["voxel", "ray", "distance", "spline"])
def test_rays_that_do_not_slip_are_the_straight_ones(model):
    slip, straight = Slip.of(TRUTH, 1, SHAPE), Projector(TRUTH.tilts, 50, (21, 40), model, (2.5, -3.0))
    volume = np.random.default_rng(0).random((21, 19, 40))
    unbent = bent(straight, replace(slip, nodes=0 * slip.nodes), 19)
    assert distance(unbent.project(volume), straight.project(volume)) < 1e-5


def test_motion_that_the_views_undo_by_themselves_bends_no_ray():
    even = np.broadcast_to(TRUTH.motion.grids[:, :1, :1, :1], TRUTH.motion.grids.shape)
    assert not Slip.of(TRUTH.replace(motion=replace(TRUTH.motion, grids=even)), 1, SHAPE)
    assert Slip.of(TRUTH, 1, SHAPE).most_across > 2
