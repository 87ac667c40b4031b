import numpy as np

import tiltwright
from tiltwright.quality.markers import alignment_error
from tiltwright.simulate.acquire import Stage

SIDE = 800


def specks(radius):
    """A slab with specks of this standard deviation, too wide to be searched for them unbinned."""
    rng, angles = np.random.default_rng(0), np.arange(-60, 61, 4.0)
    truth = Stage(shift=4).geometry(angles)
    points = rng.uniform(-1, 1, (500, 3)) * [SIDE / 2, SIDE / 2, 70]
    views, steps = rng.normal(100, 10, (len(angles), SIDE + 60, SIDE + 60)).astype(np.float32), np.arange(-9, 10)
    for view, places in zip(views, truth.project(points).swapaxes(0, 1) + (SIDE + 59) / 2, strict=True):
        for x, y in places[((places > 10) & (places < SIDE + 49)).all(axis=1)]:
            across, down = (np.exp(-0.5 * ((steps - at % 1) / radius) ** 2) for at in (x, y))
            view[int(y) - 9 : int(y) + 10, int(x) - 9 : int(x) + 10] += 20 / radius * np.outer(down, across)
    return tiltwright.TiltSeries(views[:, 30:-30, 30:-30], angles, axis=0), truth, points


def test_specks_that_binning_would_blur_are_measured_in_the_raw_views():
    series, truth, points = specks(0.6)
    assert alignment_error(tiltwright.align_series(series).alignment, truth, points) < 0.05  # binned by 2, it is 0.07
