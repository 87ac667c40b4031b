"""Markers of every kind as one term of evidence."""

import numpy as np

from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.align.markers.marker_set import MarkerSet
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import Step

STRIPS = 10
"""Along the axis. Markers in different strips never overlap in a view, so their errors are independent."""


class MarkerTerm:
    def __init__(self, marker_sets: list[MarkerSet]) -> None:
        self._sets = marker_sets
        order = np.argsort(np.concatenate([each.points[:, 1] for each in marker_sets]))
        information = np.concatenate([each.weights.sum(axis=(1, 2)) for each in marker_sets])[order]
        strip = np.empty(len(order), int)  # all of which hold about as much information
        strip[order] = np.minimum(STRIPS * (np.cumsum(information) - information / 2) / information.sum(), STRIPS - 1)
        self._in_strips = (strip[:, None] == np.arange(STRIPS)).astype(float)
        self.features = float(information.sum() ** 2 / np.sum(information**2))

    def curvature(self, unknowns: Unknowns[str]) -> Array:
        return np.sum([each.curvature(unknowns) for each in self._sets], axis=0)

    def pulls(self, step: Step) -> Array:
        return np.concatenate([each.pulls(step) for each in self._sets], axis=2) @ self._in_strips
