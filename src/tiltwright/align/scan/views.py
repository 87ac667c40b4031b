"""The views of a scan, upright and reduced to their detail."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_SIDE
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 384
"""Views are binned to about this many pixels squared."""


@dataclass(frozen=True, eq=False)
class ScanViews:
    """The views in use, by angle, turned by quarter turns until the axis is near vertical."""

    images: Array
    angles: Array
    binning: int
    turn: float
    """The rotation of an alignment whose axis is exactly vertical in `images`, in degrees."""

    @classmethod
    def of(cls, prepared: PreparedSeries, start: Alignment, progress: Progress) -> "ScanViews":
        binning, used, quarters = prepared.binning_for(SIDE), start.included, round(start.axis / 90)

        def detail(index: int) -> Array:
            view = np.rot90(prepared.view(index, binning), quarters)
            # What a whole row shares is the beam's stripes, and says nothing of where the specimen is.
            image = band_passed(view)
            return image - image.mean(axis=1, keepdims=True)

        images = np.array(map_threads(detail, used, progress))
        return cls(images / (images.std() or 1), start.tilts[used], binning, 90.0 * quarters)

    @property
    def is_thin(self) -> bool:
        """Whether there are too few rows to see a lean, or a movement along the axis."""
        return self.images.shape[1] < MIN_SIDE
