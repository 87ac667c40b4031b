"""The manual, in a window of its own."""

import sysconfig
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument
from qtpy.QtWidgets import QTextBrowser, QWidget

from tiltwright.model.errors import InputError

SIZE, PICTURE_WIDTH = (860, 680), 800


def manual_folder() -> Path:
    """Return the manual of the source folder, or else the one that the wheel installed."""
    installed = (Path(sysconfig.get_path("data", scheme)) for scheme in map(_scheme, ("prefix", "user")))
    for folder in (Path(__file__).parents[4] / "docs", *(each / "share/tiltwright/docs" for each in installed)):
        if (folder / "window.md").is_file():
            return folder
    raise InputError("The manual was not installed. It is the folder docs of Tiltwright's source.")


def _scheme(key: Any) -> str:
    return sysconfig.get_preferred_scheme(key)


class Manual(QTextBrowser):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowFlag(Qt.WindowType.Window)
        self.setWindowTitle("Tiltwright manual (Alt+Left goes back)")
        self.setStyleSheet(
            "QTextBrowser { background: white; color: black; padding: 12px; }"
        )  # Qt's links are dark blue
        self.setOpenLinks(False)
        self.anchorClicked.connect(self._follow)
        self.resize(*SIZE)

    def open_at(self, page: str, heading: str = "") -> None:
        self._follow(QUrl(QUrl.fromLocalFile(str(manual_folder() / page)).toString() + f"#{heading}"))
        self.raise_()

    def loadResource(self, kind: int, name: QUrl) -> Any:
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return super().loadResource(kind, name)
        picture = QImage(self.source().resolved(name).toLocalFile())
        if picture.width() <= PICTURE_WIDTH:
            return picture
        return picture.scaledToWidth(PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation)

    def _follow(self, link: QUrl) -> None:
        link = self.source().resolved(link)
        if not link.isLocalFile():
            QDesktopServices.openUrl(link)
            return
        self.show()
        self.setSource(link.adjusted(QUrl.UrlFormattingOption.RemoveFragment))
        self._scroll_to(link.fragment())

    def _scroll_to(self, anchor: str) -> None:
        """Qt's Markdown gives headings no anchors."""
        document: Any = self.document()
        block = document.begin()
        while block.isValid():
            words = "".join(letter for letter in block.text().lower() if letter.isalnum() or letter in " -")
            if block.blockFormat().headingLevel() and words.replace(" ", "-") == anchor:
                self.moveCursor(QTextCursor.MoveOperation.End)
                self.setTextCursor(QTextCursor(block))
                return
            block = block.next()
