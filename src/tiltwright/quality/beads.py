"""What the scatter of gold beads says about an alignment, allowing for the parameters that they set."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.tracks import Tracks
from tiltwright.quality.markers import marker_residuals

PARAMETERS_A_VIEW = 5


def errors_from_beads(alignment: Alignment, tracks: Tracks) -> Array:
    """Per view, the share of the beads' scatter that its fitted parameters absorb. NaN where beads are too few."""
    squares = np.sum(marker_residuals(alignment, tracks.positions) ** 2, axis=-1)
    measured = 2.0 * np.isfinite(squares).sum(axis=0)  # coordinates in each view
    spare = measured - PARAMETERS_A_VIEW
    scatter = np.nansum(squares, axis=0) / np.where(spare > PARAMETERS_A_VIEW, spare, np.nan)
    return np.sqrt(2 * scatter * PARAMETERS_A_VIEW / measured.clip(1))
