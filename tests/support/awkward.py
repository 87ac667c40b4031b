"""Awkward specimens, and what real instruments do to their views beyond noise and a shaky stage."""

from dataclasses import replace

import numpy as np

from tiltwright.model.arrays import Array, centred
from tiltwright.simulate.acquire import Simulation
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import parts


def organelles(size: int, seed: int = 0) -> Phantom:
    """A slab of a few strong things in a faint surround: large thin vesicles, and small dense granules."""
    rng, half = np.random.default_rng(seed), np.array([0.9, 0.6, 0.1]) * size
    vesicles, granules, specks = (rng.uniform(-1, 1, (count, 3)) * half for count in (10, 22, size**2 // 60))
    radii = rng.uniform(0.08, 0.2, len(vesicles)) * size
    balls = [parts(vesicles, radii, 1.5), parts(vesicles, radii - 2, -1.5)]
    balls.append(parts(granules, rng.uniform(0.015, 0.035, len(granules)) * size, 1.2))
    return Phantom(np.vstack(balls), parts(specks, 1.3, 0.15))


def crystals(size: int, seed: int = 0, count: int = 6) -> Phantom:
    """A loose ring of solid bodies in empty space."""
    rng = np.random.default_rng(seed)
    turns = 2 * np.pi * np.arange(count) / count
    places = np.column_stack([0.2 * np.cos(turns), 0.26 * np.sin(turns), rng.uniform(-0.15, 0.15, count)])
    return Phantom(parts(places * size, rng.uniform(0.05, 0.09, count) * size, 1.0))


def rock(size: int, seed: int = 0, radius: float = 0.3) -> Phantom:
    """A grainy pillar along the axis that leaves the view at both ends; wider than the view if `radius` > 0.5."""
    rng, reach = np.random.default_rng(seed), radius * size

    def places(spacing: float) -> Array:
        cube = rng.uniform(-1, 1, (round(5.6 * reach**2 * size / spacing**3), 3)) * [reach, 0.7 * size, reach]
        return cube[np.hypot(cube[:, 0], cube[:, 2]) < reach]

    return Phantom(parts(places(28), 4.0, 1.5), parts(places(7), 1.5, 1.0))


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
