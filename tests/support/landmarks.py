"""True beads, and tracks with known errors."""

import numpy as np

from support.truth import simulated
from tiltwright.model.tracks import Tracks


def true_beads():
    """(beads, views, 2): the raw positions of the beads that stay in every view and never touch another."""
    taken = simulated("gold")
    balls = taken.phantom.balls
    places = taken.truth.project(balls[balls[:, 4] == balls[:, 4].max(), :3])
    apart = np.linalg.norm(places[:, None] - places, axis=-1).min(axis=-1) > 7
    inside = (abs(places) < np.array(taken.series.view_shape[::-1]) / 2 - 5).all(axis=(1, 2))
    return places[inside & (apart.sum(axis=1) == len(places) - 1)]


def noisy_tracks(truth, count, noise, seed=0):
    """Markers in a slab of 400 x 400 x 80 px, measured with Gaussian errors."""
    rng = np.random.default_rng(seed)
    exact = truth.project(rng.uniform(-1, 1, (count, 3)) * [200, 200, 40])
    return Tracks.found(exact + rng.normal(0, noise, exact.shape))
