"""Small images beside the viewer: slices, the sinogram, the correlation peak."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QImage, QPixmap

from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.widgets.theme import colours
from tiltwright.model.arrays import Array
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.prepared import PreparedSeries


def polarity(prepared: PreparedSeries) -> np.float32:
    """Times density, it gives the contrast that the microscope showed."""
    return np.float32(-1 if prepared.preparation.contrast == "dark" else 1)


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
    """From (rows, columns, 3) bytes."""
    rows, columns, _ = picture.shape
    return QPixmap.fromImage(QImage(picture.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888).copy())


class Picture(pg.GraphicsView):
    """An image in centred coordinates, with a title in its corner. The wheel zooms and a drag pans."""

    def __init__(self, desk: Desk, tip: str, box: pg.ViewBox | None = None, square: bool = True) -> None:
        super().__init__()
        self._desk = desk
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
        desk.theme_changed.connect(self._paint)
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
        self.item.show()
        self._set_title(title)

    def clear(self, title: str = "") -> None:
        self.item.hide()
        self._set_title(title)

    def _set_title(self, title: str) -> None:
        self._title.setText(title)
        self._title.setVisible(bool(title))

    def _paint(self) -> None:
        self.setBackground(colours(self._desk).background)
