"""Pictures as files, pixel for pixel, and their scale bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QImage, QPainter

from tiltwright.io.atomic import atomic_write
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.workflow.volume.pictures import scale_bar

PICTURE_FILES = {"PNG image (*.png)": ".png"}
GAP = 4


@dataclass(frozen=True, eq=False)
class Print:
    """A picture as it is to be saved."""

    pixels: Array
    """(rows, columns) or (rows, columns, 3) bytes."""
    binning: float | None = None
    """Raw pixels to one of these; None for a picture that has no scale."""


def as_image(pixels: Array) -> QImage:
    rgb = np.ascontiguousarray(pixels[..., :3] if pixels.ndim == 3 else np.repeat(pixels[..., None], 3, axis=-1))
    rows, columns, _ = rgb.shape
    return QImage(rgb.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888).copy()


def paint_scale_bar(painter: QPainter, area: QRect, binning: float, pixel_size: float | None) -> None:
    """Draw a scale bar in the lower right corner of `area`, one of whose pixels spans `binning` raw ones."""
    share, text = scale_bar(area.width() * binning, pixel_size)
    font, width = painter.font(), round(share * area.width())
    font.setPixelSize(unit := max(area.width() // 45, 10))
    painter.setFont(font)
    box = QRect(0, 0, max(width, painter.fontMetrics().horizontalAdvance(text)) + unit, 2 * unit)
    box.moveBottomRight(area.bottomRight())
    painter.fillRect(box, QColor(0, 0, 0, 150))
    bar = QRect(box.center().x() - width // 2, box.bottom() - unit // 2, width, max(unit // 5, 2))
    painter.fillRect(bar, QColor("white"))
    painter.setPen(QColor("white"))
    painter.drawText(box, Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignTop, text)


def save_prints(path: Path, prints: Sequence[Print], pixel_size: float | None) -> None:
    """Side by side, in one PNG."""
    if not prints:
        raise InputError("There is no picture to save yet.")
    images = [as_image(each.pixels) for each in prints]
    width, height = sum(each.width() + GAP for each in images) - GAP, max(each.height() for each in images)
    whole = QImage(width, height, QImage.Format.Format_RGB888)
    whole.fill(QColor("black"))
    painter, left = QPainter(whole), 0
    for image, each in zip(images, prints, strict=True):
        painter.drawImage(left, 0, image)
        if each.binning:
            paint_scale_bar(painter, image.rect().translated(left, 0), each.binning, pixel_size)
        left += image.width() + GAP
    painter.end()
    with atomic_write(path) as temporary:
        if not whole.save(str(temporary), "PNG"):
            raise InputError(f"Cannot write {path}. Check that the disk has room.")
