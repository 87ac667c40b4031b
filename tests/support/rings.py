"""Views of scattered points under a CTF, in which every point has the defocus of its own depth."""

from functools import cache

import numpy as np
from scipy import fft

from support.volumes import sloping
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.simulate.acquire import Stage
from tiltwright.workflow.project.history import Project, Step

PIXEL, WAVELENGTH, STEP = 4.0, 0.019687, 200.0


def views_of(points, truth, shape, defoci=None, hand=-1, astigmatism=(0, 0), phase=0.0):
    """Density at 300 kV. `defoci` are those of the volume's middle; with None there is no CTF."""
    y, x = fft.fftfreq(shape[0], PIXEL)[:, None], fft.rfftfreq(shape[1], PIXEL)
    squared, oval = x * x + y * y, astigmatism[0] * np.cos(2 * (np.arctan2(y, x) - np.radians(astigmatism[1])))
    squared, oval = squared.astype(np.float32), oval.astype(np.float32)
    views = np.zeros((len(truth), *shape), np.float32)
    places = np.rint(truth.project(points) + (np.array(shape[::-1]) - 1) / 2).astype(int)
    steps = np.rint(hand * PIXEL * truth.as_seen(points)[..., 2] / STEP) * (defoci is not None)
    for view, (place, step) in enumerate(zip(places.swapaxes(0, 1), steps.T, strict=True)):
        inside = ((place >= 0) & (place < shape[::-1])).all(axis=1)
        total = np.zeros(squared.shape, np.complex64)
        for each in np.unique(step[inside]):
            image = np.bincount(place[inside & (step == each)] @ [1, shape[1]], minlength=np.prod(shape))
            spectrum = fft.rfft2(image.reshape(shape).astype(np.float32))
            if defoci is not None:
                defocus = float(defoci[view] + STEP * each) + oval - 1.35e7 * WAVELENGTH**2 * squared
                spectrum *= np.sin(
                    (np.pi * WAVELENGTH * squared * defocus + 0.07 + np.radians(phase)).astype(np.float32)
                )
            total += spectrum
        views[view] = fft.irfft2(total, shape)
    return views


def project_with(views, truth):
    settings = PreparationSettings(kind="slab", contrast="bright", logarithm=False, hot_pixels=False, gain=False)
    series = TiltSeries(views, truth.tilts, pixel_size=PIXEL, name="ice")
    return Project(series, (Step("imported", truth),), 0, settings)


@cache
def ice(hand=-1, phase=0.0):
    """A project of seven noisy views of a sheet that is pre-tilted by 9 degrees, and the defoci of their middles."""
    rng, shape = np.random.default_rng(0), (500, 750)
    truth = Stage(axis=20, shift=30).geometry([0, 15, -15, 30, -30, 45, -45])
    points = rng.uniform(-1, 1, (150_000, 3)) * [700, 450, 30] @ sloping(9, 0).T
    defoci = 30000 + 2000 * rng.normal(size=len(truth))
    views = views_of(points, truth, shape, defoci, hand, (500, 120), phase)
    across = truth.to_aligned(np.zeros((len(truth), 2)))[:, 0]
    middles = defoci - hand * PIXEL * across * np.tan(np.radians(truth.tilts + 9))
    return project_with(views + rng.normal(0, 0.6, views.shape).astype(np.float32), truth), middles
