"""What kind of specimen and contrast a series shows, judged from thumbnails of its views."""

from dataclasses import dataclass

import cv2
import numpy as np

from tiltwright.model.arrays import Array, Mask
from tiltwright.prepare.filters import checker_differences
from tiltwright.prepare.ranks import quantile
from tiltwright.prepare.settings import Contrast, Kind

THUMBNAIL = 64
BLOCKED_SHARE = 0.15  # of the open views' level: below it, a grid bar or a lost beam
ONLY_NOISE = 0.1  # the correlation with a neighbour below which a view shows no specimen
NEAR_END = 0.2  # of a view's range: empty space lies this near to one end of it, and the inside of a slab does not
LEAST_MATTER = 0.1  # of a view's range: matter stands further than this from empty space, beyond the noise
THICKENING = 0.5  # of a view's range: a slab's rim changes by more than this with tilt, and empty space by less
CLUSTER_SEEN, CLUSTER_AT_RIM = 0.75, 0.25  # the least share of views that show a cluster, and the most that cut it
CLUSTER_MASS_SCATTER = 0.12  # of the mean mass: particles strewn over a film come and go, and vary by more
ONE_BODY = 0.9  # of the mass: with more than this in its heaviest piece, a specimen is no cluster
BRIGHT_SKEW = 0.5  # the skewness above which a slab's detail is bright on dark
SPECK = 0.01
"""A piece with less than this share of the heaviest one's mass does not count."""
EVEN_WITHIN = 0.04
"""Empty space may stray from its level by this share of a view's range of values, beyond the noise."""
EVEN_RIM, EVEN_SIDES = 0.55, 0.7
"""The share of the whole rim, or of two opposite sides, that is empty about a compact specimen."""
STEEPEST_SLAB = 85.0
"""Degrees. A series that goes further is a turn of a rod, whose thickness follows no rule."""
CLEAR_TREND = 0.3
"""The majority, as a share of all pairs of views, that shows a trend."""


@dataclass(frozen=True)
class Shape:
    """The specimen's shape. Methods ask it what they need to know, and never test its `kind`."""

    kind: Kind
    pieces: int = 1
    is_round: bool = False
    """Whether a specimen that fills the view is seen from all sides, as in an X-ray scan."""

    @property
    def fills_view(self) -> bool:
        """If so, no view shows an outline or the level of empty space, and mass enters and leaves with the tilt."""
        return self.kind == "slab"

    @property
    def has_faces(self) -> bool:
        """Whether it is a sheet, with a thickness and a plane to find."""
        return self.fills_view and not self.is_round

    @property
    def is_cluster(self) -> bool:
        """Whether it is separate particles that all stay in view."""
        return self.pieces > 1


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


def classify(thumbnails: Array, noise: float, angles: Array | None) -> tuple[Shape, Contrast]:
    """The specimen's shape and contrast.

    It is compact if most of the rim is even and at one end of the range, and most mass is in one piece or else all
    the pieces stay in view. Particles strewn over a film come and go, and are a slab.
    """
    if _thickens_with_tilt(thumbnails, angles):
        return Shape("slab"), _slab_contrast(thumbnails, angles)
    islands = [each for image in thumbnails if (each := _island(image, noise)) is not None]
    cluster = len(islands) > CLUSTER_SEEN * len(thumbnails) and _is_cluster(islands)
    vote = sum(each.sign for each in islands if cluster or each.heaviest_share > 0.5) / len(thumbnails)
    if abs(vote) > 0.5:
        pieces = int(np.quantile([each.pieces for each in islands], 0.9)) if cluster else 1
        return Shape("compact", pieces), "bright" if vote > 0 else "dark"
    return Shape("slab"), _slab_contrast(thumbnails, angles)


def _island(image: Array, noise: float) -> _Island | None:
    smooth = cv2.medianBlur(np.pad(image, 2, "symmetric"), 5)[2:-2, 2:-2]  # a slab's gold must not set the range
    low, high = quantile(smooth, [0.005, 0.995])
    span = high - low
    if not span or (level := _even_surround(image, span, noise)) is None:
        return None
    sign = 1 if level < low + NEAR_END * span else -1 if level > high - NEAR_END * span else 0
    density = sign * (image - level)
    matter = density > LEAST_MATTER * span + 3 * noise
    if not matter.any():
        return None
    masses = _parts(density, matter)[1]
    pieces = int(np.count_nonzero(masses >= SPECK * masses.max()))
    return _Island(sign, masses.sum(), masses.max() / masses.sum(), pieces, bool(rim(matter).any()))


def _even_surround(image: Array, span: float, noise: float) -> float | None:
    """The level of most of the rim if that is even, or else of two opposite sides, between which a pillar runs."""
    for edge, share in ((rim(image), EVEN_RIM), (image[:, [0, -1]], EVEN_SIDES), (image[[0, -1]], EVEN_SIDES)):
        level = float(quantile(edge, 0.5))
        if np.mean(abs(edge - level) < EVEN_WITHIN * span + 1.5 * noise) >= share:
            return level
    return None


def _thickens_with_tilt(thumbnails: Array, angles: Array | None) -> bool:
    """Whether the rim changes with tilt by about as much as anything in the view stands out. Empty space does not."""
    levels = np.array([np.median(rim(image)) for image in thumbnails])
    span = np.median(np.ptp(np.quantile(thumbnails, [0.001, 0.999], axis=(1, 2)), axis=0))
    return bool(_trend_with_tilt(levels, angles) and np.ptp(np.quantile(levels, [0.05, 0.95])) > THICKENING * span)


def _trend_with_tilt(levels: Array, angles: Array | None) -> int:
    """1 if `levels` rise towards both ends of a slab's series, -1 if they fall, and 0 if neither is clear.

    Only views near each other in tilt are compared, since the exposure is often raised in steps.
    """
    if angles is None or np.ptp(abs(angles)) <= 20 or abs(angles).max() > STEEPEST_SLAB:
        return 0
    steeper = abs(angles)[:, None] - abs(angles)
    pairs = (steeper > 5) & (steeper <= max(15, 1.5 * np.diff(np.sort(abs(angles))).max()))
    vote = np.sign(levels[:, None] - levels)[pairs].mean() if pairs.any() else 0.0
    return int(np.sign(vote)) if abs(vote) > CLEAR_TREND else 0


def _is_cluster(islands: list[_Island]) -> bool:
    masses = [each.mass for each in islands]
    stays_in_view = np.mean([each.at_rim for each in islands]) < CLUSTER_AT_RIM
    keeps_mass = np.std(masses) < CLUSTER_MASS_SCATTER * np.mean(masses)
    return bool(
        stays_in_view and keeps_mass and np.quantile([each.heaviest_share for each in islands], 0.25) < ONE_BODY
    )


def heaviest_part(density: Array, matter: Mask, cluster: bool = False) -> Mask:
    """The connected part of `matter` with the most mass; of a `cluster`, all that are more than specks."""
    if not matter.any():
        return matter
    labels, masses = _parts(density, matter)
    return np.append(False, masses >= SPECK * masses.max())[labels] if cluster else labels == 1 + masses.argmax()


def _parts(density: Array, matter: Mask) -> tuple[Array, Array]:
    """The connected parts, labelled from 1, and the mass of each."""
    labels = cv2.connectedComponents(matter.astype(np.uint8), connectivity=4)[1]
    return labels, np.bincount(labels[matter], density[matter])[1:]


def _slab_contrast(thumbnails: Array, angles: Array | None) -> Contrast:
    """A tilted slab is thicker, so it brightens in dark field and darkens in bright field."""
    levels = np.median(thumbnails, axis=(1, 2))
    if np.ptp(levels) > 0.1 * thumbnails.std(axis=(1, 2)).mean() and (trend := _trend_with_tilt(levels, angles)):
        return "bright" if trend > 0 else "dark"
    # Transmitted intensity is skewed towards bright as well, but its logarithm is not.
    values = np.log(thumbnails) if thumbnails.min() > 0 else thumbnails
    deviations = values - np.median(values, axis=(1, 2), keepdims=True)
    return "bright" if np.mean(deviations**3) > BRIGHT_SKEW * np.mean(deviations**2) ** 1.5 else "dark"


def empty_level(image: Array) -> float:
    """The value of empty space around a compact specimen."""
    edge = rim(image)
    # A pillar can take up most of the rim.
    noise = 1.48 * np.median(abs(checker_differences(image)))
    edge = edge[edge <= quantile(edge, 0.1) + max(0.15 * np.ptp(image), 6 * noise)]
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
    by_level = np.argsort(-levels)
    start = by_level[min(max(4, len(order) // 10), len(order) // 2)]
    # If that view shares no detail with its neighbour, it holds only noise, and fewer than a tenth are open.
    if np.corrcoef(thumbnails[order[[start, start - 1 if start else 1]]].reshape(2, -1))[0, 1] < ONLY_NOISE:
        start = by_level[min(4, len(order) // 2)]
    # Going outwards, each view is held against the last open ones, so a run may be of any length and a slab may dim.
    for positions in (range(start, len(order)), range(start, -1, -1)):
        open_levels = [levels[start]] * 5
        for position in positions:
            if levels[position] < BLOCKED_SHARE * quantile(np.array(open_levels[-5:]), 0.75):
                blank[order[position]] = True
            else:
                open_levels.append(min(levels[position], levels[start]))
    return blank
