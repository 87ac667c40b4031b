"""Small sections, and perfect tracks, with their truth."""

from functools import cache

import numpy as np

from support.shaken import Case
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import section

SHAPE = (160, 192)


@cache
def gold_section():
    """A simulation whose views are out of order and not square. Its beads are 5 px across."""
    angles = np.random.default_rng(1).permutation(np.arange(-56, 57, 4.0))
    stage = Stage(axis=70, shift=6, rotation=0.4, magnification=0.005, tilt=0.2)
    return acquire(section(192, seed=3, beads=18), angles, SHAPE, stage, bright_field=True, seed=3)


@cache
def gold_case():
    return Case(PreparedSeries(gold_section().series), gold_section().truth, box_of_points((60, 60, 14)))


def true_beads():
    """(beads, views, 2): the raw positions of the beads that stay in every view and never touch another."""
    taken = gold_section()
    balls = taken.phantom.balls
    places = taken.truth.project(balls[balls[:, 4] == balls[:, 4].max(), :3])
    apart = np.linalg.norm(places[:, None] - places, axis=-1).min(axis=-1) > 7
    inside = (abs(places) < np.array(SHAPE[::-1]) / 2 - 5).all(axis=(1, 2))
    return places[inside & (apart.sum(axis=1) == len(places) - 1)]


def noisy_tracks(truth, count, noise, seed=0):
    """Markers in a slab of 400 x 400 x 80 px, measured with Gaussian errors."""
    rng = np.random.default_rng(seed)
    exact = truth.project(rng.uniform(-1, 1, (count, 3)) * [200, 200, 40])
    return Tracks.found(exact + rng.normal(0, noise, exact.shape))
