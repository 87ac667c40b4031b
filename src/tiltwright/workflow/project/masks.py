"""Adding to a project's mask. `prepared.reused(project.series, project.preparation)` then gives the masked series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.align.masking import patch_from_view, patch_from_volume
from tiltwright.model.arrays import numbers
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.prepare.mask import Patch
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Project

Outline = tuple[int, ArrayLike]
"""A view, from 0, and in it either corners as (column, row), or a circle as (column, row, radius)."""


def ignoring_in_views(
    project: Project, prepared: PreparedSeries, outlines: Sequence[Outline], progress: Progress
) -> tuple[Project, PreparedSeries]:
    """Return the project with outlines that were drawn on raw views added to the mask."""
    middle = (np.array(prepared.series.view_shape[::-1]) - 1) / 2
    patches = [
        patch_from_view(prepared, project.alignment, view, _corners(outline) - middle, progress)
        for view, outline in outlines
    ]
    return with_mask(project, prepared, (*project.preparation.mask, *patches))


def ignoring_in_volume(project: Project, prepared: PreparedSeries, points: ArrayLike) -> tuple[Project, PreparedSeries]:
    """Return the project with a body added to the mask, which `points` (X, Y, Z) outline in the volume, in centred,
    unbinned pixels.
    """
    patch = patch_from_volume(project.alignment, numbers(points, "The outline"))
    return with_mask(project, prepared, (*project.preparation.mask, patch))


def with_mask(project: Project, prepared: PreparedSeries, mask: tuple[Patch, ...]) -> tuple[Project, PreparedSeries]:
    """Return the project with another mask, or with none. No view is read again."""
    preparation = replace(project.preparation, mask=mask)
    masked = prepared.reused(prepared.series, replace(prepared.settings, mask=mask))
    assert masked is not None
    return replace(project, preparation=preparation), masked


def _corners(outline: ArrayLike) -> np.ndarray:
    values = numbers(outline, "The outline")
    if values.shape == (3,):
        if not values[2] > 0:
            raise InputError(f"A circle to ignore needs a radius above 0, not {values[2]:g}.")
        turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        return values[:2] + values[2] * np.column_stack([np.cos(turns), np.sin(turns)])
    if values.size % 2 or values.size < 6:
        raise InputError("Give a circle as column, row and radius, or an outline as three or more (column, row).")
    return values.reshape(-1, 2)
