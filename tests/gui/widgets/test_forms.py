from dataclasses import fields

import pytest
from support.window import type_into

from tiltwright.align.methods import METHODS
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.prepare.settings import PreparationSettings


@pytest.mark.parametrize("kind", [PreparationSettings, *(method.settings for method in METHODS.values())])
def test_a_form_holds_every_default_exactly_and_explains_it(qtbot, kind):
    form = SettingsForm(kind())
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


def test_edits_reach_the_value_and_automatic_is_none(qtbot):
    form = SettingsForm(PreparationSettings(kind="slab", region=(0, 20, 0, 20)))
    form.editors["kind"].setCurrentText("automatic")
    form.editors["logarithm"].setCurrentText("off")
    type_into(form.editors["binning"], "4")
    assert form.value == PreparationSettings(logarithm=False, binning=4, region=(0, 20, 0, 20))


@pytest.mark.parametrize(("text", "words"), [("0", "at least 1"), ("2,5", "whole number"), ("two", "must be a number")])
def test_a_bad_entry_is_put_back_with_the_reason(qtbot, notifications, text, words):
    form = SettingsForm(PreparationSettings(binning=2))
    type_into(form.editors["binning"], text)
    assert (form.value.binning, form.editors["binning"].text()) == (2, "2")
    assert words in notifications[0]
