"""The Open stage: opening, what is known about the series and from where, and its preparation."""

import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFileDialog, QGridLayout, QLabel, QLineEdit, QMenu, QWidget
from superqt import QElidingLabel

from tiltwright.gui.shell.jobs import notify, notifying
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.recovery import RecoveryOffer
from tiltwright.gui.tools.series.sources import Sources, import_alignment
from tiltwright.gui.tools.series.stack_choice import StackChoice
from tiltwright.gui.tools.series.watch_switch import WatchSwitch
from tiltwright.gui.widgets.basic import Button, Choice, Hint, explain_disabled, fill, row
from tiltwright.gui.widgets.forms import REQUIRED_STYLE, Fold, SettingsForm, menu_button
from tiltwright.gui.widgets.lengths import length_from, number_from
from tiltwright.io.handover.dose import given_order
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.exposure import SCHEMES
from tiltwright.model.messages import worded
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.settings import XRAY_SETTINGS, PreparationSettings
from tiltwright.simulate.samples import particle_sample, section_sample, xray_sample
from tiltwright.workflow.document.edits import set_metadata, set_preparation
from tiltwright.workflow.project.edits import ALIGNMENT_SUFFIXES
from tiltwright.workflow.project.history import Project

FIELDS = {
    "angles": (
        "Angles (°)",
        "required, such as -60:60:2",
        "The tilt of each view in file order: FIRST:LAST:STEP, a list of numbers, or a file.",
    ),
    "axis": (
        "Tilt axis (°)",
        "search for it",
        "From the image's vertical to the tilt axis, clockwise on screen. It is refined, and sets the handedness.",
    ),
    "pixel_size": ("Pixel size (Å)", "unknown", "Of an unbinned pixel. You can type a unit, as in 0.65 µm."),
    "order": (
        "Exposure order",
        "unknown",
        "For dose weighting and RELION. A scheme may have a start and a group size, as in dose-symmetric:-10:2.",
    ),
}
SAMPLES = {
    "Particle (dark field)": particle_sample,
    "Section with gold (bright field)": section_sample,
    "Rock in a capillary (X-ray)": xray_sample,
}


class SeriesPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._sources, self.notices = bench, bench.part(Sources), Hint()
        self._folder = ""
        samples = Button(bench, "Sample", "Open a simulated series.", str, str)
        self.sample_menu = QMenu(self)
        for name, simulate in SAMPLES.items():
            self.sample_menu.addAction(name, partial(self._sources.open_sample, simulate))
        samples.setMenu(self.sample_menu)
        self.main = Button(bench, "Open a file…", "A tilt series, an .mdoc or a saved project.", self._open_file, str)
        tip = "A folder with one file a tilt, a folder of many series, or a batch's results."
        tip_import = "Take another program's alignment of the open series, and judge it."
        imports, self.import_menu = Button(bench, "Import", tip_import, str, self._no_series), QMenu(self)
        self.import_menu.addAction("An alignment file…", notifying(self._import))
        self.import_menu.addAction("An Etomo folder…", notifying(self._import_folder))
        imports.setMenu(self.import_menu)
        opening = row(Button(bench, "Open a folder…", tip, self._open_folder, str), samples, imports, equal=True)

        self.layer, self.summary, known = (
            Choice("Any 3-D image layer can be the series: (view, row, column)."),
            QElidingLabel(),
            QWidget(),
        )
        layout = QGridLayout(known)  # a form layout gives labels that wrap too much height
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(2)
        self._layer_label = QLabel("Layer")
        layout.addWidget(self._layer_label, 0, 0)
        layout.addWidget(self.layer, 0, 1)
        self.fields = {name: QLineEdit() for name in FIELDS}
        self.origins = {name: QElidingLabel() for name in FIELDS}
        self._order_menu = menu_button(self.fields["order"], SCHEMES)
        browse = Button(bench, "…", "Read the angles from a file.", self._choose_angles, self._no_series)
        for name, (label, placeholder, tip) in FIELDS.items():
            line = self.fields[name]
            line.setPlaceholderText(placeholder)
            line.setToolTip(f"<p>{tip}</p>")
            line.editingFinished.connect(partial(self._typed, name))
            place = layout.rowCount()
            layout.addWidget(QLabel(label), place, 0)
            helper = {"angles": browse, "order": self._order_menu}.get(name)
            layout.addWidget(line if helper is None else row(line, helper), place, 1)
            self.origins[name].setStyleSheet("color: #8b929c; font-size: 8pt;")
            self.origins[name].setToolTip("Where this value came from. Yours wins.")
            layout.addWidget(self.origins[name], place + 1, 1)
        self.form = SettingsForm(bench, PreparationSettings(), skip=XRAY_SETTINGS, first=())
        self._read = Button(bench, "Read again", "Read and prepare the views.", self._prepare, self._no_series)
        self.stacks = StackChoice(bench)
        watch = Fold("While recording", "Align the views of a folder as they appear.", WatchSwitch(bench))
        fill(
            self,
            self.main,
            bench.part(RecoveryOffer),
            opening,
            self.summary,
            self.stacks,
            known,
            self.form,
            watch,
            self._read,
            self.notices,
        )
        self.form.changed.connect(self._prepare)
        self.layer.activated.connect(self._choose_layer)
        self._sources.changed.connect(self._list_layers)
        bench.project_changed.connect(self._show)
        bench.jobs.busy_changed.connect(self._show)
        self._show()
        self._list_layers()

    def _no_series(self) -> str:
        bench = self._bench
        waiting = bench.series is None or (bench.jobs.busy and bench.project is not None)
        return bench.blocked() if waiting else ""

    def _open_file(self) -> None:
        self._open(QFileDialog.getOpenFileName(self, "Open a tilt series or a project", self._folder)[0])

    def _open_folder(self) -> None:
        self._open(QFileDialog.getExistingDirectory(self, "Open a folder", self._folder))

    def _open(self, name: str) -> None:
        if name:
            self._sources.open_path(Path(name))

    def _import(self) -> None:
        kinds = f"Alignments ({' '.join(f'*{suffix}' for suffix in ALIGNMENT_SUFFIXES)})"
        if name := QFileDialog.getOpenFileName(self, "Import an alignment", self._folder, kinds)[0]:
            import_alignment(self._bench, Path(name))

    def _import_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Import an Etomo folder", self._folder):
            import_alignment(self._bench, Path(name))

    def _choose_angles(self) -> None:
        kinds = "Angles (*.rawtlt *.tlt *.txt *.csv *.mdoc);;All files (*)"
        name = QFileDialog.getOpenFileName(self, "Open a list of angles", self._folder, kinds)[0]
        if name:
            set_metadata(self._bench.document, "angles", Path(name), self._preparation)

    def _choose_layer(self, index: int) -> None:
        layer = self.layer.itemData(index)
        if layer is not None and layer() in self._sources.candidates and layer() is not self._sources.layer:
            self._sources.use(layer())

    def _list_layers(self) -> None:
        series, candidates = self._bench.series, self._sources.candidates
        self.layer.clear()
        for widget in (self._layer_label, self.layer):
            widget.setVisible(any(each is not self._sources.layer for each in candidates))
        if self._sources.layer not in candidates:
            self.layer.addItem("none" if series is None else f"{series.name} (from its file)")
        for layer in candidates:
            self.layer.addItem(layer.name, weakref.ref(layer))
            if layer is self._sources.layer:
                self.layer.setCurrentIndex(self.layer.count() - 1)

    def _typed(self, name: str) -> None:
        line, text = self.fields[name], self.fields[name].text().strip()
        if not line.isModified():
            return
        line.setModified(False)
        try:
            if name in ("axis", "pixel_size"):
                label = FIELDS[name][0].partition(" (")[0]
                parse = partial(length_from, unit="Å") if name == "pixel_size" else number_from
                set_metadata(self._bench.document, name, parse(text, label) if text else None, self._preparation)
            elif text:
                set_metadata(self._bench.document, name, text, self._preparation)
        except TiltwrightError as error:
            notify(error)
            if name == "angles":
                return  # a long list stays, to be corrected
        self._show()

    def _prepare(self) -> None:
        set_preparation(self._bench.document, self._preparation)

    @property
    def _preparation(self) -> PreparationSettings:
        """The form's, with the region and the mask of the open project and of no earlier one."""
        drawn = PreparationSettings() if self._bench.project is None else self._bench.project.preparation
        return replace(self.form.value, region=drawn.region, mask=drawn.mask)

    def _show(self) -> None:
        bench, series, reason = self._bench, self._bench.series, self._no_series()
        for widget in (*self.fields.values(), self.form):
            explain_disabled(widget, reason)
        self._read.setVisible(
            bench.project is None and not bench.jobs.busy and series is not None and series.angles is not None
        )
        self.summary.setText("No series is open." if series is None else _summary(series))
        self._order_menu.setEnabled(not reason)
        self.notices.setText("\n".join(worded(notice, "window") for notice in (series.notices if series else ())))
        self.fields["angles"].setStyleSheet(REQUIRED_STYLE * (series is not None and series.angles is None))
        if series is not None and series.path is not None:
            self._folder = str(series.path.parent)
        for name, line in self.fields.items():
            text, origin = ("", "") if series is None else _shown(series, bench.project, name)
            self.origins[name].setText(origin)
            if not line.isModified():
                line.setText(text)
                line.setCursorPosition(0)
        if bench.project is not None and not bench.jobs.busy:
            self.form.set_value(bench.project.preparation)


def _shown(series: TiltSeries, project: Project | None, name: str) -> tuple[str, str]:
    """A field's text, and where that came from."""
    if name == "order":
        exposed = series if project is None else project.exposed_series
        return given_order(series) or "known" * (exposed.exposure_order is not None), exposed.sources.get(
            "exposure_order", ""
        )
    if (value := getattr(series, name)) is None:
        return "", ""
    return _angles_text(value) if name == "angles" else f"{value:g}", series.sources.get(name, "")


def _summary(series: TiltSeries) -> str:
    rows, columns = series.view_shape
    return f"{series.name}: {len(series)} views of {columns} x {rows} px"


def _angles_text(angles: Any) -> str:
    steps = np.diff(angles)
    if len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=0, atol=1e-4):
        return f"{angles[0]:g}:{angles[-1]:g}:{steps.mean():g}"
    return " ".join(f"{angle:g}" for angle in angles)
