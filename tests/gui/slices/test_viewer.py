from dataclasses import replace

import numpy as np
import pytest
from napari.utils.key_bindings import coerce_keybinding
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from support.volumes import correlation
from support.window import in_plot, open_series, pause, settle, small_series, type_into

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.pictures import save_picture
from tiltwright.gui.slices.viewer import ALL_PLANES, SliceViewer
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.volume.sections import normal_of

TRUTH = small_series().phantom.voxels((64, 64, 64))


@pytest.fixture
def bench(empty_bench):
    open_series(empty_bench, small_series().series)
    empty_bench.add_step(Step("imported", small_series().truth))
    return empty_bench


@pytest.fixture
def slices(bench):
    slices = bench.part(SliceViewer)
    bench.part(Cover).resize(1200, 700)
    slices.compare()
    settle(bench)
    slices.plane.setCurrentText(ALL_PLANES)
    slices.denoising.setValue(0)
    slices.panes.picked.emit(np.zeros(3))
    settle(bench)
    return slices


def image(slices, side, plane):
    return slices.panes.pictures[side, plane].item.image


def choose(bench, slices, *names):
    for subject, name in zip(slices.subjects[:: 1 if "Nothing" in names else -1], names, strict=True):
        subject.choice.setCurrentText(name)
        assert subject.choice.currentText() == name
    settle(bench)
    pause(20)


def test_a_click_moves_the_other_planes_of_a_volume_that_is_not_made(bench, slices):
    picture = slices.panes.pictures[0, "XY"]
    for act in (QTest.mouseMove, lambda view, at: QTest.mouseClick(view, Qt.MouseButton.LeftButton, pos=at)):
        act(picture.viewport(), in_plot(picture, picture.box, 8.5, -9.5))
    settle(bench)
    assert bench.document.volumes.volume is None
    assert correlation(image(slices, 0, "XZ"), TRUTH[:, 22]) > 0.85
    assert correlation(image(slices, 0, "YZ"), TRUTH[:, :, 40]) > 0.9


def test_two_volumes_share_slab_zoom_and_contrast_and_can_be_flipped(bench, slices):
    volumes = bench.document.volumes
    for method in ("wbp", "sirt"):
        volumes.set_settings(replace(volumes.settings, method=method, iterations=3))
        volumes.reconstruct()
        settle(bench)
    slices.thickness.setValue(4)
    choose(bench, slices, *volumes.by_name)
    wbp, sirt = (each.data[30:34].mean(axis=0) for each in volumes.by_name.values())
    first, second = (slices.panes.pictures[side, "XY"] for side in (0, 1))
    np.testing.assert_allclose([first.item.image, second.item.image], [wbp, sirt], atol=1e-5)

    slices.contrast.setValue((0.2, 0.6))
    np.testing.assert_array_equal(first.item.levels, second.item.levels)
    first.box.scaleBy((0.25, 0.25), center=(10, 5))
    first.box.sigRangeChangedManually.emit([True, True])
    np.testing.assert_allclose(second.box.viewRange(), first.box.viewRange(), atol=0.3)
    assert np.mean(slices.panes.pictures[1, "XZ"].box.viewRange()[0]) == pytest.approx(7.5, abs=0.3)

    for wanted in (wbp, sirt):
        bench.viewer.keymap[coerce_keybinding("Space")](bench.viewer)
        np.testing.assert_allclose(first.item.image, wanted, atol=1e-5)
    assert not second.isVisible() and slices.panes.zoom == pytest.approx(4, rel=0.05)


def test_two_alignments_compare_and_one_plane_fills_the_window(bench, slices):
    slices.plane.setCurrentText("XZ")
    choose(bench, slices, "1  imported", "0  unaligned")
    aligned, raw = (correlation(image(slices, side, "XZ"), TRUTH[:, 32]) for side in (0, 1))
    assert aligned > raw + 0.05
    choose(bench, slices, "1  imported", "Nothing")
    assert slices.panes.pictures[0, "XZ"].width() > 0.95 * slices.width()


def test_it_follows_the_current_entry(bench, slices):
    before = image(slices, 0, "XY")
    bench.document.edit(bench.alignment.shifted((0, 5)), "Moved.")
    settle(bench)
    assert correlation(image(slices, 0, "XY")[15:55], before[10:50]) > 0.99


def test_alignments_with_different_centres_show_the_same_place(bench, slices):
    bench.add_step(Step("imported", small_series().truth.recentred((6, -4, 5))))
    choose(bench, slices, "1  imported", "2  imported")
    first, second = (slices.panes.pictures[side, "XY"].item for side in (0, 1))
    assert correlation(first.image[10:50, 16:56], second.image[14:54, 10:50]) > 0.98
    moved = second.mapRectToView(second.boundingRect()).center() - first.mapRectToView(first.boundingRect()).center()
    assert (moved.x(), moved.y()) == pytest.approx((6, -4), abs=0.05)


def test_a_typed_thickness_gives_the_keyboard_back(slices):
    slices.thickness.setFocus()
    type_into(slices.thickness, "5")
    assert slices.thickness.value() == 5 and not slices.thickness.hasFocus()


def test_the_ruler_gives_a_length_in_the_series_own_unit(bench, slices):
    slices.measure.click()
    handle = slices.ruler.line.getHandles()[1]
    start = slices.ruler.ends[0]
    slices.ruler.line.movePoint(handle, tuple(start + np.array([30, 40])))
    assert bench.series.pixel_size == 10 and slices.ruler.label.toPlainText() == "50 nm = 50.0 px"


def test_a_saved_picture_has_every_pixel_whatever_the_zoom(bench, slices, tmp_path):
    slices.plane.setCurrentText("XY")
    slices.panes.pictures[0, "XY"].box.scaleBy((0.2, 0.2))
    settle(bench)
    save_picture(bench, tmp_path / "a.png")
    settle(bench)
    saved = np.asarray(Image.open(tmp_path / "a.png").convert("L"))
    assert saved.shape == (64, 64)
    assert correlation(saved[:40], image(slices, 0, "XY")[:40]) > 0.99


def test_noisy_slices_open_denoised_and_the_slider_and_slab_keep_their_contrast(bench):
    series = small_series().series
    noise = np.random.default_rng(0).normal(0, series.data.std(), series.data.shape).astype(np.float32)
    open_series(bench, series.replace(data=series.data + noise))
    bench.add_step(Step("imported", small_series().truth))
    slices = bench.part(SliceViewer)
    slices.compare()
    settle(bench)
    plane, likeness = slices.planes[0], []
    truth = TRUTH.take(round(slices.panes.point[normal_of(plane)] + 31.5), 2 - normal_of(plane))
    for control, value in ((slices.thickness, 1), (slices.denoising, 0), (slices.thickness, 30)):
        control.setValue(value)
        settle(bench)
        item = slices.panes.pictures[0, plane].item
        likeness.append(correlation(item.image, truth))
        assert np.ptp(item.levels) == pytest.approx(np.ptp(item.image), rel=0.35)
    assert likeness[0] > likeness[1] + 0.2
