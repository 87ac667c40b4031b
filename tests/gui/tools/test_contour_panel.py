import numpy as np
import pytest
from support.compact import SIZE, error, knobbly, knobbly_series
from support.window import click, open_series, settle, wait_until

from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.tools.contour.labels import LABELS
from tiltwright.gui.tools.contour.model import MODEL
from tiltwright.gui.tools.contour.panel import ContourPanel
from tiltwright.gui.tools.contour.preview import OUTLINE
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle
from tiltwright.workflow.document.edits import set_metadata


def traced(panel):
    wait_until(lambda: panel.preview.segmentation is not None)
    return panel


def drawn_size(bench):
    layer = bench.layers.get(OUTLINE)
    return np.ptp(np.argwhere(layer.data), axis=0) * layer.scale / bench.layers.pixel


def opened(bench, qtbot, series):
    open_series(bench, series)
    panel = ContourPanel(bench)
    qtbot.addWidget(panel)
    panel.show()
    return traced(panel)


@pytest.fixture
def panel(empty_bench, qtbot):
    return opened(empty_bench, qtbot, knobbly_series().series.replace(axis=0.0))


def test_the_slider_redraws_the_contour_at_once_and_the_button_finds_the_steadiest(panel, empty_bench):
    best, steady = panel.preview.threshold, np.std(panel.heights.lines[0].y)
    wide = drawn_size(empty_bench)
    assert wide == pytest.approx(np.ptp(panel.preview.outline.points, axis=0)[::-1], abs=0.8)
    panel.slider.setValue(700)
    assert (drawn_size(empty_bench) < wide - 2).all()
    assert np.std(traced(panel).heights.lines[0].y) > 3 * steady
    click(panel, "Most consistent")
    assert panel.preview.threshold == best
    assert np.std(traced(panel).heights.lines[0].y) == pytest.approx(steady)
    panel.hide()
    assert empty_bench.layers.get(OUTLINE) is None


def test_aligning_and_then_the_model_in_3d(panel, empty_bench):
    bench = empty_bench
    assert not panel.model.isEnabled()
    click(panel, "Align by contour")
    settle(bench)
    assert error(bench.alignment, knobbly_series().truth) < 0.3
    traced(panel).model.click()
    settle(bench)
    balls = knobbly().balls
    size = np.max(balls[:, :3] + balls[:, 3:4], axis=0) - np.min(balls[:, :3] - balls[:, 3:4], axis=0)
    assert np.ptp(bench.layers.get(MODEL).data[0], axis=0) == pytest.approx(size[::-1], abs=6)
    assert bench.viewer.dims.ndisplay == 3 and not bench.layers.get(VIEWS).visible
    panel.model.click()
    assert bench.viewer.dims.ndisplay == 2 and bench.layers.get(VIEWS).visible


def test_painted_labels_are_the_segmentation(panel, empty_bench):
    bench, before = empty_bench, panel.heights.lines[0].y
    click(panel, "To labels")
    layer = bench.layers.get(LABELS)
    rows, columns = np.nonzero(layer.data[3])
    layer.brush_size = 10
    layer.paint((3, rows[0], columns[0]), 1)
    grown = traced(panel).heights.lines[0].y - before
    assert grown[3] > 3 and abs(np.delete(grown, 3)).max() < 2
    click(panel, "Align by contour")
    settle(bench)
    assert "from the labels in 37 views" in bench.project.step.notes[0]


def test_labels_of_another_shape_are_refused(panel, empty_bench, notifications):
    empty_bench.viewer.add_labels(np.ones((5, SIZE, SIZE), np.uint8), name="foreign")
    panel.source.activated.emit(panel.source.findText("foreign"))
    assert "5 planes" in notifications[-1]
    assert panel.source.currentText() == "Threshold"


def test_an_open_outline_is_explained_before_aligning(empty_bench, qtbot):
    taken = acquire(needle(64), np.arange(-60, 61, 20), (64, 64), Stage(shift=2.0))
    assert "mass method" in opened(empty_bench, qtbot, taken.series.replace(axis=0.0)).status.text()


def test_labels_stay_with_their_raw_views(panel, empty_bench):
    bench = empty_bench
    click(panel, "To labels")
    layer = bench.layers.get(LABELS)
    set_metadata(bench.document, "pixel_size", 7.0, bench.project.preparation)
    assert panel.preview.masks is not None
    bench.set_frame("aligned")
    assert not layer.visible
    bench.set_frame("raw")
    assert layer.visible
    open_series(bench, knobbly_series(first=-60).series)
    assert panel.preview.masks is None and layer not in bench.viewer.layers
    bench.document.undo()
    settle(bench)
    np.testing.assert_array_equal(panel.preview.masks.data, layer.data)
