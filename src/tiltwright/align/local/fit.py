"""One fit of a deformation to every set of markers, checked on markers that were left out."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from tiltwright.align.estimate.solver import Equations, Posterior
from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.align.local.order import usual_orders
from tiltwright.align.local.prior import MotionPrior
from tiltwright.align.local.shapes import Shapes
from tiltwright.align.markers.marker_set import MarkerSet
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.parameters import ACROSS, ALONG

DIRECTIONS = (ACROSS, ALONG)
STRIPS, FOLDS = 20, 4
"""Strips along the axis never overlap in a view. They are dealt out to the folds in turn."""
TRUSTS = (1.0, 0.4, 0.1)
"""Markers share some of their errors, so only one of these shares of their weight is to be believed."""
BROAD_SHAPES = 9
"""These suffice to tell the order of the views."""


@dataclass(frozen=True, eq=False)
class _Solution:
    """The fitted deformation for one direction."""

    unknowns: Unknowns[int]
    posterior: Posterior
    amounts: Array
    """(shapes, raw views)."""
    trust: float
    gain: float
    predictions: Array
    """(folds, shapes, views): the amounts according to all the other folds."""

    def errors(self, count: int, seed: int) -> Array:
        """(count, shapes, views): errors that the amounts may well have."""
        return np.array([_in_views(self.unknowns, each) for each in self.posterior.errors(count, seed)])


class DeformationFit:
    """The deformation that is added to the rigid `start`, as the markers in its `views` show it."""

    def __init__(self, start: Alignment, views: Array, shapes: Shapes, times: Array | None) -> None:
        """Without `times`, the usual order that fits best is taken."""
        self.start, self.views, self.shapes = start, views, shapes
        self.times = np.zeros(len(start)) if times is None else times
        self.order: str | None = None
        """The order of exposure in words, if it was guessed."""
        self._guesses_order = times is None
        self._solutions: list[_Solution] = []

    @property
    def alignment(self) -> Alignment:
        if not self._solutions:
            return self.start
        return self.start.replace(motion=self.shapes.motion(self.start, self._amounts, self.times))

    @property
    def gain(self) -> float:
        """The fall in the weighted squared residuals of markers that were left out, beyond what shifts would give."""
        return sum(each.gain for each in self._solutions)

    @property
    def _amounts(self) -> Array:
        if not self._solutions:
            return np.zeros((len(DIRECTIONS), len(self.shapes), len(self.start)))
        return np.array([each.amounts for each in self._solutions])

    def solve(self, marker_sets: list[MarkerSet], reconsider_order: bool = False) -> None:
        """The `marker_sets` were measured under the present `alignment`."""
        folds = map_threads(lambda direction: self._folds(marker_sets, direction), DIRECTIONS)
        totals = [reduce(add, each) for each in folds]
        if self._guesses_order and (reconsider_order or self.order is None):
            self.order, self.times = self._likeliest_order(totals, self._break(marker_sets))
        self._solutions = map_threads(lambda each: self._solution(each, totals[each], folds[each]), DIRECTIONS)

    def alternatives(self, count: int = 12) -> list[Alignment]:
        """Alignments of the fitted views that the markers allow as well. Always the same."""
        errors = np.stack([each.errors(count, seed) for seed, each in enumerate(self._solutions)], axis=1)
        return [self._of_fitted_views(self._amounts[:, :, self.views] + error) for error in errors]

    def left_out(self, points: Array) -> list[tuple[Array, Alignment]]:
        """Return, for each fold of the markers' `points`, its members and the alignment that the other folds give."""
        predictions, folds = np.stack([each.predictions for each in self._solutions], axis=1), _fold_of(points)
        return [(folds == fold, self._of_fitted_views(amounts)) for fold, amounts in enumerate(predictions)]

    def _of_fitted_views(self, amounts: Array) -> Alignment:
        rigid = self.start.of_views(self.views)
        return rigid.replace(motion=self.shapes.motion(rigid, amounts, self.times[self.views]))

    def _folds(self, marker_sets: list[MarkerSet], direction: int) -> list[Equations]:
        points = np.concatenate([marker_set.points for marker_set in marker_sets])
        shapes, folds, equations = self.shapes.at(points), _fold_of(points), []
        ends = np.cumsum([len(marker_set.points) for marker_set in marker_sets])[:-1]
        for fold in range(FOLDS):  # one at a time, since each marker has a matrix over all views
            members = zip(marker_sets, np.split(folds == fold, ends), strict=True)
            own = [marker_set.own_equations(direction, chosen) for marker_set, chosen in members]
            curvatures, gradients = map(np.concatenate, zip(*own, strict=True))
            present = shapes[folds == fold] @ self._amounts[direction][:, self.views]
            gradients += np.einsum("mvw,mw->mv", curvatures, present)
            equations.append(_by_view(shapes[folds == fold], curvatures, gradients))
        return equations

    def _solution(self, direction: int, total: Equations, folds: list[Equations]) -> _Solution:
        in_time = MotionPrior.of(direction, self.shapes, self.start.tilts, self.times)
        last = self._solutions[direction] if self._solutions else None
        trust, sizes = (last.trust, last.posterior.sizes) if last else (1.0, None)
        unknowns, prior = in_time.of_views(self.views).for_solver(trust * _information(total), sizes)
        in_modes = [_in_modes(unknowns, fold) for fold in folds]
        posterior = Posterior(reduce(add, in_modes).scaled(trust), prior, sizes).relearnt(3 if last else 6)
        # What is left of the markers' pull, times the prior's covariance, gives the amounts in any view, fitted or not.
        pulls = trust * (total.gradient - np.tensordot(total.curvature, _in_views(unknowns, posterior.values), 2))
        amounts = np.einsum("svw,sw->sv", in_time.covariances(posterior.sizes)[:, :, self.views], pulls)
        trust, gain, predictions = _cross_validated(posterior, in_modes)
        in_views = np.array([_in_views(unknowns, each) for each in predictions])
        return _Solution(unknowns, posterior, amounts, trust, gain, in_views)

    def _break(self, marker_sets: list[MarkerSet]) -> float:
        """The tilt across which the specimen changes most. A series taken in two halves began there."""
        present, changes, total = self.alignment.of_views(self.views), [], []
        for marker_set in marker_sets:
            steps = np.diff(marker_set.residuals + present.displacements(marker_set.points), axis=1)
            weights = np.minimum(marker_set.weights[:, 1:], marker_set.weights[:, :-1])
            changes.append(np.sum(weights * steps**2, axis=(0, 2)))
            total.append(np.count_nonzero(weights, axis=(0, 2)))
        middles = (present.tilts[1:] + present.tilts[:-1]) / 2
        is_inner = abs(middles - np.median(middles)) <= np.ptp(middles) / 3
        return float(middles[np.argmax(is_inner * np.sum(changes, axis=0) / (np.sum(total, axis=0) + 1))])

    def _likeliest_order(self, totals: list[Equations], break_at: float) -> tuple[str, Array]:
        few = np.s_[:BROAD_SHAPES]
        broad = [Equations(each.curvature[few, :, few].copy(), each.gradient[few]) for each in totals]

        def evidence(times: Array) -> float:
            total = 0.0
            for direction, by_view in zip(DIRECTIONS, broad, strict=True):
                in_time = MotionPrior.of(direction, self.shapes, self.start.tilts, times).of_views(self.views)
                unknowns, prior = in_time.of_shapes(BROAD_SHAPES).for_solver(_information(by_view))
                total += Posterior(_in_modes(unknowns, by_view), prior).relearnt(4).log_evidence
            return total

        orders = usual_orders(self.start.tilts, break_at)
        return list(orders.items())[int(np.argmax(map_threads(evidence, list(orders.values()))))]


def _fold_of(points: Array) -> Array:
    return np.argsort(np.argsort(points[:, 1])) * min(STRIPS, len(points)) // len(points) % FOLDS


def _by_view(shapes: Array, curvatures: Array, gradients: Array) -> Equations:
    """Return the equations for each shape's amount in each view, from each marker's `shapes` and its own equations."""
    count, views = shapes.shape[1], gradients.shape[1]
    first, second = np.triu_indices(count)
    blocks = ((shapes[:, first] * shapes[:, second]).T @ curvatures.reshape(-1, views**2)).reshape(-1, views, views)
    curvature = np.empty((count, views, count, views))
    curvature[first, :, second] = curvature[second, :, first] = blocks
    return Equations(curvature, shapes.T @ gradients)


def _information(by_view: Equations) -> Array:
    return np.einsum("svsv->sv", by_view.curvature).mean(axis=1)


def _in_modes(unknowns: Unknowns[int], by_view: Equations) -> Equations:
    return Equations(unknowns.curvature(by_view.curvature), unknowns.gathered(by_view.gradient))


def _in_views(unknowns: Unknowns[int], values: Array) -> Array:
    return np.array(list(unknowns.in_views(values).values()))


def _cross_validated(posterior: Posterior, folds: list[Equations]) -> tuple[float, float, Array]:
    """The share of the markers' weight with which the folds best predict each other; the gain; the predictions."""
    total, beliefs = reduce(add, folds), posterior.prior.beliefs

    def predicted(trust: float, shapes: int) -> tuple[float, Array]:
        """Predict the displacements with only the first `shapes`."""
        prior, used = replace(posterior.prior, beliefs=beliefs[:shapes]), np.s_[: beliefs[shapes - 1].at.stop]
        gain, values = 0.0, np.zeros((len(folds), len(total.gradient)))
        for fold, own in zip(folds, values, strict=True):
            others = Equations((total.curvature - fold.curvature)[used, used], (total.gradient - fold.gradient)[used])
            own[used] = Posterior(others.scaled(trust), prior, posterior.sizes).values
            gain += float(own @ (2 * fold.gradient - fold.curvature @ own))
        return gain, values

    gains, values = zip(*(predicted(trust, len(beliefs)) for trust in TRUSTS), strict=True)
    best = int(np.argmax(gains))
    return TRUSTS[best], gains[best] - max(predicted(TRUSTS[best], 1)[0], 0.0), values[best]
