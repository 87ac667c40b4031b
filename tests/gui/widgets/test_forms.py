from dataclasses import fields

import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QToolButton
from support.window import pause, small_series, type_into

from tiltwright.align.methods import METHODS
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.basic import scrolling
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.gui.widgets.lengths import length_text
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import VolumeSettings


@pytest.fixture
def state(qtbot):
    state = DocumentState()
    state.document.open_series(small_series().series.replace(angles=None, pixel_size=20.0))
    yield state
    state.close()


@pytest.mark.parametrize("kind", [PreparationSettings, *(method.settings for method in METHODS.values())])
def test_a_form_holds_every_default_exactly_and_explains_it(state, kind):
    form = SettingsForm(state, kind())
    for each in fields(kind):
        if not each.metadata["control"].hidden:
            editor = form.editors[each.name]
            assert each.metadata["control"].help in editor.toolTip()
            if hasattr(editor, "value"):
                assert editor.value() == each.default
            if each.default is None:
                assert "automatic" in (
                    editor.currentText() if hasattr(editor, "currentText") else editor.placeholderText()
                )


def test_edits_reach_the_value_and_automatic_is_none(state):
    form = SettingsForm(state, PreparationSettings(kind="slab", region=(0, 20, 0, 20)))
    form.editors["kind"].setCurrentText("automatic")
    form.editors["logarithm"].setCurrentText("off")
    type_into(form.editors["binning"], "4")
    assert form.value == PreparationSettings(logarithm=False, binning=4, region=(0, 20, 0, 20))


@pytest.mark.parametrize(("text", "words"), [("0", "at least 1"), ("2,5", "whole number"), ("two", "must be a number")])
def test_a_bad_entry_is_put_back_with_the_reason(state, notifications, text, words):
    form = SettingsForm(state, PreparationSettings(binning=2))
    type_into(form.editors["binning"], text)
    assert (form.value.binning, form.editors["binning"].text()) == (2, "2")
    assert words in notifications[0]


@pytest.mark.parametrize(
    ("text", "pixels"), [("301 nm", 150), ("0,5µm", 250), ("0.5 μm", 250), ("1 um", 500), ("400 Å", 20), ("40 px", 40)]
)
def test_a_length_takes_any_unit(state, text, pixels):
    form = SettingsForm(state, VolumeSettings())
    type_into(form.editors["thickness"], text)
    assert (form.value.thickness, form.editors["thickness"].text()) == (pixels, str(pixels))


def test_nanometres_are_refused_without_a_pixel_size(state, notifications):
    state.document.open_series(state.series.replace(pixel_size=None))
    form = SettingsForm(state, VolumeSettings())
    type_into(form.editors["thickness"], "300 nm")
    assert form.value.thickness is None and "pixel size is unknown" in notifications[0]


def test_lengths_are_shown_in_the_unit_that_suits_them():
    shown = [length_text(363.2, pixel) for pixel in (None, 10, 6500, 1e6)]
    assert shown == ["363 px", "363 nm", "236 µm", "36.3 mm"]


def test_a_file_field_has_a_browse_button(state, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: ("doses.txt", ""))
    form = SettingsForm(state, VolumeSettings())
    form.editors["dose_file"].parent().findChild(QToolButton).click()
    assert form.value.dose_file == "doses.txt"


def test_the_wheel_scrolls_the_page_and_edits_no_field(state, qtbot):
    form = SettingsForm(state, VolumeSettings(), only=["method", "pretilt", "pitch", "binning", "subset", "cutoff"])
    qtbot.addWidget(page := scrolling(form))
    page.resize(300, 90)
    page.show()
    pause(50)
    for name in ("method", "cutoff", "subset"):
        page.verticalScrollBar().setValue(0)
        wheel = QPointF(), QPointF(), QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        QApplication.sendEvent(form.editors[name], QWheelEvent(*wheel, Qt.ScrollPhase.NoScrollPhase, False))
        assert page.verticalScrollBar().value() > 0
    assert form.value == VolumeSettings()
