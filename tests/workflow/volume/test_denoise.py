from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from support.volumes import bending, correlation, moved, recorded, true_source

from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.blocks import Block, Plan
from tiltwright.reconstruct.noise import measure_noise
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle, section
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.pictures import grey_pictures, opening_of, scale_bar, thumbnail
from tiltwright.workflow.volume.sections import PLANES, BackProjection, Slab, Voxels

TILTS = np.arange(-60, 61, 3)


@cache
def clean(kind):
    if kind == "bending":
        return recorded(section(100, seed=1, thickness=0.25), bending(), (100, 110), "slab")
    phantom = section(96, seed=1, thickness=0.25) if kind == "slab" else particle(96, seed=1)
    return true_source(acquire(phantom, TILTS, (96, 96), Stage(axis=32, shift=3), counts=None), kind)


def with_noise(source, amount, blur=0.0):
    views = np.asarray(source.project.series.data)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=views.shape), (0, blur, blur))
    series = source.project.series.replace(data=views + amount * views[len(views) // 2].std() * noise / noise.std())
    prepared = PreparedSeries(series, source.prepared.settings)
    return replace(source, project=replace(source.project, series=series), prepared=prepared)


def volume(source, **settings):
    return reconstruct(source, VolumeSettings(thickness=40, **settings), Progress()).data


@pytest.mark.parametrize(("kind", "blur"), [("compact", 0), ("slab", 0), ("slab", 0.6), ("bending", 0)])
def test_the_filter_does_as_well_as_the_best_gaussian_blur(kind, blur):
    noisy, truth = with_noise(clean(kind), 1.5, blur), volume(clean(kind))
    plain = volume(noisy)
    blurred = max(correlation(ndimage.gaussian_filter(plain, sigma), truth) for sigma in (0.7, 1, 1.4, 2, 2.8))
    assert correlation(volume(noisy, denoise=True), truth) > max(blurred - 0.01, correlation(plain, truth) + 0.15)
    assert noisy.is_noisy(1, Progress())


@pytest.mark.parametrize("kind", ["compact", "slab"])
def test_a_clean_series_stays_nearly_as_it_is(kind):
    plain, denoised = volume(clean(kind)), volume(clean(kind), denoise=True)
    assert correlation(denoised, plain) > 0.99
    assert denoised.std() == pytest.approx(plain.std(), rel=0.05)
    assert not clean(kind).is_noisy(1, Progress())


def test_one_noisy_view_is_not_taken_for_signal():
    source = with_noise(clean("slab"), 1e3)
    views = np.array(source.project.series.data)
    views[::3] *= 5
    prepared = PreparedSeries(source.project.series.replace(data=views), source.prepared.settings)
    assert abs(measure_noise(prepared, source.alignment, 1, Progress()).ratios[:, 12:].mean()) < 0.15


def test_blocks_and_crops_leave_the_filtered_volume_as_it_is(monkeypatch):
    noisy = with_noise(clean("slab"), 1.5)
    whole = volume(noisy, denoise=True)
    monkeypatch.setattr(Plan, "blocks", lambda plan, *_: [Block(plan.box.rows[at::][:8], 16) for at in (0, 8, 16)])
    part = volume(noisy, denoise=True, crop=(-48, 48, -12, 12))
    np.testing.assert_allclose(part, whole[:, 36:60], atol=1e-4 * whole.max())


def test_more_strength_is_smoother_and_none_is_plain():
    noisy = with_noise(clean("slab"), 1.5)
    volumes = [volume(noisy, denoise=True, denoise_strength=strength) for strength in (0, 1, 3)]
    np.testing.assert_array_equal(volumes[0], volume(noisy))
    roughness = [np.diff(each).std() / each.std() for each in volumes]
    assert roughness[0] > 1.2 * roughness[1] > 1.44 * roughness[2]


@pytest.mark.parametrize("plane", PLANES)
def test_a_denoised_section_is_that_of_the_denoised_volume(plane):
    noisy, slab = with_noise(clean("compact"), 1.5), Slab(plane, 4.5, 2, strength=2.0)
    denoiser = opening_of(noisy.prepared, noisy.alignment, Progress()).denoiser
    made = [reconstruct(noisy, VolumeSettings(denoise=True, denoise_strength=each), Progress()) for each in (0, 1, 2)]
    *weaker, wanted = (
        Voxels(each.data, Grid.of(each.box), denoiser, each.settings.strength).section(slab, Progress())
        for each in made
    )
    on_demand = BackProjection(noisy.prepared, noisy.alignment, denoiser).section(slab, Progress())
    assert min(correlation(each.image, wanted.image) for each in (*weaker, on_demand)) > 0.98


def test_pictures_open_inside_a_specimen_that_is_off_centre():
    phantom = moved(particle(40, seed=1), np.eye(3), (12, -20, 18))
    source = with_noise(true_source(acquire(phantom, TILTS, (96, 96), Stage(axis=5), counts=None)), 0.5)
    assert opening_of(source.prepared, source.alignment, Progress()).point == pytest.approx((12, -20, 18), abs=8)


@pytest.mark.parametrize("rows", [1, 2])
def test_a_thin_scan_opens_on_its_slice_and_keeps_its_detail(rows):
    source = recorded(particle(96, seed=1), Alignment.unaligned(np.arange(0, 180, 4.0)), (rows, 96))
    assert opening_of(source.prepared, source.alignment, Progress()).plane == "XZ"
    assert thumbnail(source.prepared, source.alignment, Progress(), 64).shape == (64, 64)
    assert correlation(volume(source, denoise=True), volume(source)) > 0.99


@pytest.mark.parametrize(("last", "matter"), [(60, 0), (118, 255)])
def test_dark_matter_is_dark_in_a_tomogram_and_bright_in_a_scan(last, matter):
    taken = acquire(particle(32, seed=1), np.arange(-60, last + 1, 2), (32, 32), Stage(), bright_field=True)
    assert grey_pictures(PreparedSeries(taken.series), np.eye(4))[0][0, 0] == matter


def test_a_scale_bar_has_a_round_length():
    assert scale_bar(652, 10.0) == (pytest.approx(100 / 652), "100 nm")
    assert scale_bar(100, None) == (0.2, "20 px")
    assert scale_bar(2000, 6500.0)[1] == "200 µm"
