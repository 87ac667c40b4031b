"""Multiscale OME-Zarr 0.4, the version that most viewers read. Each level halves the one before.

zarr is imported only when it is needed, since that switches off Blosc's threads for the whole process.
"""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress

PYRAMID_SHARE = 8 / 7
BUFFER_BYTES = 80e6
_CHUNK = (64, 64, 128)
_COARSEST = 128
"""Levels are added until no side is longer."""
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 3, "shuffle": 1}


def few_chunks_at_once() -> Any:
    """A context in which Zarr's threads, each of which keeps its buffers, stay within `BUFFER_BYTES`."""
    import zarr

    return zarr.config.set({"async.concurrency": 3})


def create_store(folder: Path, shape: tuple[int, ...], item: str, note: str) -> Any:
    """The finest level of a new store, which is no image to a viewer until `add_levels` has described it."""
    import zarr

    group = zarr.open_group(folder, mode="w", zarr_format=2, attributes={"creator": "Tiltwright"})
    return _new_level(group, 0, shape, item, {"description": note} if note else {})


def add_levels(folder: Path, name: str, voxel_size: float | None, progress: Progress) -> None:
    import zarr

    group: Any = zarr.open_group(folder, mode="r+")
    levels: list[Any] = [group["0"]]
    steps = [np.ones(3)]
    while max(levels[-1].shape) > _COARSEST:
        fine, factors = levels[-1], np.where(np.array(levels[-1].shape) > 1, 2, 1)
        shape = tuple(int(each) for each in np.array(fine.shape) // factors)
        coarse = _new_level(group, len(levels), shape, fine.dtype.str, dict(fine.attrs))
        corners = list(product(*(range(0, length, step) for length, step in zip(coarse.shape, _CHUNK, strict=True))))
        for done, corner in enumerate(corners):
            progress.report(1 - 8.0 ** (1 - len(levels)) * (1 - 7 / 8 * done / len(corners)), "Writing coarser levels")
            ends = np.minimum(np.add(corner, _CHUNK), coarse.shape)
            coarse[_box(corner, ends)] = _halved(fine[_box(corner * factors, ends * factors)], factors)
        levels.append(coarse)
        steps.append(steps[-1] * factors)

    size, unit = (voxel_size, {"unit": "angstrom"}) if voxel_size else (1.0, {})
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": (size * step).tolist()},
                {"type": "translation", "translation": (size * (step - 1) / 2).tolist()},
            ],
        }
        for level, step in enumerate(steps)
    ]
    axes = [{"name": axis, "type": "space", **unit} for axis in "zyx"]
    group.attrs["multiscales"] = [{"version": "0.4", "name": name, "type": "mean", "axes": axes, "datasets": datasets}]


def finest_level(folder: Path) -> Any:
    import zarr

    store: Any = zarr.open(folder, mode="r")
    if isinstance(store, zarr.Array):
        return store
    return store[store.attrs.get("ome", store.attrs)["multiscales"][0]["datasets"][0]["path"]]


def _new_level(group: Any, level: int, shape: tuple[int, ...], item: str, attributes: dict[str, Any]) -> Any:
    return group.create_array(
        str(level),
        shape=shape,
        dtype=item,
        attributes=attributes,
        chunks=tuple(map(min, _CHUNK, shape)),
        compressors=_COMPRESSOR,
        fill_value=0,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )


def _box(starts: Any, ends: Any) -> tuple[slice, ...]:
    return tuple(slice(int(start), int(end)) for start, end in zip(starts, ends, strict=True))


def _halved(box: Array, factors: Array) -> Array:
    item, box = box.dtype, np.asarray(box, np.float32)
    for axis in np.flatnonzero(factors > 1):
        box = box.swapaxes(0, axis)
        box = ((box[::2] + box[1::2]) / 2).swapaxes(0, axis)
    return np.asarray(np.rint(box) if item.kind == "i" else box, item)
