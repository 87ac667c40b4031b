"""What a deformation is expected to be like: smooth in space, and steady or wandering in time of exposure."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.estimate.solver import Belief, Prior
from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.align.local.shapes import BEND, SHIFT, STRAIN, THINNING, TWIST, Shapes
from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import ACROSS

USUAL_SIZE = 2.0
"""The variance, in square pixels, that a part is first taken to have."""
SCEPTICISM = 0.05
"""A part's size falls until the markers show at least about twice this many degrees of freedom of it."""
UNSEEN_BELOW = 0.05
"""The ratio of prior variance to noise under which a mode is not worth solving for."""
SETTLING = 0.5
"""A steady motion keeps its direction over this share of the time, on a scale that stretches its start."""
ALIKE_WITHIN = 25.0
"""Degrees of tilt over which the error of a rigid alignment changes little."""


@dataclass(frozen=True, eq=False)
class MotionPrior:
    """The prior of the motion in one direction. It is a sum of parts, whose sizes the markers decide."""

    in_space: Array
    """(parts, shapes): the variance that each part gives each shape."""
    in_views: Array
    """(parts, views, views): how its amounts go together from view to view."""

    @classmethod
    def of(cls, direction: int, shapes: Shapes, tilts: Array, times: Array) -> "MotionPrior":
        def kind(which: slice, shares: Array | float = 1.0) -> Array:
            variances = np.zeros(len(shapes))
            variances[which] = shares
            return variances / variances.sum()

        whole_view = [kind(SHIFT), kind(STRAIN), kind(THINNING)]
        local = [kind(TWIST), kind(BEND, shapes.bend_shares), kind(BEND, shapes.bend_shares**2)]
        # Across the axis, a view shows motion in the specimen's plane and out of it, each foreshortened.
        shown = list(orbit_basis(tilts + shapes.box.pretilt).T) if direction == ACROSS else [np.ones(len(tilts))]
        courses = [course * np.outer(share, share) for course in _courses(times) for share in shown]
        start_errors = [np.eye(len(tilts)), np.exp(-abs(tilts[:, None] - tilts) / ALIKE_WITHIN)]
        parts = [(space, course) for space in (*whole_view, *local) for course in courses]
        parts += [(space, error) for space in whole_view for error in start_errors]
        return cls(np.array([space for space, _ in parts]), np.array([course for _, course in parts]))

    def of_views(self, views: Array) -> "MotionPrior":
        return MotionPrior(self.in_space, self.in_views[:, views][:, :, views])

    def of_shapes(self, count: int) -> "MotionPrior":
        """Return the prior for the first few shapes, which are the broadest."""
        return MotionPrior(self.in_space[:, :count], self.in_views)

    def covariances(self, sizes: Array) -> Array:
        """(shapes, views, views), given the variance of each part."""
        return np.tensordot(self.in_space.T * sizes, self.in_views, 1)

    def for_solver(self, information: Array, sizes: Array | None = None) -> tuple[Unknowns[int], Prior]:
        """Return the modes in time that markers with this `information` on each shape can see, and their prior."""
        usual = np.full(len(self.in_space), USUAL_SIZE)
        # A part that has shrunk keeps its main modes, so that it can grow again.
        variances, vectors = np.linalg.eigh(self.covariances(usual if sizes is None else sizes + usual / 2000))
        is_seen = variances * information[:, None] > UNSEEN_BELOW
        is_seen[:, -1] = True
        unknowns, beliefs = Unknowns({shape: each[:, is_seen[shape]] for shape, each in enumerate(vectors)}), []
        for shape, basis in unknowns.bases.items():
            parts = np.flatnonzero(self.in_space[:, shape])
            covariances = self.in_space[parts, shape, None, None] * (basis.T @ self.in_views[parts] @ basis)
            beliefs.append(Belief(unknowns.places[shape], covariances, parts))
        return unknowns, Prior(beliefs, usual, SCEPTICISM, (1e-6, 1e4))


def _courses(times: Array) -> list[Array]:
    """The covariances of a steady motion that is fastest at first, and of a random walk, each about its own mean."""
    early = np.log1p(4 * times) / np.log(5)
    steady = np.exp(-0.5 * ((early[:, None] - early) / SETTLING) ** 2)
    centring = np.eye(len(times)) - 1 / len(times)
    centred = [centring @ each @ centring for each in (steady, np.minimum.outer(times, times))]
    return [each / np.diag(each).mean() for each in centred]
