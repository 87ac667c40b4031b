"""SIFT keypoints, and their matches between two views under the tilt geometry."""

from dataclasses import dataclass

import cv2
import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 256
"""Keypoints are found in views that are binned to about this side."""
FEWEST_MATCHES = 6
"""Three fit any epipolar geometry, and a few more may by chance."""
TRIALS = 300
"""The random triples of matches from which the one that most others agree with is taken."""


@dataclass(frozen=True, eq=False)
class Keypoints:
    view: int
    places: Array
    """(keypoints, 2), in centred raw pixels."""
    descriptors: Array


def find_keypoints(prepared: PreparedSeries, view: int, most: int) -> Keypoints:
    binning = prepared.binning_for(SIDE)
    image = prepared.view(view, binning)
    image = band_passed(image, 0.5, min(image.shape) / 16)
    grey = np.clip(128 + 127 * image / max(float(np.quantile(abs(image), 0.998)), 1e-30), 0, 255).astype(np.uint8)
    sift = cv2.SIFT.create(contrastThreshold=0.01, sigma=1.2, enable_precise_upscale=True)
    found = sorted({each.pt: each for each in sift.detect(grey)}.values(), key=lambda each: -each.response)[:most]
    if not found:
        return Keypoints(view, np.zeros((0, 2)), np.zeros((0, 128), np.float32))
    # Neighbouring views are turned alike, and a round detail's own direction is noise.
    for each in found:
        each.angle = 0
    described, descriptors = sift.compute(grey, found)
    places = np.array([each.pt for each in described]) - (np.array(grey.shape[::-1]) - 1) / 2
    return Keypoints(view, places * binning, descriptors)


def match_keypoints(
    prepared: PreparedSeries, geometry: Alignment, first: Keypoints, second: Keypoints, ratio: float
) -> Array:
    """(matches, 2) indices into `first` and `second`. Only the geometry's axis and tilts matter, not its shifts."""
    pairs = _distinctive_pairs(first.descriptors, second.descriptors, ratio)
    if len(pairs) < FEWEST_MATCHES:
        return pairs[:0]
    before, after = (
        geometry.view(each.view).step_to_aligned(each.places[indices])
        for each, indices in zip((first, second), pairs.T, strict=True)
    )
    turn, side = np.radians(abs(np.diff(geometry.tilts[[first.view, second.view]]))[0]), max(prepared.series.view_shape)
    agreed = _consensus(before, after, 0.8 * prepared.binning_for(SIDE), side * (0.01 + turn))
    return pairs[agreed] if agreed.sum() >= FEWEST_MATCHES else pairs[:0]


def _distinctive_pairs(first: Array, second: Array, ratio: float) -> Array:
    """Descriptors that are each other's nearest, and nearer by `ratio` than the next (Lowe's test)."""
    if min(len(first), len(second)) < 2:
        return np.zeros((0, 2), int)
    squares = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T
    own, nearest = np.arange(len(first)), squares.argmin(axis=1)
    best, mutual = squares[own, nearest], squares.argmin(axis=0)[nearest] == own
    squares[own, nearest] = np.inf
    return np.column_stack([own, nearest])[mutual & (best < ratio**2 * squares.min(axis=1))]


def _consensus(before: Array, after: Array, along: float, across: float) -> Mask:
    """RANSAC. Tilting moves no point along the axis, and moves it across by no more than its depth allows.

    So the move along the axis is one shift, plus a slight rotation and magnification, to within `along` pixels.
    """
    moves, terms = after - before, np.column_stack([np.ones(len(before)), before])
    samples = np.random.default_rng(0).integers(len(before), size=(TRIALS, 3))
    models = np.linalg.pinv(terms[samples]) @ moves[samples, 1, None]
    near = abs(moves[:, 0] - np.median(moves[samples, 0], axis=1)[:, None]) < across
    agreeing = near & (abs((terms @ models)[..., 0] - moves[:, 1]) < along) & (abs(models[:, 1:]).max(axis=1) < 0.06)
    best = np.argmax(agreeing.sum(axis=1))
    model = np.linalg.lstsq(terms[agreeing[best]], moves[agreeing[best], 1])[0]
    return near[best] & (abs(terms @ model - moves[:, 1]) < along) & agreeing[best].any()
