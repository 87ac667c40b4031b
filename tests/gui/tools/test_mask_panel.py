import numpy as np
import pytest
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QWidget
from support.window import click, drag, settle, small_series

from tiltwright.gui.tools.hand.mask_panel import MaskPanel
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.prepare.mask import outlines_in
from tiltwright.workflow.project.history import Step

TRUTH = small_series().truth
LOOP = 5 * np.column_stack([np.cos(turns := np.linspace(0, 2 * np.pi, 9)[:-1]), np.sin(turns)])


@pytest.fixture
def panel(bench, qtbot):
    bench.part(VolumeDisplay)
    bench.add_step(Step("imported", TRUTH))
    qtbot.addWidget(canvas := QWidget())
    qtbot.addWidget(panel := MaskPanel(bench))
    canvas.resize(600, 600)
    panel.pen.lie_over(canvas)
    panel.show()
    canvas.show()
    yield panel
    panel.hide()
    panel.pen.setParent(None)


def draw(bench, panel, places):
    bench.viewer.scene.camera.zoom = 8 / bench.layers.world_pixel
    drag(panel.pen, *(QPoint(*each) for each in panel.pen.on_screen(np.array(places)).round().astype(int).tolist()))
    settle(bench)


def middle(bench, view):
    (outline,) = outlines_in(bench.prepared.settings.mask, view)
    return (outline.min(axis=0) + outline.max(axis=0)) / 2


@pytest.mark.parametrize(("mode", "stroke"), [("Outline", LOOP), ("Paint", np.array([(-3, 0), (3, 0)]))])
def test_what_is_marked_on_an_aligned_view_is_masked_there_and_undone(bench, panel, mode, stroke):
    if mode == "Paint":
        click(panel, mode)
    bench.set_view(20)
    draw(bench, panel, np.add(stroke, (8, -6)))
    np.testing.assert_allclose(middle(bench, 20), TRUTH.view(20).to_raw(np.array([8, -6])), atol=0.5)
    bench.document.undo()
    assert not bench.prepared.settings.mask


def test_what_is_outlined_in_the_volume_is_masked_in_every_view(bench, panel):
    bench.document.volumes.reconstruct()
    settle(bench)
    bench.viewer.dims.set_point(0, 10.5 * bench.layers.world_pixel)
    draw(bench, panel, np.add(LOOP, (8, -6)))
    expected = TRUTH.project(np.array([(8, -6, 10.5)]))[0]
    np.testing.assert_allclose([middle(bench, view) for view in range(len(TRUTH))], expected, atol=1)
    click(panel, "Clear")
    assert not bench.project.preparation.mask
