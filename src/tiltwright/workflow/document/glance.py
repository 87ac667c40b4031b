"""What the list of series shows of each: a small picture, and the figures of its alignment."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from tiltwright.io.atomic import atomic_write
from tiltwright.model.arrays import Array
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.progress import Progress
from tiltwright.prepare.levels import as_bytes
from tiltwright.prepare.resample import bin_image
from tiltwright.workflow.batch.listing import Entry
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.summary import is_measured
from tiltwright.workflow.volume.pictures import thumbnail
from tiltwright.workflow.volume.source import Source

SIDE = 160
_KEPT_PICTURE = ".picture.png"


@dataclass(frozen=True)
class Figures:
    axis: float
    thickness: float | None
    """The slab's thickness, in raw pixels."""
    pixel_size: float | None
    excluded: int
    is_measured: bool
    """Whether the estimated error means anything."""

    @classmethod
    def of(cls, project: Project) -> "Figures | None":
        alignment, judged = project.alignment, project.assessment
        if alignment.is_unaligned:
            return None
        thickness = None if judged is None else judged.thickness
        return cls(
            alignment.axis,
            thickness,
            project.series.pixel_size,
            int(alignment.excluded.sum()),
            judged is None or is_measured(judged),
        )


def stored_figures(entry: Entry) -> Figures | None:
    loaded = entry.load() if entry.project_file is not None else None
    return Figures.of(loaded) if isinstance(loaded, Project) else None


def volume_file(entry: Entry) -> Path | None:
    """The newest among its results."""
    files = entry.folder.glob("[!.]*.volume.*") if entry.folder else ()
    return max((file for file in files if "~" not in file.suffix), key=lambda file: file.stat().st_mtime, default=None)


def picture_of(entry: Entry, progress: Progress) -> Array:
    """Bytes: its tomogram once it has been aligned, and until then its least tilted view."""
    file = None if entry.work is not None else entry.project_file
    kept = None if file is None else file.with_name(_KEPT_PICTURE)
    with suppress(OSError):
        if file is not None and kept is not None and kept.stat().st_mtime >= file.stat().st_mtime:
            with Image.open(kept) as image:
                return np.asarray(image.convert("L"))
    loaded = entry.load()
    if isinstance(loaded, Project) and not loaded.alignment.is_unaligned:
        picture = thumbnail(Source.of(loaded, progress).prepared, loaded.alignment, progress, SIDE)
        if kept is not None:  # so that the next look at the list need not read the views
            with suppress(OSError, TiltwrightError), atomic_write(kept) as temporary:
                Image.fromarray(picture).save(temporary, "PNG")
        return picture
    series = loaded.series if isinstance(loaded, Project) else loaded
    view = series.view(len(series) // 2 if series.angles is None else int(np.argmin(abs(series.angles))))
    return as_bytes(bin_image(view, max(min(view.shape) // SIDE, 1)))
