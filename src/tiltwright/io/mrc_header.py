"""The header of the float32 MRC files that we write. It goes in last, once the statistics are known."""

from pathlib import Path

import cv2
import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from tiltwright.model.arrays import Array

HEADER_BYTES = HEADER_DTYPE.itemsize
_VOLUME_LABEL = b"Tiltwright: reconstruction, stored (z, y, x)"


class Statistics:
    """The least, greatest and mean values of all the planes that were added."""

    def __init__(self) -> None:
        self.low, self.high, self._count, self._sum, self._squares = np.inf, -np.inf, 0, 0.0, 0.0

    def add(self, plane: Array) -> None:
        self.low, self.high = min(self.low, float(plane.min())), max(self.high, float(plane.max()))
        self._count += plane.size
        self._sum += cv2.sumElems(plane)[0]  # in double precision, without a copy
        self._squares += cv2.norm(plane, cv2.NORM_L2SQR)

    @property
    def mean(self) -> float:
        return self._sum / self._count

    @property
    def deviation(self) -> float:
        return float(np.sqrt(max(self._squares / self._count - self.mean**2, 0)))


def write_header(
    path: Path, shape: tuple[int, ...], pixel_size: float | None, statistics: Statistics, is_volume: bool
) -> None:
    """Write the header for a (z, y, x) volume, or else a stack of images."""
    header = np.zeros((), HEADER_DTYPE.newbyteorder("<")).view(np.recarray)
    header.nz, header.ny, header.nx = shape
    header.mz, header.my, header.mx = cell = shape if is_volume else (1, *shape[1:])
    header.mode, header.ispg, header.nversion = 2, int(is_volume), 20141
    header.cella = tuple(length * (pixel_size or 1.0) for length in cell[::-1])
    header.cellb, (header.mapc, header.mapr, header.maps) = (90, 90, 90), (1, 2, 3)
    header.dmin, header.dmax = statistics.low, statistics.high
    header.dmean, header.rms = statistics.mean, statistics.deviation
    header.map, header.machst = b"MAP ", (0x44, 0x44, 0, 0)
    label = _VOLUME_LABEL if is_volume else b"Tiltwright: stack of views"
    header.nlabl, header.label[0] = 1, label.ljust(80)
    with path.open("r+b") as file:
        file.write(header.tobytes())


def is_labelled_as_volume(path: Path) -> bool:
    """Whether Tiltwright wrote it as a volume. The space group says nothing: many programs give stacks a volume's."""
    try:
        with path.open("rb") as file:
            return _VOLUME_LABEL in file.read(HEADER_BYTES)
    except OSError:
        return False
