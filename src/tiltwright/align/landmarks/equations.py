"""One Gauss-Newton step of the bundle adjustment, with the 3-D points eliminated (the Schur complement).

An observation touches one view and one point, so the normal equations are built block by block. Arrays have the
observations last, which keeps the arithmetic in long vectors.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from tiltwright.align.estimate.solver import Equations, Posterior
from tiltwright.align.landmarks.freedom import FreeGeometry
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import point_slopes, slopes

DAMPING = 1e-9
"""Relative. It keeps the normal equations positive in spite of rounding."""
TRACKS_AT_ONCE = 256
"""So many tracks are eliminated together, which bounds the memory."""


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
        """Observed minus projected, (2, observations), across and along the tilt axis."""
        xf = self.of_views(alignment.xf)
        observed = _times(xf[:4].reshape(2, 2, -1), self.raw) + xf[4:]
        return observed - _times(self.of_views(point_slopes(alignment)), self.of_tracks(points))


class Linearised:
    """The residuals and their slopes at one geometry, to be solved under any weights."""

    def __init__(self, seen: Observations, geometry: FreeGeometry, points: Array) -> None:
        alignment, bases = geometry.alignment, geometry.unknowns.bases
        self._seen, self._geometry, self._points, self._views = seen, geometry, points, len(alignment)
        self.residuals = seen.residuals(alignment, points)
        self._by_point = seen.of_views(point_slopes(alignment))
        turning = seen.of_views(np.moveaxis(alignment.as_seen(np.eye(3)), 0, -1))
        self._by_view = slopes(_times(turning, seen.of_tracks(points)).T, bases)
        self._basis = sparse.block_diag([sparse.csr_array(each) for each in (np.zeros((0, 0)), *bases.values())], "csr")
        self._firsts = np.flatnonzero(np.diff(seen.track, prepend=-1))

    def solve(self, weights: Array) -> tuple[Posterior, Array]:
        """Return the views' step and the points' moves that best fit under `weights` (2, observations)."""
        seen, weighted = self._seen, self._by_point * weights[:, None]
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
        np.fill_diagonal(normal, normal.diagonal() * (1 + DAMPING) + DAMPING)
        for rows, columns, block in couplings:
            normal[np.ix_(rows, rows)] -= block @ block.T
            gradient[rows] -= block @ pull[columns]
        solution = self._geometry.solved(Equations(normal, gradient))
        for rows, columns, block in couplings:
            pull[columns] -= solution.values[rows] @ block
        return solution, np.einsum("kji,kj->ki", whitening, pull.reshape(-1, 3))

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
