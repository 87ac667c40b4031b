"""A tilt series as it was recorded."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Stack, numbers
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_ANGLES, kind_of
from tiltwright.model.turns import covers_half_turn, unwrapped

MIN_VIEWS = 3
MIN_SIDE = 16


def is_axis_angle(value: float) -> bool:
    """Whether it is a number of degrees within a turn either way, which NaN is not."""
    return isinstance(value, Real) and abs(value) <= 360


@dataclass(frozen=True, eq=False)
class TimedFlat:
    """The mean of flats that were taken together."""

    time: float
    """Counted in views: 9.5 is between the tenth and the eleventh."""
    image: Array


@dataclass(frozen=True, eq=False)
class TiltSeries:
    """Raw views, read only when needed and never changed, with what is known about them."""

    data: Stack
    """(view, row, column), in file order, rows as stored."""
    angles: Array | None = None
    """Degrees, one a view. Those that a stage wrapped at 360 become one unbroken range."""
    axis: float | None = None
    """Degrees from y to the tilt axis, positive from +x towards +y; None to search for it."""
    pixel_size: float | None = None
    """Angstroms."""
    _: KW_ONLY
    name: str = "series"
    path: Path | None = None
    member: str | None = None
    """The name of its stack in that file, if the user chose one."""
    files: tuple[Path, ...] = ()
    """Every file that it was read from, angles included. No output may replace one."""
    flat: Array | None = None
    """The mean image with no specimen, dark current included."""
    dark: Array | None = None
    timed_flats: tuple[TimedFlat, ...] = ()
    """The sets that make up `flat`, in order, if they were taken at several times."""
    energy: float | None = None
    """The energy of the X-rays, in keV."""
    distance: float | None = None
    """The distance from the specimen to the detector, in millimetres."""
    exposure_order: Array | None = None
    """The number of views that were taken before each."""
    doses: Array | None = None
    """The electrons per square angstrom that the specimen had received before each view."""
    halves: tuple[Stack, Stack] | None = None
    """The sums of the even and of the odd frames of each view's movie, each shaped and ordered like `data`."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """This says where "angles", "axis", "pixel_size" and "exposure_order" came from, in words."""
    notices: tuple[str, ...] = ()
    """What reading repaired or doubted."""
    imod_reverses_rows: bool = False
    """Whether IMOD reads this file upside down."""

    def __post_init__(self) -> None:
        if not hasattr(self.data, "shape"):
            raise InputError(
                f"A series is made from an array, not a {type(self.data).__name__}. "
                "numpy.stack joins a list of views, and open_series reads a file."
            )
        if self.axis is not None:
            if not is_axis_angle(self.axis):
                raise InputError(f"The axis must be an angle from -360 to 360 degrees, not {self.axis!r}.")
            object.__setattr__(self, "axis", float(self.axis))
        if self.pixel_size is not None:
            if not (isinstance(self.pixel_size, Real) and 0 < self.pixel_size < np.inf):
                raise InputError(f"The pixel size must be a positive number of angstroms, not {self.pixel_size!r}.")
            object.__setattr__(self, "pixel_size", float(self.pixel_size))
        if len(self.data.shape) != 3:
            raise InputError(f"{self.name} has the shape {tuple(self.data.shape)}; a tilt series is a stack of images.")
        for name in ("exposure_order", "doses"):
            if (given := getattr(self, name)) is not None:
                values = numbers(given, f"The {name}")
                if values.shape != (len(self),) or not np.isfinite(values).all():
                    raise InputError(f"The {name} of {self.name} must be one number for each of {len(self)} views.")
                object.__setattr__(self, name, values)
        if self.angles is not None:
            angles = numbers(self.angles, "The angles").ravel()
            if len(angles) != len(self):
                raise InputError(f"There are {len(angles)} angles but {self.name} has {len(self)} views.")
            if not np.isfinite(angles).all():
                raise InputError(f"The angles of {self.name} are not all finite numbers.")
            angles = unwrapped(angles)
            angles.flags.writeable = False
            object.__setattr__(self, "angles", angles)

    def __len__(self) -> int:
        return int(self.data.shape[0])

    @property
    def view_shape(self) -> tuple[int, int]:
        return int(self.data.shape[1]), int(self.data.shape[2])

    @property
    def is_thin(self) -> bool:
        """Whether it has so few rows that only the centre of its axis can be found."""
        return self.view_shape[0] < MIN_SIDE

    def is_given(self, name: str) -> bool:
        """Whether one of the values in `sources` came from the user, and not from a file's own record."""
        return kind_of(self.sources.get(name, "")) == "given"

    def view(self, index: int) -> Array:
        """One raw view, as a fresh float32 array."""
        return np.array(self.data[int(index)], dtype=np.float32, order="C")

    def replace(self, **changes: Any) -> "TiltSeries":
        """A copy with `changes`. Other views do not keep the halves of these."""
        if "data" in changes:
            changes.setdefault("halves", None)
        return replace(self, **changes)

    def unaligned(self) -> Alignment:
        """The alignment to start from. Refuses a series that cannot be aligned."""
        if len(self) < MIN_VIEWS:
            raise InputError(f"{self.name} has too few views ({len(self)}); a tilt series needs {MIN_VIEWS} or more.")
        if min(self.view_shape) < MIN_SIDE and not self._is_sinogram():
            rows, columns = self.view_shape
            raise InputError(
                f"The views of {self.name} are {rows} x {columns} pixels; aligning needs at least {MIN_SIDE} each way."
                " Only a scan of a half turn or more, with its angles, may have fewer rows."
            )
        if self.angles is None:
            way_out = "Give a file of angles, or FIRST:LAST:STEP in degrees, "
            raise InputError(f"{self.name} has no tilt angles. ", way_out, WITH_ANGLES, ".")
        if np.ptp(self.angles) == 0:
            raise InputError(f"All angles of {self.name} are {self.angles[0]:g}. Give the real ones ", WITH_ANGLES, ".")
        return Alignment.unaligned(self.angles, self.axis or 0.0)

    def _is_sinogram(self) -> bool:
        return self.view_shape[1] >= MIN_SIDE and self.angles is not None and covers_half_turn(self.angles)
