"""What napari's File > Save Selected Layers can write."""

from pathlib import Path
from typing import Any

import numpy as np
import pint

from tiltwright.gui.canvas.layers import PROJECT_KEY, SERIES_KEY, SHOWN_KEY
from tiltwright.gui.shell.notices import show_info
from tiltwright.io.atomic import atomic_files, backed_up, inputs_of
from tiltwright.io.volume import write_volume
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.workflow.export import write_aligned_stack
from tiltwright.workflow.project.file import PROJECT_SUFFIX, as_project_path, is_carried_on, save_project


def write_mrc(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Tiltwright's layer of the views gives the aligned stack, at full size, and its .tlt.

    Any other is written as it is. That includes a duplicate or an edited copy, which inherits the metadata.
    """
    file, metadata = Path(path), attributes.get("metadata", {})
    series, project = metadata.get(SERIES_KEY), metadata.get(PROJECT_KEY)
    inputs, shows_views = inputs_of(series) if series else (), data is metadata.get(SHOWN_KEY)
    if shows_views and project is not None:
        _refuse_anothers_tilts(file)
        with atomic_files(file.parent, inputs) as staging:
            write_aligned_stack(project, staging / file.name, Progress())
        return [str(file), str(file.with_suffix(".tlt"))]
    if series is not None and (shows_views or data is series.data):
        write_volume(file, series.data, series.pixel_size, inputs)
        return [str(file)]
    data = data[0] if attributes.get("multiscale") else data
    if attributes.get("rgb") or data.ndim > 3:
        raise InputError(f"{attributes['name']} is in colour or has over three axes, which MRC cannot hold. Use TIFF.")
    inherited = series.pixel_size if series is not None and data.shape[-2:] == series.view_shape else None
    write_volume(file, data if data.ndim == 3 else np.asarray(data)[None], _pixel_size(attributes) or inherited, inputs)
    return [str(file)]


def write_project(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    metadata = attributes.get("metadata", {})
    project = metadata.get(PROJECT_KEY)
    if project is None or not (data is metadata.get(SHOWN_KEY) or data is project.series.data):
        raise InputError(f"{attributes['name']} has no project. Select the layer of the series that is being aligned.")
    file = as_project_path(Path(path))
    # napari asked only before replacing the name that was typed.
    if file != Path(path) and file.is_file() and not is_carried_on(file, project):
        show_info(f"The earlier {file.name} is kept as {backed_up(file).name}.")
    save_project(project, file)
    return [str(file)]


def _refuse_anothers_tilts(stack: Path) -> None:
    """The stack's .tlt lists only the views in use, by ascending tilt. It may replace only that of an earlier stack."""
    tilts = stack.with_suffix(".tlt")
    owners = [stack.with_suffix(suffix) for suffix in (".xf", PROJECT_SUFFIX)] + [tilts] * (not stack.exists())
    if owner := next((each for each in owners if each.exists()), None):
        belongs = "is there already" if owner == tilts else f"belongs to {owner.name}"
        raise InputError(
            f"The angles of the aligned stack would go into {tilts.name}, which {belongs}. "
            f"Choose another name, such as {stack.stem}_aligned{stack.suffix}."
        )


def _pixel_size(attributes: dict[str, Any]) -> float | None:
    size = pint.Quantity(abs(attributes["scale"][-1]), str(attributes["units"][-1]))
    return float(size.to("angstrom").magnitude) if size.check("[length]") else None
