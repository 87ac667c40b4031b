"""One fit of every set of markers together with the alignment that the images gave."""

import numpy as np
from scipy import linalg

from tiltwright.align.markers.marker_set import PARAMETERS, ROTATION, MarkerSet, X, waves
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array

MOST_WAVES = 48
"""Faster changes are left as the images gave them, except in the shift across the axis."""
STRIPS = 10
"""Along the axis. Markers in different strips never overlap in a view, so their errors are independent."""
SCEPTICISM = 2.0
"""How hard it is to believe that the start is further off than it says: the power of the prior's tail."""
ROUGH, SMOOTH = slice(0, -1, 3), slice(1, -1, 3)
"""Two of the prior's three parts, each for every parameter."""
ALTERNATIVES = 16


class Fit:
    """The correction to `start`, as waves through the series in each parameter.

    The start's own error is the prior: rough, smooth and very smooth parts, each as large as the markers show.
    """

    def __init__(self, start: Alignment, uncertainty: float, reach: float) -> None:
        """`uncertainty` is the start's estimated error, and `reach` a marker's usual distance from the centre."""
        self.start, self.reach, self._usual = start, reach, max(uncertainty / 2, 1e-3) ** 2
        self._bases = [waves(len(start))[:, : None if name == X else MOST_WAVES] for name in range(PARAMETERS)]
        self._basis = linalg.block_diag(*self._bases)
        self._spectra = _spectra([basis.shape[1] for basis in self._bases])
        self._values, self._sizes = np.zeros(self._basis.shape[1]), np.zeros(len(self._spectra))
        self._curvature, self._gradient = np.zeros((len(self._values),) * 2), np.zeros(len(self._values))

    @property
    def alignment(self) -> Alignment:
        return self._corrected(self._values)

    def solve(self, marker_sets: list[MarkerSet]) -> None:
        """The `marker_sets` were measured under the present `alignment`."""
        curvature = np.sum([marker_set.curvature(self._bases) for marker_set in marker_sets], axis=0)
        gradient = self._strip_pulls(marker_sets, np.zeros_like(self._values)).sum(axis=0) + curvature @ self._values
        overcount = max(self._overcount(marker_sets, curvature, gradient, part) for part in (ROUGH, SMOOTH))
        self._curvature, self._gradient = curvature / overcount, gradient / overcount
        # The evidence can have two peaks: that the start is as good as it says, and that it is far worse.
        guesses = (np.full(len(self._sizes), self._usual / 3), np.maximum(self._sizes, 0.02))
        _, self._sizes, self._values = max(map(self._learnt, guesses), key=lambda each: each[0])

    def _learnt(self, sizes: Array) -> tuple[float, Array, Array]:
        """Learn the prior from a guess at its parts' sizes. Return the log evidence, the sizes and the correction."""
        for _ in range(8):
            prior = sizes @ self._spectra
            covariance, freedom = _posterior(self._curvature, prior)
            values, used = covariance @ self._gradient, sizes
            # MacKay's rule: a part grows if the markers show more of it than chance would.
            seen = self._spectra @ (values / prior) ** 2
            by_chance = self._spectra @ ((1 - np.diag(covariance) / prior) / prior)
            sizes = sizes * np.clip(seen / (by_chance + 2 * SCEPTICISM / (self._usual + sizes)), 0.1, 10)
            sizes = np.clip(sizes, 1e-8, 1e3)
        surprise = SCEPTICISM * np.sum(np.log1p(used / self._usual))
        return float((values @ self._gradient - freedom) / 2 - surprise), used, values

    def alternatives(self, uncertainty: float, axis_uncertainty: float, trust: float) -> list[Alignment]:
        """Alignments that the markers allow as well, given only the share `trust` of their weight. Always the same.

        The start is taken to be `uncertainty` pixels off, mostly across the axis, and its axis `axis_uncertainty`
        degrees more.
        """
        allowed = np.zeros(len(self._sizes))
        allowed[SMOOTH] = uncertainty**2 * np.array([0.8, 0.1, 0.03, 0.03, 0.01])
        allowed[ROUGH] = 0.02 * allowed[SMOOTH]
        allowed[-1] = 0.3 * uncertainty**2 + (np.radians(axis_uncertainty) * self.reach) ** 2
        prior = (self._sizes + allowed) @ self._spectra + 1e-10
        covariance, _ = _posterior(trust * self._curvature, prior)
        draws = np.random.default_rng(0).standard_normal((ALTERNATIVES, len(prior))) @ np.linalg.cholesky(covariance).T
        return [self._corrected(trust * covariance @ self._gradient + draw) for draw in draws]

    def _corrected(self, values: Array) -> Alignment:
        x, y, rotation, magnification, tilt = self._in_views(values)
        moved = self.start.shifted(-np.column_stack([x, y]))
        return moved.replace(
            rotations=moved.rotations + np.degrees(rotation / self.reach),
            magnifications=moved.magnifications * np.exp(magnification / self.reach),
            tilts=moved.tilts + np.degrees(tilt / self.reach),
        )

    def _overcount(self, marker_sets: list[MarkerSet], curvature: Array, gradient: Array, part: slice) -> float:
        """How many times too sure the markers are, from how far strips disagree about one `part` of the correction."""
        loose, _ = _posterior(curvature, self._spectra[part].sum(axis=0))
        strips = self._strip_pulls(marker_sets, loose @ gradient - self._values)
        strips = (strips - strips.mean(axis=0)) * np.sqrt(STRIPS / (STRIPS - 1))
        ratios = [
            np.sum((strips @ directions) ** 2) / (np.sum((curvature @ directions) * directions) + 1e-30)
            for directions in (loose, loose @ gradient)
        ]
        return float(max(*ratios, 1.0))

    def _strip_pulls(self, marker_sets: list[MarkerSet], step: Array) -> Array:
        """(strips, values): the gradient after `step` of each strip, all of which hold about as much information."""
        pulls = np.concatenate([marker_set.pulls(self._in_views(step)) for marker_set in marker_sets])
        order = np.argsort(np.concatenate([marker_set.points[:, 1] for marker_set in marker_sets]))
        information = np.concatenate([marker_set.weights.sum(axis=(1, 2)) for marker_set in marker_sets])[order]
        strip = np.empty(len(order), int)
        strip[order] = np.minimum(STRIPS * (np.cumsum(information) - information / 2) / information.sum(), STRIPS - 1)
        return np.array([pulls[strip == each].sum(axis=0).ravel() for each in range(STRIPS)]) @ self._basis

    def _in_views(self, values: Array) -> Array:
        return (self._basis @ values).reshape(PARAMETERS, -1)


def _spectra(counts: list[int]) -> Array:
    """(parts, values): the variance that each part of the prior gives each wave. The last part turns the axis."""

    def shapes(ranks: Array) -> Array:
        return np.array([np.full(len(ranks), 1 / len(ranks)), 1 / (1 + (ranks / 2) ** 2), 1 / (1 + (ranks / 2.5) ** 4)])

    axis = np.arange(sum(counts)) == sum(counts[:ROTATION])
    return np.vstack([linalg.block_diag(*(shapes(np.arange(count)) for count in counts)), axis])


def _posterior(curvature: Array, prior: Array) -> tuple[Array, float]:
    """The covariance, and the logarithm of how much smaller its determinant is than the prior's."""
    root = np.sqrt(prior)
    factor = linalg.cholesky(np.eye(len(root)) + root[:, None] * curvature * root, check_finite=False)
    inverse = np.triu(linalg.lapack.dpotri(factor)[0])
    return root[:, None] * (inverse + np.triu(inverse, 1).T) * root, 2 * float(np.sum(np.log(np.diag(factor))))
