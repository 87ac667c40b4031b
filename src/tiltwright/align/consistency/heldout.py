"""The held-out misfit of any alignment, on terms that are the same for all alignments of a series."""

import numpy as np

from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.misfit import Misfit, measure_misfit
from tiltwright.align.consistency.refine import Refinement, spread_views
from tiltwright.align.consistency.state import State
from tiltwright.align.consistency.supports import Support
from tiltwright.align.consistency.tilt_range import better_range
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import serial_blas
from tiltwright.model.parameters import placed_like
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries


def held_out_misfit(
    prepared: PreparedSeries, alignment: Alignment, reference: Refinement, progress: Progress
) -> tuple[Array, Misfit]:
    """The views that were judged, and their misfit on the grid of `reference`."""
    with serial_blas:
        _, level, state = _model_of(prepared, alignment, reference, progress)
        return state.views, measure_misfit(level, level.fit(state))


def range_error_of(prepared: PreparedSeries, alignment: Alignment, reference: Refinement, progress: Progress) -> float:
    """The share by which the images would widen the range of tilts, if they are aligned so."""
    with serial_blas:
        return better_range(*_model_of(prepared, alignment, reference, progress), alignment)


def _model_of(
    prepared: PreparedSeries, alignment: Alignment, reference: Refinement, progress: Progress
) -> tuple[Support, Level, State]:
    alignment, solved = placed_like(alignment, reference.alignment), reference.last.state
    views = spread_views(alignment)
    part = alignment.of_views(views)
    state = State.of(part.replace(tilts=part.tilts + (reference.pretilt or 0.0)), views)
    gains, offsets = np.zeros((2, len(alignment)))
    gains[solved.views], offsets[solved.views] = solved.gains, solved.offsets
    state = state.replace(gains=gains[views], offsets=offsets[views], pitch=solved.pitch)
    support = reference.support(prepared, progress)
    level = support.level(reference.grid, state, reference.profile)
    level.learn(state, 1, profile=False)
    return support, level, state
