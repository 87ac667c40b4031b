"""What NeXus says about which entry to show, and about how the detector is mounted."""

import posixpath
from typing import Any

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from tiltwright.io.recorded import angle_unit, as_text, with_notice, with_value
from tiltwright.model.arrays import Array
from tiltwright.model.series import TiltSeries

_FLIPS = {"x_flipped": np.diag([-1.0, 1, -1]), "y_flipped": np.diag([1.0, -1, -1])}
"""A flip is a half turn of the detector about its other axis. NeXus has z along the beam and y upwards."""
_INCLINED_DEGREES = 1.0


def default_groups(file: h5py.Group) -> list[h5py.Group]:
    """The groups that the `default` attributes lead through from the root, outermost first."""
    chain = [file]
    while isinstance(child := _named_by(chain[-1], "default"), h5py.Group) and child not in chain:
        chain.append(child)
    return chain[1:]


def with_detector_axis(series: TiltSeries, entry: h5py.Group, detector: h5py.Group) -> TiltSeries:
    """A flipped or turned detector moves the upright rotation axis in its images. The pixels stay as stored."""
    mounting = _mounting(entry, detector)
    if np.allclose(mounting, np.eye(3), atol=1e-6):
        return series
    inclination = np.degrees(np.arccos(min(abs(mounting[2, 2]), 1)))
    if inclination > _INCLINED_DEGREES:
        notice = f"The detector is inclined to the beam by {inclination:.3g}°; aligning assumes that it faces the beam."
        series = with_notice(series, notice)
    x, y, _ = mounting[1]  # upwards, as the detector sees it
    axis = round(float(np.degrees(np.arctan2(-x, y))), 4) + 0.0
    axis = 180.0 if axis == -180 else axis
    how = "flipped" if mounting[2, 2] < 0 else "turned"
    notice = f"The detector is {how}. The views are shown as stored, with the axis at {axis:g}° to allow for it."
    return with_notice(with_value(series, "axis", axis, "the detector's flips and transformations"), notice)


def _named_by(item: Any, attribute: str) -> Any:
    name = as_text(item.attrs.get(attribute))
    return _relative_to(item if isinstance(item, h5py.Group) else item.parent, name)


def _relative_to(group: h5py.Group, name: str) -> Any:
    return None if name in ("", ".") else group.file.get(posixpath.normpath(posixpath.join(group.name, name)))


def _mounting(entry: h5py.Group, detector: h5py.Group) -> Array:
    """The rotation from the detector's axes to the laboratory's. Transformations have replaced the older flags."""
    rotations = [each for each in _transformations(detector) if _is_rotation(each)]
    matrix = np.eye(3)
    for rotation in rotations:
        matrix = _matrix(rotation, _has_esrf_axes(entry)) @ matrix
    for name, flip in () if rotations else _FLIPS.items():
        if name in detector and as_text(detector[name][()]).lower() in ("true", "1"):
            matrix = flip @ matrix
    return matrix


def _transformations(detector: h5py.Group) -> list[h5py.Dataset]:
    """Return the transformations in the order in which they act on the detector.

    ESRF's files list them without saying which comes first.
    """
    if "depends_on" in detector and (first := _relative_to(detector, as_text(detector["depends_on"][()]))):
        return _chain(first)
    listed = [each for each in detector.get("transformations", {}).values() if isinstance(each, h5py.Dataset)]
    return sorted(listed, key=lambda each: -len(_chain(each)))


def _chain(first: h5py.Dataset) -> list[h5py.Dataset]:
    chain = [first]
    while isinstance(after := _named_by(chain[-1], "depends_on"), h5py.Dataset) and after not in chain:
        chain.append(after)
    return chain


def _is_rotation(item: h5py.Dataset) -> bool:
    return as_text(item.attrs.get("transformation_type")) == "rotation" and bool(np.any(item.attrs.get("vector", 0)))


def _has_esrf_axes(entry: h5py.Group) -> bool:
    """Before version 2 of their layout, ESRF's files had x along the beam and z upwards."""
    system = as_text(entry.attrs.get("NeXus_Coordinate_System"))
    return system == "ESRF" if system else as_text(entry.attrs.get("version")).startswith("1.")


def _matrix(rotation: h5py.Dataset, esrf_axes: bool) -> Array:
    vector = np.asarray(rotation.attrs["vector"], float)[[1, 2, 0] if esrf_axes else [0, 1, 2]]
    angle, in_degrees = np.ravel(rotation[()])[0], angle_unit(as_text(rotation.attrs.get("units"))) != "rad"
    return Rotation.from_rotvec(angle * vector / np.linalg.norm(vector), degrees=in_degrees).as_matrix()
