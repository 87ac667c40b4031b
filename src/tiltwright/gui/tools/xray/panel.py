"""Align > X-ray scan: the centre of rotation and the corrections of a scan, tried out on one large slice."""

import glob
from dataclasses import replace
from functools import partial
from os.path import commonprefix
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QDoubleSpinBox, QFileDialog, QWidget
from superqt.utils import signals_blocked

from tiltwright.align.scan.method import centre_of, with_centre
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, Hint, explain_disabled, fill, row, slider
from tiltwright.gui.widgets.dialogs import series_folder
from tiltwright.gui.widgets.forms import Fold, SettingsForm, add_field, form_layout
from tiltwright.gui.widgets.images import Picture, polarity
from tiltwright.io.calibration import calibration_names
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.settings import XRAY_SETTINGS, PreparationSettings
from tiltwright.workflow.document.edits import set_preparation
from tiltwright.workflow.volume.trial_slice import SlicePreview

SIDE = 1024
CENTRE_STEP = 0.1
CENTRE_KEYS = {"Left": -1, "Right": 1, "Shift-Left": -10, "Shift-Right": 10}
"""How many steps each key moves the centre."""
STEPS_A_DECADE = 20
EVERYDAY = ("rings", "paganin", "delta_beta")


def may_be_scan(bench: Workbench) -> bool:
    """Electron microscopes record no flats or X-ray energy, and seldom reach past 80°."""
    series, prepared = bench.series, bench.prepared
    if series is None or series.angles is None:
        return False
    is_recorded = series.flat is not None or series.energy is not None or series.is_thin
    is_set = prepared is not None and bool(prepared.settings.flats or prepared.settings.paganin)
    return is_recorded or is_set or covers_half_turn(series.angles)


class XrayPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._applied = bench, PreparationSettings()
        self._preview: SlicePreview | None = None
        self.picture, self._sheet = Picture(bench, "One slice across the axis. The wheel zooms."), QWidget()
        fill(self._sheet, self.picture, stretch=False)
        self.row_slider, self.ratio_slider = slider(0, 0), slider(-STEPS_A_DECADE, 4 * STEPS_A_DECADE)
        self.centre = QDoubleSpinBox()
        self.centre.setDecimals(2)
        self.centre.setSingleStep(CENTRE_STEP)
        self.centre.setKeyboardTracking(False)
        self.centre.setToolTip("<p>The column of the axis, counted from 0.</p>")
        self.centre.editingFinished.connect(self.centre.clearFocus)  # so that Left and Right move it
        find = Button(
            bench, "Find", "Find the centre and the lean from opposite views.", partial(bench.aligning.run, "steady")
        )
        fields, ratio = QWidget(), QWidget()
        layout = form_layout(fields)
        add_field(layout, "Centre (px)", row(self.centre, find, equal=True), "The column of the axis, counted from 0.")
        layout.addRow(Hint("Left and Right move it by 0.1 px, or by 1 with Shift."))
        add_field(layout, "Slice", self.row_slider, "From the top of the view to its bottom.")
        add_field(form_layout(ratio), "Slide δ/β", self.ratio_slider, "Raise δ/β until the fringes just vanish.")
        self.form = SettingsForm(bench, self._applied, only=EVERYDAY)
        self.more = SettingsForm(bench, self._applied, only=[name for name in XRAY_SETTINGS if name not in EVERYDAY])
        self.note, more = Hint(), QWidget()
        tip = "Choose one set of {}: a stack, or several files with one image each."
        order = " Add the sets in the order in which they were taken."
        choosers = row(
            Button(bench, "Add flats…", tip.format("flats") + order, partial(self._ask, "flats")),
            Button(bench, "Add darks…", tip.format("darks"), partial(self._ask, "darks")),
        )
        fill(more, choosers, self.more, stretch=False)
        fold = Fold("Flats, beam and field of view", "Separate flats, energy, offset and interior scans.", more)
        self.main = Button(bench, "Apply", "Use this centre and these corrections.", self._apply, self._no_change)
        fill(self, self.main, fields, self.form, ratio, fold, self.note)

        for signal in (self.row_slider.valueChanged, self.centre.valueChanged, self.more.changed):
            signal.connect(self._request)
        self.form.changed.connect(self._follow_form)
        self.ratio_slider.valueChanged.connect(self._follow_ratio)
        bench.project_changed.connect(self._show_project)
        bench.alignment_changed.connect(self._show_alignment)
        self._show_project()
        self._show_alignment()

    @property
    def settings(self) -> PreparationSettings:
        """The project's preparation, with what is being tried here."""
        tried = {name: getattr((self.form if name in EVERYDAY else self.more).value, name) for name in XRAY_SETTINGS}
        return replace(self._applied, **tried)

    def showEvent(self, event: Any) -> None:
        self._bench.part(Cover).offer(self._sheet)
        self._bench.bind_keys(self, {key: partial(self.centre.stepBy, steps) for key, steps in CENTRE_KEYS.items()})
        self._request()

    def hideEvent(self, event: Any) -> None:
        self._bench.part(Cover).withdraw(self._sheet)
        self._bench.bind_keys(self, {})

    def _no_change(self) -> str:
        is_same = self.settings == self._applied and self._tried() is self._bench.alignment
        return self._bench.blocked() or "Change the centre or a correction first." * is_same

    def _apply(self) -> None:
        settings, alignment = self.settings, self._tried()
        if alignment is not None and alignment is not self._bench.alignment:
            self._bench.document.edit(alignment, "Chose the centre by eye.")
        if settings != self._applied:
            set_preparation(self._bench.document, settings)

    def _ask(self, what: str) -> None:
        files = QFileDialog.getOpenFileNames(self, f"Choose the {what}", str(series_folder(self._bench)))[0]
        if files and self._bench.series is not None:
            name = calibration_names([_as_one_set([Path(file) for file in files])], self._bench.series)
            sets: dict[str, Any] = {what: ", ".join(filter(None, (getattr(self.more.value, what), name)))}
            self.more.set_value(replace(self.more.value, **sets))
            self._request()

    def _tried(self) -> Alignment | None:
        """The alignment on show, about the centre in the field if the user has changed that."""
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is None or series is None or abs(self.centre.value() - self._present_centre()) < CENTRE_STEP / 15:
            return alignment
        return with_centre(alignment, series.view_shape, self.centre.value())

    def _present_centre(self) -> float:
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is None or series is None or alignment.excluded.all():
            return 0
        return float(np.clip(centre_of(alignment, series.view_shape), 0, self.centre.maximum()))

    def _show_project(self) -> None:
        project = self._bench.project
        applied = PreparationSettings() if project is None else project.preparation
        if applied != self._applied or project is None:
            self._applied = applied
            self.form.set_value(applied)
            self.more.set_value(applied)
        for widget in (self.form, self.more, self.row_slider, self.centre, self.ratio_slider):
            explain_disabled(widget, "Open a series with its angles first." * (project is None))
        self._follow_form()

    def _show_alignment(self) -> None:
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is not None and series is not None:
            rows, columns = alignment.aligned_shape(series.view_shape)
            if self.row_slider.maximum() != rows - 1:
                _set_quietly(self.row_slider, rows // 2, rows - 1)
            _set_quietly(self.centre, 0, columns - 1)
            _set_quietly(self.centre, self._present_centre())
        self._request()

    def _follow_form(self) -> None:
        _set_quietly(self.ratio_slider, round(STEPS_A_DECADE * np.log10(self.form.value.delta_beta)))
        self._request()

    def _follow_ratio(self, step: int) -> None:
        ratio = float(f"{10 ** (step / STEPS_A_DECADE):.2g}")
        self.form.set_value(replace(self.form.value, paganin=True, delta_beta=ratio))
        self._request()

    def _request(self) -> None:
        self.main.refresh()
        prepared, alignment, settings = self._bench.prepared, self._tried(), self.settings
        if self._preview is not None and self._preview.prepared is not prepared:
            self._preview = None
        if prepared is None or alignment is None or alignment.excluded.all():
            self.picture.clear()
            self.note.setText("")
        elif self.isVisible():
            preview = self._preview = self._preview or SlicePreview(prepared)
            y = self.row_slider.value() - self.row_slider.maximum() / 2
            title = f"Row {self.row_slider.value()}, centre {centre_of(alignment, prepared.series.view_shape):.2f}"
            self._bench.jobs.preview(
                "x-ray slice",
                lambda progress: preview.slice(alignment, settings, y, progress, SIDE),
                lambda made: self._show_slice(*made, title),
                self._show_refusal,
                keep_up=True,
            )

    def _show_slice(self, image: Array, notes: tuple[str, ...], title: str) -> None:
        assert self._bench.prepared is not None
        self.picture.show_image(polarity(self._bench.prepared) * image, title)
        self.note.setText(" ".join(notes))

    def _show_refusal(self, error: Exception) -> None:
        self.picture.clear("No slice: see the note on the right")
        self.note.setText(plain_words(error))


def _as_one_set(files: list[Path]) -> Path:
    """The file, or a pattern that matches just these files."""
    if len(files) == 1:
        return files[0]
    start = commonprefix([file.name for file in files])  # noqa: RUF071 (of names, not paths)
    end = commonprefix([file.name[len(start) :][::-1] for file in files])[::-1]  # noqa: RUF071
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    if others := set(files[0].parent.glob(pattern)) - set(files):
        raise InputError(
            f"Put those files into a folder of their own: the pattern {pattern} would take {min(others).name} too."
        )
    return files[0].with_name(pattern)


def _set_quietly(field: Any, value: float, most: int | None = None) -> None:
    with signals_blocked(field):
        field.setMaximum(field.maximum() if most is None else most)
        field.setValue(value)
