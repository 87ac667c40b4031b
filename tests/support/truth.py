"""The one catalogue of small simulated series with known truth. Each is made once."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle, particle, section
from tiltwright.workflow.project.steps import new_project, run_method

SIZE = 128
_SHAKY = {"shift": 5, "rotation": 0.6, "magnification": 0.008}
_UNSTEADY = {"rotation": 0.5, "magnification": 0.01}


def _square(phantom, first, last, step, stage, bright_field=False):
    angles = np.arange(first, last + 1, step)
    return acquire(phantom, angles, (SIZE, SIZE), stage, bright_field=bright_field, seed=21)


def _shuffled(phantom, first, last, step, shape, stage, seed, bright_field=False):
    """With the views out of order and not square."""
    angles = np.random.default_rng(1).permutation(np.arange(first, last + 1, float(step)))
    return acquire(phantom, angles, shape, stage, bright_field=bright_field, seed=seed)


_SERIES = {
    "particle": lambda: _square(particle(SIZE, 11, 0.3), -70, 70, 4, Stage(axis=33, **_SHAKY)),
    "wandering": lambda: _square(particle(SIZE, 12, 0.17), -60, 60, 4, Stage(axis=-61, shift=0.3 * SIZE)),
    "needle": lambda: _square(needle(SIZE, 13), -76, 76, 4, Stage(axis=87, shift=5)),
    "full turn": lambda: _square(particle(SIZE, 14, 0.3), 0, 354, 6, Stage(axis=-2, shift=5), True),
    "wrong tilts": lambda: _square(particle(SIZE, 15, 0.35), -70, 70, 4, Stage(shift=3, tilt=1.5)),
    "section": lambda: _square(section(SIZE, 16), -60, 60, 3, Stage(axis=-14, **_SHAKY), True),
    "lamella": lambda: _square(section(SIZE, 17, 0.2, pretilt=10), -63, 45, 3, Stage(axis=84, shift=5), True),
    "compact": lambda: _shuffled(particle(88, 2, 0.33), -60, 60, 3, (88, 96), Stage(7, 5, **_UNSTEADY), 2),
    "slab": lambda: _shuffled(section(128, 2, pretilt=5), -65, 55, 3, (128, 112), Stage(80, 4, **_UNSTEADY), 2, True),
    # Its beads are 5 px across.
    "gold": lambda: _shuffled(
        section(192, 3, beads=18), -56, 56, 4, (160, 192), Stage(70, 6, 0.4, 0.005, 0.2), 3, True
    ),
    "many views": lambda: acquire(particle(48, 18, 0.3), np.arange(0, 360, 1.7), (48, 48), Stage(axis=-2, shift=2)),
    "small section": lambda: acquire(
        section(96, 16), np.arange(-60, 61, 4), (96, 96), Stage(axis=-14, shift=4), bright_field=True
    ),
    # 25 views in dose-symmetric order.
    "tiny": lambda: acquire(
        particle(48, radius=0.28), sorted(np.arange(-72, 73, 6), key=abs), (48, 56), Stage(12.0, 4.0, **_UNSTEADY)
    ),
}
_EXTENTS = {
    "wandering": (15, 15, 15),
    "needle": (12, 40, 12),
    "section": (48, 48, 10),
    "lamella": (48, 48, 13),
    "compact": (20, 20, 20),
    "slab": (45, 45, 9),
    "many views": (10, 10, 10),
    "gold": (60, 60, 14),
}


@cache
def simulated(name):
    return _SERIES[name]()


def _points(name):
    return box_of_points(_EXTENTS.get(name, (28, 28, 28)))


def true_error(name, alignment, truth=None):
    return alignment_error(alignment, truth or simulated(name).truth, _points(name))


@cache
def aligned(name):
    """The project after `auto`, and its prepared series."""
    prepared = PreparedSeries(simulated(name).series)
    return run_method(new_project(prepared), prepared, "auto", None, Progress()), prepared


@dataclass(frozen=True, eq=False)
class Case:
    """A series ready for a method, with its truth."""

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
def case_of(name):
    return Case(PreparedSeries(simulated(name).series), simulated(name).truth, _points(name))
