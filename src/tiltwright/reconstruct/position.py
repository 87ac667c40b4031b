"""How a slab lies: its height, tilts and thickness, from the volume itself or from lines along its faces."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import ndimage

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, views_in_use
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.volume import half_volumes

_PATCHES = (8, 16)
"""Along y and x. Each gives one profile in z."""
_LEAST_CONTRAST = 8
"""Of a slab against the ripple of its profile."""
_MARGIN = 0.1
_LEAST_MARGIN = 4.0


@dataclass(frozen=True)
class Position:
    """In raw pixels and degrees, with the meanings of `VolumeSettings`."""

    thickness: float
    """Between the faces."""
    height: float
    pretilt: float
    pitch: float

    @classmethod
    def between(cls, lower: float, upper: float, slope_x: float, slope_y: float) -> "Position":
        """Of a slab whose faces are Z = `lower` or `upper` + `slope_x` X + `slope_y` Y."""
        pretilt = -np.arctan(slope_x)
        pitch, height = np.arctan(slope_y * np.cos(pretilt)), (lower + upper) / 2 * np.cos(pretilt)
        thickness = (upper - lower) * np.cos(pretilt) * np.cos(pitch)
        return cls(float(thickness), float(height), float(np.degrees(pretilt)), float(np.degrees(pitch)))

    def applied(self, settings: VolumeSettings) -> VolumeSettings:
        """Settings whose volume holds the slab flat, with a margin."""
        height, pretilt, pitch = (round(each, 2) for each in (self.height, self.pretilt, self.pitch))
        return replace(
            settings, thickness=with_margin(self.thickness), height=height, pretilt=pretilt, pitch=pitch, flatten=False
        )

    def depth_in(self, settings: VolumeSettings, view_shape: tuple[int, int]) -> int:
        """The thickness of volume that holds the slab, with a margin, when it is positioned by `settings` instead."""
        slopes = abs(np.tan(np.radians([self.pitch - settings.pitch, self.pretilt - settings.pretilt])))
        extent = self.thickness * np.sqrt(1 + slopes @ slopes) + 2 * abs(self.height - settings.height)
        return with_margin(extent) + 2 * int(slopes @ view_shape / 2)

    def describe(self) -> str:
        return (
            f"The slab is {self.thickness:.0f} px thick at a height of {self.height:z.1f} px, "
            f"and tilted by {self.pretilt:z.1f}° about y and {self.pitch:z.1f}° about x."
        )


def with_margin(thickness: float) -> int:
    """An even depth of volume that shows some empty space beyond each face."""
    return 2 * int(np.ceil(thickness / 2 + max(_MARGIN * thickness, _LEAST_MARGIN)))


def position_from_lines(lines: Array) -> Position:
    """From lines (lines, 2 ends, (X, Y, Z)) drawn in XZ planes: one along each face, in one plane or more."""
    planes, plane_of, counts = np.unique(np.round(lines[:, 0, 1], 3), return_inverse=True, return_counts=True)
    if not len(planes) or (counts != 2).any():
        raise InputError("Draw two lines, one along each face of the slab, in every section that you use.")
    if (abs(lines[:, 1, 0] - lines[:, 0, 0]) <= abs(lines[:, 1, 2] - lines[:, 0, 2])).any():
        raise InputError("A boundary line is steeper than 45 degrees. Draw it along a face of the slab.")
    slope = np.sum(np.prod(np.diff(lines, axis=1)[:, 0, [0, 2]], axis=1)) / np.sum(np.diff(lines[..., 0]) ** 2)
    levels = np.mean(lines[..., 2] - slope * lines[..., 0], axis=1)
    middles = np.bincount(plane_of, levels) / 2
    rise = np.polyfit(planes, middles, 1)[0] if len(planes) > 1 else 0.0
    heights = lines[..., 2] - slope * lines[..., 0] - rise * lines[..., 1]
    return Position.between(heights.min(), heights.max(), slope, rise)


def find_position(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Position:
    """From two small volumes made of alternate views.

    Noise and streaks differ between the halves, so that their detail agrees only where there is specimen.
    """
    progress.report(0, "Finding the slab")
    binning, used = prepared.binning_for(128), views_in_use(alignment)
    views = aligned_rows(prepared, alignment, used, binning, progress=progress)
    _, rows, width = views.shape
    slip = Slip.of(alignment.of_views(used), binning, (width, rows, width))
    even, odd = half_volumes(views, alignment.tilts[used], width, True, slip, progress)
    lower, upper, slopes = _fit_faces(*_agreement(even, odd, progress), progress)
    return Position.between(lower * binning, upper * binning, *slopes)


def _fit_faces(profiles: Array, xs: Array, ys: Array, progress: Progress) -> tuple[float, float, Array]:
    """The slopes at which the patches' profiles add up to the one with the sharpest faces, and where those lie."""
    zs = centred(profiles.shape[1])
    # Clipped, or a few dense features would decide.
    splines = scipy.interpolate.CubicSpline(zs, np.minimum(profiles, np.quantile(profiles.max(axis=1), 0.25)), axis=1).c

    def profile(slopes: Array) -> Array:
        progress.check()
        places = np.clip(zs + (slopes[0] * xs + slopes[1] * ys)[:, None] - zs[0], 0, len(zs) - 1.001)
        return np.polyval(splines[:, places.astype(int), np.arange(len(xs))[:, None]], places % 1).mean(axis=0)

    def bluntness(slopes: Array, blur: float) -> float:
        return -float(np.sum(ndimage.gaussian_filter1d(profile(slopes), blur, order=1) ** 2))

    trials = np.tan(np.radians(list(product(range(-42, 43, 3), range(-12, 13, 4)))))
    start = min(trials, key=lambda slopes: bluntness(slopes, 3.0))
    options = {"initial_simplex": start + 0.04 * np.array([[0, 0], [1, 0], [0, 1]]), "xatol": 3e-4, "fatol": np.inf}
    slopes = scipy.optimize.minimize(bluntness, start, (1.2,), method="Nelder-Mead", options=options).x
    return *_faces(profile(slopes), zs), slopes


def _agreement(even: Array, odd: Array, progress: Progress) -> tuple[Array, Array, Array]:
    """For each patch, the correlation of the halves' detail at every z, and the patch's X and Y."""
    depth, rows, columns = even.shape
    starts = [
        np.unique(np.linspace(0, length, count + 1)[:-1].astype(int))
        for length, count in zip((rows, columns), _PATCHES, strict=True)
    ]
    sums = np.empty((2, depth, *map(len, starts)))
    for z in range(depth):
        progress.check()
        first, second = (half[z] - ndimage.gaussian_filter1d(half[z], 1.5, axis=1) for half in (even, odd))
        for total, image in zip(sums, (first * second, (first * first + second * second) / 2), strict=True):
            total[z] = np.add.reduceat(np.add.reduceat(image, starts[0], axis=0), starts[1], axis=1)
    shared, power = ndimage.gaussian_filter1d(sums, 0.7, axis=1)
    # Against the power along the whole column as well, or faint streaks that agree would count as much as specimen.
    profiles = shared / np.maximum(power + np.quantile(power, 0.9, axis=0), 1e-30)
    ys, xs = (
        (first + np.append(first[1:], length) - length) / 2
        for first, length in zip(starts, (rows, columns), strict=True)
    )
    grid_y, grid_x = np.meshgrid(ys, xs, indexing="ij")
    return profiles.reshape(depth, -1).T, grid_x.ravel(), grid_y.ravel()


def _faces(profile: Array, zs: Array) -> tuple[float, float]:
    """The ends of the stretch that stands out most above the level halfway between inside and outside."""
    outside = np.quantile(profile, 0.15)
    inside = np.median(profile[profile >= (outside + profile.max()) / 2])
    level = (outside + inside) / 2
    sums = np.append(0, np.cumsum(profile - level))
    end = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: end + 1]))
    scatter = np.median(abs(profile[3:] - profile[:-3]))
    if inside - outside <= max(_LEAST_CONTRAST * scatter, outside) or first == 0 or end == len(profile):
        raise UnsuitableMethodError(
            "The volume shows no slab with two faces. Check the alignment, or draw the boundaries in the window."
        )
    lower, upper = (np.interp(level, profile[pair], zs[pair]) for pair in ([first - 1, first], [end, end - 1]))
    return float(lower), float(upper)
