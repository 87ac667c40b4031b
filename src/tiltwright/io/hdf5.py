"""HDF5: Data Exchange, NeXus and EMD, told apart by their content."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tiltwright.io.frames import averaged, with_calibration
from tiltwright.io.hdf5_sources import is_written, locate, member, opened
from tiltwright.io.lazy import MAX_LIST_BYTES, LazyStack, chosen_views, stack_of
from tiltwright.io.members import MEMBER, named_stack, several_stacks
from tiltwright.io.nexus import default_groups, with_detector_axis
from tiltwright.io.recorded import (
    angle_unit,
    as_text,
    ignoring,
    recorded_series,
    with_angles,
    with_distance,
    with_energy,
    with_files,
    with_notice,
    with_pixel_size,
)
from tiltwright.io.rosetta import read_with_rosetta
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.series import TiltSeries, TimedFlat

PROJECTION, FLAT, DARK = 0, 1, 2
_FLAT_SETS = "tiltwright_flat_sets"
_ANGLE_NAMES = ("rotation_angle", "theta", "angle", "tilt", "_rot", "omega")
_ENERGIES = ("instrument/beam/incident_energy", "beam/incident_energy", "instrument/monochromator/energy")
_DISTANCES = ("sample/propagation_distance", "instrument/detector/distance", "instrument/sample/detector_distance")
_ALS_DISTANCE = "camera_motor_stack/setup/camera_distance"
_DISTANCES_OF_APS = ("instrument/sample_motor_stack/detector_distance", "instrument/detector_motor_stack/setup/z")
_DEPTH = 3
"""Levels of groups that are searched."""
_SAME_EXPOSURE = 0.02


def read_hdf5(path: Path, chosen: str | None = None) -> TiltSeries:
    """`chosen` is one of the names that `stacks_in_hdf5` gives."""
    if not h5py.is_hdf5(path):
        raise InputError(f"{path.name} is not an HDF5 file, despite its name. Check the file.")
    with opened(path, "/") as file:
        if "Data/Image" in file:
            return read_with_rosetta(path)
        stacks = _stacks(file)
        if chosen is not None:
            return stacks[named_stack(path, chosen, list(stacks))].read(path)
        if not stacks:
            for group in _groups(file, _DEPTH):
                if "data" in group:
                    _linked(path, group, "data")
            raise InputError(f"{path.name} holds no stack of images. Save the series as Data Exchange or NXtomo.")
        best = min(each.rank for each in stacks.values())
        first, *rivals = (name for name, each in stacks.items() if each.rank == best)
        if rivals and not stacks[first].is_scan:
            raise several_stacks(path, [first, *rivals])
        series = stacks[first].read(path)
        if not stacks[first].is_scan or len(stacks) == 1:
            return series
        which, other = "the first" if rivals else "its default", next(name for name in stacks if name != first)
        how = f"For another, open {path.name}{MEMBER}{other}."
        return with_notice(series, f"{path.name} holds {len(stacks)} scans; using {which}, {first}. {how}")


def stacks_in_hdf5(path: Path) -> list[str]:
    with opened(path, "/") as file:
        return [] if "Data/Image" in file else list(_stacks(file))


@dataclass(frozen=True)
class _Stack:
    read: Callable[[Path], TiltSeries]
    rank: int = 0
    """The lowest is the likeliest to be the series."""
    is_scan: bool = True
    """Whether its layout says that it is a series, and not some other stack."""


def _stacks(file: h5py.Group) -> dict[str, _Stack]:
    """The scans of the first layout that the file has any of, or else all its stacks, by their paths in it."""
    exchanges = (member(file, name) for name in file if name.startswith("exchange"))
    if found := [group for group in exchanges if isinstance(group, h5py.Group) and "data" in group]:
        return {group.name: _Stack(partial(_read_exchange, group=group)) for group in found}
    groups, defaults = list(_groups(file, _DEPTH)), default_groups(file)
    if found := list(dict.fromkeys(each for each in groups if as_text(_value(each, "definition")) == "NXtomo")):
        ranks = [0 if entry in defaults else 1 if entry.parent in defaults else 2 for entry in found]
        return {each.name: _Stack(partial(_read_nxtomo, entry=each), ranks[at]) for at, each in enumerate(found)}
    if found := [group for group in groups if "data" in group and ("emd_group_type" in group.attrs or "dim1" in group)]:
        return {group.name: _Stack(partial(_read_emd, group=group)) for group in found}
    signal = defaults and member(defaults[-1], as_text(defaults[-1].attrs.get("signal", "data")))
    places: dict[Any, tuple[int, h5py.Group, str]] = {}
    for group, name in [(each, name) for each in groups for name in each]:
        if _is_stack(item := member(group, name)):
            rank = 0 if group in defaults[-1:] and item == signal else 1 if name in ("data", "projections") else 2
            key = item.file.filename, item.name  # links give one stack several names
            places[key] = min(places.get(key, (rank, group, name)), (rank, group, name), key=lambda each: each[0])
    return {
        f"{group.name.rstrip('/')}/{name}": _Stack(partial(_read_plain, group=group, name=name), rank, False)
        for rank, group, name in places.values()
    }


def write_exchange(path: Path, series: TiltSeries) -> None:
    """The views, flats and dark of a series, unchanged, as Data Exchange."""
    with h5py.File(path, "w") as file:
        file["implements"] = "exchange"
        data = file.create_dataset("exchange/data", series.data.shape, series.data.dtype)
        for index in range(len(series)):
            data[index] = np.asarray(series.data[index])
        for name, frame in (("data_white", series.flat), ("data_dark", series.dark)):
            if frame is not None:
                file[f"exchange/{name}"] = np.broadcast_to(frame, (1, *series.view_shape))
        if series.timed_flats:  # Data Exchange times its flats by angle, which only suits a scan that turns one way
            sets = file.create_dataset(f"exchange/{_FLAT_SETS}", data=[flat.image for flat in series.timed_flats])
            sets.attrs["times"] = [flat.time for flat in series.timed_flats]


def _read_exchange(path: Path, group: h5py.Group) -> TiltSeries:
    def frames(name: str) -> TiltSeries:
        axes = as_text(_linked(path, group, name).attrs.get("axes")).split(":")
        return _frames(path, group, name, next((i for i, axis in enumerate(axes) if axis.startswith("theta")), None))

    series = _with_angles_of(frames("data"), group, "theta")
    flats, darks = (frames(name).data if _has_frames(group, name) else () for name in ("data_white", "data_dark"))
    times = _times_of_flats(series, group)
    times = times if times is not None and len(times) == np.shape(flats)[0] else None
    series = with_calibration(series, averaged(flats, "flat", times=times), averaged(darks, "dark"))
    if _FLAT_SETS in group:
        sets = group[_FLAT_SETS]
        series = series.replace(timed_flats=tuple(map(TimedFlat, map(float, sets.attrs["times"]), sets)))
    series = _with_beam_of(series, group.file, "/measurement/")
    instrument = "/measurement/instrument"
    for name in ("detection_system/objective/resolution", "objective/resolution", "detector/actual_pixel_size_x"):
        series = _with_size_of(series, group.file, f"{instrument}/{name}")
    if f"{instrument}/{_ALS_DISTANCE}" in group.file:  # elsewhere, this size is the camera's own
        series = _with_size_of(series, group.file, f"{instrument}/detector/pixel_size", "mm")
    return series


def _times_of_flats(series: TiltSeries, group: h5py.Group) -> Any:
    """Return the flats' times from the angle at which each flat was taken, if the scan turned one way."""
    views, flats = (np.ravel(_value(group, name)) for name in ("theta", "theta_white"))
    if len(views) != len(series) or any(each.dtype.kind not in "fiu" for each in (views, flats)):
        return None
    sense = np.sign(float(views[-1]) - float(views[0]))
    if not (np.all(sense * np.diff(views.astype(float)) > 0) and np.isfinite(flats).all()):
        return None
    return np.interp(sense * flats, sense * views, np.arange(len(views))).round()


def _with_beam_of(series: TiltSeries, group: h5py.Group, prefix: str = "") -> TiltSeries:
    """Return the series with the energy and the distance. The first place that has one wins."""
    is_als = f"{prefix}instrument/{_ALS_DISTANCE}" in group
    for names, take in (
        (_ENERGIES, with_energy),
        ((*_DISTANCES, *_DISTANCES_OF_APS, f"instrument/{_ALS_DISTANCE}"), with_distance),
    ):
        for name in reversed(names):
            values = np.ravel(_value(group, prefix + name))
            if values.size and values.dtype.kind in "fiu":
                usual_unit = "mm" if "_motor_stack" in name else "eV" if is_als and take is with_energy else ""
                # ALS keeps one for each frame, of which the first may be stale.
                series = take(series, float(np.median(values)), _unit(group, prefix + name) or usual_unit)
    return series


def _read_nxtomo(path: Path, entry: h5py.Group) -> TiltSeries:
    detector = "instrument/detector"
    series = with_detector_axis(_frames(path, entry, f"{detector}/data"), entry, entry[detector])
    keys = _keys(entry, detector)
    series = _with_angles_of(series, entry, "sample/rotation_angle", only=keys)
    for name in ("sample/x_pixel_size", f"{detector}/x_pixel_size"):
        series = _with_size_of(series, entry, name)
    return _with_beam_of(_with_exposures_compared(series, keys, _value(entry, f"{detector}/count_time")), entry)


def _with_exposures_compared(series: TiltSeries, keys: Any, seconds: Any) -> TiltSeries:
    """Return the series with a notice if the flats were exposed for another time than the views."""
    seconds = np.ravel(seconds)
    if series.flat is None or seconds.dtype.kind not in "fiu" or len(seconds) != len(keys) or not (seconds > 0).all():
        return series
    views, flats = (float(np.median(seconds[keys == key])) for key in (PROJECTION, FLAT))
    if abs(views / flats - 1) < _SAME_EXPOSURE:
        return series
    scale = f"{views / flats:.4g}"
    cause = f"The views were exposed {scale} times as long as the flats. To allow for that, set "
    how = Message(f"the preparation's flat_scale to {scale}.", f"prepare.flat_scale={scale}.", "“Scale the flats”.")
    return with_notice(series, cause, how)


def _read_emd(path: Path, group: h5py.Group) -> TiltSeries:
    series = _frames(path, group, "data")
    if group["data"].ndim == 3 and angle_unit(_unit(group, "dim1")):
        angles = np.ravel(_value(group, "dim1"))
        if len(angles) == 2:  # the start and the step of an even axis
            angles = angles[0] + np.arange(len(series)) * (angles[1] - angles[0])
        series = with_angles(series, angles, f"the axis {group.name}/dim1", _unit(group, "dim1"))
    across = f"dim{group['data'].ndim}"
    if across in group and group[across].size > 1:
        step = abs(float(np.diff(np.ravel(group[across][:2])[:2])[0]))
        if step != 1:  # tomviz writes 1 nm for an uncalibrated axis
            series = with_pixel_size(series, step, _unit(group, across), f"the axis {group.name}/{across}")
    return series


def _read_plain(path: Path, group: h5py.Group, name: str) -> TiltSeries:
    """A stack in a file of no known layout, or in NeXus with no definition, and the angles beside it."""
    series = _frames(path, group, name)
    lists = [each for each in group if getattr(member(group, each), "shape", None) == (len(series),)]
    angles = next((each for word in _ANGLE_NAMES for each in lists if word in each.lower()), "rotation_angle")
    keys = _keys(group, ".", f"{group.parent.name}/instrument/{group.name.rpartition('/')[2]}")
    return _with_angles_of(series, group, angles, only=keys)


def _is_stack(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.ndim == 3 and min(item.shape[1:]) > 1


def _keys(group: h5py.Group, *detectors: str) -> Any:
    """What each frame shows. ESRF's own key marks the views that were taken only to check for drift."""
    for place in (*detectors, f"{group.parent.name}/instrument/image_key", "instrument/image_key"):
        for name in ("image_key_control", "image_key"):
            if (keys := _value(group, f"{place}/{name}")) is not None:
                return np.ravel(keys)
    return None


def _with_angles_of(series: TiltSeries, group: h5py.Group, name: str, only: Any = None) -> TiltSeries:
    """`only` is the key of each frame, where flats and darks are among them."""
    angles = _value(group, name)
    if only is not None:
        if angles is not None and np.size(angles) == len(only):
            angles = np.ravel(angles)[only == PROJECTION]
        series = _projections(series, only)
    if angles is not None:
        series = with_files(series, *locate(member(group, name)).files)
    return with_angles(series, angles, f"the dataset {group.name.rstrip('/')}/{name}", _unit(group, name))


def _projections(series: TiltSeries, keys: Any) -> TiltSeries:
    frames = series.data
    assert isinstance(frames, LazyStack)
    if len(keys) != len(frames) or PROJECTION not in keys:
        raise InputError(
            f"{frames.path.name} has {len(frames)} frames, but its image_key has {len(keys)} entries, of which "
            f"{np.count_nonzero(keys == PROJECTION)} are projections. The scan may have been aborted; check the file."
        )
    series = series.replace(data=chosen_views(frames, np.flatnonzero(keys == PROJECTION)))
    if dropped := np.count_nonzero(~np.isin(keys, (PROJECTION, FLAT, DARK))):
        series = ignoring(series, f"Left out {dropped} frames that image_key marks as invalid or for alignment.")
    flats, darks = (np.flatnonzero(keys == key) for key in (FLAT, DARK))
    times = np.cumsum(keys == PROJECTION)[flats] - 0.5
    return with_calibration(series, averaged(frames, "flat", flats, times), averaged(frames, "dark", darks))


def _with_size_of(series: TiltSeries, group: h5py.Group, name: str, usual_unit: str = "") -> TiltSeries:
    size = np.ravel(_value(group, name))
    if series.pixel_size is not None or not size.size or size.dtype.kind not in "fiu":
        return series
    return with_pixel_size(series, size[0], _unit(group, name) or usual_unit, f"the dataset {member(group, name).name}")


def _frames(path: Path, group: h5py.Group, name: str, view_axis: int | None = None) -> TiltSeries:
    """The dataset as a series, with every file that it is read from."""
    dataset = _linked(path, group, name)
    located = locate(dataset)
    stack = stack_of(path, located, view_axis)
    if not is_written(dataset):
        raise InputError(f"{path.name} has room for images in {dataset.name}, but none was written. Check the file.")
    return with_files(recorded_series(stack), *located.files)


def _linked(path: Path, group: h5py.Group, name: str) -> h5py.Dataset:
    if isinstance(dataset := member(group, name), h5py.Dataset):
        return dataset
    if isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
        raise InputError(
            f"{path.name} links to its images in {link.filename}, which is missing or has no {link.path}. "
            "Put that file in the same folder."
        )
    raise InputError(f"{path.name} has no images at {group.name}/{name}. Check that the scan was saved in full.")


def _has_frames(group: h5py.Group, name: str) -> bool:
    dataset = member(group, name)
    return isinstance(dataset, h5py.Dataset) and dataset.ndim > 1 and is_written(dataset)


def _groups(group: h5py.Group, depth: int) -> Iterator[h5py.Group]:
    yield group
    for name in group if depth else ():
        if isinstance(child := group.get(name), h5py.Group):
            yield from _groups(child, depth - 1)


def _value(group: h5py.Group, name: str) -> Any:
    """A small dataset's content, or None."""
    dataset = member(group, name)
    if not isinstance(dataset, h5py.Dataset) or (dataset.size or 0) * dataset.dtype.itemsize > MAX_LIST_BYTES:
        return None
    located = locate(dataset)  # its stand-in lasts only as long as it does
    with located() as readable:
        return readable[()]


def _unit(group: h5py.Group, name: str) -> str:
    attributes = getattr(member(group, name), "attrs", {})
    return as_text(attributes.get("units", attributes.get("unit")))
