"""One Gauss-Newton step of the bundle adjustment, with the 3-D points eliminated (the Schur complement).

An observation touches one view and one point, so the normal equations are built block by block. Arrays have the
observations last, which keeps the arithmetic in long vectors.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from tiltwright.align.landmarks.unknowns import Unknowns
from tiltwright.model.alignment import Alignment, orbit_basis, rotation_matrices
from tiltwright.model.arrays import Array

DAMPING = 1e-9
"""Relative. It keeps the normal equations positive in spite of rounding."""
TRACKS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Observations:
    """The points that take part in the fit, by ascending track. Tracks are numbered with no gaps."""

    track: Array
    view: Array
    raw: Array
    """(2, observations)."""

    def of_views(self, values: Array) -> Array:
        """Values (views, ...) for each observation: (..., observations)."""
        return np.ascontiguousarray(np.moveaxis(values, 0, -1)).take(self.view, axis=-1)

    def of_tracks(self, values: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(values, 0, -1)).take(self.track, axis=-1)

    def residuals(self, alignment: Alignment, points: Array) -> Array:
        """Observed minus projected, (2, observations), turned to lie across and along the tilt axis."""
        back = self.of_views(rotation_matrices(-alignment.rotations))
        observed = _times(back, self.raw - self.of_views(alignment.shifts))
        return observed - _times(self.of_views(_projections(alignment)), self.of_tracks(points))


@dataclass(frozen=True, eq=False)
class Solution:
    step: Array
    """The change of the unknowns."""
    moves: Array
    """The change of the points."""
    factor: Array
    precisions: Array

    def determined(self) -> Array:
        """The share of each unknown that the data fix, and not its prior."""
        if not self.precisions.any():
            return np.ones(len(self.step))
        covariance, _ = linalg.lapack.dpotri(self.factor, lower=True)
        return 1 - self.precisions * covariance.diagonal()


class Linearised:
    """The residuals and their slopes at one geometry, to be solved under any weights."""

    def __init__(self, seen: Observations, unknowns: Unknowns, points: Array) -> None:
        alignment = unknowns.alignment()
        self._seen, self._unknowns, self._points, self._views = seen, unknowns, points, len(alignment)
        self.residuals = seen.residuals(alignment, points)
        self._by_point = seen.of_views(_projections(alignment))
        changing = unknowns.basis.sum(axis=1).reshape(-1, len(alignment)).any(axis=1)
        self._by_view = _view_slopes(seen, alignment, points)[changing]
        self._basis = unknowns.basis[np.flatnonzero(changing.repeat(len(alignment)))]
        self._firsts = np.flatnonzero(np.diff(seen.track, prepend=-1))

    def solve(self, weights: Array) -> Solution:
        """The step that minimises the squared residuals times `weights` (2, observations), plus the priors."""
        seen, precisions, weighted = self._seen, self._unknowns.precisions(), self._by_point * weights[:, None]
        # A point seen over a few degrees has hardly any depth of its own, but it does lie within the specimen.
        nearby = 1 / (2 * np.mean(seen.raw**2) + 100)
        own_normal = self._by_track(np.einsum("ain,ajn->ijn", weighted, self._by_point)) + nearby * np.eye(3)
        own_gradient = self._by_track(np.einsum("ain,an->in", weighted, self.residuals)) - nearby * self._points
        # In whitened coordinates, each point's own normal matrix is the identity.
        whitening = np.linalg.inv(np.linalg.cholesky(own_normal))
        pull = np.einsum("kij,kj->ki", whitening, own_gradient).ravel()
        whitened = np.einsum("ijn,ajn->ain", seen.of_tracks(whitening), weighted)
        couplings = self._couplings(np.einsum("ain,qan->qin", whitened, self._by_view))

        normal, gradient = self._view_equations(weights)
        np.fill_diagonal(normal, normal.diagonal() * (1 + DAMPING) + precisions + DAMPING)
        gradient -= precisions * self._unknowns.values
        for rows, columns, block in couplings:
            normal[np.ix_(rows, rows)] -= block @ block.T
            gradient[rows] -= block @ pull[columns]
        factor = linalg.cholesky(normal, lower=True, check_finite=False)
        step = linalg.cho_solve((factor, True), gradient, check_finite=False)
        for rows, columns, block in couplings:
            pull[columns] -= step[rows] @ block
        return Solution(step, np.einsum("kji,kj->ki", whitening, pull.reshape(-1, 3)), factor, precisions)

    def _by_track(self, terms: Array) -> Array:
        return np.moveaxis(np.add.reduceat(terms, self._firsts, axis=-1), -1, 0)

    def _view_equations(self, weights: Array) -> tuple[Array, Array]:
        """The normal matrix and the gradient of the unknowns, were the points known."""
        weighted, count = self._by_view * weights, len(self._by_view)

        def by_view(terms: Array) -> Array:
            rows = terms.reshape(-1, terms.shape[-1])
            return np.array([np.bincount(self._seen.view, row, self._views) for row in rows]).ravel()

        first, second, view = np.indices((count, count, self._views)).reshape(3, -1)
        places = (first * self._views + view, second * self._views + view)
        blocks = by_view(np.einsum("qan,ran->qrn", weighted, self._by_view))
        normal = self._basis.T @ sparse.csr_array((blocks, places), (count * self._views,) * 2) @ self._basis
        return normal.toarray(), self._basis.T @ by_view(np.einsum("qan,an->qn", weighted, self.residuals))

    def _couplings(self, terms: Array) -> list[tuple[Array, slice, Array]]:
        """Yield, for each run of tracks, the unknowns that it touches, its points' coordinates, and the block between
        them.
        """
        seen, couplings = self._seen, []
        for start, end in pairwise([*self._firsts[::TRACKS_AT_ONCE], len(seen.track)]):
            first, last = seen.track[start], seen.track[end - 1] + 1
            table = np.zeros((len(terms), self._views, last - first, 3))
            table[:, seen.view[start:end], seen.track[start:end] - first] = terms[..., start:end].transpose(0, 2, 1)
            block = self._basis.T @ table.reshape(-1, 3 * (last - first))
            rows = np.flatnonzero(block.any(axis=1))
            couplings.append((rows, slice(3 * first, 3 * last), block[rows]))
        return couplings


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijn,jn->in", matrices, vectors)


def _projections(alignment: Alignment) -> Array:
    """(views, 2, 3): from a specimen point to its offset, across and along the axis, in raw pixels."""
    tilting = np.zeros((len(alignment), 2, 3))
    tilting[:, 0, ::2], tilting[:, 1, 1] = orbit_basis(alignment.tilts), 1
    return alignment.scalings @ tilting


def _view_slopes(seen: Observations, alignment: Alignment, points: Array) -> Array:
    """(QUANTITIES, 2, observations): how each projection moves across and along the axis."""
    (x, y, z), (cos, sin) = seen.of_tracks(points), seen.of_views(orbit_basis(alignment.tilts))
    scale, stretch, skew = seen.of_views(
        np.column_stack([alignment.magnifications, 1 + alignment.stretches, alignment.skews])
    )
    across, depth, degree, zero = x * cos + z * sin, z * cos - x * sin, np.radians(1) * scale, np.zeros(len(x))
    distorted = stretch * across + skew * y
    return np.array(
        [
            *seen.of_views(rotation_matrices(alignment.rotations)),
            (-degree * y, degree * distorted),
            (distorted, y),
            (degree * stretch * depth, zero),
            (scale * across, zero),
            (scale * y, zero),
        ]
    )
