from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from support.volumes import correlation
from support.window import click, in_plot, open_series, pause, settle, small_series, type_into

from tiltwright.gui.inspector.window import Inspector
from tiltwright.gui.shell.desk import Desk
from tiltwright.workflow.project.history import Step

TRUTH = small_series().phantom.voxels((64, 64, 64))


@pytest.fixture
def desk(qtbot):
    """The inspector needs no viewer."""
    desk = Desk()
    open_series(desk, small_series().series)
    desk.add_step(Step("imported", small_series().truth))
    yield desk
    desk.close()


@pytest.fixture
def inspector(desk, qtbot):
    inspector = Inspector(desk)
    qtbot.addWidget(inspector)
    inspector.resize(1200, 700)
    inspector.show()
    settle(desk)
    return inspector


def image(inspector, side, plane):
    return inspector.panes.pictures[side, plane].item.image


def choose(desk, inspector, *names):
    for subject, name in zip(inspector.subjects, names, strict=False):
        subject.choice.setCurrentText(name)
        assert subject.choice.currentText() == name
    settle(desk)
    pause(20)


def test_a_click_moves_the_other_planes_of_a_volume_that_is_not_made(desk, inspector):
    picture = inspector.panes.pictures[0, "XY"]
    for act in (QTest.mouseMove, lambda view, at: QTest.mouseClick(view, Qt.MouseButton.LeftButton, pos=at)):
        act(picture.viewport(), in_plot(picture, picture.box, 8.5, -9.5))
    settle(desk)
    assert desk.document.volumes.volume is None
    assert correlation(image(inspector, 0, "XZ"), TRUTH[:, 22]) > 0.85
    assert correlation(image(inspector, 0, "YZ"), TRUTH[:, :, 40]) > 0.9
    assert inspector.sliders["Y"].value() == pytest.approx(-9.5, abs=0.5)


def test_two_volumes_share_slab_zoom_and_contrast_and_can_be_flipped(desk, inspector):
    volumes = desk.document.volumes
    for method in ("wbp", "sirt"):
        volumes.set_settings(replace(volumes.settings, method=method, iterations=3))
        volumes.reconstruct()
        settle(desk)
    inspector.thickness.setValue(4)
    choose(desk, inspector, *volumes.by_name)
    wbp, sirt = (each.data[30:34].mean(axis=0) for each in volumes.by_name.values())
    first, second = (inspector.panes.pictures[side, "XY"] for side in (0, 1))
    np.testing.assert_allclose([first.item.image, second.item.image], [wbp, sirt], atol=1e-5)

    inspector.contrast.setValue((0.2, 0.6))
    np.testing.assert_array_equal(first.item.levels, second.item.levels)
    first.box.scaleBy((0.25, 0.25), center=(10, 5))
    first.box.sigRangeChangedManually.emit([True, True])
    np.testing.assert_allclose(second.box.viewRange(), first.box.viewRange(), atol=0.3)
    assert np.mean(inspector.panes.pictures[1, "XZ"].box.viewRange()[0]) == pytest.approx(7.5, abs=0.3)

    for wanted in (sirt, wbp):
        click(inspector, "Flip (Space)")
        np.testing.assert_allclose(first.item.image, wanted, atol=1e-5)
    assert not second.isVisible() and inspector.panes.zoom == pytest.approx(4, rel=0.05)


def test_two_alignments_compare_and_one_plane_fills_the_window(desk, inspector):
    inspector.plane.setCurrentText("XZ")
    choose(desk, inspector, "1  imported, on demand", "0  unaligned, on demand")
    aligned, raw = (correlation(image(inspector, side, "XZ"), TRUTH[:, 32]) for side in (0, 1))
    assert aligned > raw + 0.05
    choose(desk, inspector, "1  imported, on demand", "nothing")
    assert inspector.panes.pictures[0, "XZ"].width() > 0.95 * inspector.width()


def test_it_follows_the_current_entry_and_holds_nothing_once_closed(desk, inspector):
    before = image(inspector, 0, "XY")
    desk.document.edit(desk.alignment.shifted((0, 5)), "Moved.")
    settle(desk)
    assert correlation(image(inspector, 0, "XY")[15:55], before[10:50]) > 0.99
    inspector.close()
    assert inspector.subjects[0].maker is None and image(inspector, 0, "XY") is None


def test_alignments_with_different_centres_show_the_same_place(desk, inspector):
    desk.add_step(Step("imported", small_series().truth.recentred((6, -4, 5))))
    choose(desk, inspector, "1  imported, on demand", "2  imported, on demand")
    first, second = (inspector.panes.pictures[side, "XY"].item for side in (0, 1))
    assert correlation(first.image[10:50, 16:56], second.image[14:54, 10:50]) > 0.98
    moved = second.mapRectToView(second.boundingRect()).center() - first.mapRectToView(first.boundingRect()).center()
    assert (moved.x(), moved.y()) == pytest.approx((6, -4), abs=0.05)


def test_a_typed_thickness_gives_the_keyboard_back(inspector):
    inspector.thickness.setFocus()
    type_into(inspector.thickness, "5")
    assert inspector.thickness.value() == 5 and inspector.focusWidget() is inspector
