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
from tiltwright.model.parallel import map_threads
from tiltwright.prepare.resample import quick_warp
from tiltwright.reconstruct.lanes import NARROW, add_product, add_scaled, aligned_zeros, load, store, width_tag

WEDGES = 6
"""With more wedges, a view's neighbours would predict it. With fewer, too few views would be left to."""
PROFILE_SHARE = 0.25
"""The weight of the sums across the axis. They are few numbers and so noisy, but only they show a smooth rod's axis."""
REACH = 8
"""Binned pixels that one step may move a view."""
_TAG = width_tag(NARROW)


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
        varying, *halves = aligned_zeros((3, len(views), across, -(-along // NARROW) * NARROW))
        varying[..., :along] = seen - seen.mean(axis=1, keepdims=True)
        depths = np.array_split(np.arange(-(across // 2), across // 2 + 1), 2)
        map_threads(lambda half: _predict(varying, orbits, wedge_of, depths[half], halves[half]), range(2))
        predicted = halves[0][..., :along] + halves[1][..., :along]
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
def _predict(seen: Array, orbits: Array, wedge_of: Array, depths: Array, predicted: Array) -> None:
    """Add what the layers at `depths` predict. Each line of voxels is used at once, so no volume is kept.

    The lines along the axis must be whole vectors.
    """
    views, across, along = seen.shape
    wedges, radius, middle, one = wedge_of[-1] + 1, across // 2, (across - 1) / 2, np.float32(1)
    lefts, shares = np.empty(views, np.intp), np.empty(views, np.float32)
    sums, counts, total = np.empty(wedges * along, np.float32), np.empty(wedges), np.empty(along, np.float32)
    for z in depths:
        for x in range(-radius, radius + 1):
            if x * x + z * z > radius * radius:
                continue
            sums[:], counts[:], total[:], lefts[:] = 0, 0, 0, -1
            for view in range(views):
                at = np.float32(x * orbits[view, 0] + z * orbits[view, 1] + middle)
                if 0 <= at < across - 1:
                    left, share, own = (view * across + int(at)) * along, at - np.floor(at), wedge_of[view] * along
                    for y in range(0, along, NARROW):
                        line = add_scaled(load(sums, own + y, _TAG), one - share, load(seen, left + y, _TAG))
                        store(sums, own + y, add_scaled(line, share, load(seen, left + along + y, _TAG)))
                    lefts[view], shares[view] = left, share
                    counts[wedge_of[view]] += 1
            for wedge in range(wedges):
                for y in range(0, along, NARROW):
                    store(total, y, add_scaled(load(total, y, _TAG), one, load(sums, wedge * along + y, _TAG)))
            seen_by = counts.sum()
            for wedge in range(wedges):
                scale, own = np.float32(1 / np.sqrt(max(seen_by - counts[wedge], 1) * views)), wedge * along
                for y in range(0, along, NARROW):
                    others = add_scaled(load(total, y, _TAG), -one, load(sums, own + y, _TAG))
                    zero = add_scaled(others, -one, others)
                    height = add_scaled(zero, scale, others)
                    store(sums, own + y, add_product(zero, height, add_product(zero, height, height)))
            for view in range(views):
                left, share, own = lefts[view], shares[view], wedge_of[view] * along
                for y in range(0, along if left >= 0 else 0, NARROW):
                    line, right = load(sums, own + y, _TAG), left + along
                    store(predicted, left + y, add_scaled(load(predicted, left + y, _TAG), one - share, line))
                    store(predicted, right + y, add_scaled(load(predicted, right + y, _TAG), share, line))
