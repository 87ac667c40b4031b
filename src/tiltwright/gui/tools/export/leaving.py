"""The question before a volume that exists only in memory is lost."""

from qtpy.QtWidgets import QMessageBox, QWidget

from tiltwright.gui.shell.document_state import DocumentState


def may_leave(state: DocumentState, parent: QWidget) -> bool:
    """The project needs no question, since it is autosaved."""
    unsaved = state.document.volumes.unsaved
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
        state.tool_wanted.emit("Export")
    box.deleteLater()
    return box.clickedButton() is discard
