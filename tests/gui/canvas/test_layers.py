import numpy as np
import pytest
from support.window import open_series, settle, small_series, wait_until

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.canvas.overlay import Overlay
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.edits import set_metadata, set_preparation
from tiltwright.workflow.project.history import Step


@pytest.fixture
def shuffled(empty_bench):
    """The series out of tilt order, with its true alignment."""
    taken, order = small_series(), np.random.default_rng(0).permutation(31)
    empty_bench.part(Caption)
    open_series(empty_bench, taken.series.replace(data=taken.series.data[order], angles=taken.series.angles[order]))
    truth = taken.truth.from_xf(taken.truth.xf[order], taken.truth.tilts[order])
    empty_bench.add_step(Step("imported", truth))
    wait_until(lambda: empty_bench.viewer.canvas.overlays.scale_bar.visible)
    return empty_bench


def test_the_slider_runs_by_angle_whatever_the_order_of_the_file(shuffled):
    for position in (0, 7, 30):
        shuffled.viewer.dims.set_current_step(0, position)
        assert shuffled.series.angles[shuffled.view] == -75 + 5 * position
        expected = shuffled.prepared.aligned_view(shuffled.alignment, shuffled.view)
        np.testing.assert_allclose(shuffled.layers.get(VIEWS).data[position], expected, atol=0.03 * expected.max())
        assert f"{-75 + 5 * position:+.1f}°" in shuffled.part(Caption).text()


@pytest.mark.parametrize("frame", ["raw", "aligned"])
def test_a_point_lies_on_the_same_feature_at_any_binning(shuffled, frame):
    shuffled.set_frame("raw")
    raw = np.array([centre_of_mass(shuffled, position) for position in shuffled.positions])
    set_preparation(shuffled.document, PreparationSettings(binning=2))
    settle(shuffled)
    shuffled.set_frame(frame)
    points = shuffled.layers.to_layer(raw)
    found = [centre_of_mass(shuffled, int(position)) for position in points[:, 0]]
    np.testing.assert_allclose(found, points[:, :0:-1], atol=0.15)
    views, back = shuffled.layers.from_layer(points)
    np.testing.assert_array_equal(views, np.arange(31))
    np.testing.assert_allclose(back, raw, atol=1e-9)


def centre_of_mass(bench, position):
    """(x, y) in centred pixels, by way of napari's own transform."""
    layer = bench.layers.get(VIEWS)
    image = layer.data[position]
    centre = (np.indices(image.shape) * image).sum(axis=(1, 2)) / image.sum()
    return np.array(layer.data_to_world((position, *centre))[:0:-1]) / bench.layers.pixel


def test_a_new_pixel_size_rescales_every_layer_and_keeps_the_view(shuffled):
    shuffled.layers.show("dots", "points", np.array([[3.0, 10.0, 20.0]]))
    shuffled.set_view(4)
    set_metadata(shuffled.document, "pixel_size", 25.0, PreparationSettings())
    assert str(shuffled.viewer.layers.units[-1]) == "nanometer"
    assert shuffled.layers.get(VIEWS).extent.world[:, 2] == pytest.approx([-31.5 * 2.5, 31.5 * 2.5])
    assert shuffled.layers.get("dots").extent.world[0] == pytest.approx([7.5, 25, 50])
    assert shuffled.view == 4
    assert shuffled.viewer.canvas.overlays.scale_bar.visible


def test_a_layer_in_other_units_never_makes_the_scale_bar_or_the_slider_lie(shuffled):
    viewer = shuffled.viewer
    stranger = viewer.add_image(np.zeros((4, 4)))
    assert not viewer.canvas.overlays.scale_bar.visible
    viewer.layers.remove(stranger)
    viewer.add_image(np.zeros((200, 4, 4)), units=("angstrom",) * 3)
    assert viewer.canvas.overlays.scale_bar.visible
    assert viewer.dims.nsteps[0] == 31
    viewer.dims.set_current_step(0, 30)
    assert shuffled.series.angles[shuffled.view] == 75


def test_renaming_or_deleting_the_layer_does_no_harm(shuffled):
    shuffled.layers.get(VIEWS).name = "mine"
    shuffled.set_frame("raw")
    assert [layer.name for layer in shuffled.viewer.layers] == ["mine"]
    shuffled.set_view(4)
    shuffled.viewer.layers.clear()
    shuffled.set_frame("aligned")
    assert [layer.name for layer in shuffled.viewer.layers] == ["small"]
    assert shuffled.view == 4


def test_the_views_and_a_volume_take_turns_at_the_slider(shuffled):
    volume = shuffled.layers.show("volume", "image", np.zeros((100, 64, 64)), volume=True)
    shuffled.layers.hide(VIEWS)
    assert shuffled.viewer.dims.nsteps[0] >= 100
    shuffled.viewer.dims.set_current_step(0, 3)
    shuffled.part(Display).bring_back()
    assert shuffled.series.angles[shuffled.view] == 0
    assert shuffled.viewer.dims.current_step[0] == 15
    assert shuffled.viewer.dims.nsteps[0] == 31
    assert not volume.visible


@pytest.mark.parametrize("partner", ["Neighbour", "Reprojection"])
def test_an_overlay_is_coloured_where_the_view_is_off(shuffled, partner):
    def colour():
        settle(shuffled)
        picture = shuffled.layers.get("overlay").data.astype(float)
        return abs(picture[..., 0] - picture[..., 1]).mean()

    shuffled.part(Overlay).choose(f"{partner}, two colours")
    aligned = colour()
    shuffled.document.edit(shuffled.alignment.shifted(np.outer(np.arange(31) == shuffled.view, (0, 4))), "Spoiled.")
    assert colour() > 2 * aligned
    shuffled.part(Overlay).choose("No overlay (N)")
    assert len(shuffled.viewer.layers) == 1


def test_the_views_come_back_face_on_after_the_axes_were_rolled(shuffled):
    shuffled.layers.show("volume", "image", np.zeros((100, 64, 64)), volume=True)
    shuffled.layers.hide(VIEWS)
    shuffled.viewer.dims.roll()
    shuffled.part(Display).bring_back()
    assert shuffled.viewer.dims.displayed == (1, 2)
    assert shuffled.viewer.dims.current_step[0] == 15
