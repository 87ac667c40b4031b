"""The sample series."""

from dataclasses import replace

import numpy as np

from tiltwright.simulate.acquire import Simulation, Stage, acquire
from tiltwright.simulate.beamline import Beamline, Pillar, scan
from tiltwright.simulate.specimens import particle, section


def particle_sample() -> Simulation:
    """A porous particle in dark field."""
    stage = Stage(axis=8.0, shift=18.0, rotation=0.4, magnification=0.005)
    return _named(acquire(particle(256, radius=0.32), np.arange(-72, 73, 2), (256, 256), stage), "particle")


def section_sample() -> Simulation:
    """A bright-field section with gold on both faces."""
    stage = Stage(axis=-11.0, shift=16.0, rotation=0.3, magnification=0.003)
    taken = acquire(section(384, beads=20), np.arange(-60, 61, 2), (384, 384), stage, bright_field=True)
    return _named(taken, "section")


def xray_sample() -> Simulation:
    """A porous rock in a capillary, as a beamline records it on a steady stage."""
    pillar = Pillar.porous(88, 64, wall=5)
    beamline = Beamline(centre=7.3, lean=0.3, rings=0.015, drift=0.05, delta_beta=30)
    series, truth = scan(pillar, np.arange(0, 180, 0.75), (64, 256), beamline)
    return _named(Simulation(series, truth, pillar.parts), "rock")


def _named(simulation: Simulation, name: str) -> Simulation:
    return replace(simulation, series=simulation.series.replace(name=name))
