"""The refinement on solid bodies, from coarse to fine."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.consistency.refine import spread_views
from tiltwright.align.features import is_flat, middle_tilt
from tiltwright.align.solids.geometry import Geometry
from tiltwright.align.solids.level import Level
from tiltwright.align.space import Box
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import serial_blas
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

FIRST_SIDE = 64
MOST_WORK = 7e7
"""Voxels times views, at the finer level."""
ROUNDS = (6, 8)
"""At the coarser level and the finer."""


@dataclass(frozen=True, eq=False)
class SolidFit:
    alignment: Alignment
    uncertainty: Array
    """Per raw view, in raw pixels; NaN for those that were not solved."""
    box: Box
    """That holds the bodies."""
    bodies: Array
    """Points (X, Y, Z) spread through them."""
    coarse: Alignment
    """As the coarser level left it."""


def refine_solids(prepared: PreparedSeries, start: Alignment, progress: Progress) -> SolidFit:
    """From an alignment that is right to within about 2 % of the image."""
    views = spread_views(start)
    geometry, (rows, columns) = Geometry(start.of_views(views)), start.aligned_shape(prepared.series.view_shape)
    binning = prepared.binning * int(np.ceil(max(rows, columns) / FIRST_SIDE / prepared.binning))
    flat = is_flat(prepared, start.tilts[views])
    box = (
        Box(2 * columns, rows, 0.6 * columns, -middle_tilt(start.tilts[views])) if flat else Box(columns, rows, columns)
    )
    reached = []
    with serial_blas:
        for stage, rounds in enumerate(ROUNDS):
            level = Level(prepared, views, geometry, box, binning, progress)
            for done in range(rounds):
                progress.report((stage + done / rounds) / len(ROUNDS), "Fitting solid bodies")
                level.run_round()
            box, bodies = _fitted_box(level, columns)
            reached.append(start.corrected_like(views, geometry.alignment))
            least = np.cbrt(box.width * box.length * box.depth * len(views) / MOST_WORK)
            binning = prepared.binning * max(int(np.ceil(0.9 * least / prepared.binning)), 1)
    # How far one unit of each parameter moves a typical body.
    levers = np.array([1, 1, 0, *[0.3 * min(box.length, columns)] * 4])
    uncertainty = np.full(len(start), np.nan)
    uncertainty[views] = np.sqrt(np.einsum("vii,i->v", level.covariances, levers**2))
    return SolidFit(reached[-1], uncertainty, box, bodies, reached[0])


def _fitted_box(level: Level, columns: int) -> tuple[Box, Array]:
    """The box that holds the bodies, and points in them. The geometry is centred on it."""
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
    level.geometry.recentre(centre)
    width, length, depth = high - low + 5 * binning
    box = Box(width, min(length, level.box.length), depth, pretilt)
    return box, box.in_specimen(evenly(points, 100) - (low + high) / 2)
