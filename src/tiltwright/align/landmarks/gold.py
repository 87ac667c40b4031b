"""Finding gold beads: whether there are any, their size, and where they are in a view."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.align.landmarks.boxes import within
from tiltwright.align.peaks import summit
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

SMALLEST = 3.0
"""Diameter, in binned pixels, of the smallest bead that is looked for."""
AMPLE = 7.0
"""Diameter, in binned pixels, beyond which finer pixels place a bead no better."""
LEAST_PROMINENCE = 8.0
"""The least prominence of a typical bead over the other detail of its size, in standard deviations."""
ROUND = 0.7
"""The least correlation of a bead with a ball."""
BEAD_SHARE, RIVAL_SHARE = (
    0.7,
    0.4,
)  # of a typical bead's height: a spot above the first is one, above the second a rival
MOST_RIVALS = 2.2  # for each bead, itself included: with more, the spots are only the strongest of the specimen's own
ENOUGH_BEADS = 6
"""With fewer in view, the specimen's own detail aligns better."""


@dataclass(frozen=True, eq=False)
class Gold:
    diameter: float
    """The beads' diameter, in raw pixels."""
    binning: int
    """The binning at which the beads are measured."""
    strength: float
    """A typical bead's height in `_spot_heights`."""
    count: int
    """The number of beads in the least tilted view."""

    def in_view(self, prepared: PreparedSeries, view: int) -> Array:
        """(beads, 2): the centred raw position of every bead in one view, the strongest first."""
        size = self.diameter / self.binning
        places, heights = _spots(_spot_heights(prepared.view(view, self.binning), size), size, 0.5 * self.strength)
        return places[np.argsort(-heights)] * self.binning


def gold_to_align_on(prepared: PreparedSeries, start: Alignment, progress: Progress | None = None) -> Gold | None:
    gold = find_gold(prepared, start, None, progress)
    return gold if gold is not None and gold.count >= ENOUGH_BEADS else None


def require_gold(prepared: PreparedSeries, start: Alignment, diameter: float | None, way_out: str) -> Gold:
    if (gold := find_gold(prepared, start, diameter)) is None:
        raise UnsuitableMethodError(f"Found no gold beads in {prepared.series.name}. {way_out}")
    return gold


def find_gold(
    prepared: PreparedSeries, start: Alignment, diameter: float | None = None, progress: Progress | None = None
) -> Gold | None:
    """Gold is a family of round spots, of one size and strength, that stands well clear of all other detail.

    Given the `diameter`, the strongest spots of that size are taken on trust.
    """
    if diameter is not None and diameter < 2 * prepared.binning:
        raise UnsuitableMethodError(
            f"Beads of {diameter:g} px vanish at a binning of {prepared.binning}. Set a lower Binning for the series."
        )
    view = least_tilted(start)
    size = diameter or _estimated_diameter(prepared, view, progress)
    if size is None:
        return None
    binning = _binning_for(prepared, size)
    marker_set = _Family(prepared.view(view, binning), size / binning)
    return Gold(size, binning, marker_set.strength, len(marker_set.places)) if len(marker_set.places) else None


def bead_at(prepared: PreparedSeries, view: int, position: Array) -> tuple[Gold, Array] | None:
    """The round, dense spot under a centred raw `position`, gold or not, and its centre."""
    best = None
    for size, binning in _sizes(prepared):
        side, image = 2 * round(6 * size / binning) + 1, prepared.view(view, binning)
        around = cv2.getRectSubPix(
            image, (side, side), tuple(position / binning + (np.array(image.shape[::-1]) - 1) / 2)
        )
        heights_map = _spot_heights(around, size / binning)
        places, heights = _spots(heights_map, size / binning, 4 * _scatter(heights_map))
        under = np.flatnonzero(np.hypot(*places.T) < 0.6 * size / binning)[:1]
        if len(under) and (best is None or heights[under[0]] > best[0]):
            best = heights[under[0]], around, places[under], size, binning
    if best is None:
        return None
    strength, around, places, size, binning = best
    diameter, likeness = _fit_ball(around, places, size / binning)
    gold = Gold(diameter * binning, binning, float(strength), 1)
    return (gold, position + places[0] * binning) if likeness > ROUND else None


def least_tilted(alignment: Alignment) -> int:
    """The view in use that is nearest to zero tilt, or to the middle of a series that does not pass through zero."""
    views = alignment.included
    tilts = alignment.tilts[views]
    return int(views[np.argmin(abs(tilts - (0 if tilts[0] < 0 < tilts[-1] else np.median(tilts))))])


def ball_image(diameter: float, size: int) -> Array:
    """The projection of a ball, slightly blurred, in the middle of a square of `size` pixels."""
    steps = centred(3 * size) / 3
    chords = np.sqrt(np.maximum(diameter**2 / 4 - steps**2 - steps[:, None] ** 2, 0))
    return ndimage.gaussian_filter(chords, 2)[1::3, 1::3].astype(np.float32)


class _Family:
    """The strongest spots of one size in an image."""

    def __init__(self, image: Array, size: float) -> None:
        heights_map = _spot_heights(image, size)
        noise = _scatter(heights_map)
        places, heights = _spots(heights_map, size, 3 * noise)
        clear = within(places, (image.shape[0], image.shape[1]), size)
        places, heights = places[clear], heights[clear]
        # The strongest may be a clump of beads.
        top = np.sort(heights)[::-1][:9]
        self.strength = float(np.median(top[top > 0.4 * top[:2].min()])) if len(top) else 0.0
        self.places = places[heights > BEAD_SHARE * self.strength]
        self.prominence = self.strength / noise
        self.stands_clear = np.sum(heights > RIVAL_SHARE * self.strength) <= MOST_RIVALS * len(self.places)


def _estimated_diameter(prepared: PreparedSeries, view: int, progress: Progress | None) -> float | None:
    best, sizes = None, list(_sizes(prepared))
    marker_sets = map_threads(lambda each: _Family(prepared.view(view, each[1]), each[0] / each[1]), sizes, progress)
    for marker_set, (size, binning) in zip(marker_sets, sizes, strict=True):
        convincing = (
            marker_set.stands_clear and len(marker_set.places) >= 2 and marker_set.prominence >= LEAST_PROMINENCE
        )
        if convincing and (best is None or marker_set.prominence > best[0].prominence):
            best = marker_set, size, binning
    if best is None:
        return None
    marker_set, size, binning = best
    diameter, likeness = _fit_ball(prepared.view(view, binning), marker_set.places, size / binning)
    return diameter * binning if likeness > ROUND else None


def _fit_ball(image: Array, places: Array, size: float) -> tuple[float, float]:
    """The diameter of the ball most like the mean of the spots, and a typical spot's correlation with that ball."""
    side, middle = 2 * round(1.2 * size) + 1, (np.array(image.shape[::-1]) - 1) / 2
    smooth = cv2.GaussianBlur(image, (0, 0), size / 10)
    spots = np.array([cv2.getRectSubPix(smooth, (side, side), tuple(at + middle)).ravel() for at in places[:100]])
    diameters = size * np.geomspace(0.5, 2, 41)
    balls = np.array([cv2.GaussianBlur(ball_image(each, side), (0, 0), size / 10).ravel() for each in diameters])
    likeness = np.corrcoef(balls, np.vstack([np.median(spots, axis=0), spots]))[: len(balls), len(balls) :]
    best = np.argmax(likeness[:, 0])
    return float(diameters[best]), float(np.median(likeness[best, 1:]))


def _sizes(prepared: PreparedSeries) -> Iterator[tuple[float, int]]:
    """The raw diameters to try, each with its binning."""
    size = SMALLEST * prepared.binning
    while size <= min(prepared.series.view_shape) / 14:
        yield size, _binning_for(prepared, size)
        size *= 1.3


def _scatter(heights: Array) -> float:
    return max(1.4826 * float(np.median(abs(heights[::2, ::2]))), 1e-3 * float(heights.max()), 1e-30)


def _binning_for(prepared: PreparedSeries, diameter: float) -> int:
    return prepared.binning * 2 ** max(int(np.log2(diameter / prepared.binning / AMPLE)), 0)


def _spot_heights(image: Array, size: float) -> Array:
    return band_passed(image, size / 4, size / 2.5)


def _spots(heights: Array, size: float, least: float) -> tuple[Array, Array]:
    """Centred (x, y) and height of each local maximum above `least`."""
    side = 2 * int(size / 3) + 1
    is_top = (heights == cv2.dilate(heights, np.ones((side, side), np.uint8))) & (heights > least)
    rows, columns = np.add(np.nonzero(is_top[1:-1, 1:-1]), 1)
    strongest = np.argsort(-heights[rows, columns])[:2000]
    rows, columns = rows[strongest], columns[strongest]
    offsets = [summit(heights[r - 1 : r + 2, c - 1 : c + 2]) for r, c in zip(rows, columns, strict=True)]
    places = np.column_stack([columns, rows]) + np.reshape(offsets, (-1, 2))
    return places - (np.array(heights.shape[::-1]) - 1) / 2, heights[rows, columns]
