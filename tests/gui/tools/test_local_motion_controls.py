"""Local motion in the window: its switch, its arrows, its plot and the slices with and without it."""

import numpy as np
import pytest
from support.volumes import bending, recorded
from support.window import button, click, click_at, pause, settle

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.quality.motion_plot import MotionPlot
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.methods.motion_arrows import ARROWS
from tiltwright.gui.tools.methods.motion_controls import MotionControls
from tiltwright.simulate.phantom import Phantom
from tiltwright.workflow.project.local_motion import mid_plane

TRUTH, SHAPE = bending(), (96, 96)
BEADS = Phantom(grains=np.array([(24.0, -22.0, 0.0, 1.3, 1.3), (-26.0, 25.0, 0.0, 1.3, 1.3)]))


@pytest.fixture
def bent(empty_bench):
    """A workbench whose alignment has the true motion, with the views in no order of tilt or of time."""
    empty_bench.part(Display)
    empty_bench.open_project(recorded(BEADS, TRUTH, SHAPE).project)
    settle(empty_bench)
    return empty_bench


def shown(qtbot, widget):
    qtbot.addWidget(widget)
    widget.show()
    return widget


def test_the_switch_takes_the_motion_out_and_brings_it_back(bent, qtbot):
    controls, entries = shown(qtbot, MotionControls(bent)), len(bent.project.history)
    assert controls.switch.isChecked()
    for _ in range(2):
        controls.switch.click()
        settle(bent)
        assert bent.alignment == TRUTH.rigid
        assert bent.layers.get(ARROWS) is None
        assert not controls.arrows.isEnabled()
        controls.switch.click()
        settle(bent)
        assert bent.alignment == TRUTH
        assert bent.layers.get(ARROWS) is not None
    assert len(bent.project.history) == entries + 1

    bent.document.undo()
    assert bent.alignment.motion is None
    assert not controls.switch.isChecked()


def test_a_nudge_made_while_the_motion_is_off_stays_when_it_comes_back(bent, qtbot):
    controls = shown(qtbot, MotionControls(bent))
    controls.switch.click()
    nudged = bent.alignment.shifted(np.outer(np.arange(len(TRUTH)) == 3, (2, 0)))
    bent.document.edit(nudged, "Nudged.")
    controls.switch.click()
    assert bent.alignment == nudged.replace(motion=TRUTH.motion)


def test_auto_is_told_not_to_look_for_motion_while_the_switch_is_off(bench, qtbot):
    controls = shown(qtbot, MotionControls(bench))
    assert not button(controls, "Compare…").isEnabled()
    controls.switch.click()
    bench.aligning.run("auto")
    settle(bench)
    assert (bench.project.step.action, bench.project.step.settings["local"]) == ("auto", False)
    assert not controls.switch.isChecked()


@pytest.mark.parametrize("frame", ["raw", "aligned"])
def test_arrows_run_from_the_rigid_place_towards_the_true_one(bent, qtbot, frame):
    controls, points = shown(qtbot, MotionControls(bent)), mid_plane(TRUTH, SHAPE)
    bent.set_frame(frame)
    settle(bent)
    vectors, gain = bent.layers.get(ARROWS).data, controls.marks.gain
    for view in (0, 7, 20):
        starts, steps = vectors[vectors[:, 0, 0] == bent.positions[view]][..., :0:-1].swapaxes(0, 1)
        for drawn, alignment in ((starts, TRUTH.rigid), (starts + steps / gain, TRUTH)):
            raw = drawn if frame == "raw" else TRUTH.rigid.view(view).to_raw(drawn)
            np.testing.assert_allclose(raw, alignment.project(points)[:, view], atol=0.01)
    assert gain > 1
    assert f"{gain} times its size" in bent.part(Caption).text()


def test_arrows_go_with_their_switch_and_with_the_tool(bent, qtbot):
    controls = shown(qtbot, MotionControls(bent))
    for take_away, bring_back in ((controls.arrows.click, controls.arrows.click), (controls.hide, controls.show)):
        take_away()
        assert bent.layers.get(ARROWS) is None
        assert "Arrows" not in bent.part(Caption).text()
        bring_back()
        assert bent.layers.get(ARROWS) is not None


def test_the_plot_runs_by_time_of_exposure_and_a_click_goes_to_that_view(bent, qtbot):
    plot = shown(qtbot, MotionPlot(bent))
    rms, largest = plot.lines
    np.testing.assert_allclose(rms.x, np.linspace(0, 100, len(TRUTH)))
    # The simulated motion is linear in time, and passes through zero halfway.
    np.testing.assert_allclose(rms.y, rms.y[0] * abs(rms.x / 50 - 1), atol=0.25 * rms.y[0])
    assert rms.y[0] > 1
    assert (largest.y >= rms.y).all()

    pause(50)
    click_at(plot, plot.getViewBox(), 20, 1)
    assert TRUTH.motion.times[bent.view] == pytest.approx(0.2)

    bent.aligning.set_local_motion(False)
    assert not plot.lines


def test_the_quality_dock_turns_to_the_plot_and_stays_while_the_motion_is_off(bent):
    quality = bent.part(Quality)
    assert quality.choice.currentText() == "Local motion"
    bent.aligning.set_local_motion(False)
    assert quality.choice.currentText() == "Local motion"


@pytest.mark.parametrize("is_on", [True, False])
def test_compare_shows_sharper_beads_with_the_motion_than_without(bent, qtbot, is_on):
    controls = shown(qtbot, MotionControls(bent))
    controls.resize(1000, 600)
    bent.aligning.set_local_motion(is_on)
    click(controls, "Compare…")
    settle(bent)
    slices = bent.part(SliceViewer)
    slices.plane.setCurrentText("XY")
    slices.denoising.setValue(0)
    slices.panes.picked.emit(np.zeros(3))
    settle(bent)
    pictures = [slices.panes.pictures[side, "XY"] for side in (0, 1)]
    assert all(picture.isVisible() for picture in pictures)
    without, with_it = (picture.item.image.max() for picture in pictures)
    assert with_it > 1.1 * without
