"""Registering one image to another by least squares over their overlap, with a gain and an offset.

A transform is a 3 x 3 matrix that takes a centred point (x, y, 1) of the reference to the matching point of the
moving image. A motion is a matrix that may be added to the identity in any amount.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import fft
from skimage.metrics import structural_similarity

from tiltwright.align.peaks import correlation_map, correlation_peak, taper
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.parameters import MOVES
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.resample import sample_spline, spline_coefficients
from tiltwright.prepare.spline_kernel import SPLINE_PAD

Search = Literal["gauss-newton", "nelder-mead", "nelder-mead-ssim"]

ACROSS, ALONG, ROTATION, SCALE, STRETCH, SHEAR = (
    np.pad(MOVES[name][:, [1, 2, 0]], ((0, 1), (0, 0)))
    for name in ("x", "y", "rotation", "magnification", "stretch", "skew")
)

MARGIN = 4
"""Pixels along the overlap's edge that are left out, since the filters have seen past it."""
MIN_OVERLAP = 48
"""Fewer pixels in common cannot fix a transform."""
TOLERANCE = 2e-3
"""Binned pixels. A shorter step ends the search."""
MAX_STEPS = 20
"""The most Gauss-Newton steps for one pair."""
TILES = 8
"""The overlap is cut into so many tiles each way, whose disagreement measures the error."""
DERIVATIVE = np.array([1, -8, 0, 8, -1], np.float32) / 12
"""Plain differences would flatten the slopes of fine detail, so that a step overshoots."""


class Picture:
    """An image that can be sampled under any transform, always from its own pixels. Coordinates are unbinned."""

    def __init__(self, image: Array, binning: int = 1, placement: Array | None = None) -> None:
        """`placement` takes the coordinates in which we register to those of the image."""
        self.binning = binning
        missing = np.isnan(image)
        self._coefficients = spline_coefficients(np.where(missing, 0, image))
        self._coefficients[SPLINE_PAD:-SPLINE_PAD, SPLINE_PAD:-SPLINE_PAD][missing] = np.nan
        self._placement = np.eye(3) if placement is None else placement

    def sample(self, transform: Array, shape: tuple[int, ...], part: tuple[slice, slice] = np.s_[:, :]) -> Array:
        """`part` of an image of `shape` whose point p shows this one at `transform @ p`; NaN outside it."""
        total = self._placement @ transform
        xs, ys = centred(shape[1])[part[1]], centred(shape[0])[part[0]]
        return self.at(ViewMap(total[:2, :2], total[:2, 2] / self.binning), xs, ys)

    def at(self, view: ViewMap, xs: Array, ys: Array) -> Array:
        """Sample the binned pixels under a map of the caller's own."""
        return sample_spline(self._coefficients, view, xs, ys)


@dataclass(frozen=True, eq=False)
class Registration:
    transform: Array
    covariance: Array
    """The covariance of the amounts of the motions."""
    correlation: float
    """The correlation over the overlap; 0 where there was nothing to register."""


def correlation_start(reference: Array, moving: Picture, start: Array) -> Array:
    """`start`, shifted to the peak of the cross-correlation if that is clearly better than staying."""
    shape = rows, columns = reference.shape
    spectra = [fft.rfft2(np.nan_to_num(image) * taper(shape)) for image in (reference, moving.sample(start, shape))]
    correlation = correlation_map(spectra[0], spectra[1], shape)
    (x, y), height = correlation_peak(correlation)
    staying = correlation[rows // 2 - 1 : rows // 2 + 2, columns // 2 - 1 : columns // 2 + 2].max()
    if height - staying <= 2 * correlation.std():
        return start
    return start @ (np.eye(3) + moving.binning * (x * ACROSS + y * ALONG))


def register(
    reference: Array,
    moving: Picture,
    start: Array,
    motions: Sequence[Array],
    progress: Progress,
    search: Search = "gauss-newton",
    steps: int = MAX_STEPS,
) -> Registration:
    """The transform, `start` followed by `motions`, that best matches `moving` to `reference` (NaN for no data)."""
    sampled = moving.sample(start, reference.shape)
    overlap = _overlap(reference, sampled)
    if not _has_detail(reference, sampled, overlap):
        return Registration(start, np.zeros((len(motions), len(motions))), 0.0)
    pair = _Pair(reference, moving, _without_empty_space(reference, sampled, overlap), np.array(motions))
    if search == "gauss-newton":
        return pair.gauss_newton(start, steps, progress)
    return pair.nelder_mead(start, search == "nelder-mead-ssim", progress)


def similarity(reference: Array, registered: Array) -> tuple[float, float]:
    """MSE and SSIM over the overlap, with both images scaled to unit variance there. NaN if there is none."""
    overlap = _overlap(reference, registered)
    if not _has_detail(reference, registered, overlap):
        return np.nan, np.nan
    first, second = _standardised(reference, overlap), _standardised(registered, overlap)
    return _mse(first, second, overlap), _ssim(first, second, overlap)


class _Pair:
    """Two images and their overlap, which stays fixed so that no search can gain by shrinking it."""

    def __init__(self, reference: Array, moving: Picture, overlap: Mask, motions: Array) -> None:
        left, top, width, height = cv2.boundingRect(overlap.view(np.uint8))
        self.shape, self.part = overlap.shape, np.s_[top - 2 : top + height + 2, left - 2 : left + width + 2]
        self.moving, self.overlap, self.motions = moving, overlap[self.part].copy(), motions
        self.reference = _standardised(reference[self.part], self.overlap)
        self.ys, self.xs = (
            (moving.binning * centred(length)[kept]).astype(np.float32)
            for length, kept in zip(self.shape, self.part, strict=True)
        )
        self.slopes = self._slopes(self.reference)
        corner = np.array([abs(self.xs).max(), abs(self.ys).max(), 1])
        self.reach = np.linalg.norm(motions @ corner, axis=1) / moving.binning
        """How many pixels a unit of each motion moves a corner."""

    def gauss_newton(self, transform: Array, steps: int, progress: Progress) -> Registration:
        """Both images lend their slopes equally, so that swapping them inverts the answer and chains do not creep."""
        for _ in range(steps):
            progress.check()
            image = self._image(transform)
            slopes = self._slopes(image)
            inverse = self._inverse_curvature(slopes, image)
            pulls = self._pulls(slopes, image)
            step = inverse @ pulls.sum(axis=1)
            distance = float(abs(step * self.reach).max())
            transform = self._moved(transform, step / max(distance / 2, 1))
            if distance < TOLERANCE or (abs(step) < 0.05 * np.linalg.norm(inverse @ pulls, axis=1)).all():
                break
        return self._result(transform, image, inverse @ pulls)

    def nelder_mead(self, start: Array, by_ssim: bool, progress: Progress) -> Registration:
        def image_at(pixels: Array) -> Array:
            return self._image(self._moved(start, pixels / self.reach))

        def cost(pixels: Array) -> float:
            progress.check()
            images = self.reference, image_at(pixels), self.overlap
            return -_ssim(*images) if by_ssim else _mse(*images)

        count = len(self.motions)
        options = {"initial_simplex": np.eye(count + 1, count, -1) / 2, "xatol": TOLERANCE, "fatol": np.inf}
        best = scipy.optimize.minimize(cost, np.zeros(count), method="Nelder-Mead", options=options).x
        image = image_at(best)
        slopes = self._slopes(image)
        votes = self._inverse_curvature(slopes, image) @ self._pulls(slopes, image)
        return self._result(self._moved(start, best / self.reach), image, votes)

    def _image(self, transform: Array) -> Array:
        return _standardised(self.moving.sample(transform, self.shape, self.part), self.overlap)

    def _moved(self, transform: Array, amounts: Array) -> Array:
        return transform @ (np.eye(3) + np.tensordot(amounts, self.motions, 1))

    def _slopes(self, image: Array) -> Array:
        """(motions, pixels): how the image changes with each motion."""
        kernel = DERIVATIVE / np.float32(self.moving.binning)
        gradient = [cv2.filter2D(image, -1, each) * self.overlap for each in (kernel[None], kernel[:, None])]
        coordinates = self.xs, self.ys[:, None], np.float32(1)
        slopes = np.zeros((len(self.motions), *image.shape), np.float32)
        for motion, direction, term in np.argwhere(self.motions):
            slopes[motion] += gradient[direction] * (coordinates[term] * float(self.motions[motion, direction, term]))
        return slopes.reshape(len(slopes), -1)

    def _inverse_curvature(self, slopes: Array, image: Array) -> Array:
        """Products of one image's slopes with the other's, in which noise averages out instead of adding up."""
        count, scale = np.count_nonzero(self.overlap), np.outer(self.reach, self.reach)
        like_gain = (self.slopes @ (image * self.overlap).ravel()).astype(float)
        shared = ((self.slopes @ slopes.T).astype(float) - np.outer(like_gain, like_gain) / count) / scale
        values, vectors = np.linalg.eigh((shared + shared.T) / 2)
        # Far from the optimum, or along a direction with no detail, the shared part can vanish or turn negative.
        own = np.einsum("mi,mn,ni->i", vectors, self.slopes @ self.slopes.T / scale, vectors)
        return (vectors / np.maximum(values, 0.03 * own + 1e-6 * own.max() + 1e-12)) @ vectors.T / scale

    def _pulls(self, slopes: Array, image: Array) -> Array:
        """(motions, tiles): each tile's share of the cost's downhill gradient."""
        pulls = ((self.slopes + slopes) * ((self.reference - image).ravel() / 2)).reshape(-1, *image.shape)
        for axis in (2, 1):
            pulls = np.add.reduceat(pulls, np.arange(TILES) * pulls.shape[axis] // TILES, axis=axis)
        return pulls.reshape(len(pulls), -1).astype(float)

    def _result(self, transform: Array, image: Array, votes: Array) -> Registration:
        """The tiles' disagreement gives a covariance that counts misfit as well as noise."""
        weights = self.overlap.astype(np.float32)
        correlation = float(np.vdot(self.reference * weights, image) / weights.sum())
        return Registration(transform, votes @ votes.T, correlation)


def _overlap(first: Array, second: Array) -> Mask:
    both = (np.isfinite(first) & np.isfinite(second)).astype(np.uint8)
    square = np.ones((2 * MARGIN + 1, 2 * MARGIN + 1), np.uint8)
    return cv2.erode(both, square, borderType=cv2.BORDER_CONSTANT, borderValue=(0,)).astype(bool)


def _without_empty_space(first: Array, second: Array, overlap: Mask) -> Mask:
    """Noise far from a small specimen has a long lever, and would decide its rotation and scale."""
    first, second = _standardised(first, overlap), _standardised(second, overlap)
    power, noise = (cv2.blur(each * overlap, (11, 11)) for each in (first**2 + second**2, (first - second) ** 2))
    detail = power > min(4 * np.median(noise[overlap][::7]), 0.05 * power.max())
    kept = overlap & cv2.dilate(detail.view(np.uint8), np.ones((5, 5), np.uint8)).view(bool)
    return kept if np.count_nonzero(kept) >= MIN_OVERLAP else overlap


def _has_detail(first: Array, second: Array, overlap: Mask) -> bool:
    return bool(np.count_nonzero(overlap) >= MIN_OVERLAP and np.ptp(first[overlap]) and np.ptp(second[overlap]))


def _standardised(image: Array, overlap: Mask) -> Array:
    """Mean 0 and variance 1 over the overlap. This is the gain and the offset, and it favours neither image."""
    image = np.where(np.isnan(image), np.float32(0), image)
    mean, deviation = (each.item() for each in cv2.meanStdDev(image, mask=overlap.view(np.uint8)))
    return (image - mean) / (deviation or 1.0)


def _mse(first: Array, second: Array, overlap: Mask) -> float:
    return float(np.mean((first - second)[overlap] ** 2, dtype=float))


def _ssim(first: Array, second: Array, overlap: Mask) -> float:
    # SSIM compares brightness by ratio, so it needs images that are positive, as 8-bit ones are.
    low, high = float(first[overlap].min()), float(first[overlap].max())
    local = structural_similarity(first - low, second - low, data_range=high - low, full=True)[1]
    return float(local[overlap].mean(dtype=float))
