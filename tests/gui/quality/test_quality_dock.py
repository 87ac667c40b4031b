import csv

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from support.truth import simulated
from support.volumes import sloping_section
from support.window import click_at, open_series, pause, settle, small_series

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.quality.sinogram import sinogram
from tiltwright.gui.tools.landmarks.sift_preview import MATCHES
from tiltwright.gui.tools.methods.panel import CorrelationPanel, MassPanel, SiftPanel
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.workflow.project.history import Step

PANELS = {"correlation": CorrelationPanel, "pairwise": CorrelationPanel, "mass": MassPanel, "sift": SiftPanel}


@pytest.fixture
def quality(bench, qtbot):
    bench.part(Display)
    bench.add_step(Step("imported", small_series().truth))
    dock = Quality(bench)
    qtbot.addWidget(dock)
    dock.resize(1050, 300)
    dock.show()
    dock.residuals.choice.setCurrentText("Shifts")
    settle(bench)
    pause(50)
    return dock


def test_a_click_on_a_plot_goes_to_that_view(bench, quality):
    plot = quality.residuals.plot
    click_at(plot, plot.getViewBox(), 41, 0)
    assert bench.alignment.tilts[bench.view] == 40


def test_the_slices_move_between_the_dock_and_the_canvas(bench, quality):
    slices, cover = quality.slices, bench.part(Cover)
    assert quality.isAncestorOf(slices) and [each.title for each in slices.on_show] == ["Before", "After"]
    cover.put(slices)
    assert cover.isAncestorOf(slices) and slices.isVisible()
    cover.put(None)
    assert quality.isAncestorOf(slices) and slices.isVisible()


def test_measuring_plots_both_slices_along_the_ruler(bench, quality):
    slices = quality.slices
    slices.compare("After", "Before")
    slices.plane.setCurrentText("XZ")
    settle(bench)
    slices.measure.click()
    pause(50)
    before, after = (slices.panes.pictures[side, "XZ"].item for side in (0, 1))
    np.testing.assert_array_equal(before.levels, after.levels)
    lines, (start, end) = quality.panels["Line profile"].lines, slices.ruler.ends
    assert [line.name for line in lines] == ["Before", "After"]
    along = np.interp(np.linspace(start[0], end[0], 256), np.arange(64) - 31.5, after.image[31:33].mean(axis=0))
    np.testing.assert_allclose(lines[1].y, along, atol=0.02 * along.max())


def test_a_plot_exports_as_png_svg_and_csv(quality, tmp_path):
    for suffix in ("png", "svg", "csv"):
        quality.residuals.plot.export(tmp_path / f"plot.{suffix}")
    with Image.open(tmp_path / "plot.png") as picture:
        assert np.ptp(picture) > 0
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    header, *rows = csv.reader((tmp_path / "plot.csv").read_text("utf-8-sig").splitlines())
    assert header == ["Line", "Tilt (°)", "Shift (px)"]
    assert [float(row[2]) for row in rows if row[0] == "y"] == pytest.approx(small_series().truth.xf[:, 5])


def test_the_sinogram_is_a_row_of_the_aligned_views_in_use(bench):
    truth = small_series().truth.excluding([4])
    expected = np.delete(bench.prepared.aligned_stack(truth, 1)[:, 40], 4, axis=0)
    np.testing.assert_allclose(sinogram(bench.prepared, truth, 8.5, Progress()), expected, atol=1e-2)


@pytest.mark.parametrize("method", ["correlation", "pairwise", "mass"])
def test_a_coarse_method_is_previewed_on_the_pair_without_being_applied(bench, qtbot, method):
    spoiled = small_series().truth.shifted(np.outer(np.arange(31) == bench.view, (4, -6)))
    bench.document.edit(spoiled, "Spoiled.")
    panel = PANELS[method](bench)
    qtbot.addWidget(panel)
    panel.method.setCurrentText(method)
    assert panel.method.currentText() == method
    panel.show()
    settle(bench)
    now, tried = (np.ptp(each.item.image, axis=-1).mean() for each in (panel.preview.before, panel.preview.after))
    assert tried < now / 2
    assert bench.alignment is spoiled


def test_a_slab_gets_the_sinogram_until_the_user_chooses(bench, quality):
    slab, particle = sloping_section()[0], (bench.project, bench.prepared)
    assert quality.choice.currentText() == "Centre of mass"
    bench.document.commit(slab.project, slab.prepared)
    assert quality.choice.currentText() == "Sinogram"
    QTest.keyClick(quality.choice, Qt.Key.Key_Down)
    chosen = quality.choice.currentText()
    bench.document.commit(*particle)
    assert quality.choice.currentText() == chosen != "Centre of mass"


def test_the_error_plot_scales_to_the_current_entry(bench, quality):
    for error in (30.0, 0.2):
        errors = np.full(31, error) + np.arange(31) / 300
        bench.add_step(Step("imported", bench.alignment, assessment=Assessment("good", (), 0, error, errors, errors)))
    quality.residuals.choice.setCurrentText("Error per view")
    pause(50)
    assert [line.name for line in quality.residuals.plot.lines] == ["before", "now"]
    assert -0.02 < quality.residuals.plot.viewRange()[1][0] <= 0
    assert 0.29 < quality.residuals.plot.viewRange()[1][1] < 0.5


def coarse_panel(bench, qtbot, series, method):
    open_series(bench, series)
    panel = PANELS[method](bench)
    qtbot.addWidget(panel)
    panel.method.setCurrentText(method)
    panel.show()
    bench.part(Cover).put(panel.preview)
    settle(bench)
    return panel


@pytest.mark.parametrize("method", ["sift", "pairwise"])
def test_the_preview_of_a_raw_series_is_turned_as_the_result_will_be(empty_bench, qtbot, method):
    bench, series = empty_bench, simulated("particle").series
    panel = coarse_panel(bench, qtbot, series, method)
    previewed, caption = panel.preview.after.item.image, panel.preview.caption.text()
    assert (bench.layers.get(MATCHES) is not None) == (method == "sift")
    panel.main.click()
    settle(bench)
    assert f"turns all views by {abs(bench.alignment.axis):.0f}°" in caption
    np.testing.assert_array_equal(bench.alignment.tilts, series.angles)
    if method == "sift":
        np.testing.assert_array_equal(panel.preview.before.item.image, previewed)


def test_a_preview_follows_the_view_while_another_tools_is_hidden(empty_bench, qtbot):
    panel = coarse_panel(empty_bench, qtbot, small_series().series, "correlation")
    qtbot.addWidget(_hidden := MassPanel(empty_bench))
    empty_bench.set_view(3)
    settle(empty_bench)
    assert panel.preview.caption.text().startswith("-60.0° on")


def test_the_previews_of_a_section_with_gold_are_not_dark(empty_bench, qtbot):
    panel = coarse_panel(empty_bench, qtbot, simulated("gold").series, "correlation")
    assert 90 < np.median(panel.preview.before.item.image) < 200
