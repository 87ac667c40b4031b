import numpy as np
import pytest
import tifffile
from napari.utils.key_bindings import coerce_keybinding
from qtpy.QtWidgets import QFileDialog
from support.scans import rock, volume_of
from support.window import button, click, open_series, settle

from tiltwright.align.scan.method import centre_of
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.tools.xray.panel import STEPS_A_DECADE, XrayPanel, may_be_scan

SERIES, TRUTH, _ = rock(44, (71, 128), np.arange(0, 180, 2.0), centre=5.5, rings=0.02)


@pytest.fixture
def panel(empty_bench, qtbot):
    panel = XrayPanel(empty_bench)
    qtbot.addWidget(panel)
    panel.show()
    open_series(empty_bench, SERIES)
    return panel


def slice_after(bench, panel, slider, value):
    slider.setValue(value)
    settle(bench)
    return panel.picture.item.image


def test_the_centre_is_chosen_on_a_slice_and_can_be_undone(empty_bench, panel):
    wanted = volume_of(SERIES, TRUTH, {"filter": "cosine"})[:, 9].ravel()
    wrong = slice_after(empty_bench, panel, panel.row_slider, 9)
    right = slice_after(empty_bench, panel, panel.centre, 69)
    assert np.corrcoef(right.ravel(), wanted)[0, 1] > 0.99 > 0.95 > np.corrcoef(wrong.ravel(), wanted)[0, 1]
    click(panel, "Apply")
    assert empty_bench.alignment == TRUTH
    settle(empty_bench)
    empty_bench.document.undo()
    assert panel.centre.value() == 63.5


def test_a_correction_shows_at_once_and_changes_the_project_only_when_applied(empty_bench, panel):
    sharp = panel.picture.item.image
    smooth = slice_after(empty_bench, panel, panel.ratio_slider, 3 * STEPS_A_DECADE)
    assert np.diff(smooth).std() < 0.5 * np.diff(sharp).std()
    assert not empty_bench.project.preparation.paganin
    click(panel, "Apply")
    settle(empty_bench)
    assert (empty_bench.prepared.settings.paganin, empty_bench.prepared.settings.delta_beta) == (True, 1000)


def test_a_refusal_is_shown_under_the_slice(empty_bench, panel):
    open_series(empty_bench, SERIES.replace(energy=None))
    slice_after(empty_bench, panel, panel.ratio_slider, STEPS_A_DECADE)
    assert "energy" in panel.note.text() and not panel.picture.item.isVisible()


def test_flats_and_darks_are_chosen_in_a_dialog_a_set_at_a_time(
    empty_bench, panel, tmp_path, monkeypatch, notifications
):
    def choose(text, *names):
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(tmp_path / name) for name in names], ""))
        button(panel, text).click()

    for name, level in {"a_1.tif": 900, "a_2.tif": 1100, "a_3.tif": 1000, "b.tif": 800, "dark.tif": 5}.items():
        tifffile.imwrite(tmp_path / name, np.full(SERIES.view_shape, level, np.uint16))
    monkeypatch.chdir(tmp_path)
    choose("Add flats…", "a_1.tif", "a_2.tif")
    assert "would take a_3.tif too" in notifications[-1]
    choose("Add flats…", "a_1.tif", "a_2.tif", "a_3.tif")
    choose("Add flats…", "b.tif")
    choose("Add darks…", "dark.tif")
    click(panel, "Apply")
    settle(empty_bench)
    assert (empty_bench.prepared.settings.flats, empty_bench.prepared.settings.darks) == ("a_*.tif, b.tif", "dark.tif")
    assert "between 2 sets of flats" in " ".join(empty_bench.prepared.notes)


def test_the_slice_fills_the_canvas_and_keys_move_the_centre_by_a_tenth(empty_bench, panel):
    assert panel.picture.width() > 0.95 * empty_bench.part(Cover).width()
    for key in ("Right", "Right", "Shift-Left"):
        empty_bench.viewer.keymap[coerce_keybinding(key)](empty_bench.viewer)
    click(panel, "Apply")
    assert centre_of(empty_bench.alignment, SERIES.view_shape) == pytest.approx(62.7)
    panel.hide()
    assert empty_bench.part(Cover).sheet is None


def test_the_controls_are_offered_for_a_scan_and_not_for_a_tilt_series(bench):
    assert not may_be_scan(bench)
    open_series(bench, SERIES)
    assert may_be_scan(bench)
