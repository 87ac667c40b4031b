"""One Gauss-Newton step of the bundle adjustment, with the 3-D points eliminated (the Schur complement)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from tiltwright.align.landmarks.unknowns import QUANTITIES, Unknowns
from tiltwright.model.alignment import Alignment, orbit_basis, rotation_matrices
from tiltwright.model.arrays import Array

DAMPING = 1e-9
"""Relative. It keeps the normal equations positive in spite of rounding."""
TRACKS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Observations:
    """The points that take part in the fit, by ascending track."""

    track: Array
    view: Array
    raw: Array

    def residuals(self, alignment: Alignment, points: Array) -> Array:
        """Observed minus projected, (observations, 2), turned to lie across and along the tilt axis."""
        offsets = np.einsum("nij,nj->ni", alignment.cameras[self.view], self.aligned(alignment, points))
        raw = self.raw - offsets - alignment.shifts[self.view]
        return np.einsum("nji,nj->ni", rotation_matrices(alignment.rotations)[self.view], raw)

    def aligned(self, alignment: Alignment, points: Array) -> Array:
        own, (cos, sin) = points[self.track], orbit_basis(alignment.tilts)[self.view].T
        return np.column_stack([own[:, 0] * cos + own[:, 2] * sin, own[:, 1]])


class Linearised:
    """The residuals and their sparse Jacobians at one geometry, to be solved under any weights."""

    def __init__(self, seen: Observations, unknowns: Unknowns, points: Array) -> None:
        alignment = unknowns.alignment()
        self._seen, self._unknowns, self._points = seen, unknowns, points
        self.residuals = seen.residuals(alignment, points)
        by_view, self._by_point = _slopes(seen, alignment, points)
        columns = seen.view[:, None] + len(alignment) * np.arange(len(QUANTITIES))
        self._by_unknown = _rows(by_view, columns, unknowns.basis.shape[0]) @ unknowns.basis

    def solve(self, weights: Array) -> "Solution":
        """The step that minimises the squared residuals times `weights` (observations, 2), plus the priors."""
        seen, precisions, root = self._seen, self._unknowns.precisions(), np.sqrt(weights)
        residuals, slopes = (root * self.residuals).ravel(), root[..., None] * self._by_point
        by_unknown = sparse.diags_array(root.ravel()) @ self._by_unknown
        # A point seen over a few degrees has hardly any depth of its own, but it does lie within the specimen.
        nearby = 1 / (np.mean(seen.raw**2) * 2 + 100)
        own_normal = np.add.reduceat(
            slopes.transpose(0, 2, 1) @ slopes, np.flatnonzero(np.diff(seen.track, prepend=-1))
        )
        # In these coordinates each point's own normal matrix is the identity.
        whitening = np.linalg.inv(np.linalg.cholesky(own_normal + nearby * np.eye(3))).transpose(0, 2, 1)
        by_point = _rows(slopes @ whitening[seen.track], 3 * seen.track[:, None] + np.arange(3), self._points.size)
        coupling = sparse.csr_array(by_point.T @ by_unknown)
        pull = by_point.T @ residuals - nearby * np.einsum("kji,kj->ki", whitening, self._points).ravel()

        normal = (by_unknown.T @ by_unknown).toarray()
        np.fill_diagonal(normal, normal.diagonal() * (1 + DAMPING) + precisions + DAMPING)
        for first in range(0, coupling.shape[0], 3 * TRACKS_AT_ONCE):
            block = coupling[first : first + 3 * TRACKS_AT_ONCE].toarray()
            touched = np.flatnonzero(block.any(axis=0))
            block = block[:, touched]
            normal[np.ix_(touched, touched)] -= block.T @ block
        factor = linalg.cholesky(normal, lower=True, check_finite=False)
        gradient = by_unknown.T @ residuals - coupling.T @ pull - precisions * self._unknowns.values
        step = linalg.cho_solve((factor, True), gradient, check_finite=False) if len(gradient) else gradient
        moves = np.einsum("kij,kj->ki", whitening, (pull - coupling @ step).reshape(-1, 3))
        return Solution(step, moves, factor, precisions)


@dataclass(frozen=True, eq=False)
class Solution:
    step: Array
    """Of the unknowns."""
    moves: Array
    """Of the points."""
    factor: Array
    precisions: Array

    def determined(self) -> Array:
        """The share of each unknown that the data fix, and not its prior."""
        if not self.precisions.any():
            return np.ones(len(self.step))
        covariance, _ = linalg.lapack.dpotri(self.factor, lower=True)
        return 1 - self.precisions * covariance.diagonal()


def _slopes(seen: Observations, alignment: Alignment, points: Array) -> tuple[Array, Array]:
    """How each projection moves across and along the axis: with QUANTITIES (n, 2, 7), and with its point (n, 2, 3)."""
    back = rotation_matrices(-alignment.rotations)
    upper, scale = (back @ alignment.cameras)[seen.view], alignment.magnifications[seen.view]
    own, (cos, sin) = points[seen.track], orbit_basis(alignment.tilts)[seen.view].T
    aligned = seen.aligned(alignment, points)
    offsets, degree = np.einsum("nij,nj->ni", upper, aligned), np.radians(1)
    by_view = np.zeros((len(own), 2, len(QUANTITIES)))
    by_view[..., :2] = back[seen.view]
    by_view[..., 2] = offsets[:, ::-1] * [-degree, degree]
    by_view[..., 3] = offsets / scale[:, None]
    by_view[:, 0, 4] = upper[:, 0, 0] * (own[:, 2] * cos - own[:, 0] * sin) * degree
    by_view[:, 0, 5:] = scale[:, None] * aligned
    return by_view, np.stack([upper[..., 0] * cos[:, None], upper[..., 1], upper[..., 0] * sin[:, None]], axis=-1)


def _rows(entries: Array, columns: Array, width: int) -> sparse.csr_array:
    """A sparse matrix with two rows an observation, from `entries` (n, 2, m) at `columns` (n, m)."""
    starts = np.arange(0, entries.size + 1, entries.shape[-1])
    return sparse.csr_array((entries.ravel(), columns.repeat(2, axis=0).ravel(), starts), (2 * len(entries), width))
