"""Small X-ray scans with known truth, and the measures that tests and benchmarks take of their volumes."""

import numpy as np

import tiltwright
from tiltwright.model.arrays import centred
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.simulate.beamline import Beamline, Pillar, scan
from tiltwright.workflow.project.history import Project, Step

HALF_TURN, FULL_TURN = np.arange(0, 180, 1.0), np.arange(0, 360, 2.0)


def rock(radius=48, shape=(8, 128), angles=HALF_TURN, seed=1, wall=0, **beamline):
    """The series, its true geometry and the specimen."""
    pillar = Pillar.porous(radius, shape[0], seed, wall)
    return *scan(pillar, angles, shape, Beamline(**beamline), seed), pillar


def volume_of(series, alignment, settings=None, **preparation):
    project = Project(series, (Step("imported", alignment),), preparation=PreparationSettings(**preparation))
    return tiltwright.reconstruct_volume(project, settings=settings)


def radii(volume):
    """Of each (z, x), from the axis."""
    return np.hypot(centred(volume.shape[0])[:, None], centred(volume.shape[2]))


def ring_means(volume, edges):
    """The mean between each two radii."""
    places, plane = np.digitize(radii(volume), edges), volume.mean(axis=1)
    return np.array([plane[places == place].mean() for place in range(1, len(edges))])


def rms(volume, within=None):
    inside = radii(volume) < (within or 0.48 * volume.shape[2])
    return float(np.sqrt(np.mean(volume.swapaxes(0, 1)[:, inside] ** 2)))
