"""Small series of compact specimens, and the error of an alignment of one."""

from functools import cache

import numpy as np

from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom

SIZE = 96


def knobbly(seed=0):
    """A ball with knobs, which give it an outline that changes with the tilt."""
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(10, 3))
    places = 17 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    knobs = np.column_stack([places, rng.uniform(4, 8, 10), np.full(10, 1.5)])
    return Phantom(np.vstack([[0, 0, 0, 15, 1.0], knobs]))


@cache
def knobbly_series(axis=0.0, first=-72, last=72, bright_field=False, shift=8.0):
    angles = np.arange(first, last + 1, 4)
    return acquire(knobbly(), angles, (SIZE, SIZE), Stage(axis=axis, shift=shift), bright_field=bright_field)


def result_of(method, settings, series, **more):
    prepared = PreparedSeries(series)
    return method(prepared, prepared.unaligned(), settings, Progress(), **more)


def error(alignment, truth):
    return alignment_error(alignment, truth, box_of_points((16, 16, 16)))
