"""Refinement for a few solid bodies in empty space: the geometry under which their volume is simplest.

docs/auto.md#weighing-them gives the model.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tiltwright.align.consistency.refine import spread_views
from tiltwright.align.features import middle_tilt
from tiltwright.align.guards import guard
from tiltwright.align.reprojection.axis import settle_axis
from tiltwright.align.reprojection.geometry import Geometry
from tiltwright.align.reprojection.images import Images
from tiltwright.align.reprojection.level import Level
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import serial_blas
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

FIRST_SIDE = 64
"""The binned side of the coarser level."""
MOST_WORK = 7e7
"""Voxels times views, at the finer level."""
TRIAL_WORK = 5e6
"""Voxels times views, in each trial of the axis."""
COARSE_ROUNDS, FINE_ROUNDS = 6, 8
"""The rounds at the coarser level, and at the finer one."""
LEAST_CORRELATION = 0.955
"""A coarse volume of solid bodies reproduces their views better than this. Tissue and ice leave more unexplained."""


@dataclass(frozen=True, eq=False)
class TotalVariationFit:
    alignment: Alignment
    uncertainty: Array
    """The estimated error per raw view, in raw pixels; NaN for those that were not solved."""
    axis_uncertainty: float
    """Degrees."""
    box: SpecimenBox
    """The box that holds the bodies."""
    coarse: Alignment
    """The alignment as the coarser level left it."""


def refine_by_total_variation(
    prepared: PreparedSeries, start: Alignment, flat: bool, progress: Progress
) -> TotalVariationFit:
    """Refine the geometry and the volume together, from a `start` that is right to within about 2 % of the image.

    The bodies of a `flat` specimen are strewn over a film, and come into view as it tilts.
    """
    views = spread_views(start)
    geometry, (rows, columns) = Geometry(start.of_views(views)), start.aligned_shape(prepared.series.view_shape)
    binning = prepared.binning * int(np.ceil(max(rows, columns) / FIRST_SIDE / prepared.binning))
    box = (
        SpecimenBox(2 * columns, rows, 0.6 * columns, -middle_tilt(start.tilts[views]))
        if flat
        else SpecimenBox(columns, rows, columns)
    )

    @cache
    def images(binning: int) -> Images:
        return Images.of(prepared, views, binning, True, progress)

    def binning_for(box: SpecimenBox, work: float) -> int:
        least = np.cbrt(box.width * box.length * box.depth * len(views) / work)
        return prepared.binning * max(int(np.ceil(0.9 * least / prepared.binning)), 1)

    with serial_blas:
        progress.report(0, "Fitting solid bodies")
        level = Level(images(binning), geometry, box, "tv", progress).run_rounds(COARSE_ROUNDS)
        if guard("no solid bodies", np.median(level.compared()[1]) < LEAST_CORRELATION):
            raise UnsuitableMethodError("Solid bodies in empty space do not explain the views.")
        box, axis_uncertainty = _fitted_box(level, columns), 0.0
        if not flat:  # bodies strewn over a film show the axis well, as markers
            axis_uncertainty = settle_axis(images(binning_for(box, TRIAL_WORK)), geometry, box, "tv", progress)
        coarse = start.corrected_like(views, geometry.alignment)
        progress.report(0.5, "Fitting solid bodies", coarse)
        level = Level(images(binning_for(box, MOST_WORK)), geometry, box, "tv", progress).run_rounds(FINE_ROUNDS)
        box = _fitted_box(level, columns)
    # How far one unit of each parameter moves a typical body.
    levers = np.array([1, 1, 0, *[0.3 * min(box.length, columns)] * 4])
    uncertainty = np.full(len(start), np.nan)
    uncertainty[views] = np.sqrt(geometry.variances(level.curvatures) @ levers**2)
    return TotalVariationFit(
        start.corrected_like(views, geometry.alignment), uncertainty, axis_uncertainty, box, coarse
    )


def _fitted_box(level: Level, columns: int) -> SpecimenBox:
    """The box that holds the bodies. The geometry is centred on it."""
    volume, binning = level.volume, level.binning
    z, x, y = np.nonzero(volume > 0.15 * np.quantile(volume.max(axis=(0, 1)), 0.9))
    points = binning * (np.column_stack([x, y, z]) - (np.array(volume.shape)[[1, 2, 0]] - 1) / 2)
    # Beyond the untilted view, few views see the bodies, and they are smeared in depth.
    middle = points[abs(points[:, 0]) < columns / 2][:, [0, 2]]
    if not len(middle):
        raise UnsuitableMethodError("The views show no solid bodies.")
    turns = np.arange(-30, 30.0)
    turn = turns[
        np.argmin([np.ptp(np.quantile(middle @ rotation_matrices(-each)[1], [0.002, 0.998])) for each in turns])
    ]
    points[:, [0, 2]] = points[:, [0, 2]] @ rotation_matrices(-turn).T
    low, high = np.quantile(points, [0.0005, 0.9995], axis=0)
    low[2], high[2] = np.quantile(middle @ rotation_matrices(-turn)[1], [0.001, 0.999])
    pretilt, centre = level.box.pretilt - turn, (low + high) / 2
    centre[[0, 2]] = rotation_matrices(-pretilt) @ centre[[0, 2]]
    level.geometry.alignment = level.geometry.alignment.recentred(centre)
    width, length, depth = high - low + 5 * binning
    return SpecimenBox(width, min(length, level.box.length), depth, pretilt)
