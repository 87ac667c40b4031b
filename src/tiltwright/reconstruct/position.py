"""How a slab lies: its height, tilts and thickness, from the volume itself or from lines along its faces."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import product

import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import ndimage

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, views_in_use
from tiltwright.reconstruct.projector import back_project
from tiltwright.reconstruct.settings import Placement, VolumeSettings

_PATCHES = (8, 16)
"""Along y and x. Each gives one profile in z."""
_RANGES = 12
"""So many ranges of tilt are back-projected apart."""
_LEAST_CONTRAST = 8
"""The least contrast of a slab against the ripple of its profile."""
_MARGIN = 0.15
"""The margin, as a share of the thickness, beyond each face: gold and frost lie on the faces."""
_LEAST_MARGIN = 4.0


@dataclass(frozen=True)
class Position:
    """Where a slab lies, in raw pixels and degrees, with the meanings of `VolumeSettings`."""

    thickness: float
    """The distance between the faces."""
    height: float
    pretilt: float
    pitch: float

    @classmethod
    def between(cls, lower: float, upper: float, slope_x: float, slope_y: float) -> "Position":
        """Return the position of a slab whose faces are Z = `lower` or `upper` + `slope_x` X + `slope_y` Y."""
        pretilt = -np.arctan(slope_x)
        pitch, height = np.arctan(slope_y * np.cos(pretilt)), (lower + upper) / 2 * np.cos(pretilt)
        thickness = (upper - lower) * np.cos(pretilt) * np.cos(pitch)
        return cls(float(thickness), float(height), float(np.degrees(pretilt)), float(np.degrees(pitch)))

    @classmethod
    def assessed(cls, assessment: Assessment | None) -> "Position | None":
        """The slab that a verdict speaks of, if any."""
        if assessment is None or not assessment.thickness:
            return None
        return cls(assessment.thickness, assessment.height or 0.0, assessment.pretilt or 0.0, assessment.pitch or 0.0)

    def applied(self, settings: VolumeSettings) -> VolumeSettings:
        """Settings whose volume holds the slab flat, with a margin."""
        height, pretilt, pitch = (round(each, 2) for each in (self.height, self.pretilt, self.pitch))
        return replace(
            settings, thickness=with_margin(self.thickness), height=height, pretilt=pretilt, pitch=pitch, flatten=False
        )

    def depth_in(self, settings: Placement, view_shape: tuple[int, int]) -> int:
        """The thickness of volume that holds the slab, with a margin, when it is positioned by `settings` instead."""
        slopes = abs(np.tan(np.radians([self.pitch - settings.pitch, self.pretilt - settings.pretilt])))
        offset = 2 * abs(self.height - settings.height) + slopes @ view_shape
        return min(with_margin(self.thickness * np.sqrt(1 + slopes @ slopes)) + 2 * int(offset / 2), view_shape[1])

    def describe(self) -> str:
        return (
            f"The slab is {self.thickness:.0f} px thick at a height of {self.height:z.1f} px, "
            f"and tilted by {self.pretilt:z.1f}° about y and {self.pitch:z.1f}° about x."
        )


def with_margin(thickness: float) -> int:
    """An even depth of volume that shows some empty space beyond each face."""
    return 2 * int(np.ceil(thickness / 2 + max(_MARGIN * thickness, _LEAST_MARGIN)))


def position_from_lines(lines: Array) -> Position:
    """Find the position from lines (lines, 2 ends, (X, Y, Z)) drawn in XZ planes: one along each face, in one plane or
    more.
    """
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
    """Find the position from small back-projections of a few ranges of tilt, whose detail agrees only where there is
    specimen.
    """
    progress.report(0, "Finding the slab")
    binning, used = prepared.binning_for(128), views_in_use(alignment)
    views = _detail(aligned_rows(prepared, alignment, used, binning, progress=progress))
    lower, upper, slopes = _fit_faces(*_agreement(views, alignment.tilts[used], progress), progress)
    return Position.between(lower * binning, upper * binning, *slopes)


def with_position(
    assessment: Assessment, prepared: PreparedSeries, alignment: Alignment, progress: Progress
) -> Assessment:
    """The assessment with the position of the slab, if the specimen is one and the volume shows its faces."""
    if prepared.specimen.has_faces:
        with suppress(UnsuitableMethodError):
            return replace(assessment, **asdict(find_position(prepared, alignment, progress)))
    return assessment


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


def _detail(views: Array) -> Array:
    """The fine detail across the axis, clipped so that gold does not outweigh the specimen, and zero for no data."""
    known = np.isfinite(views)
    views = np.where(known, views, 0)
    smooth, weights = (ndimage.gaussian_filter1d(each, 1.5, axis=2) for each in (views, known.astype(np.float32)))
    detail = known * (views - smooth / np.maximum(weights, 1e-3))
    typical = np.quantile(abs(detail[:, ::3]), 0.9, axis=(1, 2), keepdims=True)
    return np.clip(detail / np.maximum(typical, 1e-30), -1, 1).astype(np.float32)


def _agreement(views: Array, tilts: Array, progress: Progress) -> tuple[Array, Array, Array]:
    """Return how well the ranges of tilt agree at every z in each patch, and the patches' X and Y."""
    _, rows, columns = views.shape
    starts = [
        np.unique(np.linspace(0, length, count + 1)[:-1].astype(int))
        for length, count in zip((rows, columns), _PATCHES, strict=True)
    ]

    def patch_power(volume: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(volume * volume, starts[0], axis=1), starts[1], axis=2)

    whole, apart = np.zeros((columns, rows, columns), np.float32), np.zeros(1)
    for group in np.array_split(np.arange(len(views)), min(_RANGES, len(views))):
        progress.check()
        part = back_project(views[group], tilts[group], (columns, columns))
        whole += part
        apart = apart + patch_power(part)
    shared, power = ndimage.gaussian_filter1d([patch_power(whole) - apart, apart], 0.7, axis=1)
    # Against the power along the whole column as well, or faint streaks that agree would count as much as specimen.
    profiles = shared / np.maximum(power + np.quantile(power, 0.9, axis=0), 1e-30)
    ys, xs = (
        (first + np.append(first[1:], length) - length) / 2
        for first, length in zip(starts, (rows, columns), strict=True)
    )
    grid_y, grid_x = np.meshgrid(ys, xs, indexing="ij")
    return profiles.reshape(columns, -1).T, grid_x.ravel(), grid_y.ravel()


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
