"""Saving whatever is on show as a picture."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.gui.widgets.images import Picture
from tiltwright.gui.widgets.picture_files import PICTURE_FILES, Print, save_prints
from tiltwright.model.progress import Progress


def ask_to_save_picture(bench: Workbench, parent: QWidget) -> None:
    ask_to_save(bench, parent, "Save the picture", PICTURE_FILES, partial(save_picture, bench))


def save_picture(bench: Workbench, path: Path) -> None:
    """The whole picture with one pixel for each of its own, whatever the zoom."""
    sheet, pixel_size = bench.part(Cover).sheet, None if bench.series is None else bench.series.pixel_size
    viewer: Any = bench.viewer
    prints, later = list[Print](), None
    if isinstance(sheet, SliceViewer):
        later = sheet.printer()
    elif sheet is not None:
        prints = [each.as_print() for each in sheet.findChildren(Picture) if each.isVisible() and each.item.isVisible()]
    else:
        is_flat = viewer.dims.ndisplay == 2
        prints = [Print(viewer.export_figure(flash=False) if is_flat else viewer.screenshot(scale=2, flash=False))]

    def work(progress: Progress) -> None:
        save_prints(path, prints if later is None else later(progress), pixel_size)

    bench.jobs.preview(f"picture {path}", work, lambda _: show_info(f"Saved {path.name}."))
