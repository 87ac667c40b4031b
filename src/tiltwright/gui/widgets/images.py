"""Small images beside the viewer: slices, the sinogram, the correlation peak."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QPainter, QPixmap
from qtpy.QtWidgets import QMenu

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.widgets.crosshair import CrosshairBox
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.gui.widgets.picture_files import PICTURE_FILES, Print, as_image, paint_scale_bar, save_prints
from tiltwright.gui.widgets.theme import colours
from tiltwright.model.arrays import Array
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.volume.pictures import is_matter_dark

LEAST_SCALED_WIDTH = 120
"""Screen pixels. A scale bar would cover too much of a narrower picture."""


def polarity(prepared: PreparedSeries) -> np.float32:
    """Return the sign that, times density, gives matter the shade that it has in every picture."""
    return np.float32(-1 if is_matter_dark(prepared) else 1)


def two_colours(green: Array, magenta: Array, prepared: PreparedSeries) -> Array:
    """An RGB image that is grey where two densities agree. Each has its own levels, so brightness does not tint it."""
    shown = (polarity(prepared) * image for image in (green, magenta))
    first, second = (as_bytes(image, contrast_of(image, slab=prepared.specimen.fills_view)) for image in shown)
    return np.stack([second, first, second], axis=-1)


def difference(image: Array, other: Array) -> Array:
    """An RGB image that is mid-grey where the two agree, after matching the brightness of `other`."""
    rest = _standardised(image) - _standardised(other)
    limit = max(*np.abs(contrast_of(rest)), 0.5)
    return np.repeat(as_bytes(rest, (-limit, limit))[..., None], 3, axis=-1)


def _standardised(image: Array) -> Array:
    return (image - image.mean()) / max(float(image.std()), 1e-30)


def as_pixmap(picture: Array) -> QPixmap:
    """Make a pixmap from (rows, columns, 3) bytes."""
    return QPixmap.fromImage(as_image(picture))


class Picture(pg.GraphicsView):
    """An image in centred coordinates, with a title in its corner. The wheel zooms and a drag pans."""

    def __init__(self, state: DocumentState, tip: str, box: pg.ViewBox | None = None, square: bool = True) -> None:
        super().__init__()
        self.has_scale, self._pixel = False, 1.0
        """Whether its coordinates are raw pixels, so that it can have a scale bar."""
        self._state = state
        self.box = pg.ViewBox() if box is None else box
        self.box.setMenuEnabled(False)
        self.box.invertY()
        self.box.setAspectLocked(square)
        self.box.setDefaultPadding(0)
        self.setCentralItem(self.box)
        self.item = pg.ImageItem(axisOrder="row-major")
        self.box.addItem(self.item)
        self._title = pg.TextItem(color="w", fill=(0, 0, 0, 130))
        self._title.setParentItem(self.box)
        self._title.textItem.document().setDocumentMargin(1)
        self.setToolTip(f"<p>{tip}</p>")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(40, 40)
        self.setViewportUpdateMode(self.ViewportUpdateMode.FullViewportUpdate)  # for the scale bar
        state.theme_changed.connect(self._paint)
        self._paint()
        self.clear()

    def sizeHint(self) -> QSize:
        return QSize(120, 120)

    def show_image(
        self, image: Array, title: str = "", pixel: Any = 1.0, levels: Any = None, centre: tuple[float, float] = (0, 0)
    ) -> None:
        """`pixel`, a number or (height, width), and `centre`, (x, y), are in the picture's coordinates."""
        height, width = np.multiply(image.shape[:2], pixel)
        levels = levels or ((0, 255) if image.ndim == 3 else contrast_of(image))
        self.item.setImage(
            image, levels=levels, rect=QRectF(centre[0] - width / 2, centre[1] - height / 2, width, height)
        )
        self._pixel = pixel
        self.item.show()
        self._set_title(title)

    def as_print(self) -> Print:
        image = self.item.image
        pixels = image if image.ndim == 3 else as_bytes(image, tuple(self.item.levels))
        return Print(pixels, self._pixel if self.has_scale else None)

    def contextMenuEvent(self, event: Any) -> None:
        if not isinstance(self.box, CrosshairBox):  # in which the right button pans
            menu = QMenu(self)
            menu.addAction("Export as PNG…", notifying(self._ask_to_export))
            menu.exec(event.globalPos())
            menu.deleteLater()

    def _ask_to_export(self) -> None:
        prints, series = [self.as_print()] if self.item.isVisible() else [], self._state.series
        save = partial(save_prints, prints=prints, pixel_size=None if series is None else series.pixel_size)
        ask_to_save(self._state, self, "Export the picture", PICTURE_FILES, save)

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        if self.has_scale and self.item.isVisible() and self.item.image is not None and self._state.series is not None:
            area = self.mapFromScene(self.item.sceneBoundingRect()).boundingRect() & self.viewport().rect()
            if area.width() > LEAST_SCALED_WIDTH:
                painter = QPainter(self.viewport())
                paint_scale_bar(painter, area, self.box.viewPixelSize()[0], self._state.series.pixel_size)
                painter.end()

    def clear(self, title: str = "") -> None:
        self.item.hide()
        self._set_title(title)

    def _set_title(self, title: str) -> None:
        self._title.setText(title)
        self._title.setVisible(bool(title))

    def _paint(self) -> None:
        self.setBackground(colours(self._state).background)
