import numpy as np
import pytest
import tifffile
from support.window import settle, small_series, type_into

from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.plugin.samples import particle
from tiltwright.gui.tools.series.panel import SeriesPanel
from tiltwright.gui.tools.series.sources import Sources


@pytest.fixture
def panel(empty_bench):
    return SeriesPanel(empty_bench)


def test_a_plain_layer_becomes_the_series_and_its_angles_are_asked_for(empty_bench, panel, notifications):
    empty_bench.viewer.add_image(small_series().series.data, name="mine", scale=(1, 0.2, 0.2), units=("um",) * 3)
    settle(empty_bench)
    assert empty_bench.series.pixel_size == pytest.approx(2000)
    assert empty_bench.project is None
    assert "angles" in empty_bench.blocked()

    type_into(panel.fields["angles"], "-60:60:2")
    assert "61" in notifications[0]
    assert "31" in notifications[0]
    assert empty_bench.series.angles is None

    type_into(panel.fields["angles"], "-75:75:5")
    settle(empty_bench)
    np.testing.assert_array_equal(empty_bench.alignment.tilts, np.arange(-75, 76, 5))
    assert "user" in panel.origins["angles"].text()
    assert "layer" in panel.origins["pixel_size"].text()


def test_a_second_layer_is_used_only_when_chosen(empty_bench, panel):
    for name in ("first", "second"):
        empty_bench.viewer.add_image(small_series().series.data.copy(), name=name)
        settle(empty_bench)
    assert empty_bench.series.name == "first"
    panel.layer.activated.emit(panel.layer.findText("second"))
    assert empty_bench.series.name == empty_bench.layers.get(VIEWS).name == "second"


def test_a_processed_copy_of_a_layer_is_not_taken_for_the_original(bench, panel):
    processed = bench.series.data[:, ::2, ::2]
    bench.viewer.add_image(processed, name="halved", metadata=dict(bench.layers.get(VIEWS).metadata))
    settle(bench)
    assert bench.series.name == "small"
    panel.layer.activated.emit(panel.layer.findText("halved"))
    assert bench.series.data is processed


def test_a_file_shows_where_its_angles_came_from(empty_bench, panel, tmp_path):
    tifffile.imwrite(tmp_path / "tilt.tif", small_series().series.data)
    np.savetxt(tmp_path / "tilt.rawtlt", small_series().series.angles)
    empty_bench.part(Sources).open_path(tmp_path / "tilt.tif")
    settle(empty_bench)
    assert panel.fields["angles"].text() == "-75:75:5"
    assert "tilt.rawtlt" in panel.origins["angles"].text()


def test_a_bad_file_is_refused_and_the_open_series_stays(bench, notifications, tmp_path):
    project = bench.project
    (tmp_path / "empty.mrc").touch()
    bench.part(Sources).open_path(tmp_path / "empty.mrc")
    settle(bench)
    assert "empty.mrc" in notifications[0]
    assert bench.project is project


def test_a_new_axis_starts_again_and_keeps_the_history(bench, panel):
    bench.document.edit(bench.alignment.shifted((1, 1)), "Moved.")
    type_into(panel.fields["axis"], "-12,5")
    settle(bench)
    assert [step.action for step in bench.project.history] == ["unaligned", "manual", "unaligned"]
    assert bench.alignment.axis == bench.prepared.series.axis == -12.5
    bench.document.undo()
    assert panel.fields["axis"].text() == "5"


def test_the_user_overrides_the_preparation(bench, panel):
    panel.form.editors["kind"].setCurrentText("slab")
    settle(bench)
    assert bench.prepared.specimen.kind == "slab"


def test_sample_data_arrives_with_its_angles(bench, panel):
    data, options, _ = particle()[0]
    bench.viewer.add_image(data, **options)
    settle(bench)
    assert bench.project.series.name == "particle"
    assert len(bench.alignment) == len(data)


def test_a_samples_layer_goes_when_a_file_is_opened(empty_bench, panel, tmp_path):
    empty_bench.part(Sources).open_sample(small_series)
    settle(empty_bench)
    assert len(empty_bench.viewer.layers) == 2
    tifffile.imwrite(tmp_path / "tilt.tif", small_series().series.data)
    empty_bench.part(Sources).open_path(tmp_path / "tilt.tif")
    settle(empty_bench)
    assert [layer.name for layer in empty_bench.viewer.layers] == ["tilt"]


def test_another_stack_of_the_same_file_is_chosen_from_a_list(empty_bench, panel, tmp_path):
    data = small_series().series.data
    np.savez(tmp_path / "both.npz", first=data, second=data[:, :32])
    empty_bench.part(Sources).open_path(tmp_path / "both.npz::first")
    settle(empty_bench)
    assert not panel.stacks.isHidden() and panel.stacks.choice.currentText() == "first"
    panel.stacks.choice.textActivated.emit("second")
    settle(empty_bench)
    assert empty_bench.series.view_shape == (32, 64)


def test_the_order_of_exposure_is_typed_and_kept_with_the_history(bench, panel):
    bench.document.edit(small_series().truth, "Moved.")
    type_into(panel.fields["order"], "descending")
    assert bench.series.exposure_order.tolist() == list(range(30, -1, -1))
    assert bench.alignment == small_series().truth and panel.fields["order"].text() == "descending"
