"""Phantoms and projects whose true geometry is known, for the tests of reconstruction."""

from dataclasses import replace
from functools import cache

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.simulate.acquire import Stage, acquire, record
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import section
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.volume.source import Source


def exact_views(phantom, tilts, shape):
    """Closed-form projections, already aligned."""
    geometry = Alignment.unaligned(tilts)
    return np.array([phantom.project(geometry, index, shape) for index in range(len(geometry))])


def distance(volume, reference):
    return np.linalg.norm(volume - reference) / np.linalg.norm(reference)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def moved(phantom, turn, shift=(0, 0, 0)):
    """The phantom with every (X, Y, Z) taken to `turn` @ it + `shift`."""
    parts = (phantom.balls, phantom.grains)
    return Phantom(*(np.column_stack([each[:, :3] @ np.transpose(turn) + shift, each[:, 3:]]) for each in parts))


def true_source(simulation, kind="compact", name="series"):
    """A simulation of bare density as a project that holds its true alignment."""
    series = simulation.series.replace(name=name)
    settings = PreparationSettings(kind=kind, contrast="bright", logarithm=False, hot_pixels=False, gain=False)
    return Source(Project(series, (Step("imported", simulation.truth),), 0, settings), PreparedSeries(series, settings))


def with_alignment(source, alignment, **step):
    return replace(source, project=source.project.with_step(Step("manual", alignment, **step)))


def sloping(pretilt, pitch):
    """The turn of a flat slab that `VolumeSettings` with these angles undo."""
    a, b = np.radians([pretilt, pitch])
    about_y = np.array([[np.cos(a), 0, np.sin(a)], [0, 1, 0], [-np.sin(a), 0, np.cos(a)]])
    return about_y @ np.array([[1, 0, 0], [0, np.cos(b), -np.sin(b)], [0, np.sin(b), np.cos(b)]])


@cache
def sloping_section():
    """A section 24 px thick at a height of 5 px, tilted by 7 degrees about y and -4 about x; and its flat phantom."""
    flat = section(128, seed=3, thickness=24 / 128)
    phantom = moved(flat, sloping(7, -4), sloping(7, 0) @ [0, 0, 5])
    taken = acquire(phantom, np.arange(-60, 61, 3), (128, 128), Stage(axis=4, shift=3), counts=None)
    return true_source(taken, "slab", "section"), flat


def recorded(phantom, truth, shape, kind="compact"):
    """Bare density under any geometry, as a source that holds that geometry."""
    return true_source(record(phantom, truth, truth.tilts, shape, counts=None), kind)


def bending(size=(110, 100, 40), amount=2.5, step=4, axis=12):
    """A true alignment whose specimen thins, domes and shears, with the views in no order of tilt."""
    rigid = Stage(axis=axis, shift=2, rotation=0.5).geometry(np.arange(-60, 61, step))
    return deformed(rigid, size, amount).of_views(np.random.default_rng(0).permutation(len(rigid)))
