"""The part of an image that a crop leaves on the canvas."""

from dataclasses import dataclass

from tiltwright.gui.canvas.layers import Centre
from tiltwright.model.arrays import Array
from tiltwright.model.region import Region, pixels_in


@dataclass(frozen=True)
class Cut:
    rows: range
    columns: range
    centre: Centre

    @classmethod
    def of(cls, crop: Region | None, shape: tuple[int, int], binning: int) -> "Cut":
        """A crop that misses the binned image leaves all of it, so that there is something to see."""
        rows, columns = pixels_in(crop, shape, binning)
        if not (rows and columns):
            rows, columns = pixels_in(None, shape)
        y, x = (
            binning * (kept.start + kept.stop - length) / 2 for kept, length in zip((rows, columns), shape, strict=True)
        )
        return cls(rows, columns, (y, x))

    def applied(self, image: Array) -> Array:
        return image[self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]
