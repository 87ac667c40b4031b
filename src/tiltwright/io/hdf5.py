"""HDF5: Data Exchange, NeXus and EMD, told apart by their content."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tiltwright.io.hdf5_sources import is_written, locate, member, opened
from tiltwright.io.lazy import LazyStack, chosen_views, stack_of
from tiltwright.io.nexus import default_groups, with_detector_axis
from tiltwright.io.recorded import (
    angle_unit,
    as_text,
    ignoring,
    mean_frame,
    recorded_series,
    with_angles,
    with_distance,
    with_energy,
    with_files,
    with_flat_and_dark,
    with_notice,
    with_pixel_size,
    with_timed_flats,
)
from tiltwright.io.rosetta import read_with_rosetta
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

PROJECTION, FLAT, DARK = 0, 1, 2
_FLAT_SETS = "tiltwright_flat_sets"
_ANGLE_NAMES = ("rotation_angle", "theta", "angle", "tilt", "_rot", "omega")
_ENERGIES = ("instrument/beam/incident_energy", "beam/incident_energy", "instrument/monochromator/energy")
_DISTANCES = ("sample/propagation_distance", "instrument/detector/distance", "instrument/sample/detector_distance")


def read_hdf5(path: Path) -> TiltSeries:
    if not h5py.is_hdf5(path):
        raise InputError(f"{path.name} is not an HDF5 file, despite its name. Check the file.")
    with opened(path, "/") as file:
        if "Data/Image" in file:
            return read_with_rosetta(path)
        if exchange := next((name for name in file if name.startswith("exchange") and "data" in file[name]), None):
            return _read_exchange(path, file[exchange])
        groups, defaults = list(_groups(file, depth=3)), default_groups(file)
        if entries := [group for group in groups if as_text(_value(group, "definition")) == "NXtomo"]:
            return _read_nxtomo(path, list(dict.fromkeys(entries)), defaults)
        for group in groups:
            if "data" in group and ("emd_group_type" in group.attrs or "dim1" in group):
                return _read_emd(path, group)
        return _read_plain(path, groups, defaults)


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

    series = frames("data")
    flat, dark = (
        mean_frame(frames(name).data) if _has_frames(group, name) else None for name in ("data_white", "data_dark")
    )
    series = _with_angles_of(with_flat_and_dark(series, flat, dark), group, "theta")
    if _FLAT_SETS in group:
        sets = group[_FLAT_SETS]
        series = with_timed_flats(series, sets, np.arange(len(sets)), sets.attrs["times"])
    elif series.flat is not None and (times := _times_of_flats(series, group)) is not None:
        flats = frames("data_white").data
        if len(times) == flats.shape[0]:
            series = with_timed_flats(series, flats, np.arange(len(times)), times)
    series = _with_beam_of(series, group.file, "/measurement/")
    instrument = "/measurement/instrument"
    for name in ("detection_system/objective/resolution", "objective/resolution", "detector/actual_pixel_size_x"):
        series = _with_size_of(series, group.file, f"{instrument}/{name}")
    return series


def _times_of_flats(series: TiltSeries, group: h5py.Group) -> Any:
    """From the angle at which each flat was taken, if the scan turned one way."""
    views, flats = (np.ravel(_value(group, name)) for name in ("theta", "theta_white"))
    if len(views) != len(series) or any(each.dtype.kind not in "fiu" for each in (views, flats)):
        return None
    sense = np.sign(float(views[-1]) - float(views[0]))
    if not (np.all(sense * np.diff(views.astype(float)) > 0) and np.isfinite(flats).all()):
        return None
    return np.interp(sense * flats, sense * views, np.arange(len(views))).round()


def _with_beam_of(series: TiltSeries, group: h5py.Group, prefix: str = "") -> TiltSeries:
    """With the energy and the distance. The first place that has one wins."""
    for names, take in ((_ENERGIES, with_energy), (_DISTANCES, with_distance)):
        for name in reversed(names):
            value = np.ravel(_value(group, prefix + name))
            if value.size and value.dtype.kind in "fiu":
                series = take(series, float(value[0]), _unit(group, prefix + name))
    return series


def _read_nxtomo(path: Path, entries: list[h5py.Group], defaults: list[h5py.Group]) -> TiltSeries:
    """The entry that the file marks as its default, or one inside that; else the first."""
    marked = [each for each in entries if each in defaults] or [each for each in entries if each.parent in defaults]
    entry, detector = (marked or entries)[0], "instrument/detector"
    series = with_detector_axis(_frames(path, entry, f"{detector}/data"), entry, entry[detector])
    if len(entries) > 1:
        which = "its default" if marked else "the first"
        series = with_notice(series, f"{path.name} holds {len(entries)} scans; using {which}, {entry.name}.")
    series = _with_angles_of(series, entry, "sample/rotation_angle", only=_keys(entry, detector))
    for name in ("sample/x_pixel_size", f"{detector}/x_pixel_size"):
        series = _with_size_of(series, entry, name)
    return _with_beam_of(series, entry)


def _read_emd(path: Path, group: h5py.Group) -> TiltSeries:
    series = _frames(path, group, "data")
    if group["data"].ndim == 3 and angle_unit(_unit(group, "dim1")):
        angles = group["dim1"][()].ravel()
        if len(angles) == 2:  # the start and the step of an even axis
            angles = angles[0] + np.arange(len(series)) * (angles[1] - angles[0])
        series = with_angles(series, angles, f"the axis {group.name}/dim1", _unit(group, "dim1"))
    across = f"dim{group['data'].ndim}"
    if across in group and group[across].size > 1:
        step = abs(float(np.diff(group[across][()].ravel()[:2])[0]))
        if step != 1:  # tomviz writes 1 nm for an uncalibrated axis
            series = with_pixel_size(series, step, _unit(group, across), f"the axis {group.name}/{across}")
    return series


def _read_plain(path: Path, groups: list[h5py.Group], defaults: list[h5py.Group]) -> TiltSeries:
    """A file of no known layout, or NeXus with no definition: its one stack, and the angles beside it."""
    stacks: dict[Any, tuple[h5py.Group, str]] = {}
    for group in groups:
        for name in group:
            if _is_stack(item := member(group, name)):
                stacks.setdefault((item.file.filename, item.name), (group, name))
    if not stacks:
        for group in groups:
            if "data" in group:
                _linked(path, group, "data")
        raise InputError(f"{path.name} holds no stack of images. Save the series as Data Exchange or NXtomo.")
    found = list(stacks.values())
    found = [each for each in found if each[1] in ("data", "projections")] or found
    if len(stacks) > 1 and defaults:
        signal = as_text(defaults[-1].attrs.get("signal", "data"))
        found = [(defaults[-1], signal)] if _is_stack(member(defaults[-1], signal)) else found
    if len(found) > 1:
        names = ", ".join(f"{group.name.rstrip('/')}/{name}" for group, name in found[:4])
        raise InputError(f"{path.name} holds several stacks ({names}). Save the series by itself, or as NXtomo.")
    group, name = found[0]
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
    flat, dark = (mean_frame(frames, np.flatnonzero(keys == key)) for key in (FLAT, DARK))
    series = series.replace(data=chosen_views(frames, np.flatnonzero(keys == PROJECTION)))
    if dropped := np.count_nonzero(~np.isin(keys, (PROJECTION, FLAT, DARK))):
        series = ignoring(series, f"Left out {dropped} frames that image_key marks as invalid or for alignment.")
    flats = np.flatnonzero(keys == FLAT)
    times = np.cumsum(keys == PROJECTION)[flats] - 0.5
    return with_timed_flats(with_flat_and_dark(series, flat, dark), frames, flats, times)


def _with_size_of(series: TiltSeries, group: h5py.Group, name: str) -> TiltSeries:
    size = np.ravel(_value(group, name))
    if series.pixel_size is not None or not size.size or size.dtype.kind not in "fiu":
        return series
    return with_pixel_size(series, size[0], _unit(group, name), f"the dataset {member(group, name).name}")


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
    if not isinstance(dataset, h5py.Dataset) or (dataset.size or 0) >= 10**7:
        return None
    located = locate(dataset)  # its stand-in lasts only as long as it does
    with located() as readable:
        return readable[()]


def _unit(group: h5py.Group, name: str) -> str:
    attributes = getattr(member(group, name), "attrs", {})
    return as_text(attributes.get("units", attributes.get("unit")))
