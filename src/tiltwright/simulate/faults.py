"""What real instruments do to the views, beyond noise and a shaky stage."""

from dataclasses import replace

import numpy as np

from tiltwright.model.arrays import Array, centred
from tiltwright.simulate.acquire import Simulation
from tiltwright.simulate.phantom import Phantom


def saturated(taken: Simulation, strength: float = 1.0) -> Simulation:
    """Dark-field signal that levels off with thickness. The brightest pixel lies at `strength` mean free paths."""
    views = np.asarray(taken.series.data)
    return _with_views(taken, views.max() * -np.expm1(-strength * views / views.max()))


def diffracting(taken: Simulation, views: Array, gain: float = 0.5) -> Simulation:
    """In each of the `views`, one of the phantom's balls lights up by the share `gain` of the brightest pixel."""
    data, balls = np.array(taken.series.data), taken.phantom.balls
    brightest = data.max()
    for view in views:
        lit = Phantom(balls[[view % len(balls)]]).project(taken.truth, view, taken.series.view_shape)
        data[view] += gain * brightest * lit / lit.max()
    return _with_views(taken, data)


def with_fixed_pattern(taken: Simulation, strength: float, seed: int = 0) -> Simulation:
    """A gain for each pixel and each column of the detector, with the standard deviation `strength`."""
    rng, shape = np.random.default_rng([seed, 3]), taken.series.view_shape
    gains = 1 + strength * (rng.normal(size=shape) + rng.normal(size=shape[1]))
    return _with_views(taken, np.asarray(taken.series.data) * gains)


def behind_grid_bar(taken: Simulation, from_tilt: float) -> Simulation:
    """Beyond `from_tilt`, a bar moves into a bright-field view from its right, by 3 % of the width a degree."""
    across = centred(taken.series.view_shape[1]) / taken.series.view_shape[1]
    edges = 0.52 - 0.03 * (taken.truth.tilts - from_tilt)
    light = np.clip((edges[:, None, None] - across) / 0.02, 0.01, 1)
    return _with_views(taken, np.asarray(taken.series.data) * light)


def _with_views(taken: Simulation, views: Array) -> Simulation:
    return replace(taken, series=taken.series.replace(data=views.astype(np.float32)))
