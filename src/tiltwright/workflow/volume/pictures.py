"""What every picture of a volume shares: its filter, the plane that it opens on, and whether matter is dark."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.filters import tukey
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_size
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.reconstruct.noise import measure_noise
from tiltwright.workflow.volume.preview import preview_volume
from tiltwright.workflow.volume.sections import PLANES, BackProjection, Slab, normal_of, viewing_binning

_SEARCHED_SIDE = 96
_FAVOUR = {"XY": 1.0, "XZ": 0.8, "YZ": 0.4}
"""Of planes that hold about as much, the one that people are used to is taken."""
_MEASURED_PIXELS = 4e6
_NOISY_LAYERS = 3


@dataclass(frozen=True, eq=False)
class Opening:
    """How pictures of an aligned series start out. Both sides of a comparison take the one of the better alignment."""

    denoiser: Denoiser
    plane: str
    """The one of `PLANES` that holds the most specimen."""
    point: tuple[float, float, float]
    """(X, Y, Z) in centred raw pixels: a point of that plane, inside the specimen."""
    binning: int
    """The binning that suits the noise."""
    width: int
    """The width of the aligned views, in raw pixels."""

    @property
    def thickness(self) -> int:
        """Return the thickness over which a plane is averaged, in raw pixels.

        Molecules stand out better in a few layers than in one.
        """
        return _NOISY_LAYERS * self.binning if self.denoiser.is_noisy else 1

    def slab(self, plane: str, pixels: int) -> Slab:
        """The denoised plane through `point`, for a picture that is so many `pixels` wide."""
        return Slab(plane, self.point[normal_of(plane)], self.thickness, span=self.width, pixels=pixels, strength=1.0)


def opening_of(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Opening:
    denoiser = Denoiser.of(measure_noise(prepared, alignment, prepared.binning, progress, pixels=_MEASURED_PIXELS))
    width = aligned_size(prepared, alignment, 1)[1]
    volume, binning = preview_volume(prepared, alignment, progress.silent(), _SEARCHED_SIDE, denoiser)
    plane, point = _richest_plane(_amounts(volume, prepared.specimen.fills_view))
    x, y, z = (binning * point).tolist()
    return Opening(denoiser, plane, (x, y, z), viewing_binning(prepared, denoiser), width)


def is_matter_dark(views: PreparedSeries) -> bool:
    """A tomogram from the electron microscope looks like its views. In one from a scan, dense matter is bright."""
    angles = views.series.angles
    return views.preparation.contrast == "dark" and not (angles is not None and covers_half_turn(angles))


def grey_pictures(views: PreparedSeries, *sections: Array) -> list[Array]:
    """8-bit pictures of sections of density, all between the grey levels that suit the last."""
    sign = -1 if is_matter_dark(views) else 1
    levels = contrast_of(sign * sections[-1], 0.002, slab=views.specimen.has_faces)
    return [as_bytes(sign * each, levels) for each in sections]


def scale_bar(width: float, pixel_size: float | None) -> tuple[float, str]:
    """A round length for a picture that is `width` raw pixels wide: its share of that width, and its label."""
    whole = width * (pixel_size or 1.0)
    lengths = 10 ** np.floor(np.log10(whole / 4)) * np.array([1, 2, 5])
    length = float(lengths[lengths <= whole / 4][-1])
    units = [(1e7, "mm"), (1e4, "µm"), (10, "nm"), (0, "Å")] if pixel_size else [(0, "px")]
    size, unit = next(each for each in units if each[0] <= length)
    return length / whole, f"{length / (size or 1):g} {unit}"


def thumbnail(prepared: PreparedSeries, alignment: Alignment, progress: Progress, side: int = 160) -> Array:
    """An 8-bit picture of the tomogram's best plane, whose longer side has at most `side` pixels."""
    opening = opening_of(prepared, alignment, progress)
    image = BackProjection(prepared, alignment, opening.denoiser).section(opening.slab(opening.plane, side), progress)
    rows, columns = image.image.shape
    shrink = min(side / max(rows, columns), 1)
    size = max(round(shrink * columns), 1), max(round(shrink * rows), 1)
    return grey_pictures(prepared, cv2.resize(image.image, size, interpolation=cv2.INTER_AREA))[0]


def _amounts(volume: Array, fills_view: bool) -> Array:
    """How much specimen each voxel holds: its density, or its contrast where no empty space gives a zero."""
    if fills_view:
        volume = abs(volume - ndimage.uniform_filter(volume, (1, 9, 9)))
    # Streaks lie below the floor, and a few gold beads must not outweigh a cell.
    floor, ceiling = np.quantile(volume.ravel()[::7], [0.5, 0.98 if fills_view else 0.999])
    amounts = np.clip(volume, floor, ceiling) - floor
    for axis, length in enumerate(volume.shape):  # the edges of a volume hold its artefacts
        amounts *= np.moveaxis(tukey(length + 2, 1.0)[1:-1, None, None] ** 0.25, 0, axis).astype(np.float32)
    return amounts**2


def _richest_plane(amounts: Array) -> tuple[str, Array]:
    """The plane with the most, and the (X, Y, Z) in centred voxels of its richest row and column."""

    def profile(values: Array, axis: int) -> Array:
        others = tuple(each for each in range(3) if each != axis)
        return ndimage.gaussian_filter1d(values.sum(axis=others), values.shape[axis] / 50, mode="nearest")

    plane = max(PLANES, key=lambda name: profile(amounts, 2 - normal_of(name)).max() * _FAVOUR[name])
    point = np.zeros(3)
    for coordinate in (normal_of(plane), *PLANES[plane]):
        axis = 2 - coordinate
        best = int(np.argmax(profile(amounts, axis)))
        point[coordinate] = centred(amounts.shape[axis])[best]
        amounts = amounts.take(range(max(best - 2, 0), min(best + 3, amounts.shape[axis])), axis)
    return plane, point
