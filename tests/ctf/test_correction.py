from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from support.rings import PIXEL, project_with, views_of
from support.volumes import correlation

import tiltwright
from tiltwright.ctf.focus import Plane
from tiltwright.model.ctf import Ctf, Optics, RingFit
from tiltwright.quality.resolution import fourier_shell_correlation
from tiltwright.simulate.acquire import Stage
from tiltwright.workflow.volume import ctf_correction

DEFOCUS = 20000.0


@cache
def sheets(heights, last_tilt, width, hand):
    """Projects of flat sheets with and without the CTF. The first holds its true CTF."""
    rng, truth = np.random.default_rng(0), Stage(axis=8, shift=4).geometry(np.linspace(-last_tilt, last_tilt, 7))
    points = rng.uniform(-1, 1, (6000, 3)) * [width, 48, 0] + np.outer(rng.choice(heights, 6000), [0, 0, 1])
    even, shape = np.ones(7), (64, width)
    gradients = Plane(hand).gradients(truth, PIXEL)
    middles = DEFOCUS - np.sum(gradients * truth.shifts, axis=1)
    fit = RingFit(gradients, even, even, even < 0, np.zeros(0), np.zeros((7, 0)), True)
    ctf = Ctf(middles + 600, middles - 600, 30 * even, 0 * even, Optics(), fit=fit)
    seen = project_with(views_of(points, truth, shape, DEFOCUS * even, hand, (600, 30)), truth)
    return replace(seen, ctf=ctf), project_with(views_of(points, truth, shape), truth)


def volume(project, **settings):
    return tiltwright.reconstruct_volume(project, settings=settings)


def test_with_correction_the_fsc_stays_positive_past_the_first_zero():
    project, true = sheets((0,), 55, 1200, -1)
    wanted = volume(true, thickness=16)
    flat = replace(project, ctf=replace(project.ctf, fit=None))
    (frequencies, plain), (_, central), (_, corrected) = (
        fourier_shell_correlation(volume(each, thickness=16), wanted)
        for each in (replace(project, ctf=None), flat, project)
    )
    first_zero = PIXEL / np.sqrt(0.019687 * DEFOCUS)
    assert plain[(frequencies > 1.1 * first_zero) & (frequencies < 1.3 * first_zero)].max() < -0.3
    assert corrected.min() > 0.3
    assert corrected[-10:].mean() > central[-10:].mean() + 0.05
    np.testing.assert_array_equal(
        volume(project, thickness=16, ctf_correction=False), volume(replace(project, ctf=None), thickness=16)
    )


@pytest.mark.parametrize("hand", [-1, 1])
def test_the_correction_follows_the_defocus_through_the_depth(hand, monkeypatch):
    project, true = sheets((-400, 400), 6, 160, hand)
    faces = np.r_[15:25, 815:825]
    wanted, layered = (volume(each, thickness=840)[faces] for each in (true, project))
    monkeypatch.setattr(ctf_correction, "_MOST_LAYERS", 1)
    assert correlation(layered, wanted) > correlation(volume(project, thickness=840)[faces], wanted) + 0.05


def test_layers_join_up_in_a_positioned_volume():
    project, _ = sheets((-400, 400), 6, 160, -1)
    in_focus = replace(project.ctf, u=np.zeros(7), v=np.zeros(7), phases=np.full(7, 86.0))
    box = {"thickness": 421, "height": 9.0, "pretilt": 3.0, "pitch": 4.0}
    # With a quarter wave and next to no defocus the CTF has no zero, so nothing is flipped.
    plain = volume(replace(project, ctf=None), **box)
    np.testing.assert_allclose(volume(replace(project, ctf=in_focus), **box), plain, atol=0.01 * plain.max())


def test_denoising_deconvolves_where_the_defocus_is_known():
    def coarse(project):
        views = ndimage.gaussian_filter(project.series.data, (0, 2, 2))
        return replace(project, series=project.series.replace(data=views))

    project, true = map(coarse, sheets((0,), 55, 1200, -1))
    wanted, settings = volume(true, thickness=16), {"thickness": 16, "denoise": True, "denoise_strength": 0.1}
    plain, deconvolved = (
        correlation(volume(each, **settings), wanted) for each in (replace(project, ctf=None), project)
    )
    assert deconvolved > plain + 0.05


def test_a_view_that_had_no_defocus_takes_its_neighbours():
    project, _ = sheets((0,), 55, 1200, -1)
    gap = np.where(np.arange(7) == 3, np.nan, 0)
    ctf = replace(project.ctf, u=project.ctf.u + gap, v=project.ctf.v + gap, phases=gap)
    assert correlation(volume(replace(project, ctf=ctf), thickness=16), volume(project, thickness=16)) > 0.99


def test_a_correction_that_is_asked_for_needs_the_defocus():
    with pytest.raises(tiltwright.TiltwrightError, match="estimate_ctf"):
        volume(sheets((0,), 55, 1200, -1)[1], ctf_correction=True)
