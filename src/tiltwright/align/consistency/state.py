"""What the refinement solves for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import Step, stepped


@dataclass(frozen=True, eq=False)
class State:
    """The geometry of the views in use, and the nuisance parameters that go with it."""

    alignment: Alignment
    """The geometry of the views, by ascending tilt. A slab's tilts include its pre-tilt."""
    views: Array
    """The indices of those views in the series."""
    gains: Array
    """Logarithms."""
    offsets: Array
    pitch: float = 0.0
    """The slope of a slab's mid-plane along the axis."""

    @classmethod
    def of(cls, alignment: Alignment, views: Array) -> "State":
        return cls(alignment, views, np.zeros(len(views)), np.zeros(len(views)))

    @property
    def tilts(self) -> Array:
        """Radians."""
        return np.radians(self.alignment.tilts)

    def replace(self, **changes: Any) -> "State":
        return replace(self, **changes)

    def of_views(self, kept: Array) -> "State":
        return State(self.alignment.of_views(kept), self.views[kept], self.gains[kept], self.offsets[kept], self.pitch)

    def stepped(self, step: Step) -> "State":
        pitch = self.pitch + float(np.mean(step.get("pitch", 0.0)))
        gains, offsets = self.gains + np.clip(step.get("gain", 0.0), -0.3, 0.3), self.offsets + step.get("offset", 0.0)
        return State(stepped(self.alignment, step), self.views, gains, offsets, pitch)
