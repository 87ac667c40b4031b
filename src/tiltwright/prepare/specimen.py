"""What kind of specimen and contrast a series shows, judged from thumbnails of its views."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage, stats

from tiltwright.model.arrays import Array, Mask
from tiltwright.prepare.filters import checker_differences
from tiltwright.prepare.settings import Contrast, Kind

THUMBNAIL = 64
BLOCKED_SHARE = 0.15
SPECK = 0.01
"""A piece with less than this share of the heaviest one's mass does not count."""


def thumbnail(view: Array) -> Array:
    return cv2.resize(view, (THUMBNAIL, THUMBNAIL), interpolation=cv2.INTER_AREA)


def rim(image: Array) -> Array:
    """The pixels along an image's four edges."""
    width = max(min(image.shape) // 32, 1)
    sides = (image[:width], image[-width:], image[width:-width, :width], image[width:-width, -width:])
    return np.concatenate([side.ravel() for side in sides])


def thumbnail_noise(view: Array) -> float:
    """The standard deviation that the noise of `view` has in its thumbnail."""
    return float(1.48 * np.median(abs(checker_differences(view))) * min(THUMBNAIL / np.sqrt(view.size), 1))


@dataclass(frozen=True)
class _Island:
    """The matter in one view whose rim is empty."""

    sign: int
    """1 if it is brighter than the rim, and -1 if darker."""
    mass: float
    heaviest_share: float
    pieces: int
    at_rim: bool


def classify(thumbnails: Array, noise: float, angles: Array | None) -> tuple[Kind, Contrast, int]:
    """The kind and contrast, and the number of separate pieces if the specimen is a cluster of them; else 1.

    It is compact if most of the rim is even and at one end of the range, and most mass is in one piece or else all
    the pieces stay in view. Particles strewn over a film come and go, and are a slab.
    """
    islands = [each for image in thumbnails if (each := _island(image, noise)) is not None]
    cluster = len(islands) > 0.75 * len(thumbnails) and _is_cluster(islands)
    vote = sum(each.sign for each in islands if cluster or each.heaviest_share > 0.5) / len(thumbnails)
    if abs(vote) > 0.5:
        pieces = int(np.quantile([each.pieces for each in islands], 0.9)) if cluster else 1
        return "compact", "bright" if vote > 0 else "dark", pieces
    return "slab", _slab_contrast(thumbnails, angles), 1


def _island(image: Array, noise: float) -> _Island | None:
    smooth = ndimage.median_filter(image, 5)  # gold beads on a slab must not set the range
    low, high = np.quantile(smooth, [0.005, 0.995])
    edge = rim(image)
    level = np.median(edge)
    if high == low or np.mean(abs(edge - level) < 0.04 * (high - low) + 1.5 * noise) < 0.55:
        return None
    sign = 1 if level < low + 0.2 * (high - low) else -1 if level > high - 0.2 * (high - low) else 0
    density = sign * (image - level)
    matter = density > 0.1 * (high - low) + 3 * noise
    if not matter.any():
        return None
    masses = _parts(density, matter)[1]
    pieces = int(np.count_nonzero(masses >= SPECK * masses.max()))
    return _Island(sign, masses.sum(), masses.max() / masses.sum(), pieces, bool(rim(matter).any()))


def _is_cluster(islands: list[_Island]) -> bool:
    masses = [each.mass for each in islands]
    stays = np.mean([each.at_rim for each in islands]) < 0.25 and np.std(masses) < 0.12 * np.mean(masses)
    return bool(stays and np.quantile([each.heaviest_share for each in islands], 0.25) < 0.9)


def heaviest_part(density: Array, matter: Mask, cluster: bool = False) -> Mask:
    """The connected part of `matter` with the most mass; of a `cluster`, all that are more than specks."""
    if not matter.any():
        return matter
    labels, masses = _parts(density, matter)
    return np.isin(labels, 1 + (np.flatnonzero(masses >= SPECK * masses.max()) if cluster else masses.argmax()))


def _parts(density: Array, matter: Mask) -> tuple[Array, Array]:
    """The connected parts, labelled from 1, and the mass of each."""
    labels = ndimage.label(matter)[0]
    return labels, np.bincount(labels.ravel(), density.ravel())[1:]


def _slab_contrast(thumbnails: Array, angles: Array | None) -> Contrast:
    """A tilted slab is thicker, so it brightens in dark field and darkens in bright field."""
    levels = np.median(thumbnails, axis=(1, 2))
    if angles is not None and np.ptp(abs(angles)) > 20 and np.ptp(levels) > 0.1 * thumbnails.std(axis=(1, 2)).mean():
        trend = stats.spearmanr(abs(angles), levels).statistic
        if abs(trend) > 0.5:
            return "bright" if trend > 0 else "dark"
    deviations = thumbnails - levels[:, None, None]
    return "bright" if np.mean(deviations**3) > 0.5 * np.mean(deviations**2) ** 1.5 else "dark"


def empty_level(image: Array) -> float:
    """The value of empty space around a compact specimen."""
    edge = rim(image)
    level = np.median(edge)
    for _ in range(3):
        level = edge[abs(edge - level) <= 4 * np.median(abs(edge - level))].mean()
    return float(level)


def blank_views(thumbnails: Array, angles: Array | None) -> Mask:
    """Views that are constant, or far darker than their neighbours in tilt: a grid bar, or no beam."""
    blank = np.ptp(thumbnails, axis=(1, 2)) == 0
    order = np.arange(len(blank)) if angles is None else np.argsort(angles)
    order = order[~blank[order]]
    if len(order) < 5:
        return blank
    levels = np.quantile(thumbnails[order], 0.99, axis=(1, 2)) - min(float(thumbnails.min()), 0.0)
    # Not the very brightest, which may be a few overexposed views or flats.
    start = np.argsort(-levels)[min(max(4, len(order) // 10), len(order) // 2)]
    # Going outwards, each view is held against the last open ones, so a run may be of any length and a slab may dim.
    for positions in (range(start, len(order)), range(start, -1, -1)):
        open_levels = [levels[start]] * 5
        for position in positions:
            if levels[position] < BLOCKED_SHARE * np.quantile(open_levels[-5:], 0.75):
                blank[order[position]] = True
            else:
                open_levels.append(min(levels[position], levels[start]))
    return blank
