"""The X-ray tab: the corrections of a beamline's scan and the centre of its axis, tried out on one slice."""

import glob
from dataclasses import replace
from functools import partial
from os.path import commonprefix
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QFileDialog, QSlider, QWidget
from superqt.utils import signals_blocked

from tiltwright.align.scan.method import centre_of, with_centre
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, Note, explain_disabled, fill, row
from tiltwright.gui.widgets.dialogs import series_folder
from tiltwright.gui.widgets.forms import Fold, SettingsForm, add_field, form_layout
from tiltwright.gui.widgets.images import Picture
from tiltwright.io.calibration import calibration_names
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.prepare.settings import XRAY_SETTINGS, PreparationSettings
from tiltwright.workflow.document.edits import set_preparation
from tiltwright.workflow.volume.trial_slice import SlicePreview

CENTRE_STEPS = 4
"""Of the slider, to a pixel."""
STEPS_A_DECADE = 20
PICTURE_HEIGHT, LEAST_PICTURE_HEIGHT = 300, 150
EVERYDAY = ("rings", "paganin", "delta_beta")


class XrayPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._applied = bench, PreparationSettings()
        self._preview: SlicePreview | None = None
        self.picture = Picture(bench, "One slice across the axis, with the choices below. The wheel zooms.")
        self.picture.setMinimumHeight(PICTURE_HEIGHT)
        self.row_slider, self.centre_slider, self.ratio_slider = (_slider() for _ in range(3))
        self.ratio_slider.setRange(-STEPS_A_DECADE, 4 * STEPS_A_DECADE)
        sliders = self._sliders = QWidget()
        layout = form_layout(sliders)
        add_field(layout, "Slice", self.row_slider, "From the top of the view to its bottom.")
        add_field(layout, "Centre", self.centre_slider, "The axis's column. Arrow keys move it by a quarter pixel.")
        add_field(layout, "δ/β", self.ratio_slider, "Raise it until the fringes at edges just vanish.")
        self.form = SettingsForm(self._applied, only=EVERYDAY)
        self.more = SettingsForm(self._applied, only=[name for name in XRAY_SETTINGS if name not in EVERYDAY])
        self.note = Note()
        self._buttons = (
            Button(bench, "Apply corrections", "Read the series again with these.", self._apply, self._no_change),
            Button(bench, "Use this centre", "Move every view alike.", self._use_centre, self._no_move),
        )
        tip = "Choose one set of {}: a stack, or several files with one image each."
        order = " Add the sets in the order in which they were taken."
        more = QWidget()
        choosers = row(
            Button(bench, "Add flats…", tip.format("flats") + order, partial(self._ask, "flats")),
            Button(bench, "Add darks…", tip.format("darks"), partial(self._ask, "darks")),
        )
        fill(more, choosers, self.more, stretch=False)
        fold = Fold("Flats, beam and field of view", "Separate flats, energy, offset and interior scans.", more)
        fill(self, self.picture, sliders, self.form, row(*self._buttons, equal=True), self.note, fold)
        for signal in (self.row_slider.valueChanged, self.centre_slider.valueChanged, self.more.changed):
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
        if (viewport := self.parentWidget()) is not None:
            viewport.installEventFilter(self)
            self._fit_picture(viewport)
        self._request()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._fit_picture(watched)
        return False

    def _fit_picture(self, viewport: QWidget) -> None:
        """On a laptop, the slice must leave room for the sliders that change it."""
        layout: Any = self.layout()
        room = viewport.height() - self._sliders.sizeHint().height() - layout.spacing()
        self.picture.setMinimumHeight(int(np.clip(room, LEAST_PICTURE_HEIGHT, PICTURE_HEIGHT)))

    def _no_change(self) -> str:
        return self._bench.blocked() or "Change a correction first." * (self.settings == self._applied)

    def _no_move(self) -> str:
        return self._bench.blocked() or "Move the centre first." * (self._tried() is self._bench.alignment)

    def _apply(self) -> None:
        set_preparation(self._bench.document, self.settings)

    def _ask(self, what: str) -> None:
        files = QFileDialog.getOpenFileNames(self, f"Choose the {what}", str(series_folder(self._bench)))[0]
        if files and self._bench.series is not None:
            name = calibration_names([_as_one_set([Path(file) for file in files])], self._bench.series)
            sets: dict[str, Any] = {what: ", ".join(filter(None, (getattr(self.more.value, what), name)))}
            self.more.set_value(replace(self.more.value, **sets))
            self._request()

    def _use_centre(self) -> None:
        if (alignment := self._tried()) is not None:
            self._bench.document.edit(alignment, "Chose the centre by eye.")

    def _tried(self) -> Alignment | None:
        """The alignment on show, about the slider's centre if the user has moved that."""
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is None or series is None or self.centre_slider.value() == self._centre_step():
            return alignment
        return with_centre(alignment, series.view_shape, self.centre_slider.value() / CENTRE_STEPS)

    def _centre_step(self) -> int:
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is None or series is None or alignment.excluded.all():
            return 0
        step = round(CENTRE_STEPS * centre_of(alignment, series.view_shape))
        return int(np.clip(step, 0, self.centre_slider.maximum()))

    def _show_project(self) -> None:
        project = self._bench.project
        applied = PreparationSettings() if project is None else project.preparation
        if applied != self._applied or project is None:
            self._applied = applied
            self.form.set_value(applied)
            self.more.set_value(applied)
        for widget in (self.form, self.more, self.row_slider, self.centre_slider, self.ratio_slider):
            explain_disabled(widget, "Open a series with its angles first." * (project is None))
        self._follow_form()

    def _show_alignment(self) -> None:
        alignment, series = self._bench.alignment, self._bench.series
        if alignment is not None and series is not None:
            rows, columns = alignment.aligned_shape(series.view_shape)
            if self.row_slider.maximum() != rows - 1:
                _set_quietly(self.row_slider, rows // 2, rows - 1)
            _set_quietly(self.centre_slider, 0, CENTRE_STEPS * (columns - 1))
            _set_quietly(self.centre_slider, self._centre_step())
        self._request()

    def _follow_form(self) -> None:
        _set_quietly(self.ratio_slider, round(STEPS_A_DECADE * np.log10(self.form.value.delta_beta)))
        self._request()

    def _follow_ratio(self, step: int) -> None:
        ratio = float(f"{10 ** (step / STEPS_A_DECADE):.2g}")
        self.form.set_value(replace(self.form.value, paganin=True, delta_beta=ratio))
        self._request()

    def _request(self) -> None:
        for button in self._buttons:
            button.refresh()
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
                lambda progress: preview.slice(alignment, settings, y, progress),
                lambda made: self._show_slice(*made, title),
                self._show_refusal,
                keep_up=True,
            )

    def _show_slice(self, image: Array, notes: tuple[str, ...], title: str) -> None:
        self.picture.show_image(image, title)
        self.note.setText(" ".join(notes))

    def _show_refusal(self, error: Exception) -> None:
        self.picture.clear("No slice: see the note below")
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


def _slider() -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setRange(0, 0)
    return slider


def _set_quietly(slider: QSlider, value: int, most: int | None = None) -> None:
    with signals_blocked(slider):
        slider.setMaximum(slider.maximum() if most is None else most)
        slider.setValue(value)
