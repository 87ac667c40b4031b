"""Whether a specimen that fills the view is a sheet, or thick."""

from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.axis import slab_orientation, stretch_agreement
from tiltwright.align.features import may_be_sheet, middle_tilt
from tiltwright.align.thick.parallax import ridge_contrast
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_VIEWS
from tiltwright.prepare.prepared import PreparedSeries

CLEAR_RIDGE = 1.25
"""The least `ridge_contrast` of a thick specimen. A straight edge in a sheet can reach it too."""

_shows_depth: WeakKeyDictionary[PreparedSeries, bool] = WeakKeyDictionary()


def is_flat(prepared: PreparedSeries, tilts: Array) -> bool:
    """Whether the specimen is a sheet that is never seen edge on, so that its views differ mainly by a stretch."""
    if not may_be_sheet(prepared, tilts):
        return False
    if prepared not in _shows_depth:
        _shows_depth[prepared] = _measure_depth(prepared)
    return not _shows_depth[prepared]


def is_thick(prepared: PreparedSeries, tilts: Array) -> bool:
    return prepared.specimen.fills_view and not is_flat(prepared, tilts)


def _measure_depth(prepared: PreparedSeries) -> bool:
    if prepared.series.angles is None:
        return False
    start = prepared.unaligned()
    if len(start.included) < MIN_VIEWS or ridge_contrast(prepared, start) < CLEAR_RIDGE:
        return False
    return stretch_gain(prepared, start, *slab_orientation(prepared, start, True, Progress())) < 1


def stretch_gain(prepared: PreparedSeries, start: Alignment, axis: float, pretilt: float) -> float:
    """How many times as well steep views correlate once their foreshortening is undone. That helps only a sheet."""
    level = -middle_tilt(start.tilts[start.included])
    agreement = stretch_agreement(prepared, start, level)
    # For a thick specimen, the best pre-tilt merely undoes least, so it cannot be asked alone.
    stretched = np.mean([agreement(axis, start.tilts + each) for each in (level, pretilt)])
    return float(stretched / (agreement(axis, np.zeros(len(start))) + 1e-30))
