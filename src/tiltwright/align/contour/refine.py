"""All shifts at once, by least squares: the common-volume rule applied to triples of views.

Two views bound the edges of any view between them. The slack on its left and on its right should be about equal,
and the less slack there is (at a tip or a sharp ridge) the more surely so. The slack also shows whether the slices
are paired off correctly along the axis, and the specimen's two ends tie that down over the whole series.
Lengths are in slice spacings.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, ndimage, sparse

from tiltwright.align.contour.outline import Outline, slice_edges
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap

ROUNDS = 2
"""How often the outlines are measured and all the shifts fitted."""
WIDEST = 100.0
"""Degrees between the outer views of a triple."""
EDGE_NOISE, END_NOISE = 0.15, 0.3
"""The standard deviations of an outline's side and of its end, in pixels."""
ACROSS_UNCERTAINTY, ALONG_UNCERTAINTY = 4.0, 1.0
"""The error that the specimen's own shape causes in a slice, for each unit of slack."""
INDEPENDENT_PARTS = 10
"""An outline's errors of shape average out as if it had this many parts."""
PLACING_ERROR = 4.0
"""How far a view may stray from where it was placed. It holds a round specimen, whose slack says little."""


@dataclass(frozen=True)
class _Equations:
    """`matrix @ moves` should be `values`, to within `sigmas`. NaN drops an equation."""

    matrix: sparse.csr_array
    values: Array
    sigmas: Array

    @classmethod
    def direct(cls, moves: Array, sigma: float) -> "_Equations":
        return cls(sparse.eye_array(len(moves), format="csr"), moves, np.full(len(moves), sigma))


@dataclass(frozen=True)
class _Triples:
    views: Array
    """(triples, 3): before, middle, after."""
    shares: Array
    """(triples, 3): they add any point's three positions across the axis up to zero. The middle one is 1 or -1."""

    def matrix(self, shares: Array, count: int) -> sparse.csr_array:
        rows = np.repeat(np.arange(len(shares)), 3)
        return sparse.csr_array((shares.ravel(), (rows, self.views.ravel())), shape=(len(shares), count))


def refine_together(
    outlines: Mapping[int, Outline], placed: Alignment, heights: Array, progress: Progress
) -> Alignment:
    """Improve the shifts of views that are already within a few pixels, using the slices at `heights`."""
    views = [int(index) for index in placed.included if index in outlines]
    spacing, triples = heights[1] - heights[0], _triples(placed.tilts[views])
    alignment, moves = placed, np.zeros((len(placed), 2))
    for done in range(ROUNDS):
        progress.report(done / ROUNDS, "Refining all shifts together", alignment)
        edges = np.array([slice_edges(outlines[i], alignment.view(i), heights) for i in views])
        ends = np.array([_end_heights(outlines[i], alignment.view(i)) for i in views]) / spacing
        measured = map_threads(partial(_slack_equations, edges / spacing), triples, progress)
        stay_x, stay_y = (_Equations.direct(-each, PLACING_ERROR) for each in moves[views].T)
        moves[views, 0] += _solve([stay_x, *(across for across, _ in measured)])
        moves[views, 1] += _solve([stay_y, *(along for _, along in measured), *map(_levelled, ends.T)])
        alignment = placed.shifted(spacing * moves)
    return alignment


def _triples(tilts: Array) -> list[_Triples]:
    """Each view with the two that are 1, 2, 4, ... places from it. Half a turn on, a view is its own mirror image."""
    folded = (tilts - tilts[0]) % 180
    order, count, found = np.argsort(folded, kind="stable"), len(tilts), []
    for power in range(count.bit_length() - 1):
        turns, places = np.divmod(np.arange(count)[:, None] + 2**power * np.array([-1, 0, 1]), count)
        views = order[places]
        angles = folded[views] + 180 * turns
        mirrored = np.round((angles - (tilts[views] - tilts[0])) / 180) % 2
        before, middle, after = np.radians(angles).T
        usable = (after - before > 1e-4) & (after - before <= np.radians(WIDEST))
        shares = np.column_stack([np.sin(after - middle), -np.sin(after - before), np.sin(middle - before)])[usable]
        if usable.any():
            found.append(_Triples(views[usable], (1 - 2 * mirrored[usable]) * shares / -shares[:, 1:2]))
    return found


def _slack_equations(edges: Array, triples: _Triples) -> tuple[_Equations, _Equations]:
    """Build the equations for the moves across the axis and along it, from (views, 2, slices) edges."""
    middles, half_widths = edges.mean(axis=1), (edges[:, 1] - edges[:, 0]) / 2
    slopes = np.gradient(edges, axis=2)
    variances = EDGE_NOISE**2 * (1 + np.mean(slopes**2, axis=1))[triples.views].max(axis=1)
    widening = ((slopes[:, 1] - slopes[:, 0]) / 2)[triples.views].mean(axis=1)
    outer = abs(triples.shares) * [1, 0, 1]
    lopsided = np.einsum("tk,tks->ts", triples.shares, middles[triples.views])
    slack = np.einsum("tk,tks->ts", outer - [0, 1, 0], half_widths[triples.views])
    known = np.isfinite(lopsided + variances + widening)
    lopsided, slack, widening, variances = (np.where(known, each, 0) for each in (lopsided, slack, widening, variances))
    looseness = np.sqrt(_local_mean(slack**2, known))

    def estimate(values: Array, gains: Array | None, uncertainty: float) -> tuple[Array, Array]:
        weights = known / (variances + (uncertainty * looseness) ** 2 + 1e-9)
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = weights / weights.sum(axis=1, keepdims=True)
            if gains is not None:
                gains = gains - np.sum(parts * gains, axis=1, keepdims=True)
                parts = parts * gains / np.sum(parts * gains**2, axis=1, keepdims=True)
        from_noise = 4 * np.sum(parts**2 * variances, axis=1)  # smoothing ties about four slices together
        from_shape = np.sum(abs(parts) * uncertainty * looseness, axis=1) ** 2 / INDEPENDENT_PARTS
        return np.sum(parts * values, axis=1), np.sqrt(from_noise + from_shape)

    # Only slack that rises and falls with the specimen's widening tells of a move along the axis.
    relative = outer / outer.sum(axis=1, keepdims=True) - [0, 1, 0]
    return (
        _Equations(triples.matrix(triples.shares, len(edges)), *estimate(-lopsided, None, ACROSS_UNCERTAINTY)),
        _Equations(triples.matrix(relative, len(edges)), *estimate(slack, widening, ALONG_UNCERTAINTY)),
    )


def _local_mean(values: Array, known: Mask) -> Array:
    total, count = (ndimage.uniform_filter1d(each, 5, axis=1) for each in (values, known.astype(float)))
    return np.maximum(total, 0) / np.maximum(count, 0.1)


def _end_heights(outline: Outline, view: ViewMap) -> Array:
    ys = view.to_aligned(outline.points)[:, 1]
    ends = [ys.argmin(), ys.argmax()]
    return np.where(outline.cut_points[ends], np.nan, ys[ends])


def _levelled(ends: Array) -> _Equations:
    return _Equations.direct(np.nanmedian(ends) - ends, END_NOISE)


def _solve(equations: list[_Equations]) -> Array:
    """The moves that fit best, with less weight on equations that disagree with the rest."""
    values = np.concatenate([each.values for each in equations])
    sigmas = np.concatenate([each.sigmas for each in equations])
    known = np.isfinite(values + sigmas)
    matrix = sparse.vstack([each.matrix for each in equations], format="csr")[known]
    values, sigmas = values[known], sigmas[known]
    weights = 1 / sigmas
    for _ in range(3):
        weighted = sparse.diags_array(weights) @ matrix
        moves = linalg.cho_solve(linalg.cho_factor((weighted.T @ weighted).toarray()), weighted.T @ (weights * values))
        weights = 1 / np.hypot(sigmas, (matrix @ moves - values) / 2)
    return moves
