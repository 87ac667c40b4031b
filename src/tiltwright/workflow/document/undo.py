"""Undo and redo, as two lists of immutable projects."""

from tiltwright.workflow.project.history import Project

DEPTH = 500


class UndoStack:
    def __init__(self) -> None:
        self.past: list[Project] = []
        self.future: list[Project] = []

    def leave(self, current: Project | None) -> None:
        """`current` is giving way to a new change."""
        if current is not None:
            self.past = [*self.past, current][-DEPTH:]
        self.future = []

    def undone(self, current: Project | None) -> None:
        """`current` is giving way to the last of `past`."""
        self.past.pop()
        self.future += [] if current is None else [current]

    def redone(self, current: Project | None) -> None:
        """`current` is giving way to the last of `future`."""
        self.future.pop()
        self.past += [] if current is None else [current]
