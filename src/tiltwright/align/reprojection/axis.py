"""The tilt axis of a compact specimen, which its reprojections pull only weakly."""

import numpy as np

from tiltwright.align.reprojection.geometry import Geometry
from tiltwright.align.reprojection.images import Images
from tiltwright.align.reprojection.level import Level, Reconstruction
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress

TRIAL_ROUNDS = 6
"""Views that are off by about a binned pixel settle in so many rounds."""
AXIS_TRIAL = 2.0
"""Degrees to either side from which the axis is tried."""
STRAY_PULL = 0.18
"""Degrees by which what the model lacks, such as saturation, turns the axis in one trial."""


def settle_axis(
    images: Images, geometry: Geometry, box: SpecimenBox, method: Reconstruction, progress: Progress
) -> float:
    """Turn `geometry` to the axis that the loop would reach in the end, and return its uncertainty in degrees.

    The loop is started on either side, and its pull is extrapolated.
    """
    start = geometry.alignment

    def reached_from(axis: float) -> float:
        level = Level(images, Geometry(start.with_axis(axis), geometry.held), box, method, progress)
        return level.run_rounds(TRIAL_ROUNDS).geometry.alignment.axis

    below, above = map_threads(reached_from, (start.axis - AXIS_TRIAL, start.axis + AXIS_TRIAL))
    pull = max(1 - (above - below) / (2 * AXIS_TRIAL), 0.02)
    move = np.clip(((above + below) / 2 - start.axis) / max(pull, 0.08), -AXIS_TRIAL, AXIS_TRIAL)
    geometry.alignment = start.with_axis(start.axis + move)
    return STRAY_PULL / pull
