"""Asking for a file."""

from collections.abc import Callable, Mapping
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.io.atomic import safe_name

Action = Callable[[Path], object]


def series_folder(state: DocumentState) -> Path:
    series = state.series
    return series.path.parent if series is not None and series.path else Path.cwd()


def ask_to_open(state: DocumentState, parent: QWidget, title: str, action: Action, kinds: str = "") -> None:
    if name := QFileDialog.getOpenFileName(parent, title, str(series_folder(state)), kinds)[0]:
        action(Path(name))


def ask_to_save(
    state: DocumentState, parent: QWidget, title: str, kinds: Mapping[str, str], action: Action, stem: str = ""
) -> None:
    """`kinds` gives the ending of the file name, such as ".volume.mrc", for each filter of the dialog."""
    stem = stem or ("" if state.series is None else state.series.name)
    suggestion = series_folder(state) / (safe_name(stem) + next(iter(kinds.values())))
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggestion), ";;".join(kinds))
    if name:
        suffixes = {kind: "." + ending.rpartition(".")[2] for kind, ending in kinds.items()}
        known = Path(name).suffix.lower() in suffixes.values()
        action(Path(name if known else name + suffixes.get(chosen, next(iter(suffixes.values())))))
