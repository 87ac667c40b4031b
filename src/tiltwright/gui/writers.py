"""What napari's File > Save Selected Layers can write."""

from pathlib import Path
from typing import Any

import numpy as np
import pint

from tiltwright.gui.layers import PROJECT_KEY, SERIES_KEY
from tiltwright.io.atomic import atomic_files, inputs_of
from tiltwright.io.volume import write_volume
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.workflow.export import write_aligned_stack
from tiltwright.workflow.project_file import as_project_path, save_project


def write_mrc(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """The layer of a series gives the aligned stack, at full size, and its .tlt. Any other is written as it is."""
    file, metadata = Path(path), attributes.get("metadata", {})
    series, project = metadata.get(SERIES_KEY), metadata.get(PROJECT_KEY)
    inputs = inputs_of(series) if series else ()
    if project is not None:
        with atomic_files(file.parent, inputs) as staging:
            write_aligned_stack(project, staging / file.name, Progress())
        return [str(file), str(file.with_suffix(".tlt"))]
    if series is not None:
        write_volume(file, series.data, series.pixel_size, inputs)
        return [str(file)]
    data = data[0] if attributes.get("multiscale") else data
    if attributes.get("rgb") or data.ndim > 3:
        raise InputError(f"{attributes['name']} is in colour or has over three axes, which MRC cannot hold. Use TIFF.")
    write_volume(file, data if data.ndim == 3 else np.asarray(data)[None], _pixel_size(attributes))
    return [str(file)]


def write_project(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    project = attributes.get("metadata", {}).get(PROJECT_KEY)
    if project is None:
        raise InputError(f"{attributes['name']} has no project. Select the layer of the series that is being aligned.")
    file = as_project_path(Path(path))
    save_project(project, file)
    return [str(file)]


def _pixel_size(attributes: dict[str, Any]) -> float | None:
    size = pint.Quantity(abs(attributes["scale"][-1]), str(attributes["units"][-1]))
    return float(size.to("angstrom").magnitude) if size.check("[length]") else None
