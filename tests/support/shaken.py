"""Small simulated series, their truth, and spoiled copies of it to refine."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle, section


@dataclass(frozen=True, eq=False)
class Case:
    prepared: PreparedSeries
    truth: Alignment
    points: np.ndarray

    def error(self, alignment):
        return alignment_error(alignment, self.truth, self.points)

    def shaken(self):
        """The truth with a pixel of jitter, and without its rotations and magnifications."""
        count = len(self.truth)
        jittered = self.truth.shifted(np.random.default_rng(5).normal(0, 1, (count, 2)))
        return jittered.replace(rotations=np.full(count, self.truth.axis), magnifications=np.ones(count))


@cache
def shaken_case(kind):
    """A "compact" specimen or a pre-tilted "slab", with the views out of order and not square."""
    angles = np.random.default_rng(1).permutation(np.arange(-60, 61, 3.0))
    if kind == "compact":
        stage = Stage(axis=7, shift=5, rotation=0.5, magnification=0.01)
        taken, extent = acquire(particle(88, 2, radius=0.33), angles, (88, 96), stage, seed=2), (20, 20, 20)
    else:
        stage = Stage(axis=80, shift=4, rotation=0.5, magnification=0.01)
        taken = acquire(section(128, 2, pretilt=5), angles - 5, (128, 112), stage, bright_field=True, seed=2)
        extent = (45, 45, 9)
    return Case(PreparedSeries(taken.series), taken.truth, box_of_points(extent))
