from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog, QWidget
from support.volumes import correlation, moved, sloping_section, true_source
from support.window import button, click, draw_shapes, open_series, settle, small_series, type_into

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS, VOLUME
from tiltwright.gui.shell.view_bar import ViewBar
from tiltwright.gui.tools.export.panel import ExportPanel
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.gui.tools.volume.channels import ChannelsPanel
from tiltwright.gui.tools.volume.display import CONTOURS, LABELS
from tiltwright.gui.tools.volume.isosurface import SURFACE
from tiltwright.gui.tools.volume.objects import ObjectControls
from tiltwright.gui.tools.volume.panel import VolumePanel
from tiltwright.gui.tools.volume.position import BOUNDARIES, PositionControls
from tiltwright.gui.tools.volume.quality import QualityControls
from tiltwright.gui.widgets.basic import fill
from tiltwright.io.volume import read_volume, write_volume
from tiltwright.reconstruct.settings import Placement
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.workflow.batch.recipe import load_recipe
from tiltwright.workflow.document.edits import set_crop, set_metadata
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.history import Step

TRUTH = small_series().phantom.voxels((64, 64, 64))


def panel_of(bench, qtbot):
    """All tools of the Volume stage in one widget, with Export and the bar above the canvas."""
    bench.part(Display)
    panel, tomogram = QWidget(), VolumePanel(bench)
    qtbot.addWidget(panel)
    panel.form, panel.volumes, panel.chosen = tomogram.form, tomogram.volumes, tomogram.chosen
    tools = {
        "position": PositionControls,
        "quality": QualityControls,
        "objects": ObjectControls,
        "channels": ChannelsPanel,
        "export": ExportPanel,
        "bar": ViewBar,
    }
    for name, tool in tools.items():
        setattr(panel, name, tool(bench))
    fill(panel, tomogram, *(getattr(panel, name) for name in tools))
    panel.show()
    return panel


@pytest.fixture
def panel(bench, qtbot):
    bench.add_step(Step("imported", small_series().truth))
    return panel_of(bench, qtbot)


@pytest.fixture
def press(empty_bench, monkeypatch):
    """Click a button, answer its file dialog with `path`, and wait for the result."""

    def press(panel, text, path=""):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        click(panel, text)
        settle(empty_bench)

    return press


def test_the_volume_takes_turns_with_the_views_and_goes_with_its_series(bench, panel, press):
    press(panel, "Reconstruct")
    layer = bench.layers.get(VOLUME)
    assert correlation(layer.data, TRUTH) > 0.9
    assert layer.visible and not bench.layers.get(VIEWS).visible
    press(panel, "Views")
    assert bench.layers.get(VIEWS).visible and not layer.visible
    bench.viewer.layers.remove(layer)
    press(panel, "Volume")
    assert bench.layers.get(VOLUME).visible
    bench.document.edit(bench.alignment.shifted((1, 0)), "Moved.")
    assert panel.volumes.outdated
    open_series(bench, sloping_section()[0].project.series)
    assert bench.layers.get(VOLUME) is None and panel.volumes.volume is None


def test_a_cropped_and_binned_volume_lies_where_its_crop_does(bench, panel, press):
    set_crop(bench.document, (-8, 20, -30, 10))
    panel.form.editors["binning"].setValue(2)
    press(panel, "Reconstruct")
    layer = bench.layers.get(VOLUME)
    assert layer.data.shape == (32, 20, 14)
    assert bench.viewer.dims.nsteps[0] == 32
    assert layer.data_to_world((0, 0, 0)) == pytest.approx((-31, -29, -7))


def test_files_are_written_with_the_settings_on_show(panel, press, tmp_path):
    panel.form.editors["method"].setCurrentText("sart")
    press(panel, "Export…", tmp_path / "volume")
    assert read_volume(tmp_path / "volume.mrc").min() == 0
    panel.export.choose("settings")
    press(panel, "Export…", tmp_path / "settings.json")
    assert load_recipe(tmp_path / "settings.json").volume.method == "sart"


def test_quality_figures(panel, press, tmp_path):
    write_volume(tmp_path / "truth.mrc", TRUTH)
    press(panel, "Reconstruct")
    press(panel, "Measure the resolution")
    press(panel, "Compare with a volume…", tmp_path / "truth.mrc")
    assert panel.quality.similarity.correlation > 0.9
    press(panel, "Export a report…", tmp_path / "report.html")
    for text in (panel.quality.figures.text(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert all(name in text for name in ("FSC 0.5", "Crowther", "Elongation", "VAR", "SSIM", "MSE"))


def test_a_slab_is_positioned_automatically_or_from_lines(empty_bench, qtbot, press, notifications):
    source, _ = sloping_section()
    empty_bench.document.commit(source.project, source.prepared)
    panel = panel_of(empty_bench, qtbot)
    press(panel, "Find")
    assert panel.position.form.editors["pretilt"].value() == pytest.approx(7, abs=1)
    press(panel, "Draw lines")
    press(panel, "Use lines")
    assert "two lines" in notifications[-1]
    position = panel.position
    middles = np.array([-1, 0, 1]) * position.spacing + 3 + 0.05 * position.ys
    empty_bench.layers.get(BOUNDARIES).add_lines(
        [[(z + face - 5, -50), (z + face + 5, 50)] for z in middles for face in (-10, 10)]
    )
    press(panel, "Use lines")
    settings = panel.volumes.settings
    assert (settings.thickness, settings.height, settings.pretilt, settings.pitch) == pytest.approx(
        (28, 3, -5.71, 2.85), abs=0.03
    )


def test_the_position_is_undone_and_saved_with_the_project(bench, panel, tmp_path):
    pretilt = panel.position.form.editors["pretilt"]
    pretilt.setValue(4)
    pretilt.setValue(6)
    panel.form.editors["method"].setCurrentText("sirt")
    bench.document.undo()
    assert (pretilt.value(), panel.volumes.settings.pretilt, panel.volumes.settings.method) == (4, 4, "sirt")
    bench.document.redo()
    save_project(bench.project, tmp_path / "p.tiltwright.json")
    open_series(bench, sloping_section()[0].project.series)
    assert pretilt.value() == 0
    bench.open_project(load_project(tmp_path / "p.tiltwright.json"))
    assert not pretilt.isEnabled()
    settle(bench)
    assert pretilt.isEnabled() and pretilt.value() == 6


def test_a_channel_and_a_second_axis(bench, panel, press, tmp_path):
    taken = small_series()
    write_volume(tmp_path / "map.tif", taken.series.data * 3)
    press(panel, "Reconstruct")
    alone = panel.volumes.volume.data
    press(panel, "Add channels…", tmp_path / "map.tif")
    panel.channels.list.setCurrentRow(1)
    press(panel, "Reconstruct")
    assert panel.volumes.volume.data.max() == pytest.approx(3 * alone.max(), rel=0.05)

    turned = moved(taken.phantom, [[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    save_project(
        true_source(acquire(turned, taken.series.angles, (64, 64), Stage(), counts=None)).project, tmp_path / "b.json"
    )
    press(panel, "Add…", tmp_path / "b.json")
    press(panel, "Reconstruct")
    assert correlation(panel.volumes.volume.data, TRUTH) > correlation(alone, TRUTH) + 0.01
    press(panel, "Export its project…", tmp_path / "c.tiltwright.json")
    assert len(load_project(tmp_path / "c.tiltwright.json").series) == len(taken.series)


def test_the_isosurface_follows_its_threshold(bench, panel, press, tmp_path):
    press(panel, "Reconstruct")
    button(panel, "Isosurface").click()
    settle(bench)
    before, count = panel.objects.isosurface.mesh.enclosed, len(bench.layers.get(SURFACE).vertices)
    assert bench.viewer.dims.ndisplay == 3
    assert before == pytest.approx(np.count_nonzero(TRUTH > 0.4), rel=0.4)
    panel.objects.isosurface.threshold.setValue(panel.objects.isosurface.threshold.value() + 150)
    settle(bench)
    assert panel.objects.isosurface.mesh.enclosed < 0.7 * before and len(bench.layers.get(SURFACE).vertices) != count
    level = round(float(panel.volumes.volume.data.max()) / 3, 2)
    type_into(panel.objects.isosurface.level, str(level))
    settle(bench)
    assert panel.objects.isosurface.mesh.enclosed == pytest.approx(np.sum(panel.volumes.volume.data > level), rel=0.2)
    press(panel, "Export the mesh…", tmp_path / "surface.stl")
    assert (tmp_path / "surface.stl").stat().st_size == 84 + 50 * len(panel.objects.isosurface.mesh.faces)
    button(panel, "Isosurface").click()
    settle(bench)
    assert bench.viewer.dims.ndisplay == 2 and not bench.layers.get(SURFACE).visible


def test_contours_become_labelled_objects(bench, panel, press, tmp_path, notifications):
    press(panel, "Reconstruct")
    press(panel, "Interpolate")
    assert "no contours" in notifications[-1]
    for number, (kind, top, area) in enumerate((("polygon", -20, 16**2), ("ellipse", 4, np.pi * 8**2)), 1):
        press(panel, "Draw contours")
        boxes = [[(z, top, -8), (z, top, 8), (z, top + 16, 8), (z, top + 16, -8)] for z in (-9.5, 9.5)]
        draw_shapes(bench.layers.get(CONTOURS), boxes, kind)
        press(panel, "Interpolate")
        voxels = np.count_nonzero(bench.layers.get(LABELS).data == number)
        assert voxels == pytest.approx(20 * area, rel=0.04)
        assert f"Object {number}: {voxels:,} nm³" in panel.objects.object_note.text()
    press(panel, "Export objects…", tmp_path / "objects.obj")
    points = np.array(
        [line.split()[1:] for line in (tmp_path / "objects.obj").read_text().splitlines() if line[0] == "v"], float
    )
    assert [*points.min(axis=0), *points.max(axis=0)] == pytest.approx([-8, -20, -10, 8, 20, 10], abs=0.5)


@pytest.mark.parametrize("thickness", [20, 21])
def test_a_contour_shows_on_the_plane_on_which_it_was_drawn_and_on_no_other(bench, panel, press, thickness):
    type_into(panel.form.editors["thickness"], str(thickness))
    press(panel, "Reconstruct")
    press(panel, "Draw contours")
    layer, dims = bench.layers.get(CONTOURS), bench.viewer.dims
    corners = [(dims.point[0], *(bench.layers.world_pixel * np.array(at))) for at in ((-8, -8), (-8, 8), (8, 8))]
    layer.add(np.array([layer.world_to_data(corner) for corner in corners]), shape_type="polygon")
    plane, on_show = dims.current_step[0], []
    for step in (-1, 0, 1):
        dims.set_current_step(0, plane + step)
        on_show.append(len(layer._view_indices))
    assert on_show == [0, 1, 0]


def test_what_was_drawn_outlives_another_reconstruction(bench, panel, press, notifications):
    boxes = np.array([[(z, -8, -8), (z, -8, 8), (z, 8, 8), (z, 8, -8)] for z in (-9.5, 9.5)])
    press(panel, "Reconstruct")
    for then in ("Interpolate", "Reconstruct"):
        press(panel, "Draw contours")
        draw_shapes(bench.layers.get(CONTOURS), boxes)
        press(panel, then)
    volume, labels, contours = (bench.layers.get(key) for key in (VOLUME, LABELS, CONTOURS))
    assert len(panel.objects.objects) == 1 and contours.nshapes == 2 and labels.visible
    assert bench.viewer.layers.index(volume) < min(map(bench.viewer.layers.index, (labels, contours)))
    set_metadata(bench.document, "pixel_size", 2 * bench.series.pixel_size, bench.project.preparation)
    assert f"{8 * np.count_nonzero(labels.data):,} nm³" in panel.objects.object_note.text()

    panel.form.editors["binning"].setValue(2)
    press(panel, "Reconstruct")
    assert not panel.objects.objects and bench.layers.get(CONTOURS) is None
    assert bench.viewer.layers["earlier contours"] is contours and bench.viewer.layers["earlier objects"] is labels
    assert "kept" in notifications[-1]


def test_the_slider_runs_through_a_volume_that_is_thinner_than_the_series_is_long(bench, panel, press):
    bench.document.commit(replace(bench.project, placement=Placement(thickness=10)))
    for text in ("Reconstruct", "Views", "Volume"):
        press(panel, text)
        assert bench.viewer.dims.nsteps[0] == (len(bench.series) if text == "Views" else 10)


@pytest.mark.parametrize("before_drawing", [True, False])
def test_contours_are_interpolated_though_the_volumes_layer_was_deleted(bench, panel, press, before_drawing):
    press(panel, "Reconstruct")
    if before_drawing:
        bench.viewer.layers.remove(bench.layers.get(VOLUME))
    press(panel, "Draw contours")
    boxes = np.array([[(z, -8, -8), (z, -8, 8), (z, 8, 8), (z, 8, -8)] for z in (-9.5, 9.5)])
    draw_shapes(bench.layers.get(CONTOURS), boxes)
    if not before_drawing:
        bench.viewer.layers.remove(bench.layers.get(VOLUME))
    press(panel, "Interpolate")
    assert np.count_nonzero(bench.layers.get(LABELS).data) == pytest.approx(20 * 16**2, rel=0.04)


def test_reset_clears_the_position_but_keeps_the_crop(bench, panel, press):
    bench.document.commit(replace(bench.project, placement=Placement(10, 2.0, 5.0, -3.0, (-8, 8, -6, 6))))
    press(panel, "Reset")
    assert bench.project.placement == Placement(crop=(-8, 8, -6, 6))


def test_a_refusal_for_memory_names_no_option_of_the_command_line(panel, press, notifications, monkeypatch):
    monkeypatch.setattr("tiltwright.workflow.volume.make.DEFAULT_MEMORY", 0.01)
    press(panel, "Reconstruct")
    assert notifications[-1].endswith("GB. Bin, or make the volume thinner.")


def test_each_method_and_channel_keeps_a_layer_and_channels_show_in_colour(bench, panel, press, tmp_path, monkeypatch):
    def on_show():
        return {layer.name: layer.colormap.name for layer in bench.viewer.layers if layer.visible}

    write_volume(tmp_path / "iron.tif", small_series().series.data * 3)
    for method in ("sart", "wbp", "wbp"):
        panel.form.editors["method"].setCurrentText(method)
        press(panel, "Reconstruct")
    assert on_show() == {"small WBP, entry 1": "gray"}
    press(panel, "Add channels…", tmp_path / "iron.tif")
    panel.channels.list.setCurrentRow(1)
    press(panel, "Reconstruct")
    assert "iron" in bench.part(Caption).text()
    assert on_show() == {"small WBP, entry 1": "gray", "iron WBP, entry 1": "magenta"}
    assert bench.layers.get(VOLUME).blending == "additive" and len(bench.viewer.layers) == 4

    proposed = []
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda _, __, name, ___: proposed.append(name) or ("", ""))
    click(panel, "Export…")
    assert proposed[0].endswith("iron.volume.mrc")

    panel.channels.together.click()
    panel.chosen.textActivated.emit("small SART, entry 1")
    assert on_show() == {"small SART, entry 1": "gray"}
    bench.viewer.layers.remove("iron WBP, entry 1")
    settle(bench)
    assert list(panel.volumes.by_name) == ["small SART, entry 1", "small WBP, entry 1"]


@pytest.mark.parametrize("name", ["small.volume.tif", "small.volume.zarr", "tomogram.mrc"])
def test_a_saved_volume_is_added_where_it_was_and_the_project_stays(bench, panel, press, tmp_path, name):
    set_crop(bench.document, (-20, 20, -30, 10))
    panel.form.editors["binning"].setValue(2)
    press(panel, "Reconstruct")
    press(panel, "Export…", tmp_path / name)
    made, project = bench.layers.get(VOLUME), bench.project
    bench.part(Sources).open_path(tmp_path / name)
    settle(bench)
    opened = bench.layers.get(VOLUME)
    assert bench.project is project and opened.name == name and made in bench.viewer.layers
    np.testing.assert_allclose(opened.data, made.data, atol=1e-5)
    np.testing.assert_allclose(opened.extent.world, made.extent.world)


def test_export_writes_the_chosen_channel_or_all_and_only_then_are_they_safe(bench, panel, press, tmp_path):
    for name, factor in (("iron", 2), ("silicon", 5)):
        write_volume(tmp_path / f"{name}.tif", small_series().series.data * factor)
        press(panel, "Add channels…", tmp_path / f"{name}.tif")
    press(panel, "Reconstruct all channels")
    made = {each.signal: each.data for each in panel.volumes.unsaved}
    assert list(made) == ["iron", "silicon", "small"]
    panel.chosen.textActivated.emit("iron WBP, entry 1")
    press(panel, "Export…", tmp_path / "chosen.mrc")
    np.testing.assert_array_equal(read_volume(tmp_path / "chosen.mrc"), made["iron"])
    assert [each.signal for each in panel.volumes.unsaved] == ["silicon", "small"]
    panel.export.choose("channels")
    press(panel, "Export…", tmp_path / "all")
    for signal, data in made.items():
        np.testing.assert_array_equal(read_volume(tmp_path / f"all/{signal}.volume.mrc"), data)
    assert not panel.volumes.unsaved
