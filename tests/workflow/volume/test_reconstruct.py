import shutil
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from support.shared import shared_path
from support.volumes import correlation, distance, sloping_section, true_source, with_alignment

from tiltwright.io.atomic import OutputError
from tiltwright.io.reading import open_series, open_views
from tiltwright.io.volume import read_volume, writer_bytes
from tiltwright.model.errors import Cancelled, InputError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.lanes import NARROW, WIDE
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import needle
from tiltwright.workflow.project.steps import new_project, run_method
from tiltwright.workflow.volume.make import PROGRAM_BYTES, reconstruct
from tiltwright.workflow.volume.preview import preview_sections, preview_volume, reprojection
from tiltwright.workflow.volume.source import Source

pytestmark = pytest.mark.usefixtures("two_threads")

PHANTOM = needle(120, seed=1)
TILTS = np.arange(-75, 76, 6)


@cache
def source():
    """A needle along the rows, so that every block needs a part of every raw row."""
    taken = acquire(PHANTOM, TILTS, (48, 120), Stage(axis=88, shift=1.5), counts=None)
    noise = np.random.default_rng(0).normal(0, 0.02 * taken.series.data.max(), taken.series.data.shape)
    return true_source(replace(taken, series=taken.series.replace(data=taken.series.data + noise)))


@cache
def whole(**settings):
    return reconstruct(source(), VolumeSettings(**settings), Progress()).data


def tight_limit(settings):
    """GB that leave room for the smallest blocks only."""
    least = source().plan(settings, Progress()).least_bytes
    return (PROGRAM_BYTES + 1.34 * source().prepared.stack(1).nbytes + least + 100) / 1e9


def test_the_volume_is_the_phantom_at_any_binning():
    assert correlation(whole(), PHANTOM.voxels((48, 120, 48))) > 0.85
    binned = reconstruct(source(), VolumeSettings(binning=2, thickness=40), Progress())
    assert binned.voxel_size == 20
    assert distance(binned.data, whole()[4:-4].reshape(20, 2, 60, 2, 24, 2).mean(axis=(1, 3, 5))) < 0.15


@pytest.mark.parametrize(
    ("settings", "name", "seam"),
    [
        ({}, "v.zarr", 1e-5),
        ({"method": "sirt", "iterations": 3}, "v.tif", 1e-5),
        ({"method": "tv", "thickness": 32, "iterations": 25}, "v.mrc", 0.01),
        ({"pitch": 5.0, "thickness": 32}, "v.mrc", 1e-3),
    ],
)
def test_blocks_leave_no_seams(tmp_path, settings, name, seam):
    chosen = VolumeSettings(**settings)
    plan = source().plan(chosen, Progress())
    assert len(plan.blocks(plan.least_bytes)) > 5
    reconstruct(
        source(), chosen, Progress(), tmp_path / name, memory=tight_limit(chosen) + writer_bytes(tmp_path / name) / 1e9
    )
    expected = whole(**settings)
    worst_slice = np.linalg.norm(read_volume(tmp_path / name) - expected, axis=(0, 2)).max()
    assert worst_slice < seam * np.linalg.norm(expected, axis=(0, 2)).mean()
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_blocks_are_wide_if_they_fit_and_shared_among_workers():
    plan = source().plan(VolumeSettings(), Progress())
    assert [(block.rows, block.lanes) for block in plan.blocks(1e9)] == [(range(120), WIDE)]
    assert [block.rows for block in plan.blocks(1e9, workers=2)] == [range(64), range(64, 120)]
    assert plan.blocks(plan.least_bytes)[0].lanes == NARROW


def test_a_crop_and_a_height_are_parts_of_the_whole():
    part = reconstruct(source(), VolumeSettings(crop=(-10, 20, -50, 25), height=6.0, thickness=12), Progress())
    np.testing.assert_allclose(part.data, whole()[24:36, 10:85, 14:44], atol=1e-4 * whole().max())
    assert part.box.to_specimen @ [0, 0, 0, 1] == pytest.approx([-9.5, -49.5, 0.5, 1])


def test_excluded_views_are_not_used():
    spoilt = source().alignment.shifted(np.where(np.arange(len(TILTS))[:, None] == 7, 9.0, 0.0))
    first, second = (
        reconstruct(with_alignment(source(), each.excluding([7])), VolumeSettings(), Progress()).data
        for each in (source().alignment, spoilt)
    )
    np.testing.assert_array_equal(first, second)


def test_a_cancelled_run_leaves_nothing(tmp_path):
    progress = Progress(lambda update: update.fraction > 0.6 and progress.cancel())
    with pytest.raises(Cancelled):
        reconstruct(source(), VolumeSettings(), progress, tmp_path / "v.mrc", memory=tight_limit(VolumeSettings()))
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_found_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_200_000))
    updates = []
    with pytest.raises(OutputError, match="Free some space"):
        reconstruct(source(), VolumeSettings(), Progress(updates.append), tmp_path / "v.mrc")
    assert not updates


@pytest.mark.parametrize(
    ("settings", "memory", "words"),
    [
        ({}, 0.1, "needs at least 0.36 GB"),
        ({}, -1, "positive number"),
        ({"binning": 40}, None, "Bin less"),
        ({"crop": (500, 600, 0, 9)}, None, "outside"),
    ],
)
def test_refusals(settings, memory, words):
    with pytest.raises(InputError, match=words):
        reconstruct(source(), VolumeSettings(**settings), Progress(), memory=memory)


def test_a_channel_of_sparse_counts_keeps_them_and_lands_in_place():
    spot = Phantom(np.array([[4.0, 20.0, -3.0, 6.0, 0.1]]))
    expected = np.array([spot.project(source().alignment, index, (48, 120)) for index in range(len(TILTS))])
    channel = TiltSeries(np.random.default_rng(0).poisson(expected).astype(np.uint8))
    with_channel = source().with_channel(channel, Progress())
    volume = reconstruct(with_channel, VolumeSettings("sart"), Progress()).data
    assert np.average(np.indices(volume.shape).reshape(3, -1), 1, volume.ravel() ** 2) == pytest.approx(
        [20.5, 79.5, 27.5], abs=0.6
    )
    np.testing.assert_array_equal(with_channel.views.stack(1), channel.data)
    scaled = np.float32(0.37) * channel.data
    scaled[len(scaled) // 2, 0, 0] = np.nan
    assert source().with_channel(TiltSeries(scaled), Progress()).views.stack(1).sum() == pytest.approx(
        np.nansum(scaled)
    )
    with pytest.raises(InputError, match="same scans"):
        source().with_channel(TiltSeries(expected[1:]), Progress())


def test_the_iron_of_a_real_dust_grain_is_sharper_with_the_alignment_of_its_haadf():
    prepared = PreparedSeries(open_series(shared_path("data/dust-eds/haadf.tif")))
    project = run_method(new_project(prepared), prepared, "correlation", None, Progress())
    aligned = Source(project, prepared).with_channel(open_views(shared_path("data/dust-eds/iron.tif")), Progress())
    unaligned = with_alignment(aligned, prepared.unaligned().with_axis(project.alignment.axis))
    settings = VolumeSettings(binning=4, thickness=128, filter="hann")
    sharp, smeared = (reconstruct(each, settings, Progress()).data for each in (aligned, unaligned))
    assert np.quantile(sharp, 0.999) > 1.1 * np.quantile(smeared, 0.999)


def test_previews_are_planes_of_one_volume():
    prepared, alignment = source().prepared, source().alignment
    volume, binning = preview_volume(prepared, alignment)
    close = {"atol": 1e-4 * volume.max()}
    assert binning == 1
    np.testing.assert_allclose(
        preview_sections(prepared, alignment, [-10.5, 500])[0], [volume[:, 49], volume[:, -1]], **close
    )


def test_a_reprojection_predicts_a_view_without_seeing_it():
    slab, _ = sloping_section()
    moved = slab.alignment.shifted(np.where(np.arange(41)[:, None] == 8, 6.0, 0.0))
    predicted, binning = reprojection(slab.prepared, moved, 8, side=64)
    assert correlation(predicted, slab.prepared.aligned_view(slab.alignment, 8, binning)) > 0.8
