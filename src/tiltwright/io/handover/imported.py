"""What is read from another program's alignment."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.tracks import Tracks

NEGLIGIBLE_PIXELS = 0.005


@dataclass(frozen=True, eq=False)
class Imported:
    readings: list[Alignment]
    """The alignments that the file may mean, in the order and the pixels of the series.

    More than one where the file is ambiguous, the likeliest first.
    """
    notes: list[str]
    files: list[Path]
    """All that was read, the alignment's own file first."""
    has_scale: bool = True
    """Whether the file says how large its pixels or its views are."""
    tracks: Tracks | None = None


def x_tilt_notes(x_tilts: Array, alignment: Alignment, view_shape: tuple[int, ...]) -> list[str]:
    """What leaving out a tilt about x costs. The part that all views share only positions the volume."""
    used = ~alignment.excluded
    if not used.any():
        return []
    changes = np.radians(x_tilts[used] - x_tilts[used].mean()) * np.sin(np.radians(alignment.tilts[used]))
    cost = np.sqrt(np.mean(changes**2) / 12) * alignment.aligned_shape(view_shape)[0]
    note = f"Its tilt about x differs from view to view. Leaving that out costs {cost:.2f} px RMS in the middle plane."
    return [note] if cost > NEGLIGIBLE_PIXELS else []
