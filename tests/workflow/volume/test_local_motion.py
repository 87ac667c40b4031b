"""Volumes and slices of a specimen that deformed, against its true shape."""

from dataclasses import astuple, replace
from functools import cache

import mrcfile
import numpy as np
import pytest
from support.volumes import bending, correlation, distance, moved, recorded, sloping

from tiltwright.model.progress import Progress
from tiltwright.reconstruct.aligned import aligned_rows
from tiltwright.reconstruct.position import find_position
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.reconstruct.slip import NO_SLIP
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import section
from tiltwright.workflow.cluster import local_workers
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.preview import preview_sections, preview_volume, reprojection
from tiltwright.workflow.volume.sections import BackProjection, Slab

pytestmark = pytest.mark.usefixtures("two_threads")

TRUTH, SHAPE = bending(), (96, 96)
PLACES = np.array([(24.3, -22.6, 15.2), (-26.0, 25.1, -14.5), (-20.4, -8.0, 16.0), (3.0, 6.5, 0.0)])
BEADS = Phantom(grains=np.column_stack([PLACES, np.full((4, 2), 1.3)]))


@cache
def beads(is_rigid=False):
    return recorded(BEADS, TRUTH.rigid if is_rigid else TRUTH, SHAPE)


@cache
def slab(is_rigid=False):
    return recorded(section(96, seed=2, thickness=0.3), TRUTH.rigid if is_rigid else TRUTH, SHAPE, "slab")


def made(source, **settings):
    return reconstruct(source, VolumeSettings(**{"thickness": 48} | settings), Progress())


def solved(source, plan, blocks):
    views = aligned_rows(source.prepared, source.alignment, source.alignment.included, 1, np.array(plan.view_rows))
    return np.hstack([plan.solve(views, block) for block in blocks])


def bead_errors(volume):
    """In raw pixels, from the centre of each bead's bright core to its true place."""
    voxels = np.indices(volume.data.shape).reshape(3, -1).T
    points = voxels @ volume.box.to_specimen[:3, :3].T + volume.box.to_specimen[:3, 3]
    errors = []
    for place in PLACES:
        near = np.linalg.norm(points - place, axis=1) < 6
        values = volume.data.ravel()[near]
        errors.append(np.average(points[near], 0, np.maximum(values - 0.3 * values.max(), 0)) - place)
    return np.linalg.norm(errors, axis=1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fourier": True},
        {"method": "sirt", "iterations": 10},
        {"method": "sart", "iterations": 2},
        {"method": "tv", "iterations": 10},
        {"views": "odd", "projector": "spline"},
        {"pretilt": 8.0, "pitch": -5.0, "height": 3.0, "thickness": 64, "crop": (-40, 36, -34, 44)},
    ],
    ids=str,
)
def test_deep_beads_off_the_centre_land_in_their_true_places(settings):
    volume, rigid = made(beads(), **settings), made(beads(is_rigid=True), **settings)
    assert bead_errors(volume).max() < 0.1
    assert correlation(volume.data, rigid.data) > 0.8
    assert volume.data.max() == pytest.approx(rigid.data.max(), rel=0.1)


def test_bending_the_views_alone_would_misplace_them():
    plan, volume = replace(beads().plan(VolumeSettings(thickness=48), Progress()), slip=NO_SLIP), made(beads())
    assert bead_errors(replace(volume, data=solved(beads(), plan, plan.blocks(np.inf))))[:3].min() > 0.2


def test_a_binned_volume_follows_the_motion():
    assert bead_errors(made(beads(), binning=2)).max() < 0.3


def test_the_fourier_method_says_that_it_stood_back():
    assert any("Fourier" in note for note in made(beads(), fourier=True).notes)


@pytest.mark.parametrize(("method", "limit"), [("wbp", 1e-4), ("sirt", 0.003), ("sart", 0.003), ("tv", 0.01)])
def test_blocks_leave_no_seam(method, limit):
    plan = slab().plan(VolumeSettings(method, 3 if method == "sart" else 10, thickness=36), Progress())
    whole, joined = (solved(slab(), plan, plan.blocks(np.inf, workers)) for workers in (1, 3))
    assert len(plan.blocks(np.inf, 3)) > 1
    assert np.linalg.norm(joined - whole, axis=(0, 2)).max() < limit * np.linalg.norm(whole, axis=(0, 2)).mean()


def test_a_cluster_makes_the_same_volume(tmp_path):
    with local_workers(1, 1) as client:
        reconstruct(beads(), VolumeSettings(thickness=48), Progress(), tmp_path / "volume.mrc", client=client)
    assert distance(mrcfile.read(tmp_path / "volume.mrc"), made(beads()).data) < 1e-4


@pytest.mark.parametrize(("plane", "axis", "at"), [("XY", 0, 15.5), ("XZ", 1, -22.5), ("YZ", 2, 24.5)])
def test_sections_are_those_of_the_volume(plane, axis, at):
    volume = np.moveaxis(made(beads(), thickness=96).data, axis, 0)
    section = BackProjection(beads().prepared, TRUTH).section(Slab(plane, at, 3), Progress())
    assert distance(section.image, volume[int(at + 47.5) - 1 :][:3].mean(axis=0)) < 0.03


def test_previews_are_those_of_the_volume():
    prepared, volume = beads().prepared, made(beads(), thickness=96, filter="cosine").data
    sections = preview_sections(prepared, TRUTH, [25.5, -22.5])[0]
    pairs = [(sections, volume[:, [73, 25]].swapaxes(0, 1)), (preview_volume(prepared, TRUTH)[0], volume)]
    assert max(distance(*pair) for pair in pairs) < 0.03


def test_the_other_views_predict_a_view():
    index = int(np.argmax(abs(TRUTH.motion.grids).max(axis=(1, 2, 3, 4)) * (abs(TRUTH.tilts) < 50)))

    def likeness(source, alignment):
        seen = np.nan_to_num(aligned_rows(source.prepared, alignment, np.array([index]), 1)[0])
        return correlation(reprojection(source.prepared, alignment, index)[0], seen)

    assert (
        likeness(beads(), TRUTH) > likeness(beads(is_rigid=True), TRUTH.rigid) - 0.03 > likeness(beads(), TRUTH.rigid)
    )


def test_a_slab_that_deformed_is_positioned_as_a_rigid_one_is():
    phantom = moved(section(128, seed=3, thickness=24 / 128), sloping(7, -4), sloping(7, 0) @ [0, 0, 5])
    truth = bending((150, 140, 40), step=3)
    found, rigid = (
        find_position(recorded(phantom, each, (128, 128), "slab").prepared, each, Progress())
        for each in (truth, truth.rigid)
    )
    assert astuple(found) == pytest.approx(astuple(rigid), abs=0.5)
