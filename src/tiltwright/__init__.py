"""Align tomography tilt series and reconstruct them.

The names in `__all__` are the public API (docs/api.md). Everything else in the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tiltwright.io.reading import open_series
    from tiltwright.model.alignment import Alignment
    from tiltwright.model.errors import TiltwrightError
    from tiltwright.model.motion import Motion
    from tiltwright.model.series import TiltSeries
    from tiltwright.model.settings import Settings, setting
    from tiltwright.workflow.api import (
        align_series,
        compare_volumes,
        estimate_ctf,
        estimate_resolution,
        export_project,
        import_alignment,
        reconstruct_volume,
        save_project,
        score_alignment,
        write_report,
    )
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.project.history import Project

__all__ = [
    "Alignment",
    "Motion",
    "Project",
    "Settings",
    "TiltSeries",
    "TiltwrightError",
    "align_series",
    "compare_volumes",
    "estimate_ctf",
    "estimate_resolution",
    "export_project",
    "import_alignment",
    "load_project",
    "open_series",
    "reconstruct_volume",
    "save_project",
    "score_alignment",
    "setting",
    "write_report",
]

_HOMES = {
    "Alignment": "model.alignment",
    "Motion": "model.motion",
    "Project": "workflow.project.history",
    "Settings": "model.settings",
    "TiltSeries": "model.series",
    "TiltwrightError": "model.errors",
    "load_project": "workflow.project.file",
    "open_series": "io.reading",
    "setting": "model.settings",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that napari's plugin discovery and --help load nothing heavy.
    if name not in __all__:
        raise AttributeError(f"module 'tiltwright' has no attribute {name!r}")
    return getattr(import_module(f"tiltwright.{_HOMES.get(name, 'workflow.api')}"), name)


def __dir__() -> list[str]:
    return __all__
