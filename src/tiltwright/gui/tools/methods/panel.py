"""The tools of the Align stage that run a method from the form of its settings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.sift import SiftSettings
from tiltwright.align.methods import method_named, method_plugins
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.subject import AFTER, BEFORE
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.landmarks.sift_preview import SiftPreview
from tiltwright.gui.tools.methods.motion_controls import MotionControls
from tiltwright.gui.tools.methods.pair_preview import PairPreview
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import Button, Choice, Hint, fill
from tiltwright.gui.widgets.forms import SettingsForm, add_field, form_layout
from tiltwright.model.settings import Settings

CORRELATING = ("correlation", "pairwise")
REFINING = ("consistency", "matching", "local", "steady")


class MethodPanel(QWidget):
    changed = Signal()
    """The method, or one of its settings."""

    def __init__(self, bench: Workbench, names: Sequence[str], verb: str, held: Collection[str] = ()) -> None:
        """The settings that are `held` are not offered. If they are freedoms of a landmark fit, they stay fixed."""
        super().__init__()
        self._bench = bench
        self.forms: dict[str, SettingsForm[Any]] = {
            name: SettingsForm(bench, _holding(method_named(name).settings(), held), skip=held) for name in names
        }
        self.method, self._summary, chooser = Choice("", self.forms), Hint(), QWidget()
        add_field(form_layout(chooser), "Method", self.method, "Each starts from the current alignment.")
        self.main = Button(bench, verb, "Start from the current alignment. Undo takes the result back.", self._run)
        self.column = fill(self, self.main, chooser, self._summary, *self.forms.values())
        chooser.setVisible(len(names) > 1)
        self.method.currentTextChanged.connect(self._choose)
        for form in self.forms.values():
            form.changed.connect(self.changed)
        self._choose()

    @property
    def settings(self) -> Settings:
        return self.forms[self.method.currentText()].value

    def _add(self, widget: QWidget) -> None:
        self.column.insertWidget(self.column.count() - 1, widget)

    def _choose(self) -> None:
        chosen = self.method.currentText()
        self._summary.setText(f"{method_named(chosen).summary}.")
        for name, form in self.forms.items():
            form.setVisible(name == chosen)
        self.changed.emit()

    def _run(self) -> None:
        self._bench.aligning.run(self.method.currentText(), self.settings)


class AutoPanel(MethodPanel):
    """Its result is shown as slices, before and after."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, ["auto"], "Align automatically", held=("local",))
        self._add(MotionControls(bench, brief=True))
        bench.aligning.finished.connect(self._show_result)

    def _show_result(self, name: str) -> None:
        if name == "auto" and self.isVisible():
            self._bench.part(SliceViewer).compare(AFTER, BEFORE)


class _PreviewedPanel(MethodPanel):
    """While it is open, the canvas shows what the method would do to the view on show and its neighbour."""

    covers_canvas = True

    def __init__(self, bench: Workbench, names: Sequence[str], verb: str) -> None:
        super().__init__(bench, names, verb, held=("tilt",))
        self.preview = PairPreview(bench)
        self.changed.connect(self._preview)
        self.preview.choose(self.method.currentText(), self.settings)

    def showEvent(self, event: Any) -> None:
        self._bench.part(VolumeDisplay).show_views()  # for their slider
        self._bench.part(Cover).offer(self.preview, self.covers_canvas)

    def hideEvent(self, event: Any) -> None:
        self._bench.part(Cover).withdraw(self.preview)

    def _preview(self) -> None:
        self.preview.choose(self.method.currentText(), self.settings)


class CorrelationPanel(_PreviewedPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, CORRELATING, "Align by correlation")


class MassPanel(_PreviewedPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, ["mass"], "Align by centre of mass")


class SiftPanel(_PreviewedPanel):
    """The canvas shows its keypoints, and the pair is behind the button Preview."""

    covers_canvas = False

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, ["sift"], "Align by SIFT")
        self.keypoints = SiftPreview(bench)
        self.column.insertWidget(3, self.keypoints)
        self._preview()

    def _preview(self) -> None:
        super()._preview()
        assert isinstance(self.settings, SiftSettings)
        self.keypoints.choose(self.settings)


class RefinePanel(MethodPanel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, (*REFINING, *method_plugins().working), "Refine all views")
        self.motion = MotionControls(bench)
        self.column.insertWidget(1, self.motion)


def _holding(settings: Settings, held: Collection[str]) -> Settings:
    fixed: dict[str, Any] = dict.fromkeys(held, "fixed")
    return replace(settings, **fixed) if isinstance(settings, FitSettings) else settings
