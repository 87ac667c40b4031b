"""The question before a volume that exists only in memory is lost."""

from qtpy.QtWidgets import QMessageBox, QWidget

from tiltwright.gui.shell.desk import Desk


def may_leave(desk: Desk, parent: QWidget) -> bool:
    """The project needs no question, since it is autosaved."""
    unsaved = desk.document.volumes.unsaved
    if not unsaved:
        return True
    names = ", ".join(f"“{each.name}”" for each in unsaved)
    box = QMessageBox(parent)
    box.setWindowTitle("Tiltwright")
    box.setText(f"The volume {names} has not been exported." if len(unsaved) == 1 else f"Not exported: {names}.")
    export = box.addButton("Go to Export", QMessageBox.ButtonRole.AcceptRole)
    discard = box.addButton("Discard", QMessageBox.ButtonRole.DestructiveRole)
    box.addButton("Cancel", QMessageBox.ButtonRole.RejectRole)
    box.setDefaultButton(export)
    box.exec()
    if box.clickedButton() is export:
        desk.tool_wanted.emit("Export")
    box.deleteLater()
    return box.clickedButton() is discard
