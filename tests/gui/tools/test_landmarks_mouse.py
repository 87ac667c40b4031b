"""Seeding and correcting in a real window, by mouse and keyboard."""

import json
import subprocess
import sys
from pathlib import Path

import napari
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from support.landmarks import true_beads
from support.truth import simulated
from support.window import canvas_of, click, drag, on_canvas, open_series, pause, press, settle

from tiltwright.align.landmarks.gold import find_gold
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.marks import Marks
from tiltwright.gui.tools.landmarks.panel import LandmarksPanel
from tiltwright.gui.tools.landmarks.tracks_panel import TracksPanel
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.io.reading import open_series as read_series
from tiltwright.model.tracks import Tracks
from tiltwright.workflow.project.history import Step


@pytest.fixture(scope="module")
def window(qapp):
    viewer = napari.Viewer()
    viewer.window._qt_window._save_current_window_settings = lambda: None
    bench = Workbench.of(viewer)
    bench.part(Display)
    panel = bench.part(LandmarksPanel)
    bench.part(Marks).lie_over(canvas_of(viewer))
    viewer.window.add_dock_widget(panel)
    viewer.window.resize(1300, 900)
    yield bench, panel
    bench.close()
    viewer.close()


def referee(*arguments):
    command = [sys.executable, "-B", "-m", "referee", *arguments]
    benchmarks = Path(__file__).resolve().parents[3] / "benchmarks"
    return subprocess.run(command, cwd=benchmarks, check=True, capture_output=True, text=True).stdout


def click_canvas(bench, position):
    QTest.mouseClick(canvas_of(bench.viewer), Qt.MouseButton.LeftButton, pos=on_canvas(bench, *position))
    pause(20)


def test_five_clicks_align_the_referees_beads(window, qtbot, tmp_path):
    bench, panel = window
    referee("make", "beads", tmp_path, "--seed", "100", "--size", "288")
    open_series(bench, read_series(tmp_path / "beads.mrc"))
    beads = find_gold(bench.prepared, bench.alignment).in_view(bench.prepared, bench.view)
    click(panel, "Seed")
    click(panel, "Seed")  # as when the panel has opened with it on
    for spread_out in [(-85, -85), (85, -85), (0, 0), (85, 85), (-85, 85)]:
        # Carelessly, and with no wait for the tracking.
        click_canvas(bench, beads[np.argmin(np.linalg.norm(beads - spread_out, axis=1))] + [1.5, -1])
    settle(bench)
    assert len(bench.project.step.tracks) == 5
    click(panel, "Fit to the tracks")
    settle(bench)
    (tmp_path / "a.xf").write_text(xf_text(bench.alignment.xf))
    (tmp_path / "a.tlt").write_text(tlt_text(bench.alignment.tilts))
    score = json.loads(referee("score", tmp_path / "beads.truth.npz", tmp_path / "a.xf", tmp_path / "a.tlt"))
    assert score["error"] < 0.3
    assert not score["mirrored"]


def test_a_dragged_point_stays_fixed_and_tracking_resumes_from_it(window, qtbot):
    bench, panel = window
    truth, beads = simulated("gold").truth, true_beads()[:3]
    view, beyond = truth.included[-5], truth.included[-4:]
    astray = beads.copy()
    astray[1, view] += 12
    astray[1, beyond] += 7
    open_series(bench, simulated("gold").series)
    bench.add_step(Step("imported", truth, tracks=Tracks.found(astray)))
    canvas_of(bench.viewer).setFocus()
    panel.markers.go_to(*panel.editor.next_worst())
    assert (bench.view, panel.editor.selected) == (view, 1)

    wrong, right = truth.to_aligned(np.array([astray[1], beads[1]]))[:, view]
    drag(canvas_of(bench.viewer), *(on_canvas(bench, *at) for at in (wrong, (wrong + right) / 2, right)))
    settle(bench)
    tracks = bench.project.step.tracks
    assert np.argwhere(tracks.fixed).tolist() == [[1, view]]
    np.testing.assert_allclose(tracks.positions[1, view], beads[1, view], atol=1)
    np.testing.assert_allclose(tracks.positions[1, beyond], beads[1, beyond], atol=0.3)

    bench.part(Display).fit()
    click_canvas(bench, truth.to_aligned(beads[2])[view])
    assert panel.editor.selected == 2
    press(bench.viewer, Qt.Key.Key_Delete)
    settle(bench)
    assert np.argwhere(~bench.project.step.tracks.seen).tolist() == [[2, view]]
    bench.document.undo()
    bench.document.undo()
    np.testing.assert_array_equal(bench.project.step.tracks.positions, astray)


def test_while_correcting_a_drag_moves_one_point_alone_and_keys_decide_on_the_next(window, qtbot):
    bench, panel = window
    truth, beads = simulated("gold").truth, true_beads()[:3]
    astray = beads.copy()
    astray[1, 5] += 5
    astray[2, 8] += 3
    astray[1, :2] = np.nan
    open_series(bench, simulated("gold").series)
    bench.add_step(Step("imported", truth, tracks=Tracks.found(astray)))
    panel.hide()
    bench.viewer.window.add_dock_widget(TracksPanel(bench))
    pause(50)
    canvas_of(bench.viewer).setFocus()
    bench.part(Display).fit()
    whole = bench.viewer.scene.camera.zoom
    press(bench.viewer, Qt.Key.Key_J)
    assert bench.viewer.scene.camera.zoom > 2 * whole
    wrong, right = truth.to_aligned(np.array([astray[1], beads[1]]))[:, 5]
    drag(canvas_of(bench.viewer), *(on_canvas(bench, *at) for at in (wrong, (wrong + right) / 2, right)))
    settle(bench)
    for key in (Qt.Key.Key_J, Qt.Key.Key_D):
        press(bench.viewer, key)
    tracks = bench.project.step.tracks
    np.testing.assert_allclose(tracks.positions[1, 5], beads[1, 5], atol=0.3)
    assert np.argwhere(~tracks.seen).tolist() == [[1, 0], [1, 1], [2, 8]]
