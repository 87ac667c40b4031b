"""A microscope with a shaky stage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.alignment import Alignment
from tiltwright.model.parallel import map_threads
from tiltwright.model.series import TiltSeries
from tiltwright.simulate.phantom import Phantom


@dataclass(frozen=True)
class Stage:
    """The axis's angle, and the largest random error of each kind in a view. Pixels and degrees."""

    axis: float = 0.0
    shift: float = 0.0
    rotation: float = 0.0
    magnification: float = 0.0
    tilt: float = 0.0

    def geometry(self, angles: ArrayLike, seed: int = 0) -> Alignment:
        """The true geometry of a series recorded at `angles`."""
        ideal = Alignment.unaligned(angles, self.axis)
        errors = np.random.default_rng([seed, 1]).uniform(-1, 1, (len(ideal), 5))
        return ideal.replace(
            shifts=self.shift * errors[:, :2],
            rotations=self.axis + self.rotation * errors[:, 2],
            magnifications=1 + self.magnification * errors[:, 3],
            tilts=ideal.tilts + self.tilt * errors[:, 4],
        )


@dataclass(frozen=True, eq=False)
class Simulation:
    series: TiltSeries
    """The views, with the recorded angles, and no axis."""
    truth: Alignment
    phantom: Phantom


def acquire(
    phantom: Phantom,
    angles: ArrayLike,
    shape: tuple[int, int],
    stage: Stage,
    *,
    counts: float | None = 2000.0,
    bright_field: bool = False,
    seed: int = 0,
) -> Simulation:
    truth = stage.geometry(angles, seed)
    return record(phantom, truth, angles, shape, counts=counts, bright_field=bright_field, seed=seed)


def record(
    phantom: Phantom,
    truth: Alignment,
    angles: ArrayLike,
    shape: tuple[int, int],
    *,
    counts: float | None = 2000.0,
    bright_field: bool = False,
    seed: int = 0,
) -> Simulation:
    """Under any geometry, with `counts` in the brightest pixel, or as bare projected density if that is None."""
    views = np.array(map_threads(lambda index: phantom.project(truth, index, shape), range(len(truth))))
    if counts is not None:
        views /= views.max()
        expected = counts * (np.exp(-1.5 * views) if bright_field else 0.05 + 0.95 * np.maximum(views, 0))
        views = np.random.default_rng([seed, 2]).poisson(expected).astype(np.float32)
    series = TiltSeries(views, np.asarray(angles), pixel_size=10.0, sources={"angles": "the simulation"})
    return Simulation(series, truth, phantom)
