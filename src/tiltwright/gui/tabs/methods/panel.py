"""The Coarse and Refine tabs: a choice of methods, each with the form of its settings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from tiltwright.align.landmarks.sift import SiftSettings
from tiltwright.align.landmarks.unknowns import FitSettings
from tiltwright.align.methods import METHODS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.landmarks.sift_preview import SiftPreview
from tiltwright.gui.tabs.methods.motion_controls import MotionControls
from tiltwright.gui.tabs.methods.pair_preview import PairPreview
from tiltwright.gui.widgets.basic import Button, Choice, Note, fill
from tiltwright.gui.widgets.forms import SettingsForm, add_field, form_layout
from tiltwright.model.settings import Settings

COARSE = ("correlation", "pairwise", "mass", "sift")
REFINE = ("consistency", "matching", "local", "steady", "auto")


class MethodPanel(QWidget):
    changed = Signal()
    """The method, or one of its settings."""

    def __init__(self, bench: Workbench, names: Sequence[str], verb: str, held: Collection[str] = ()) -> None:
        """The settings that are `held` are not offered. If they are freedoms of a landmark fit, they stay fixed."""
        super().__init__()
        self._bench = bench
        self.forms: dict[str, SettingsForm[Any]] = {
            name: SettingsForm(_holding(METHODS[name].settings(), held), skip=held) for name in names
        }
        self.method, self._summary, chooser = Choice("", self.forms), Note(), QWidget()
        add_field(form_layout(chooser), "Method", self.method, "Each starts from the current entry of the history.")
        run = Button(
            bench, verb, "Run the method from the current alignment, and add its result to the history.", self._run
        )
        self.column = fill(self, chooser, self._summary, *self.forms.values(), run)
        self.method.currentTextChanged.connect(self._choose)
        for form in self.forms.values():
            form.changed.connect(self.changed)
        self._choose()

    @property
    def settings(self) -> Settings:
        return self.forms[self.method.currentText()].value

    def _choose(self) -> None:
        chosen = self.method.currentText()
        self._summary.setText(f"{METHODS[chosen].summary}.")
        for name, form in self.forms.items():
            form.setVisible(name == chosen)
        self.changed.emit()

    def _run(self) -> None:
        self._bench.aligning.run(self.method.currentText(), self.settings)


class CoarsePanel(MethodPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, COARSE, "Apply to all views", held=("tilt",))
        self.preview, self.keypoints = PairPreview(bench), SiftPreview(bench)
        for preview in (self.preview, self.keypoints):
            self.column.insertWidget(self.column.count() - 1, preview)
        self.changed.connect(self._preview)
        self._preview()

    def _preview(self) -> None:
        self.preview.choose(self.method.currentText(), self.settings)
        if isinstance(self.settings, SiftSettings):
            self.keypoints.choose(self.settings)
        self.keypoints.setVisible(isinstance(self.settings, SiftSettings))


class RefinePanel(MethodPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, REFINE, "Refine all views", held=("local",))
        self.motion = MotionControls(bench)
        self.column.insertWidget(0, self.motion)
        hint = Note("The plots and slices follow as it iterates. “Stop and keep” ends it with the best result so far.")
        self.column.insertWidget(self.column.count() - 1, hint)


def _holding(settings: Settings, held: Collection[str]) -> Settings:
    fixed: dict[str, Any] = dict.fromkeys(held, "fixed")
    return replace(settings, **fixed) if isinstance(settings, FitSettings) else settings
