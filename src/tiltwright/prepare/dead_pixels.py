"""Finding the rows, columns and clusters of a detector that give one value whatever they are shown.

Much else is constant through a series: empty space at zero, a saturated beam, a border that another program filled in,
and most pixels of a sparse map. Those are wide, or fade into pixels that also repeat their value often. A dead pixel
has lively neighbours right beside it.
"""

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries

_FEWEST_VIEWS = 5
SAMPLED_VIEWS = 16
_CHANCE = 1e-10
"""A cluster is dead if its neighbours would stay as constant as it does less often than this."""
_RIM_CONTACT = 3
"""What runs along the rim for more pixels is a border, or empty space."""
_GRADUAL = 0.3
"""Around a clipped patch, the neighbours nearest in value fall short of it by less than this share of the median."""
_LIVELY = 0.75
"""A pixel beside a line is lively if it repeats its value from view to view at most this often."""
_LIVELY_PIXELS = 16
_LIVELY_SHARE = 0.1


def find_dead_pixels(series: TiltSeries, progress: Progress) -> Mask | None:
    """The pixels that are stuck, at zero or at any value, in views from all over the series. None if there are none."""
    repeats, pairs, view = _repeats(series, progress)
    constant = repeats == pairs
    if pairs < _FEWEST_VIEWS - 1 or not constant.any():
        return None
    widest = max(12, min(constant.shape) // 16)  # the gaps between a detector's modules are narrower
    lively = repeats <= _LIVELY * pairs
    dead = _dead_rows(constant, lively, widest)[:, None] | _dead_rows(constant.T, lively.T, widest)
    clusters = _dead_clusters(constant & ~dead, np.where(constant, 0, repeats), ~constant, pairs, widest)
    dead |= _without_clipped(clusters, view, ~constant)
    return dead if dead.any() else None


def describe_dead_pixels(dead: Mask) -> str:
    counts = {"row": int(dead.all(axis=1).sum()), "column": int(dead.all(axis=0).sum())}
    lines = " and ".join(f"{count} whole {line}{'s' * (count > 1)}" for line, count in counts.items() if count)
    among = f", {lines} among them," if lines else ""
    return f"Replaced {np.count_nonzero(dead)} dead pixels{among} from their neighbours in every view."


def _repeats(series: TiltSeries, progress: Progress) -> tuple[Array, int, Array]:
    """How often each pixel has the same value in successive sampled views, the number of pairs, and the last view."""
    repeats, pairs, before = np.zeros(series.view_shape, np.uint8), 0, np.empty(0, np.uint32)
    is_float = series.data.dtype.kind == "f"
    for index in np.unique(np.linspace(0, len(series) - 1, SAMPLED_VIEWS).round().astype(int)):
        progress.check()
        # Floats are compared as bits, so that NaN repeats too.
        view = series.view(index).view(np.uint32) if is_float else np.asarray(series.data[int(index)])
        if view.min() == view.max():
            continue  # a blank view may have been filled in, dead pixels and all
        if before.size:
            repeats += view == before
            pairs += 1
            if repeats.max() < pairs:
                break
        before = view
    return repeats, pairs, before.view(np.float32) if is_float else before.astype(np.float32)


def _dead_rows(constant: Mask, lively: Mask, widest: int) -> Mask:
    """Narrow bands that are constant from end to end, between rows that are not. They may cross empty space."""
    rows, columns = constant.shape
    dead, counts = np.zeros(rows, bool), lively.sum(axis=1)
    for (band,) in ndimage.find_objects(ndimage.label(constant.all(axis=1))[0]):
        beside = counts[[row for row in (band.start - 1, band.stop) if 0 <= row < rows]]
        width = band.stop - band.start
        if len(beside) == 2:
            dead[band] = width <= widest and beside.min() >= max(_LIVELY_PIXELS, _LIVELY_SHARE * columns)
        elif len(beside) == 1:  # at the rim, anything more than one row is a border
            dead[band] = width == 1 and beside[0] >= 0.9 * columns
    return dead


def _dead_clusters(constant: Mask, repeats: Array, live: Mask, pairs: int, widest: int) -> Mask:
    """Narrow patches of `constant` whose neighbours change too often for it to be chance."""
    count, labels = cv2.connectedComponents(constant.view(np.uint8))
    rows, columns = np.nonzero(constant)
    owners = labels[rows, columns]

    def around_each(values: Array) -> Array:
        sums = cv2.boxFilter(values.astype(np.uint8), cv2.CV_16U, (5, 5), normalize=False)
        return np.bincount(owners, sums[rows, columns], count)

    # One repeat is added, since none among a few neighbours does not show that there never is one.
    repeating = (around_each(repeats) + 1) / (pairs * around_each(live) + 1)
    is_dead = repeating**pairs < _CHANCE
    rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    is_dead &= np.bincount(rim, minlength=count) <= _RIM_CONTACT
    cores = cv2.erode(constant.view(np.uint8), np.ones((widest + 1, widest + 1), np.uint8))
    is_dead[labels[cores > 0]] = False
    return is_dead[labels]


def _without_clipped(clusters: Mask, view: Array, live: Mask) -> Mask:
    """A small saturated core holds the view's highest or lowest value, and its surroundings run up to that value."""
    values = view[live & np.isfinite(view)]
    if not (clusters.any() and values.size):
        return clusters
    labels = ndimage.label(clusters & ((view <= values.min()) | (view >= values.max())), np.ones((3, 3)))[0]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        near = tuple(slice(max(side.start - 3, 0), side.stop + 3) for side in box)
        patch = labels[near] == label
        around = view[near][ndimage.binary_dilation(patch, iterations=3) & live[near]]
        if around.size and np.isfinite(level := view[near][patch][0]):
            nearest, usual = np.quantile(abs(around - level), [0.1, 0.5])
            if nearest < _GRADUAL * usual:
                clusters[near][patch] = False
    return clusters
