"""Drag and drop, saving layers, and the Export stage."""

from copy import deepcopy

import mrcfile
import napari
import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Layer
from npe2 import PluginManifest
from qtpy.QtWidgets import QFileDialog
from support.files import project_of, views, write_mrc, write_shaken
from support.truth import simulated
from support.window import click, settle, small_series, type_into

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import SERIES_KEY, VIEWS
from tiltwright.gui.plugin.readers import reader_for
from tiltwright.gui.plugin.writers import write_mrc as write_layer
from tiltwright.gui.plugin.writers import write_project
from tiltwright.gui.tools.export.panel import ExportPanel
from tiltwright.gui.tools.hand.axis_panel import AxisPanel
from tiltwright.gui.tools.series.panel import SeriesPanel
from tiltwright.gui.tools.series.sources import Sources, import_alignment
from tiltwright.gui.widgets.plot_files import Line, save_plot
from tiltwright.io.formats import READERS
from tiltwright.io.reading import open_series
from tiltwright.io.volume import write_volume
from tiltwright.model.errors import InputError
from tiltwright.workflow.export import export_project
from tiltwright.workflow.project.edits import with_exclusions
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.report.results import write_alignment


@pytest.fixture(autouse=True)
def manifest(npe2pm):
    """napari's test plugin hides the installed ones."""
    manifest = PluginManifest.from_distribution("tiltwright")
    npe2pm.register(manifest, warn_disabled=False)
    return manifest


@pytest.fixture
def drop(empty_bench, monkeypatch):
    empty_bench.part(Sources)
    monkeypatch.setattr(napari, "current_viewer", lambda: empty_bench.viewer)

    def dropped(path, **options):
        empty_bench.viewer.open(path, plugin="tiltwright", **options)
        settle(empty_bench)

    return dropped


def test_the_manifest_offers_every_format_that_is_read(manifest):
    (reader,) = manifest.contributions.readers
    assert {f"*{suffix}" for suffix in READERS} <= set(reader.filename_patterns)


def test_a_stack_its_angles_and_an_alignment_are_dropped_in_turn(empty_bench, drop, tmp_path):
    stack = write_shaken(tmp_path)
    export_project(project_of(open_series(stack)), tmp_path / "imod", "imod")
    angles = stack.with_suffix(".rawtlt").rename(tmp_path / "other.rawtlt")
    drop(stack)
    assert (empty_bench.series.name, empty_bench.project) == ("particle", None)
    drop(angles)
    assert empty_bench.series.angles.tolist() == simulated("tiny").series.angles.tolist()
    drop(tmp_path / "imod/particle.xf")
    assert empty_bench.alignment.xf == pytest.approx(simulated("tiny").truth.xf, abs=2e-3)
    assert empty_bench.project.step.assessment is not None
    assert tmp_path / "imod/particle.xf" in empty_bench.series.files


def test_a_dropped_project_is_saved_again_from_its_layer(empty_bench, drop, tmp_path):
    save_project(project_of(open_series(write_shaken(tmp_path))), tmp_path / "a.tiltwright.json")
    drop(tmp_path / "a.tiltwright.json")
    layer = empty_bench.layers.get(VIEWS)
    layer.save(str(tmp_path / "b.json"), plugin="tiltwright")
    layer.save(str(tmp_path / "aligned.mrc"), plugin="tiltwright")
    assert load_project(tmp_path / "b.tiltwright.json").alignment == simulated("tiny").truth
    assert open_series(tmp_path / "aligned.mrc").angles.tolist() == sorted(simulated("tiny").truth.tilts)


def test_a_duplicated_or_edited_layer_is_saved_as_it_is(bench, tmp_path):
    bench.part(Display)
    shown = bench.layers.get(VIEWS)
    source = bench.viewer.add_image(bench.series.data, metadata={SERIES_KEY: bench.series}, visible=False)
    for original in (shown, source):
        data, state, kind = original.as_layer_data_tuple()
        for pixels in (deepcopy(data), 2 * np.asarray(data)[:, 4:]):
            copy = Layer.create(pixels, state, kind)
            assert copy.save(str(tmp_path / "a.mrc"), plugin="tiltwright") == [str(tmp_path / "a.mrc")]
            assert np.array_equal(mrcfile.read(tmp_path / "a.mrc"), np.asarray(pixels))
            with pytest.raises(InputError, match="has no project"):
                write_project(str(tmp_path / "a.json"), *copy.as_layer_data_tuple()[:2])
    shown.data = np.ones(shown.data.shape, np.float32)
    shown.save(str(tmp_path / "a.mrc"), plugin="tiltwright")
    assert (mrcfile.read(tmp_path / "a.mrc") == 1).all()


def test_saving_the_views_leaves_the_tilts_of_an_alignment_and_another_project(bench, tmp_path):
    bench.part(Display)
    project = write_alignment(bench.project, tmp_path)
    before, layer = (tmp_path / "small.tlt").read_text(), bench.layers.get(VIEWS)
    bench.document.commit(with_exclusions(bench.project, [0, 1], []))
    with pytest.raises(InputError, match=r"small\.tlt, which belongs to small\.xf.*small_aligned\.mrc"):
        write_layer(str(tmp_path / "small.mrc"), *layer.as_layer_data_tuple()[:2])
    assert (tmp_path / "small.tlt").read_text() == before
    for _ in range(2):
        layer.save(str(tmp_path / "small_aligned.mrc"), plugin="tiltwright")
    assert len(open_series(tmp_path / "small_aligned.mrc").angles) == len(bench.series) - 2
    project.write_text("another's")
    layer.save(str(tmp_path / "small.json"), plugin="tiltwright")
    assert (tmp_path / "small.tiltwright.json~").read_text() == "another's"


def test_text_in_a_plots_table_is_no_formula(tmp_path):
    save_plot(tmp_path / "a.csv", [Line("-60°", np.array([-1.5]), np.array([-2e-9]))], "=x", "y")
    assert (tmp_path / "a.csv").read_text("utf-8-sig") == "Line,'=x,y\n'-60°,-1.5,-2e-09\n"


def test_files_opened_as_a_stack_are_one_series(empty_bench, drop, tmp_path):
    files = [str(write_mrc(tmp_path / f"v{8 + z}.mrc", view[None])) for z, view in enumerate(views())]
    drop(sorted(files), stack=True)
    assert np.array_equal(empty_bench.series.data, views())


def test_any_image_layer_is_saved_as_mrc_with_its_scale(tmp_path):
    layer = ViewerModel().add_image(views(), scale=(2, 2, 2), units="nm")
    layer.save(str(tmp_path / "a.mrc"), plugin="tiltwright")
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert np.array_equal(file.data, views())
        assert file.voxel_size.x == pytest.approx(20)


@pytest.fixture
def panel(bench, qtbot, monkeypatch, tmp_path):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    panel = ExportPanel(bench)
    qtbot.addWidget(panel)
    panel.show()
    return panel


def test_mirror_then_save_export_and_import(bench, panel, tmp_path, monkeypatch):
    click(axis := AxisPanel(bench), "Mirror")
    assert "mirrored by the user" in axis.hand.text()
    panel.choose("results")
    click(panel, "Export…")
    settle(bench)
    assert load_project(tmp_path / "out/small.tiltwright.json").alignment.axis == pytest.approx(-175)
    panel.choose("aretomo")
    click(panel, "Export…")
    settle(bench)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "out/small.aln"), ""))
    bench.part(SeriesPanel).import_menu.actions()[0].trigger()
    settle(bench)
    assert (bench.project.step.action, bench.alignment.axis) == ("imported", pytest.approx(-175))


def test_relion_takes_its_figures_from_the_form_and_its_files_come_back(bench, panel, tmp_path, notifications):
    form = panel.forms["relion"]
    assert form.isHidden()
    panel.choose("relion")
    assert not form.isHidden()
    click(panel, "Export…")
    settle(bench)
    assert notifications == ["RELION 5 needs the fields in red: Dose per tilt, Order of exposure, Defocus."]
    assert form.editors["dose"].placeholderText() == "required" and not (tmp_path / "out").exists()
    for name, text in (("dose", "3"), ("order", "ascending"), ("defocus", "30000"), ("pixel_size", "2,5")):
        type_into(form.editors[name], text)
    click(panel, "Export…")
    settle(bench)
    assert len(notifications) == 2 and panel.notes.text().count("•") > 1
    assert "relion." not in panel.notes.text() and panel.is_up_to_date
    before = bench.alignment
    import_alignment(bench, tmp_path / "out/tomograms.star")
    settle(bench)
    assert bench.project.step.action == "imported"
    assert bench.alignment.xf == pytest.approx(before.xf, abs=1e-3)


def test_an_etomo_folder_is_imported_by_button_and_by_dropping_it(bench, panel, tmp_path):
    export_project(project_of(bench.series, small_series().truth), tmp_path / "out", "imod")
    (tmp_path / "out/small.edf").write_text("Setup.DatasetName=small\n")
    bench.part(SeriesPanel).import_menu.actions()[1].trigger()
    settle(bench)
    assert bench.alignment.xf == pytest.approx(small_series().truth.xf, abs=1e-3)
    assert reader_for(str(tmp_path / "out")) is reader_for("small.xf")


def test_a_folder_that_cannot_be_written_keeps_the_state(bench, panel, tmp_path, notifications):
    (tmp_path / "out").touch()
    before = bench.project.history
    panel.choose("results")
    click(panel, "Export…")
    settle(bench)
    assert any("Cannot write" in message for message in notifications)
    assert [step.alignment for step in bench.project.history] == [step.alignment for step in before]


def test_files_that_were_there_before_are_kept_but_the_windows_own_are_replaced(bench, panel, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for name in ("small.xf", "small.xf~", "tilt.com"):
        (out / name).write_text(f"IMOD's {name}")
    for name in ("results", "results", "imod"):
        panel.choose(name)
        click(panel, "Export…")
        settle(bench)
    kept = {file.name: file.read_text() for file in out.glob("*~*")}
    assert kept == {"small.xf~": "IMOD's small.xf~", "small.xf~2": "IMOD's small.xf", "tilt.com~": "IMOD's tilt.com"}
    assert "kept as tilt.com~" in panel.notes.text()


def test_a_dropped_volume_is_never_taken_for_the_series(empty_bench, drop, tmp_path):
    write_volume(tmp_path / "a.volume.mrc", views("float32"), 20.0)
    drop(tmp_path / "a.volume.mrc")
    assert empty_bench.series is None and empty_bench.viewer.layers["a.volume.mrc"].scale.tolist() == [2, 2, 2]
    drop(write_shaken(tmp_path))
    project = empty_bench.project
    drop(tmp_path / "a.volume.mrc")
    assert empty_bench.project is project and list(empty_bench.document.volumes.by_name) == ["a.volume.mrc"]


def test_angles_dropped_too_early_are_refused_with_the_way_out_first(drop, tmp_path):
    (tmp_path / "a.rawtlt").write_text("0")
    with pytest.raises(InputError, match=r"^Open the series first"):
        drop(tmp_path / "a.rawtlt")
