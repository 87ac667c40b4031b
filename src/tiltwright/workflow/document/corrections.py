"""How an alignment follows a correction of its tracks."""

import numpy as np

from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks


def following_correction(alignment: Alignment, before: Tracks, after: Tracks, progress: Progress) -> Alignment:
    """Shift each view by as much as the correction shifts it in a robust fit of the tracks.

    A fit of the tracks alone would discard what the alignment owes to the rest of the images.
    """
    if alignment.is_unaligned:
        return alignment
    try:
        old, new = (
            adjust_bundle(tracks, alignment, None, FitSettings().shifts_only(), progress, validate=False)
            for tracks in (before, after)
        )
    except UnsuitableMethodError:  # too few points to fit
        return alignment
    moves = new.alignment.shifts - old.alignment.shifts
    return alignment.replace(shifts=alignment.shifts + moves) if np.any(moves) else alignment
