"""What is believed about each view's parameters before the images are seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tiltwright.align.consistency.grid import Grid
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.estimate.scatter import FREE, TIED, TRIAL
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parameters import values_of


@dataclass(frozen=True, eq=False)
class Priors:
    """Rotation, magnification and tilt scatter from view to view about their centres plus a common value."""

    centres: Mapping[str, Array]
    scatter: Mapping[str, float]
    learnt: tuple[str, ...]
    """The parameters whose scatter the data decides."""
    axis_free: bool
    held: Mask
    """Views that must not move."""

    @classmethod
    def chosen(cls, settings: ConsistencySettings, start: Alignment, recorded: Array) -> "Priors":
        given, ideal = values_of(start), values_of(Alignment.unaligned(recorded))
        freedom = {name: getattr(settings, name) for name in ("rotation", "magnification", "tilt")}
        return cls(
            {name: (given if choice == "fixed" else ideal)[name] for name, choice in freedom.items()},
            {name: {"auto": TRIAL, "free": FREE, "fixed": TIED}[choice] for name, choice in freedom.items()},
            tuple(name for name, choice in freedom.items() if choice == "auto"),
            settings.refine_axis,
            np.zeros(len(start), bool),
        )

    def is_free(self, name: str) -> bool:
        return self.scatter[name] > TIED

    def parameters(self, grid: Grid, rough: bool) -> tuple[str, ...]:
        """Tilts are the dearest to solve, so they are dropped once found to be right."""
        return tuple(name for name in grid.parameters if name != "tilt" or rough or self.is_free("tilt"))
