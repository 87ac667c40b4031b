"""What the user has painted or outlined, in the form in which a project keeps it."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.reconstruct.box import VolumeBox

Role = Literal["segmentation", "contours", "objects", "earlier"]
"""Labels on the raw views; outlines in a volume; labels in a volume; labels on views that were since reordered."""
Outline = tuple[str, tuple[tuple[float, ...], ...]]
"""napari's name for a kind of shape, and its (z, y, x) points in centred raw pixels."""

_CHUNK_BYTES = 2**24
_MOST_BYTES = 64 * 2**30


@dataclass(frozen=True)
class Grid:
    """The places where the voxels of an array lie, in centred raw pixels."""

    shape: tuple[int, ...]
    corner: tuple[float, ...]
    """The (z, y, x) of the first voxel."""
    binning: float

    @classmethod
    def of(cls, box: VolumeBox) -> "Grid":
        return cls(box.shape, tuple(box.corner.tolist()), box.binning)

    @classmethod
    def centred(cls, shape: tuple[int, ...], binning: float) -> "Grid":
        return cls(tuple(shape), tuple(-binning * (length - 1) / 2 for length in shape), binning)

    def to_pixels(self, voxels: Array) -> Array:
        return np.add(self.corner, voxels * self.binning)

    def to_voxels(self, pixels: Array) -> Array:
        return np.subtract(pixels, self.corner) / self.binning


@dataclass(frozen=True)
class Drawing:
    """Labels, which are kept compressed so that a project stays small, or else outlines."""

    role: Role
    name: str
    grid: Grid
    outlines: tuple[Outline, ...] = ()
    dtype: str = ""
    packed: str = ""

    @classmethod
    def of_labels(cls, role: Role, name: str, grid: Grid, labels: Array) -> "Drawing":
        packed = base64.b64encode(zlib.compress(np.ascontiguousarray(labels).data, 4)).decode("ascii")
        return cls(role, name, grid, dtype=labels.dtype.str, packed=packed)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Drawing":
        """Read a drawing from a project file.

        A record that is not whole raises `ValueError`, now and not when it is shown.
        """
        where = record["grid"]
        grid = Grid(tuple(map(int, where["shape"])), tuple(map(float, where["corner"])), float(where["binning"]))
        outlines = tuple(outline(kind, points) for kind, points in record["outlines"])
        drawing = cls(record["role"], str(record["name"]), grid, outlines, record["dtype"], record["packed"])
        is_placed = len(grid.shape) == len(grid.corner) == 3 and min(*grid.shape, grid.binning) > 0
        is_labels = drawing.role != "contours"
        if drawing.role not in get_args(Role) or not is_placed or (is_labels and not drawing._holds_every_voxel()):
            raise ValueError(f"the drawing {drawing.name!r} is not whole")
        return drawing

    def labels(self) -> Array:
        """A new array, to paint on."""
        voxels = bytearray(zlib.decompress(base64.b64decode(self.packed)))
        return np.frombuffer(voxels, self.dtype).reshape(self.grid.shape)

    def _holds_every_voxel(self) -> bool:
        unpacker, rest, size, dtype = zlib.decompressobj(), base64.b64decode(self.packed), 0, np.dtype(self.dtype)
        expected = dtype.itemsize * math.prod(self.grid.shape)
        if expected > _MOST_BYTES:
            raise ValueError(f"the drawing {self.name!r} is beyond the limit of {_MOST_BYTES // 2**30} GB")
        try:
            while size <= expected and (chunk := unpacker.decompress(rest, _CHUNK_BYTES)):
                size, rest = size + len(chunk), unpacker.unconsumed_tail
        except zlib.error:
            return False
        return unpacker.eof and dtype.kind in "biu" and size == expected


def outline(kind: str, points: Any) -> Outline:
    if kind not in ("polygon", "ellipse", "rectangle", "line", "path"):
        raise ValueError(f"{kind!r} is no kind of outline")
    return kind, tuple((float(z), float(y), float(x)) for z, y, x in points)
