"""Small series with known truth for the core methods, made once."""

from functools import cache

import numpy as np

from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle, particle, section
from tiltwright.workflow.project.steps import new_project, run_method

SIZE = 128
_SHAKY = {"shift": 5, "rotation": 0.6, "magnification": 0.008}
_CASES = {
    "particle": (lambda: particle(SIZE, 11, 0.3), (-70, 70, 4), Stage(axis=33, **_SHAKY), False),
    "wandering": (lambda: particle(SIZE, 12, 0.17), (-60, 60, 4), Stage(axis=-61, shift=0.3 * SIZE), False),
    "needle": (lambda: needle(SIZE, 13), (-76, 76, 4), Stage(axis=87, shift=5), False),
    "full turn": (lambda: particle(SIZE, 14, 0.3), (0, 354, 6), Stage(axis=-2, shift=5), True),
    "wrong tilts": (lambda: particle(SIZE, 15, 0.35), (-70, 70, 4), Stage(shift=3, tilt=1.5), False),
    "section": (lambda: section(SIZE, 16), (-60, 60, 3), Stage(axis=-14, **_SHAKY), True),
    "lamella": (lambda: section(SIZE, 17, 0.2, pretilt=10), (-63, 45, 3), Stage(axis=84, shift=5), True),
}


@cache
def simulated(name):
    phantom, (first, last, step), stage, bright_field = _CASES[name]
    angles = np.arange(first, last + 1, step)
    return acquire(phantom(), angles, (SIZE, SIZE), stage, bright_field=bright_field, seed=21)


def true_error(name, alignment, truth=None):
    extent = {"section": (48, 48, 10), "lamella": (48, 48, 13), "needle": (12, 40, 12), "wandering": (15,) * 3}
    return alignment_error(alignment, truth or simulated(name).truth, box_of_points(extent.get(name, (28,) * 3)))


@cache
def aligned(name):
    prepared = PreparedSeries(simulated(name).series)
    return run_method(new_project(prepared), prepared, "auto", None, Progress()), prepared


@cache
def small_section():
    return acquire(section(96, 16), np.arange(-60, 61, 4), (96, 96), Stage(axis=-14, shift=4), bright_field=True).series
