"""The one measure of an alignment: how well each view's detail is predicted by views far from it in tilt.

Close neighbours predict a view about any axis and under any slow drift. So the series is cut into wedges, and each is
predicted from the others in two ways that need no model of the specimen:

- The other views are back-projected, the volume is cubed so that the places where many of them agree outweigh the
  rest, and it is projected again. This is compared with the view on its raw pixels.
- Their sums across the axis are compared with its own, since those are the same at every tilt.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy import fft

from tiltwright.align.peaks import correlation_peak
from tiltwright.align.search.axes import TOP_FREQUENCY, whitened
from tiltwright.align.search.detail import Detail
from tiltwright.model.alignment import Alignment, orbit_basis, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import even_runs, map_threads
from tiltwright.prepare.resample import quick_warp

WEDGES = 6
PROFILE_SHARE = 0.25
"""The weight of the sums across the axis. They are few numbers and so noisy, but only they show a smooth rod's axis."""
REACH = 8
"""Binned pixels that one step may move a view."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """The prediction of the `views`, by ascending tilt, under `alignment`, which holds just their rows."""

    detail: Detail
    views: Array
    alignment: Alignment
    seen: Array
    """(views, across, along): the aligned detail."""
    predicted: Array
    wedges: Array
    """The wedge of each view."""

    @classmethod
    def of(cls, detail: Detail, views: Array, alignment: Alignment, wedges: int = WEDGES) -> "Prediction":
        """Where the volume of `alignment` sits makes no difference."""
        part = alignment.rigid.replace(excluded=np.zeros(len(views), bool))
        part = part.recentred(triangulate(part, np.zeros((len(views), 2))))
        (rows, columns), (cos, sin) = detail.images.shape[1:], abs(orbit_basis(np.array([part.axis]))[0])
        across = fft.next_fast_len(int(1.2 * np.hypot(cos * columns, sin * rows)), real=True)
        along = fft.next_fast_len(int(1.1 * np.hypot(sin * columns, cos * rows)), real=True)
        seen = np.empty((len(views), across, along), np.float32)
        for at, view in enumerate(views):
            seen[at] = quick_warp(detail.images[view], part.view(at, detail.binning), (along, across)).T
        wedge_of, orbits = np.arange(len(views)) * wedges // len(views), orbit_basis(part.tilts)
        # What a whole row shares says nothing of the shifts across the axis; the sums across it use that.
        varying = seen - seen.mean(axis=1, keepdims=True)
        depths = np.arange(-(across // 2), across // 2 + 1)
        halves = map_threads(
            lambda run: _predict(varying, orbits, wedge_of, depths[run]), even_runs(len(depths), len(depths) // 2 + 1)
        )
        predicted = np.sum(halves, axis=0)
        predicted -= predicted.mean(axis=1, keepdims=True)
        return cls(detail, views, part, seen, predicted, wedge_of)

    @cached_property
    def agreements(self) -> Array:
        """The agreement of each view with its prediction.

        It is 0 if they have nothing in common, and more is better.
        """
        return self.correlations + PROFILE_SHARE * np.arctanh(np.clip(self.profile_correlations, -0.999, 0.999))

    @property
    def agreement(self) -> float:
        return float(self.agreements.mean())

    @cached_property
    def correlations(self) -> Array:
        """The correlation of each view with its prediction, over the pixels of the raw view."""
        covered = self.predicted * (self.seen != 0)
        # What an alignment moves off the canvas still counts, as detail that was not predicted.
        powers = self.detail.images[0].size / (self.alignment.magnifications**2 * (1 + self.alignment.stretches))
        return _dots(covered, self.seen) / np.sqrt(_dots(covered, covered) * powers + 1e-30)

    @cached_property
    def profile_correlations(self) -> Array:
        """The correlation of each view's sums across the axis with those of the other wedges."""
        profiles = self.seen.sum(axis=1)
        spectra = whitened(fft.rfft(profiles)[:, 1 : max(int(TOP_FREQUENCY * profiles.shape[1]), 2)])
        others = (self.wedges[:, None] != self.wedges).astype(np.float32) @ spectra
        return np.sum(spectra * others.conj(), axis=1).real / (np.linalg.norm(others, axis=1) + 1e-20)

    def offsets(self, rows: slice = np.s_[:]) -> Array:
        """(views, 2): the raw pixels across and along the axis by which each view lies off its prediction in `rows`."""
        shape, seen = self.seen.shape[1:], np.zeros_like(self.seen)
        seen[..., rows] = self.seen[..., rows]
        maps = fft.irfft2(fft.rfft2(seen) * fft.rfft2(self.predicted).conj(), shape)
        for axis, length in enumerate(shape, 1):
            reach = min(REACH, length // 4)
            maps = maps.take(np.arange(-reach - 1, reach + 2), axis, mode="wrap")
        return self.detail.binning * np.array([correlation_peak(each.T)[0] * each.any() for each in maps])


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("vxy,vxy->v", first, second).astype(float)


@numba.njit(nogil=True, cache=True, fastmath=True)
def _predict(seen: Array, orbits: Array, wedge_of: Array, depths: Array) -> Array:
    """What the layers at `depths` add to the predictions. Each line of voxels is used at once, so no volume is kept."""
    views, across, along = seen.shape
    wedges, radius, middle = wedge_of[-1] + 1, across // 2, (across - 1) / 2
    predicted, places = np.zeros_like(seen), np.empty(views, np.float32)
    sums, counts, total = np.empty((wedges, along), np.float32), np.empty(wedges), np.empty(along, np.float32)
    for z in depths:
        for x in range(-radius, radius + 1):
            if x * x + z * z > radius * radius:
                continue
            sums[:], counts[:], total[:] = 0, 0, 0
            for view in range(views):
                at = places[view] = np.float32(x * orbits[view, 0] + z * orbits[view, 1] + middle)
                if 0 <= at < across - 1:
                    left, wedge = int(at), wedge_of[view]
                    share = np.float32(at - left)
                    for y in range(along):
                        sums[wedge, y] += seen[view, left, y] + share * (seen[view, left + 1, y] - seen[view, left, y])
                    counts[wedge] += 1
            for wedge in range(wedges):
                for y in range(along):
                    total[y] += sums[wedge, y]
            seen_by = counts.sum()
            for wedge in range(wedges):
                scale = np.float32((max(seen_by - counts[wedge], 1) * views) ** -0.5)
                for y in range(along):
                    height = (total[y] - sums[wedge, y]) * scale
                    sums[wedge, y] = height * height * height
            for view in range(views):
                at = places[view]
                if 0 <= at < across - 1:
                    left, wedge = int(at), wedge_of[view]
                    share = np.float32(at - left)
                    for y in range(along):
                        predicted[view, left, y] += sums[wedge, y] - share * sums[wedge, y]
                    for y in range(along):
                        predicted[view, left + 1, y] += share * sums[wedge, y]
    return predicted
