"""What the scatter of gold beads says about an alignment, allowing for the parameters that they set."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.tracks import Tracks
from tiltwright.quality.markers import marker_residuals

PARAMETERS_A_VIEW = 5


def errors_from_beads(alignment: Alignment, tracks: Tracks) -> Array:
    """Per view, the share of the beads' scatter that its fitted parameters absorb. NaN where beads are too few."""
    squares, measured = _squares(alignment, tracks)
    spare = measured - PARAMETERS_A_VIEW
    scatter = np.nansum(squares, axis=0) / np.where(spare > PARAMETERS_A_VIEW, spare, np.nan)
    return np.sqrt(2 * scatter * PARAMETERS_A_VIEW / measured.clip(1))


def new_bead_distance(alignment: Alignment, tracks: Tracks, fitted: bool) -> float:
    """The RMS distance of one more bead from its prediction. `fitted` says that these beads set the alignment."""
    squares, measured = _squares(alignment, tracks)
    known, unknown = measured[alignment.included].mean(), PARAMETERS_A_VIEW * fitted
    typical = np.nanmean(np.minimum(squares, 9 * np.nanmedian(squares)))
    return float(np.sqrt(typical * (known + unknown) / max(known - unknown, 0.5)))


def _squares(alignment: Alignment, tracks: Tracks) -> tuple[Array, Array]:
    """The squared residuals (tracks, views), and the number of coordinates measured in each view."""
    squares = np.sum(marker_residuals(alignment, tracks.positions) ** 2, axis=-1)
    return squares, 2.0 * np.isfinite(squares).sum(axis=0)
