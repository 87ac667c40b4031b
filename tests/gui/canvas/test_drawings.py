"""Painted labels, contours and objects go with the project."""

from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Labels, Shapes, Surface
from support.window import click, draw_shapes, open_series, settle, small_series, wait_until

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.drawings import KEYS, shapes_in
from tiltwright.gui.tools.contour.panel import ContourPanel
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.gui.tools.volume.objects import ObjectControls
from tiltwright.workflow.project.autosave import autosave_folder
from tiltwright.workflow.project.file import load_project
from tiltwright.workflow.project.history import Step

BOXES = np.array([[(z, -8, -8), (z, -8, 8), (z, 8, 8), (z, 8, -8)] for z in (-9.5, 9.5)])


def shown(kind, bench, qtbot):
    bench.part(Display)
    bench.part(Saving)
    panel = kind(bench)
    qtbot.addWidget(panel)
    panel.show()
    return panel


@pytest.fixture
def painted(bench, qtbot):
    """The Contour tool, with a stroke on its labels."""
    panel = shown(ContourPanel, bench, qtbot)
    wait_until(lambda: panel.preview.segmentation is not None)
    click(panel, "To labels")
    bench.layers.get(KEYS["segmentation"]).paint((3, 20, 12), 1)
    return panel


@pytest.fixture
def outlined(bench, qtbot):
    """The Surfaces tool, with one object made and the contours of another drawn."""
    bench.add_step(Step("imported", small_series().truth))
    panel = shown(ObjectControls, bench, qtbot)
    bench.document.volumes.reconstruct()
    settle(bench)
    for text in ("Draw contours", "Interpolate", "Draw contours"):
        click(panel, text)
        settle(bench)
        if text == "Draw contours":
            draw_shapes(bench.layers.get(KEYS["contours"]), BOXES)
    return panel


def save_and_open(bench, path):
    bench.part(Saving).save(path)
    settle(bench)
    open_series(bench, small_series().series.replace(data=small_series().series.data.copy()))
    assert not any(isinstance(layer, Labels | Shapes | Surface) for layer in bench.viewer.layers)
    bench.part(Sources).open_path(path)
    settle(bench)


def test_labels_are_saved_and_are_the_segmentation_again(bench, painted, tmp_path):
    labels = bench.layers.get(KEYS["segmentation"]).data.copy()
    save_and_open(bench, tmp_path / "a.tiltwright.json")
    np.testing.assert_array_equal(painted.preview.masks.data, labels)
    assert painted.source.currentText() == "segmentation"


def test_a_stroke_and_its_undo_are_autosaved(bench, painted):
    def autosaved():
        drawings = [
            each for file in autosave_folder().glob("*/small.tiltwright.json") for each in load_project(file).drawings
        ]
        return bool(drawings) and np.array_equal(drawings[0].labels(), layer.data)

    layer = bench.layers.get(KEYS["segmentation"])
    wait_until(autosaved, 60)
    layer.undo()
    assert not autosaved()
    wait_until(autosaved, 60)


def test_undoing_an_alignment_leaves_the_drawings_and_deleting_the_layer_removes_them(bench, painted):
    bench.document.edit(small_series().truth, "Moved.")
    wait_until(lambda: bench.project.drawings, 60)
    bench.document.undo()
    assert bench.alignment.is_unaligned and len(bench.project.drawings) == 1
    bench.viewer.layers.remove(bench.layers.get(KEYS["segmentation"]))
    wait_until(lambda: not bench.project.drawings, 60)


def test_contours_and_objects_are_saved_and_drawn_on_further(bench, outlined, tmp_path):
    size = outlined.object_note.text()
    corner = bench.layers.get(KEYS["objects"]).translate
    save_and_open(bench, tmp_path / "a.tiltwright.json")
    assert outlined.object_note.text() == size
    np.testing.assert_allclose(bench.layers.get(KEYS["objects"]).translate, corner)
    np.testing.assert_allclose([points for points, _ in shapes_in(bench.layers.get(KEYS["contours"]))], BOXES)
    bench.document.volumes.reconstruct()
    settle(bench)
    click(outlined, "Interpolate")
    settle(bench)
    assert list(outlined.objects) == [1, 2]


def test_drawings_that_fit_another_volume_are_saved_and_come_back_with_it(bench, outlined, tmp_path):
    for binning in (2, 1):
        bench.document.volumes.set_settings(replace(bench.document.volumes.settings, binning=binning))
        bench.document.volumes.reconstruct()
        settle(bench)
        assert list(outlined.objects) == [1] * (binning == 1)
        if binning == 2:
            save_and_open(bench, tmp_path / "a.tiltwright.json")
    assert bench.layers.get(KEYS["objects"]).visible and bench.layers.get(KEYS["contours"]).nshapes == 2
