"""The two shapes that a specimen is taken to lie in, and how each sets up a level."""

from abc import ABC, abstractmethod

import numpy as np

from tiltwright.align.axis import slab_orientation
from tiltwright.align.consistency.cylinder import cylinder_grid, even_profile
from tiltwright.align.consistency.envelope import measure_envelope, whole_view_envelope
from tiltwright.align.consistency.grid import Grid, Profile
from tiltwright.align.consistency.level import Level, view_splines
from tiltwright.align.consistency.slab import first_profile, slab_grid
from tiltwright.align.consistency.state import State
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, warp

FIRST_SLAB_SIDE = 128
"""The binned side at which a slab is begun. A start is within reach there."""
FIRST_CYLINDER_SIDE = 64
"""The same for the part of the view that a compact specimen fills."""


class Support(ABC):
    def __init__(self, prepared: PreparedSeries, progress: Progress) -> None:
        self.prepared, self.progress = prepared, progress

    def level(self, grid: Grid, state: State, profile: Profile) -> Level:
        splines = view_splines(self.prepared, state.views, grid.binning, self.progress)
        return Level(grid, splines, state, profile, self.progress)

    @abstractmethod
    def begin(self, alignment: Alignment, views: Array) -> tuple[State, Profile, int]:
        """The first state of `views`, the first profile and the coarsest binning."""

    @abstractmethod
    def grid(self, state: State, profile: Profile, binning: int, noisy: bool = False) -> tuple[Grid, State]:
        """A grid that fits the specimen, and the state centred in it."""


class Slab(Support):
    def begin(self, alignment: Alignment, views: Array) -> tuple[State, Profile, int]:
        _, pretilt = slab_orientation(self.prepared, alignment, False, self.progress)
        part = alignment.of_views(views)
        state = State.of(part.replace(tilts=part.tilts + pretilt), views)
        width = np.sqrt(np.prod(self.prepared.series.view_shape))
        return state, first_profile(width), self.prepared.binning_for(FIRST_SLAB_SIDE)

    def grid(self, state: State, profile: Profile, binning: int, noisy: bool = False) -> tuple[Grid, State]:
        return slab_grid(
            state, profile, self.prepared.series.view_shape, binning, self.prepared.settings.region, noisy
        ), state


class Cylinder(Support):
    """The support of a compact specimen, or the middle of one that fills the view and turns too far for a slab."""

    def begin(self, alignment: Alignment, views: Array) -> tuple[State, Profile, int]:
        state, binning = State.of(alignment.of_views(views), views), self.prepared.binning_for(128)
        grid, _ = self.grid(state, even_profile(), binning)
        side, binning = np.sqrt(np.count_nonzero(grid.window)) * binning, self.prepared.binning
        while side / binning > 1.5 * FIRST_CYLINDER_SIDE:
            binning *= 2
        return state, even_profile(), binning

    def grid(self, state: State, profile: Profile, binning: int, noisy: bool = False) -> tuple[Grid, State]:
        prepared, alignment, coarse = self.prepared, state.alignment, self.prepared.binning_for(128)
        shape = binned_shape(alignment.aligned_shape(prepared.series.view_shape), coarse)

        def aligned(at: int) -> Array:
            return warp(prepared.view(state.views[at], coarse), alignment.view(at, coarse), shape)

        views = np.array(map_threads(aligned, range(len(alignment)), self.progress))
        if prepared.specimen.fills_view:
            envelope = whole_view_envelope(views, coarse, prepared.settings.region)
        else:
            envelope = measure_envelope(
                views, alignment, coarse, prepared.settings.region, prepared.specimen.is_cluster
            )
        state = state.replace(alignment=alignment.recentred([envelope.centre[0], 0, envelope.centre[1]]))
        return cylinder_grid(state, *envelope.window(binning), binning), state


def support_for(prepared: PreparedSeries, alignment: Alignment) -> type[Support]:
    return Slab if is_flat(prepared, alignment.tilts[alignment.included]) else Cylinder
