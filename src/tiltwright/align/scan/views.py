"""The views of a scan, upright and reduced to their detail."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_SIDE
from tiltwright.prepare.filters import band_passed, checker_differences, clipped_rms
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 384
"""Views are binned to about this many pixels squared."""
SCALES = (1.0, 2.0, 3.0, 4.0)
"""The blurs, in pixels, that are tried."""
MOST_NOISE = 0.1
"""The most noise that is left after blurring, as a share of the variance of the detail."""


@dataclass(frozen=True, eq=False)
class ScanViews:
    """The views in use, by angle, turned by quarter turns until the axis is near vertical."""

    images: Array
    angles: Array
    binning: int
    turn: float
    """The rotation of an alignment whose axis is exactly vertical in `images`, in degrees."""
    scale: float
    """The blur of `images`, in their pixels. Noisy views have more."""

    @classmethod
    def of(cls, prepared: PreparedSeries, start: Alignment, progress: Progress) -> "ScanViews":
        binning, used, quarters = prepared.binning_for(SIDE), start.included, round(start.axis / 90)
        scale = _scale_above_noise(prepared.view(used[len(used) // 2], binning))
        images = np.empty((len(used), *np.rot90(prepared.view(used[0], binning), quarters).shape), np.float32)

        def keep_detail(at: int) -> float:
            # What a whole row shares is the beam's stripes, and says nothing of where the specimen is.
            image = band_passed(np.rot90(prepared.view(used[at], binning), quarters), scale, 6 * scale)
            images[at] = image - image.mean(axis=1, keepdims=True)
            return float(images[at].var(dtype=float))

        images /= np.sqrt(np.mean(map_threads(keep_detail, range(len(used)), progress))) or 1
        return cls(images, start.tilts[used], binning, 90.0 * quarters, scale)

    @property
    def is_thin(self) -> bool:
        """Whether there are too few rows to see a lean, or a movement along the axis."""
        return self.images.shape[1] < MIN_SIDE


def _scale_above_noise(view: Array) -> float:
    """The least blur, in pixels, that leaves mostly specimen."""
    noise = clipped_rms(checker_differences(view), 0.95)
    impulse = np.zeros_like(view)
    impulse[len(view) // 2, view.shape[1] // 2] = noise
    for scale in SCALES:
        if np.sum(band_passed(impulse, scale, 6 * scale) ** 2) < MOST_NOISE * band_passed(view, scale, 6 * scale).var():
            break
    return scale
