"""A real napari window, driven by mouse and keyboard. Opening one is slow, so the tests share it."""

import re
import threading

import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, QSize, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QLabel, QLineEdit, QMessageBox, QSlider
from support.day import write_day
from support.window import (
    button,
    canvas_of,
    click,
    drag,
    on_canvas,
    pause,
    press,
    settle,
    small_series,
    wait_until,
)

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell import notices
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.docks import GROW_MILLISECONDS, MainWindow
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.shell.view_bar import ViewBar
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.gui.tools.volume.display import CONTOURS
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project

Key, CONTROL, SHIFT = Qt.Key, Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


@pytest.fixture(scope="module")
def window(qapp, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TILTWRIGHT_AUTOSAVE", str(tmp_path_factory.mktemp("autosave")))
        viewer, bench = open_window()
        patch.setattr(bench.part(MainWindow).qt, "_save_current_window_settings", lambda: None)
        viewer.window.resize(1440, 900)
        yield bench
        if bench.is_open:
            viewer.close()


@pytest.fixture(scope="module")
def prepared():
    """Shared, because the first score of each prepared series is slow."""
    return PreparedSeries(small_series().series)


@pytest.fixture
def bench(window, prepared, qtbot):
    window.part(Controls).open("Automatic")
    window.document.commit(new_project(prepared), prepared)
    window.part(Cover).put(None)
    window.set_frame("raw")
    window.set_view(15)
    pause(50)
    canvas_of(window.viewer).setFocus()
    return window


@pytest.fixture
def by_hand(bench):
    bench.add_step(Step("imported", small_series().truth))
    bench.part(Controls).open("Views")
    return bench.part(Controls).panels["Views"]


def opened(bench, tool):
    bench.part(Controls).open(tool)
    pause(50)
    return bench.part(Controls).panels[tool]


def stages_done(bench):
    return [name for name, stage in bench.part(Controls).stage_buttons.items() if "✓" in stage.text()]


def test_the_empty_window_says_what_to_do_and_every_control_explains_itself(window):
    assert "Open a tilt series" in window.part(Controls).card.cause.text()
    assert "Open a tilt series first" in window.part(Controls).panels["Automatic"].main.toolTip()
    for dock in (window.part(Controls), window.part(Quality), window.part(ViewBar)):
        for control in dock.findChildren((QAbstractButton, QComboBox, QAbstractSpinBox, QLineEdit, QSlider)):
            if not isinstance(control.parent(), QAbstractSpinBox) and not control.objectName().startswith("qt_"):
                assert control.toolTip(), getattr(control, "text", control.objectName)()


def test_keys_and_tools_act_on_what_is_on_the_canvas(bench, by_hand):
    controls, height = bench.part(Controls), bench.part(MainWindow).qt.minimumSizeHint().height()
    for tool in ("Axis", "Views"):
        controls.open(tool)
        settle(bench)
    assert bench.part(MainWindow).qt.minimumSizeHint().height() <= height
    controls.open("Surfaces")
    click(controls, "Reconstruct")
    settle(bench)
    assert re.fullmatch(r"Volume.*plane \d+ of 64", bench.part(Caption).text())
    button(controls, "Draw contours").click()
    contours, alignment = bench.layers.get(CONTOURS), bench.alignment
    contours.add(np.array([(0.5, -8, -8), (0.5, -8, 8), (0.5, 8, 8)]), shape_type="polygon")
    press(bench.viewer, Key.Key_U)
    for modifier, shapes in ((CONTROL, 0), (CONTROL, 0), (CONTROL | SHIFT, 1)):
        press(bench.viewer, Key.Key_Z, modifier)
        assert contours.nshapes == shapes and bench.alignment is alignment
    controls.open("Tracks")
    assert bench.layers.get(VIEWS).visible and not contours.visible
    bench.layers.remove(CONTOURS)
    bench.document.volumes.discard(bench.document.volumes.volume.name)


def test_one_click_leads_to_a_verdict_and_slices_in_a_window_that_fits(bench):
    controls = bench.part(Controls)
    click(controls, "Align automatically")
    settle(bench)
    assert alignment_error(bench.alignment, small_series().truth, box_of_points((16, 16, 16))) < 0.5
    assert bench.project.step.assessment.verdict in controls.card.verdict.text().lower()
    assert stages_done(bench) == ["Open", "Align", "Correct"]
    slices = bench.part(Quality).slices
    assert bench.part(Cover).sheet is slices
    assert slices.subject.sections["XY"].image.std() > slices.other.sections["XY"].image.std()
    assert bench.part(MainWindow).qt.size() == QSize(1440, 900)
    assert slices.width() * slices.height() > 0.4 * 1440 * 900
    click(controls, "Next: Volume")
    assert controls.tool == "Tomogram"


def test_no_tool_needs_more_room_than_a_laptop_or_moves_the_main_button_or_the_card(bench, by_hand):
    controls, places = bench.part(Controls), set()
    for tool, panel in controls.panels.items():
        opened(bench, tool)
        main = next(each for each in controls.findChildren(QAbstractButton, "main") if each.isVisible())
        places.add((main.mapTo(controls, QPoint()).y(), controls.card.y(), controls.width()))
        least = bench.part(MainWindow).qt.minimumSizeHint()
        assert least.width() <= 1366 and least.height() <= 700, tool
        assert panel.minimumSizeHint().width() <= controls.width(), tool
    assert len(places) == 1


def test_a_notice_replaces_the_one_before_and_goes_away(bench, monkeypatch):
    notice = bench.part(MainWindow).notice
    monkeypatch.setattr(notices, "LEAST_MILLISECONDS", 0)
    for text in ("First.", "Second."):
        notices.show_info(text)
    assert notice.isVisible() and notice.text() == "Second."
    wait_until(notice.isHidden, 10)


def test_help_opens_the_manual_at_the_open_stage(bench, by_hand):
    window = bench.part(MainWindow)
    click(window.view_bar, "Help")
    assert window.manual.isVisible() and window.manual.textCursor().block().text() == "Correct"
    window.manual.close()


@pytest.mark.parametrize(("answer", "name"), [("Cancel", "small"), ("Discard", "other")])
def test_opening_another_series_asks_about_an_unsaved_volume(bench, by_hand, tmp_path, monkeypatch, answer, name):
    monkeypatch.setattr(QMessageBox, "exec", lambda box: button(box, answer).click())
    bench.document.volumes.reconstruct()
    settle(bench)
    tifffile.imwrite(tmp_path / "other.tif", small_series().series.data)
    bench.part(Sources).open_path(tmp_path / "other.tif")
    settle(bench)
    assert bench.series.name == name
    if answer == "Cancel":
        assert not bench.part(MainWindow).qt.close() and bench.is_open


def test_keys_flip_exclude_undo_and_play(bench):
    press(bench.viewer, Key.Key_W)
    assert bench.frame == "aligned"
    press(bench.viewer, Key.Key_Right)
    press(bench.viewer, Key.Key_U)
    assert list(bench.alignment.tilts[bench.alignment.excluded]) == [5]
    assert "+5.0°" in bench.part(Controls).panels["Views"].excluded.text()
    press(bench.viewer, Key.Key_Z, CONTROL)
    assert not bench.alignment.excluded.any()
    press(bench.viewer, Key.Key_Z, CONTROL | SHIFT)
    assert bench.alignment.excluded.any()
    press(bench.viewer, Key.Key_U)
    assert not bench.alignment.excluded.any()
    press(bench.viewer, Key.Key_K)
    wait_until(lambda: bench.view > 18)
    press(bench.viewer, Key.Key_K)


def test_arrow_keys_nudge_only_while_their_tool_is_open(bench, by_hand):
    view = bench.view
    for key in (Key.Key_Right, Key.Key_Right, Key.Key_Up):
        press(bench.viewer, key)
    moves = bench.alignment.xf[:, 4:] - small_series().truth.xf[:, 4:]
    np.testing.assert_allclose(moves, np.outer(np.arange(31) == view, (2, -1)), atol=1e-9)
    opened(bench, "Open")
    press(bench.viewer, Key.Key_Right)
    assert bench.view == view + 1


def test_dragging_the_axis_onto_the_true_one_repairs_the_alignment(bench, by_hand):
    truth, canvas = small_series().truth, canvas_of(bench.viewer)
    bench.document.edit(truth.shifted((6, 0)), "Spoiled.")
    opened(bench, "Axis")
    settle(bench)
    middle = bench.part(Quality).axis_slices.pictures["Middle"].item
    arcs = middle.image.copy()
    drag(canvas, on_canvas(bench, 0, 0), on_canvas(bench, 3, 0), on_canvas(bench, 6, 0), release=False)
    settle(bench)
    assert middle.image.min() > 0.75 * arcs.min()  # before the mouse lets go
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=on_canvas(bench, 6, 0))
    np.testing.assert_allclose(bench.alignment.shifts, truth.shifts, atol=0.3)

    drag(canvas, on_canvas(bench, 0, 28), on_canvas(bench, -1, 28), on_canvas(bench, -28 * np.tan(np.radians(8)), 28))
    assert bench.alignment.axis == pytest.approx(truth.axis + 8, abs=0.5)


def test_a_region_is_drawn_with_the_mouse(bench, by_hand):
    region = opened(bench, "Mask").region
    region.switch.click()
    drag(canvas_of(bench.viewer), on_canvas(bench, 20, -15), on_canvas(bench, 0, 0), on_canvas(bench, -10, 25))
    assert bench.prepared.settings.region == (-10, 20, -15, 25)
    assert not region.switch.isChecked()
    click(region, "No region")
    assert bench.prepared.settings.region is None


def test_a_crop_is_drawn_with_the_mouse_shown_in_place_and_undone(bench, by_hand):
    whole = bench.layers.get(VIEWS).data[15]
    opened(bench, "Position").crop.switch.click()
    drag(canvas_of(bench.viewer), on_canvas(bench, 20, -15), on_canvas(bench, 0, 0), on_canvas(bench, -10, 25))
    layer = bench.layers.get(VIEWS)
    assert bench.project.crop == (-10, 20, -15, 25)
    np.testing.assert_allclose(layer.data[15], whole[17:57, 22:52], atol=0.01 * whole.max())
    assert layer.data_to_world((15, 0, 0))[1:] == pytest.approx((-14.5, -9.5))
    press(bench.viewer, Key.Key_N)
    settle(bench)
    np.testing.assert_allclose(bench.layers.get("overlay").extent.world, layer.extent.world[:, 1:])
    bench.part(ViewBar).overlay.setCurrentIndex(0)
    press(bench.viewer, Key.Key_W)
    assert layer.data.shape == (31, 64, 64)
    press(bench.viewer, Key.Key_W)
    press(bench.viewer, Key.Key_Z, CONTROL)
    assert bench.project.crop is None
    np.testing.assert_array_equal(layer.data[15], whole)


def test_a_click_in_the_history_restores_that_entry(bench, by_hand):
    click(bench.part(Controls), "Details")
    table = bench.part(Controls).details.history.table
    QTest.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualItemRect(table.topLevelItem(0)).center()
    )
    assert bench.alignment.is_unaligned
    assert len(bench.project.history) == 2


def test_a_dropped_file_replaces_the_series_without_a_complaint_about_units(bench, tmp_path, notifications):
    tifffile.imwrite(tmp_path / "plain.tif", small_series().series.data)
    bench.viewer.open(str(tmp_path / "plain.tif"), plugin="tiltwright")
    settle(bench)
    pause(100)
    assert bench.series.name == "plain"
    assert "No tilt angles" in bench.part(Controls).card.verdict.text() and bench.part(Controls).tool == "Open"
    assert notifications == []


def test_a_dock_that_was_closed_comes_back_with_its_state(bench):
    controls, window = bench.part(Controls), bench.viewer.window
    window.remove_dock_widget(controls.parent())
    pause(20)
    _, dock = window.add_plugin_dock_widget("tiltwright", "Align")
    pause(20)
    assert dock.content is controls
    assert controls.panels["Automatic"].main.isVisible()
    assert controls.panels["Automatic"].main.isEnabled()


def test_a_nudge_reports_itself_and_not_the_whole_shift(bench, by_hand):
    for key in (Key.Key_Right, Key.Key_Right, Key.Key_Up):
        press(bench.viewer, key)
    assert any("+2.00, -1.00 px" in label.text() for label in by_hand.findChildren(QLabel))


def test_the_plugins_menu_finds_the_quality_dock_that_is_open(bench):
    quality, docks = bench.part(Quality), set(bench.viewer.window.dock_widgets)
    assert "Quality (Tiltwright)" in docks  # the name under which the menu looks for it
    bench.viewer.window.add_plugin_dock_widget("tiltwright", "Quality")
    pause(20)
    assert quality.isVisible() and len(bench.viewer.window.dock_widgets) == len(docks)


def test_a_window_that_is_too_small_for_a_new_dock_grows_and_stays_on_the_screen(bench):
    qt = bench.part(MainWindow).qt
    bench.viewer.window.remove_dock_widget(bench.part(Quality).parent())
    pause(2 * GROW_MILLISECONDS)  # until the window has stopped minding any earlier dock
    qt.setGeometry(700, 600, 900, 600)
    pause(50)
    dock, _ = bench.viewer.window.add_plugin_dock_widget("tiltwright", "Quality")
    assert qt.height() < 900
    wait_until(lambda: (qt.width(), qt.height()) == (1440, 900), 10)
    assert qt.screen().availableGeometry().contains(qt.frameGeometry())
    assert dock.isVisible()


def test_a_dropped_folder_brings_the_list_and_the_window_fits_a_laptop(bench, tmp_path):
    write_day(tmp_path, 2)
    bench.viewer.open(str(tmp_path), plugin="tiltwright")
    wait_until(lambda: {"TS_1", "TS_2"} <= {entry.name for entry in bench.part(SeriesList).entries}, 60)
    pause(50)
    assert bench.part(ListPanel).isVisible()
    bench.part(MainWindow).show_layers(True)
    shapes = bench.viewer.add_shapes(units=(bench.layers.unit,) * 2)  # whose controls are the tallest
    pause(50)
    least = bench.part(MainWindow).qt.minimumSizeHint()
    bench.viewer.layers.remove(shapes)
    settle(bench)
    assert least.width() <= 1366 and least.height() <= 700


def test_deleting_the_layers_and_closing_the_window_mid_job_do_no_harm(bench, notifications):
    bench.aligning.run("correlation")
    bench.viewer.layers.clear()
    settle(bench)
    assert bench.project.step.action == "correlation"
    click(bench.part(Controls), "Align automatically")
    bench.viewer.close()
    assert not bench.is_open and napari.current_viewer() is not bench.viewer
    wait_until(lambda: not any(thread.name.startswith("tiltwright") for thread in threading.enumerate()))
    assert len(bench.project.history) == 2
    assert notifications == []
