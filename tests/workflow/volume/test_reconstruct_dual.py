from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.volumes import correlation, distance, moved, true_source, with_alignment

from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.quality.markers import box_of_points
from tiltwright.reconstruct.merge import Registration, Tomogram, merged_tiles
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import particle, section
from tiltwright.workflow.volume.dual import pair_axes
from tiltwright.workflow.volume.make import reconstruct

SIZE, TILTS = 64, np.arange(-56, 57, 4)
TURN, SHIFT = Rotation.from_euler("zxy", [-84, 3, -2], degrees=True).as_matrix(), np.array([2.5, -3.0, 1.5])
POINTS = box_of_points((20, 20, 6))
PHANTOMS = {"compact": particle(SIZE, seed=4, radius=0.36), "slab": section(SIZE, seed=4, thickness=0.25)}


def series_of(phantom, kind, seed):
    return true_source(acquire(phantom, TILTS, (SIZE, SIZE), Stage(axis=6, shift=2), counts=None, seed=seed), kind)


@cache
def pair(kind):
    first, second = series_of(PHANTOMS[kind], kind, 0), series_of(moved(PHANTOMS[kind], TURN, SHIFT), kind, 1)
    tracks = Tracks(first.alignment.project(POINTS), np.zeros((len(POINTS), len(TILTS)), bool), 5.0)
    first = with_alignment(first, first.alignment, tracks=tracks)
    return first, pair_axes(first, second, Progress())


def misplacement(registration, sign=1):
    found = POINTS @ registration.matrix[:3, :3].T + registration.matrix[:3, 3]
    return np.sqrt(np.mean(np.sum((sign * found - POINTS @ TURN.T - SHIFT) ** 2, axis=1)))


@pytest.mark.parametrize("kind", PHANTOMS)
def test_the_volumes_are_registered(kind):
    registration = pair(kind)[1].registration
    assert misplacement(registration) < 0.1
    assert registration.gain == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("kind", PHANTOMS)
def test_the_merged_volume_beats_either_half(kind):
    (first, second), phantom = pair(kind), PHANTOMS[kind]
    settings = VolumeSettings(thickness=48 if kind == "compact" else 16)

    def likeness(source, truth, **more):
        volume = reconstruct(source, settings, Progress(), **more).data
        return correlation(volume[:, 6:-6, 6:-6], truth.voxels(volume.shape)[:, 6:-6, 6:-6])

    halves = likeness(first, phantom), likeness(second.source, moved(phantom, TURN, SHIFT))
    assert 1 - likeness(first, phantom, second=second) < 0.75 * (1 - max(halves))


def test_landmarks_are_carried_over():
    second = pair("slab")[1].source
    tracks = second.project.step.tracks
    misses = tracks.positions - second.alignment.project(POINTS @ TURN.T + SHIFT)
    assert tracks.seen.all() and np.sqrt(np.mean(misses**2)) < 0.1
    assert tracks.diameter == pytest.approx(5, rel=0.02)


def test_a_second_axis_that_points_the_other_way_is_mirrored_back():
    first, second = pair("slab")
    flipped = with_alignment(second.source, second.source.alignment.with_axis(second.source.alignment.axis + 180))
    registration = pair_axes(first, flipped, Progress()).registration
    assert misplacement(registration, -1) < 0.1
    assert "opposite hand" in registration.describe()


def test_a_section_that_shrank_between_the_series_is_stretched_back():
    grains = section(SIZE, seed=4, thickness=0.4).grains
    fine = Phantom(grains=grains[grains[:, 3] < 2])  # `moved` does not squash the parts themselves
    shrunk = series_of(moved(fine, TURN @ np.diag([0.97, 0.97, 0.9])), "slab", 1)
    matrix = pair_axes(series_of(fine, "slab", 0), shrunk, Progress()).registration.matrix
    assert np.linalg.svd(matrix[:3, :3])[1] == pytest.approx([0.97, 0.97, 0.9], abs=0.025)


def test_another_specimen_is_refused():
    with pytest.raises(UnsuitableMethodError, match="do not match"):
        pair_axes(pair("slab")[0], series_of(section(SIZE, seed=9, thickness=0.25), "slab", 1), Progress())


def test_tiles_agree_with_merging_at_once():
    volumes = np.random.default_rng(0).normal(size=(2, 12, 100, 100)).astype(np.float32)
    centred = np.array([[0, 0, 1, -49.5], [0, 1, 0, -49.5], [1, 0, 0, -5.5], [0, 0, 0, 1]])
    quarter_turn = Registration(np.array([[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]]), 1.0, 1.0)
    results = np.zeros((2, 12, 100, 100))
    for result, budget, count in zip(results, (1e9, 3.3e7), (1, 4), strict=True):
        tiles = list(
            merged_tiles(*(Tomogram(each, centred, TILTS) for each in volumes), quarter_turn, budget, Progress())
        )
        assert len(tiles) == count
        for where, tile in tiles:
            result[where] = tile
    assert distance(*results) < 0.03
