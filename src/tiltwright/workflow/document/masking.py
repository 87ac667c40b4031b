"""Changing what the methods ignore. Each change is one step of undo."""

from dataclasses import replace

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.document.document import Document
from tiltwright.workflow.document.edits import unscored
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.masks import ignoring_in_views, ignoring_in_volume, with_mask


def ignore_in_view(document: Document, view: int, outline: Array) -> None:
    """The corners of `outline` are (x, y) in centred pixels of the raw view. It is followed through all views."""
    project, prepared = document.project, document.prepared
    if project is not None and prepared is not None:
        half = (np.array(project.series.view_shape[::-1]) - 1) / 2
        if (outline.min(axis=0) > half).any() or (outline.max(axis=0) < -half).any():
            raise InputError("That is outside the view. Draw on the image.")
        document.runner.run(
            "Following it through the views",
            lambda progress: ignoring_in_views(project, prepared, [(view, outline + half)], progress),
            lambda masked: _commit(document, *masked),
        )


def ignore_in_volume(document: Document, outline: Array) -> None:
    """The corners of `outline` are (X, Y, Z) in centred pixels, in one plane of the volume in use."""
    project, prepared, volume = document.project, document.prepared, document.volumes.volume
    if project is None or prepared is None or volume is None:
        return
    if volume.made is None or document.volumes.outdated or volume.made.settings.is_positioned:
        raise InputError(
            "This volume does not lie as the alignment does. Draw on a view, or reconstruct it unpositioned."
        )
    _commit(document, *ignoring_in_volume(project, prepared, outline))


def clear_mask(document: Document) -> None:
    if document.project is not None and document.prepared is not None:
        _commit(document, *with_mask(document.project, document.prepared, ()))


def _commit(document: Document, masked: Project, prepared: PreparedSeries) -> None:
    if document.project is not None:
        document.commit(unscored(replace(document.project, preparation=masked.preparation)), prepared)
