"""DigitalMicrograph, TIA, Velox and HyperSpy files, through RosettaSciIO."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.lazy import stack_of
from tiltwright.io.recorded import angle_unit, recorded_series, with_angles, with_notice, with_pixel_size
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_PLUGINS = {".dm3": "digitalmicrograph", ".dm4": "digitalmicrograph", ".ser": "tia", ".emi": "tia", ".hspy": "hspy"}
_STAGE_TILTS = {"Stage Alpha": "deg", "Stage A_deg": "deg", "AlphaTilt": "rad", "tilt_alpha": "deg"}
# Beyond this, a scale is a diffraction pattern's, mislabelled as a length.
_MAX_PIXEL_ANGSTROMS = 1e8


def read_with_rosetta(path: Path) -> TiltSeries:
    require_extra("rsciio", path)
    signal, count = _signal(path)
    series = recorded_series(stack_of(path, partial(_pixels, path)))
    if count > 1:
        title = signal["metadata"].get("General", {}).get("title", "the first")
        series = with_notice(series, f"{path.name} holds {count} images or stacks; using {title}.")
    first, across = signal["axes"][0], signal["axes"][-1]
    sized = with_pixel_size(series, across.get("scale"), str(across.get("units")), "the calibration")
    series = sized if (sized.pixel_size or 0) < _MAX_PIXEL_ANGSTROMS else series
    if (down := signal["axes"][-2]).get("units") != across.get("units") or not np.isclose(
        down.get("scale", 1), across.get("scale", 1), rtol=0.01, atol=0
    ):
        series = with_notice(series, "The calibration says that the pixels are not square; aligning assumes they are.")
    tags = dict(_leaves(signal["metadata"])) | dict(_leaves(signal["original_metadata"]))
    if len(series) == 1:
        name = next((name for name in _STAGE_TILTS if name in tags), "")
        return with_angles(series, tags.get(name), f"the tag {name}", _STAGE_TILTS.get(name, ""))
    if angle_unit(unit := str(first.get("units"))):
        angles = first["axis"] if "axis" in first else first["offset"] + first["scale"] * np.arange(len(series))
        return with_angles(series, angles, "the calibrated axis", unit)
    return series


def require_extra(module: str, path: Path) -> None:
    if find_spec(module) is None:
        raise InputError(
            f"Reading {path.name} needs an optional part. In Tiltwright's source folder, run: "
            'pip install --prefer-binary ".[formats]"'
        )


def _pixels(path: Path) -> AbstractContextManager[Any]:
    return nullcontext(_signal(path)[0]["data"])


def _signal(path: Path) -> tuple[dict[str, Any], int]:
    status = path.stat()
    return _parsed(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _parsed(path: Path, _modified: int, _size: int) -> tuple[dict[str, Any], int]:
    """The file's largest image or stack, and how many it holds. Kept, since parsing the tags is slow."""
    plugin = _PLUGINS.get(path.suffix.lower(), "emd")
    reader = import_module(f"rsciio.{plugin}").file_reader
    logging.getLogger("rsciio").setLevel(logging.ERROR)
    signals = reader(str(path), lazy=True, **({"select_type": "images"} if plugin == "emd" else {}))
    images = [signal for signal in signals if signal["data"].ndim >= 2]
    if not images:
        raise InputError(f"{path.name} holds no images, only spectra or metadata. Check that it is the right file.")
    return max(images, key=lambda signal: signal["data"].size), len(images)


def _leaves(tree: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value)
        else:
            yield name, value
