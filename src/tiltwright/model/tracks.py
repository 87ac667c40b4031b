"""Landmarks followed through the series."""

from dataclasses import dataclass

from tiltwright.model.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Tracks:
    """Positions belong to the raw views, so they outlive any alignment or binning."""

    positions: Array
    """(tracks, views, 2): (x, y) in centred, unbinned raw pixels; NaN where a track has no point."""
    fixed: Mask
    """(tracks, views): points that the user placed, which tracking never moves."""

    def __len__(self) -> int:
        return len(self.positions)
