"""What napari does with a dropped or opened file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari

from tiltwright.gui.canvas.layers import ANGSTROMS_PER_NANOMETRE, PROJECT_KEY, SERIES_KEY, VOLUME_KEY
from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.docks import AlignDock, MainWindow
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.sources import add_volume, import_alignment
from tiltwright.io.handover.etomo import is_etomo_folder
from tiltwright.io.reading import browse_series, is_series_path, open_files, open_views
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.levels import contrast_of
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.batch.finding import holds_many
from tiltwright.workflow.document.edits import set_metadata
from tiltwright.workflow.project.edits import ALIGNMENT_SUFFIXES
from tiltwright.workflow.project.file import PROJECT_SUFFIX, load_project
from tiltwright.workflow.volume.saved import is_saved_volume

Paths = str | list[str]
Reader = Callable[[Paths], list[Any]]

_ANGLE_SUFFIXES = (".rawtlt", ".tlt")
_NO_LAYER = [(None,)]


def reader_for(path: Paths) -> Reader | None:
    """Several paths are the views of one series, which the user opened as a stack."""
    first, *others = _as_paths(path)
    if others:
        return _read_series if all(map(is_series_path, (first, *others))) else None
    if first.name.endswith(PROJECT_SUFFIX):
        return _read_project
    if first.suffix.lower() in (*_ANGLE_SUFFIXES, *ALIGNMENT_SUFFIXES) and first.suffix.lower() != ".json":
        return _apply_to_open_series
    if is_etomo_folder(first):
        return _apply_to_open_series
    if holds_many(first):
        return _list_folder
    return _read_series if is_series_path(first) else None


def _read_series(path: Paths) -> list[Any]:
    paths = _as_paths(path)
    if len(paths) == 1 and is_saved_volume(paths[0]):
        return _read_volume(paths[0])
    return [_layer(browse_series(paths[0]) if len(paths) == 1 else open_files(paths))]


def _list_folder(path: Paths) -> list[Any]:
    folder, viewer = _as_paths(path)[0], napari.current_viewer()
    if viewer is None:
        raise InputError(
            f"{folder.name} holds several series. Open one of them, or drop the folder on napari's window."
        )
    bench = Workbench.of(viewer)
    bench.part(MainWindow).ensure(AlignDock)
    bench.part(SeriesList).add_folder(folder)
    return _NO_LAYER


def _read_volume(path: Path) -> list[Any]:
    """It joins the volumes of the open project. With none open, it is a layer like any other."""
    bench = Workbench.current()
    if bench is not None and bench.project is not None:
        add_volume(bench, path)
        return _NO_LAYER
    stack = open_views(path)
    limits = contrast_of(stack.view(len(stack) // 2))
    options = {"name": path.name, "contrast_limits": limits, "rgb": False, "metadata": {VOLUME_KEY: True}}
    if stack.pixel_size:
        options |= {"scale": (stack.pixel_size / ANGSTROMS_PER_NANOMETRE,) * 3, "units": ("nm",) * 3}
    return [(stack.data, options, "image")]


def _read_project(path: Paths) -> list[Any]:
    project = load_project(_as_paths(path)[0])
    return [_layer(project.series, **{PROJECT_KEY: project})]


def _apply_to_open_series(path: Paths) -> list[Any]:
    """Angles and alignments make no layer: they belong to the series that is open."""
    file, bench = _as_paths(path)[0], Workbench.current()
    if bench is None or bench.series is None:
        raise InputError(f"Open the series first, then drop {file.name} again. It holds no images.")
    if bench.jobs.busy:
        raise InputError(bench.blocked())
    if file.suffix.lower() in _ANGLE_SUFFIXES:
        set_metadata(
            bench.document, "angles", file, bench.project.preparation if bench.project else PreparationSettings()
        )
    else:
        import_alignment(bench, file)
    return _NO_LAYER


def _layer(series: TiltSeries, **metadata: Any) -> tuple[Any, dict[str, Any], str]:
    # Without limits, napari would read the whole series to find them.
    limits = contrast_of(series.view(len(series) // 2))
    options = {"contrast_limits": limits, "rgb": False, **Workbench.units_for_new_layer()}
    return series.data, {"name": series.name, "metadata": {SERIES_KEY: series, **metadata}, **options}, "image"


def _as_paths(path: Paths) -> list[Path]:
    return [Path(each) for each in (path if isinstance(path, list) else [path])]
