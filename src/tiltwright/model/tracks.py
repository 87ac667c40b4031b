"""Landmarks followed through the series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Tracks:
    """Positions belong to the raw views, so they outlive any alignment or binning. Every edit returns new tracks."""

    positions: Array
    """(tracks, views, 2): (x, y) in centred, unbinned raw pixels; NaN where a track has no point."""
    fixed: Mask
    """(tracks, views): points that the user placed, which tracking never moves."""
    diameter: float | None = None
    """The diameter in raw pixels, where the tracks follow gold beads."""

    def __post_init__(self) -> None:
        positions, fixed = np.array(self.positions, float), np.array(self.fixed, bool)
        if fixed.ndim != 2 or positions.shape != (*fixed.shape, 2):
            raise InputError("Tracks need positions of shape (tracks, views, 2), and fixed of shape (tracks, views).")
        seen = np.isfinite(positions).all(axis=-1)
        positions[~seen] = np.nan
        for name, values in (("positions", positions), ("fixed", fixed & seen)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @classmethod
    def found(cls, positions: Array, diameter: float | None = None) -> "Tracks":
        """Tracks in which the user has placed nothing."""
        return cls(positions, np.zeros(positions.shape[:2], bool), diameter)

    @classmethod
    def empty(cls, views: int) -> "Tracks":
        return cls.found(np.zeros((0, views, 2)))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def seen(self) -> Mask:
        """(tracks, views): where there is a point."""
        return np.isfinite(self.positions[..., 0])

    def replace(self, **changes: Any) -> "Tracks":
        return replace(self, **changes)

    def scaled(self, factor: float) -> "Tracks":
        """Return the tracks for views that are `factor` times as wide."""
        return self.replace(positions=self.positions * factor, diameter=self.diameter and self.diameter * factor)

    def subset(self, kept: Array) -> "Tracks":
        """The tracks given by index or by mask."""
        return self.replace(positions=self.positions[kept], fixed=self.fixed[kept])

    def joined(self, others: "Tracks") -> "Tracks":
        """These tracks and then the `others`, which say whether they are gold."""
        fixed = np.concatenate([self.fixed, others.fixed])
        return Tracks(np.concatenate([self.positions, others.positions]), fixed, others.diameter)

    def apart_from(self, others: "Tracks", distance: float) -> "Tracks":
        """The tracks that do not run within `distance` pixels of one of the `others` for most of their common views."""
        kept = np.ones(len(self), bool)
        for other in others.positions:
            gaps = np.linalg.norm(self.positions - other, axis=-1)
            kept &= np.sum(gaps <= distance, axis=1) <= np.sum(gaps > distance, axis=1)
        return self.subset(kept)

    def placed(self, track: int, view: int, position: ArrayLike) -> "Tracks":
        """Return the tracks with a point put, and fixed, at `position`. The track after the last is a new one."""
        room = (0, int(track == len(self)))
        positions = np.pad(self.positions, (room, (0, 0), (0, 0)), constant_values=np.nan)
        fixed = np.pad(self.fixed, (room, (0, 0)))
        positions[track, view], fixed[track, view] = position, True
        return self.replace(positions=positions, fixed=fixed)

    def without(self, points: Mask) -> "Tracks":
        """Return the tracks without the points of a (tracks, views) mask, and without the tracks that this leaves
        empty.
        """
        left = self.replace(positions=np.where(points[..., None], np.nan, self.positions))
        return left.subset(np.flatnonzero(left.seen.any(axis=1)))
