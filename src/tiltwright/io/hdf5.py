"""HDF5: Data Exchange, NeXus and EMD, told apart by their content."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tiltwright.io.lazy import LazyStack, chosen_views, stack_of
from tiltwright.io.recorded import (
    angle_unit,
    as_text,
    mean_frame,
    recorded_series,
    with_angles,
    with_files,
    with_flat_and_dark,
    with_notice,
    with_pixel_size,
)
from tiltwright.io.rosetta import read_with_rosetta
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

PROJECTION, FLAT, DARK = 0, 1, 2
_ANGLE_NAMES = ("rotation_angle", "theta", "angle", "tilt", "_rot", "omega")


def read_hdf5(path: Path) -> TiltSeries:
    if not h5py.is_hdf5(path):
        raise InputError(f"{path.name} is not an HDF5 file, despite its name. Check the file.")
    with _opened(path, "/") as file:
        if "Data/Image" in file:
            return read_with_rosetta(path)
        if exchange := next((name for name in file if name.startswith("exchange") and "data" in file[name]), None):
            return _read_exchange(path, file[exchange])
        groups = list(_groups(file, depth=3))
        for group in groups:
            if as_text(_value(group, "definition")) == "NXtomo":
                return _read_nxtomo(path, group)
        for group in groups:
            if "data" in group and ("emd_group_type" in group.attrs or "dim1" in group):
                return _read_emd(path, group)
        return _read_plain(path, groups)


def write_exchange(path: Path, series: TiltSeries) -> None:
    """The views, flat and dark of a series, unchanged, as Data Exchange."""
    with h5py.File(path, "w") as file:
        file["implements"] = "exchange"
        data = file.create_dataset("exchange/data", series.data.shape, series.data.dtype)
        for index in range(len(series)):
            data[index] = np.asarray(series.data[index])
        for name, frame in (("data_white", series.flat), ("data_dark", series.dark)):
            if frame is not None:
                file[f"exchange/{name}"] = np.broadcast_to(frame, (1, *series.view_shape))


def _read_exchange(path: Path, group: h5py.Group) -> TiltSeries:
    def frames(name: str) -> LazyStack:
        axes = as_text(_linked(path, group, name).attrs.get("axes")).split(":")
        return _stack(path, group, name, next((i for i, axis in enumerate(axes) if axis.startswith("theta")), None))

    series = _with_source_files(recorded_series(frames("data")), group, "data")
    flat, dark = (
        mean_frame(frames(name)) if _has_frames(group, name) else None for name in ("data_white", "data_dark")
    )
    series = _with_angles_of(with_flat_and_dark(series, flat, dark), group, "theta")
    instrument = "/measurement/instrument"
    for name in ("detection_system/objective/resolution", "objective/resolution", "detector/actual_pixel_size_x"):
        series = _with_size_of(series, group.file, f"{instrument}/{name}")
    return series


def _read_nxtomo(path: Path, entry: h5py.Group) -> TiltSeries:
    detector = "instrument/detector"
    series = _with_source_files(recorded_series(_stack(path, entry, f"{detector}/data")), entry, f"{detector}/data")
    series = _with_angles_of(series, entry, "sample/rotation_angle", only=_keys(entry, detector))
    for name in ("sample/x_pixel_size", f"{detector}/x_pixel_size"):
        series = _with_size_of(series, entry, name)
    return series


def _read_emd(path: Path, group: h5py.Group) -> TiltSeries:
    series = recorded_series(_stack(path, group, "data"))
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


def _read_plain(path: Path, groups: list[h5py.Group]) -> TiltSeries:
    """A file of no known layout, or NeXus with no definition: its one stack, and the angles beside it."""
    stacks: dict[Any, tuple[h5py.Group, str]] = {}
    for group in groups:
        for name in group:
            if isinstance(item := group.get(name), h5py.Dataset) and item.ndim == 3 and min(item.shape[1:]) > 1:
                stacks.setdefault((item.file.filename, item.name), (group, name))
    if not stacks:
        for group in groups:
            if "data" in group:
                _linked(path, group, "data")
        raise InputError(f"{path.name} holds no stack of images. Save the series as Data Exchange or NXtomo.")
    found = list(stacks.values())
    found = [each for each in found if each[1] in ("data", "projections")] or found
    if len(found) > 1:
        names = ", ".join(f"{group.name.rstrip('/')}/{name}" for group, name in found[:4])
        raise InputError(f"{path.name} holds several stacks ({names}). Save the series by itself, or as NXtomo.")
    group, name = found[0]
    series = _with_source_files(recorded_series(_stack(path, group, name)), group, name)
    lists = [each for each in group if getattr(group.get(each), "shape", None) == (len(series),)]
    angles = next((each for word in _ANGLE_NAMES for each in lists if word in each.lower()), "rotation_angle")
    keys = _keys(group, ".", f"{group.parent.name}/instrument/{group.name.rpartition('/')[2]}")
    return _with_angles_of(series, group, angles, only=keys)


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
    if angles is not None and group[name].file != group.file:
        series = with_files(series, Path(group[name].file.filename))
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
        series = with_notice(series, f"Left out {dropped} frames that image_key marks as invalid or for alignment.")
    return with_flat_and_dark(series, flat, dark)


def _with_size_of(series: TiltSeries, group: h5py.Group, name: str) -> TiltSeries:
    size = np.ravel(_value(group, name))
    if series.pixel_size is not None or not size.size or size.dtype.kind not in "fiu":
        return series
    return with_pixel_size(series, size[0], _unit(group, name), f"the dataset {group[name].name}")


def _with_source_files(series: TiltSeries, group: h5py.Group, name: str) -> TiltSeries:
    return with_files(series, Path(group[name].file.filename), *_virtual_files(group[name]))


def _stack(path: Path, group: h5py.Group, name: str, view_axis: int | None = None) -> LazyStack:
    dataset = _linked(path, group, name)
    if missing := [file for file in _virtual_files(dataset) if not file.exists()]:
        raise InputError(f"{path.name} takes its images from {missing[0].name}, which is missing. Copy that file too.")
    stack = stack_of(path, partial(_opened, Path(dataset.file.filename).absolute(), dataset.name), view_axis)
    if not (dataset.is_virtual or dataset.external or dataset.id.get_storage_size()):
        raise InputError(f"{path.name} has room for images in {dataset.name}, but none was written. Check the file.")
    return stack


def _linked(path: Path, group: h5py.Group, name: str) -> h5py.Dataset:
    if isinstance(dataset := group.get(name), h5py.Dataset):
        return dataset
    if isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
        raise InputError(
            f"{path.name} links to its images in {link.filename}, which is missing. Put that file in the same folder."
        )
    raise InputError(f"{path.name} has no images at {group.name}/{name}. Check that the scan was saved in full.")


def _virtual_files(dataset: h5py.Dataset) -> list[Path]:
    """HDF5 fills in zeros for a missing source of a virtual dataset, and says nothing."""
    names = {source.file_name for source in dataset.virtual_sources()} - {"."} if dataset.is_virtual else set()
    folder = Path(dataset.file.filename).parent
    return [
        folder / name if (folder / name).exists() else folder / Path(name).name for name in names if "%" not in name
    ]


def _has_frames(group: h5py.Group, name: str) -> bool:
    dataset = group.get(name)
    return (
        isinstance(dataset, h5py.Dataset)
        and dataset.ndim > 1
        and bool(dataset.is_virtual or dataset.id.get_storage_size())
    )


def _groups(group: h5py.Group, depth: int) -> Iterator[h5py.Group]:
    yield group
    for name in group if depth else ():
        if isinstance(child := group.get(name), h5py.Group):
            yield from _groups(child, depth - 1)


def _value(group: h5py.Group, name: str) -> Any:
    """A small dataset's content, or None."""
    dataset = group.get(name)
    return dataset[()] if isinstance(dataset, h5py.Dataset) and (dataset.size or 0) < 10**7 else None


def _unit(group: h5py.Group, name: str) -> str:
    attributes = getattr(group.get(name), "attrs", {})
    return as_text(attributes.get("units", attributes.get("unit")))


@contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  Importing it registers the compression filters of beamline detectors.
    with h5py.File(path, "r") as file:
        yield file[name]
