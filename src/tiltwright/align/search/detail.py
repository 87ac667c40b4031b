"""Small copies of the raw views in which no region, direction or view can outvote the rest by its contrast alone."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import cv2
import numpy as np
from scipy import fft, ndimage

from tiltwright.align.peaks import correlation_map, taper
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import bin_image

FINE, COARSE = 0.6, 1.5
"""The two Gaussians of the band-pass, in binned pixels. It removes uneven light, and leaves features that are
small enough to be placed in depth."""
NEIGHBOURHOOD = 4.0
"""The standard deviation, in binned pixels, of the window in which the local contrast is measured."""
LOUDEST = 30.0
"""The local variance is capped at so many times its median. That tames ice, and lets a lone particle stand out."""
FEWEST_ROWS = 16
"""A view is never binned to fewer pixels than this on its shorter side."""
TRIAL_PAIRS = 9
"""The pairs of neighbours on which each binning is tried."""
CLEAR = 0.02
"""Neighbours must correlate by this much beyond chance for their detail to be more than noise."""


@dataclass(frozen=True, eq=False)
class Detail:
    images: Array
    """(views, rows, columns), in file order and raw coordinates. Each has unit variance and fades out at its edges."""
    binning: int


_known: WeakKeyDictionary[PreparedSeries, dict[int, Detail]] = WeakKeyDictionary()


def detail_of(prepared: PreparedSeries, side: float) -> Detail:
    """The views at about `side` squared pixels. They depend on no alignment, so they are made once."""
    most = max(min(prepared.series.view_shape) // (FEWEST_ROWS * prepared.binning), 1)
    binning = prepared.binning * int(np.clip(round(prepared.side / side / prepared.binning), 1, most))
    known = _known.setdefault(prepared, {})
    if binning not in known:
        views = prepared.stack(prepared.binning)
        images = np.array(map_threads(lambda view: _band_passed(bin_image(view, binning // prepared.binning)), views))
        known[binning] = Detail(np.array(map_threads(_evened, _without_leading_directions(images))), binning)
    return known[binning]


def clearest_side(prepared: PreparedSeries, order: Array, finest: float) -> float:
    """`finest`, or a half or a quarter of it where the finer detail is mostly noise, as in a map of a few counts.

    `order` lists the views in use by tilt.
    """
    firsts, clearness = evenly(np.arange(len(order) - 1), TRIAL_PAIRS), {}
    for side in (finest, finest / 2, finest / 4):
        images = detail_of(prepared, side).images
        spectra = fft.rfft2(images[order[[firsts, firsts + 1]]])
        maps = [correlation_map(one, other, images.shape[1:]) for one, other in zip(*spectra, strict=True)]
        clearness[side] = np.median([each.max() - np.sqrt(2 * np.log(each.size)) * each.std() for each in maps])
        if clearness[finest] > CLEAR:
            break
    return next((side for side, value in clearness.items() if value > max(clearness.values()) / 2), finest)


def blur(image: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def _band_passed(view: Array) -> Array:
    view = view / np.float32(view.std(dtype=float) or 1.0)
    return _unit(blur(view, FINE) - blur(view, COARSE))


def _without_leading_directions(images: Array) -> Array:
    """Damp the directions that hold more than twice the usual power: a rod's outline, curtains or scan lines.

    Straight structures look the same from many tilts about any axis, so their contrast says little about the geometry.
    """
    shape = images.shape[1:]
    sample = images[:: max(len(images) // 32, 1)] * taper(shape)
    power = np.mean(abs(fft.rfft2(sample)) ** 2, axis=0)
    power = fft.ifftshift(blur(fft.fftshift(power, 0), 1.0), 0)
    rings = (40 * np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))).astype(int)
    usual = np.array(ndimage.median(power, rings, np.arange(rings.max() + 1)))[rings]
    gains = np.sqrt(np.minimum(2 * usual / (power + 1e-30), 1)).astype(np.float32)
    return fft.irfft2(fft.rfft2(images) * gains, shape)


def _evened(image: Array) -> Array:
    energy = blur(image**2, NEIGHBOURHOOD)
    # The mean keeps the limit above zero where most of a view is empty and free of noise.
    limit = LOUDEST * np.median(energy) + 0.05 * energy.mean() + 1e-30
    return _unit(image / np.sqrt(energy + limit) * taper(image.shape, 0.04))


def _unit(image: Array) -> Array:
    return image / np.float32(image.std() or 1.0)
