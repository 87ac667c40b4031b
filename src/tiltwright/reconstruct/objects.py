"""Objects in a volume: isosurfaces, and bodies interpolated between contours (Haroon 2015, section 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage
from skimage import draw, measure

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress

MESH_VOXELS = 3_000_000
"""Larger volumes are binned to this before meshing, which keeps a threshold live and the triangles manageable."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed surface, in voxels of the volume that it came from."""

    vertices: Array
    """(z, y, x)"""
    faces: Array

    @property
    def enclosed(self) -> float:
        """The volume inside, in voxels."""
        return float(abs(np.linalg.det(self.vertices[self.faces].astype(float)).sum()) / 6)


@dataclass(frozen=True, eq=False)
class Field:
    """A smoothed and binned copy of a volume, from which surfaces are cut quickly."""

    values: Array
    binning: int
    corner: Array
    """The voxel of the volume at which it starts."""

    @classmethod
    def of(cls, volume: Array, corner: Sequence[int] = (0, 0, 0)) -> "Field":
        binning = min(int(np.ceil(np.cbrt(volume.size / MESH_VOXELS))), min(volume.shape))
        depth, rows, columns = np.array(volume.shape) // binning
        planes = (volume[z * binning :][:binning].mean(axis=0, dtype=np.float32) for z in range(depth))
        binned = np.array([measure.block_reduce(plane, binning, np.mean)[:rows, :columns] for plane in planes])
        return cls(ndimage.gaussian_filter(binned, 0.7), binning, np.array(corner))

    def surface(self, level: float) -> Mesh:
        """About all that is denser than `level`, closed where that meets a face of the volume."""
        low, high = float(self.values.min()), float(self.values.max())
        if not high > np.float32(level):
            return Mesh(np.zeros((0, 3), np.float32), np.zeros((0, 3), np.int32))
        padded = np.pad(self.values, 1, constant_values=min(low, 2 * level - high))
        vertices, faces, *_ = measure.marching_cubes(padded, level)
        return Mesh((vertices - 0.5) * self.binning - 0.5 + self.corner, faces)


def body_between(contours: Sequence[Array], shape: tuple[int, ...], progress: Progress) -> Mask:
    """Fill closed contours, each (points, (z, y, x)) in one slice, and the slices between them.

    A contour inside another is a hole.
    """
    flat = [axis for axis in range(3) if all(np.ptp(contour[:, axis]) < 0.5 for contour in contours)]
    if contours and not flat:
        raise InputError("The contours of one object must lie in parallel slices. Delete those that run another way.")
    body = np.zeros(shape, bool)
    planes = np.moveaxis(body, flat[0], 0)
    for contour in contours:
        index = int(np.clip(np.rint(contour[0, flat[0]]), 0, len(planes) - 1))
        planes[index] ^= draw.polygon2mask(planes.shape[1:], np.delete(contour, flat[0], axis=1))
    drawn = np.flatnonzero(planes.any(axis=(1, 2)))
    if len(drawn) < 2:
        raise InputError("Draw a closed contour about the object on two slices or more, inside the volume.")
    for first, last in pairwise(drawn):
        _morph(planes[first : last + 1], progress)
    return body


def surface_of(body: Mask) -> Mesh:
    box = ndimage.find_objects(body.view(np.uint8))[0]
    return Field.of(np.pad(body[box], 3), [side.start - 3 for side in box]).surface(0.5)


def _morph(planes: Mask, progress: Progress) -> None:
    """Blend the distance maps of the two end planes, each carried along the line between their centres.

    Left in place, contours that do not overlap would vanish halfway.
    """
    planes = planes[:, *ndimage.find_objects((planes[0] | planes[-1]).view(np.uint8))[0]]
    pad = max(planes.shape[1:]) // 2 + 1
    ends = [np.pad(plane, pad) for plane in (planes[0], planes[-1])]
    first, last = (ndimage.distance_transform_edt(end) - ndimage.distance_transform_edt(~end) for end in ends)
    travel = np.subtract(ndimage.center_of_mass(ends[1]), ndimage.center_of_mass(ends[0]))
    for index in range(1, len(planes) - 1):
        progress.check()
        share = index / (len(planes) - 1)
        blend = (1 - share) * ndimage.shift(first, share * travel, order=1, mode="nearest")
        blend += share * ndimage.shift(last, (share - 1) * travel, order=1, mode="nearest")
        planes[index] = blend[pad:-pad, pad:-pad] > 0
