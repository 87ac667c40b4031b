"""The Landmarks tab on a viewer with no window."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog
from support.landmarks import true_beads
from support.truth import case_of, simulated
from support.window import button, click, open_series, pause, settle

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.tabs.landmarks.markers import ARROWS, PATHS, POINTS
from tiltwright.gui.tabs.landmarks.panel import LandmarksPanel
from tiltwright.gui.tabs.landmarks.patches import SIDE
from tiltwright.gui.tabs.landmarks.region import REGION
from tiltwright.gui.tabs.landmarks.sift_preview import KEYPOINTS, MATCHES
from tiltwright.model.tracks import Tracks
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.history import Step


@pytest.fixture
def bench(empty_bench):
    open_series(empty_bench, simulated("gold").series)
    empty_bench.add_step(Step("imported", simulated("gold").truth, tracks=Tracks.found(true_beads()[:4])))
    return empty_bench


@pytest.fixture
def panel(bench, qtbot):
    panel = LandmarksPanel(bench)
    qtbot.addWidget(panel)
    panel.show()
    return panel


def add(bench, view, raw):
    bench.layers.get(POINTS).add(bench.layers.to_layer(np.tile(raw, (len(bench.order), 1)))[view])
    settle(bench)


def test_points_follow_the_frame_and_the_alignment(bench, panel):
    def heights():
        return bench.layers.get(POINTS).data[:, 1].reshape(4, -1)

    aligned = heights()
    assert np.ptp(aligned, axis=1).max() < 1e-3
    bench.document.edit(bench.alignment.shifted([0, 3]), "Moved.")
    np.testing.assert_allclose(heights(), aligned + 3, atol=1e-3)
    bench.set_frame("raw")
    np.testing.assert_allclose(heights(), true_beads()[:4, :, 1], atol=1e-3)


def test_a_wholly_manual_track_is_left_as_placed_and_saved(bench, panel, tmp_path):
    click(panel, "Track")
    click(panel, "Seed")
    add(bench, 2, (10, 20))
    click(panel, "Add")
    add(bench, 5, (12, 21))
    save_project(bench.project, tmp_path / "a.tiltwright.json")
    tracks = load_project(tmp_path / "a.tiltwright.json").step.tracks
    assert np.flatnonzero(tracks.seen[4]).tolist() == np.flatnonzero(tracks.fixed[4]).tolist() == [2, 5]
    np.testing.assert_allclose(tracks.positions[4, [2, 5]], [(10, 20), (12, 21)], atol=1e-3)
    bench.document.undo()
    assert panel.editor.tracks.seen[4].sum() == 1


def test_a_click_outside_the_view_is_refused(bench, panel, notifications):
    click(panel, "Seed")
    add(bench, 2, (300, 0))
    assert "outside the view" in notifications[-1]
    assert len(bench.layers.get(POINTS).data) == panel.editor.tracks.seen.sum() == 4 * len(bench.order)


def test_the_worst_points_are_found_mended_and_deleted(bench, panel):
    beads, tracks = true_beads(), panel.editor.tracks
    bench.document.edit(
        bench.alignment, "Spoilt.", tracks=tracks.placed(2, 7, beads[2, 7] + 6).placed(0, 9, beads[0, 9] - 3)
    )
    arrows = bench.layers.get(ARROWS).data[:, 1] / panel.markers.arrow_gain
    assert np.linalg.norm(arrows, axis=1).max() == pytest.approx(6 * np.sqrt(2), rel=0.1)
    panel.table.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    assert [panel.table.track_in(row) for row in (0, 1)] == [2, 0]
    click(panel, "Refit")
    settle(bench)
    bench.document.edit(simulated("gold").truth, "Back to the truth.")

    click(panel, "Next worst")
    assert (panel.editor.selected, bench.view, panel.table.chosen_tracks()) == (2, 7, [2])
    click(panel, "To prediction")
    np.testing.assert_allclose(panel.editor.tracks.positions[2, 7], beads[2, 7], atol=1e-3)
    click(panel, "Next worst")
    bench.layers.get(POINTS).remove_selected()
    settle(bench)
    assert np.argwhere(~panel.editor.tracks.seen).tolist() == [[0, 9]]
    click(panel, "Refit")
    settle(bench)
    assert case_of("gold").error(bench.alignment) < 0.03
    assert "→ 0.00 px" in panel.summary.text()

    click(panel, "Fill gaps")
    settle(bench)
    np.testing.assert_allclose(panel.editor.tracks.positions[0, 9], beads[0, 9], atol=0.3)
    panel.table.selectRow(0)
    doomed = panel.table.track_in(0)
    click(panel, "Delete track")
    np.testing.assert_allclose(panel.editor.tracks.positions, np.delete(beads[:4], doomed, axis=0), atol=0.3)
    assert not button(panel, "Delete track").isEnabled()


def test_tracks_go_out_to_a_file_and_come_back(bench, panel, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a"), "CSV table (*.csv)"))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "a.csv"), ""))
    click(panel, "Export tracks…")
    panel.editor.delete_tracks(range(4))
    assert bench.layers.get(POINTS) is None
    click(panel, "Import tracks…")
    np.testing.assert_allclose(panel.editor.tracks.positions, true_beads()[:4], atol=1e-3)


def test_patches_keep_to_a_region_drawn_on_the_aligned_view(bench, panel, monkeypatch):
    # Scoring the result would take far longer than finding it.
    monkeypatch.setattr("tiltwright.workflow.project.steps.assess", lambda *_: None)
    panel.source.setCurrentText("Patches")
    panel.forms["patches"].editors["count"].setValue(6)
    panel.forms["patches"].editors["refocus"].setChecked(False)
    click(panel, "Draw a region")
    bench.layers.get(REGION).add_ellipses(np.array([[-70, 0], [-70, 70], [70, 70], [70, 0]]))
    click(panel, "Find and fit")
    settle(bench)
    across = simulated("gold").truth.to_aligned(panel.editor.tracks.positions)[:, bench.view, 0]
    assert bench.project.step.action == "patches"
    assert across.min() >= 0


def test_the_sift_preview_shows_keypoints_matches_and_their_counts(empty_bench, qtbot):
    bench, series = empty_bench, case_of("slab").prepared.series
    near = abs(series.angles) < 10
    open_series(bench, series.replace(data=series.data[near], angles=series.angles[near], axis=80.0))
    panel = LandmarksPanel(bench)
    qtbot.addWidget(panel)
    panel.show()
    panel.source.setCurrentText("SIFT keypoints")
    settle(bench)
    counts = panel.preview.plot.lines[0].y
    assert len(bench.layers.get(KEYPOINTS).data) > len(bench.layers.get(MATCHES).data) > 50
    assert len(bench.layers.get(MATCHES).data) == counts[bench.positions[bench.view]]
    panel.hide()
    pause(1)
    assert bench.layers.get(KEYPOINTS) is None


def test_tracks_have_numbers_and_paths_until_they_are_switched_off(bench, panel):
    points, views = bench.layers.get(POINTS), len(bench.order)
    assert list(points.text.values[::views]) == ["1", "2", "3", "4"]
    paths = bench.layers.get(PATHS).data.reshape(4, views - 1, 2, 2)
    by_tilt = bench.alignment.to_aligned(true_beads()[:4])[:, bench.order, ::-1]
    np.testing.assert_allclose(paths.sum(axis=2), by_tilt[:, 1:], atol=1e-2)
    button(panel, "Numbers and paths").click()
    assert bench.layers.get(PATHS) is None and not any(points.text.values)


def test_a_wrong_point_stands_out_in_the_strip_and_a_click_goes_there(bench, panel, qtbot):
    def middle(view):
        image = strip.item(bench.positions[view]).icon().pixmap(SIDE).toImage()
        return image.pixelColor(SIDE // 2, SIDE // 2).value()

    gap = np.outer(np.arange(4) == 2, np.arange(len(bench.order)) == 9)
    tracks = panel.editor.tracks.placed(2, 7, true_beads()[2, 7] + 5).without(gap)
    bench.document.edit(bench.alignment, "Spoilt.", tracks=tracks)
    qtbot.addWidget(panel.review)
    panel.review.resize(1000, 220)
    panel.review.show()
    panel.table.selectRow(2)
    settle(bench)
    strip = panel.review.strip
    assert strip.count() == len(bench.order) and strip.astray == [7]
    assert middle(7) > 100 > max(middle(view) for view in range(len(bench.order)) if view != 7)  # gold is dark
    assert panel.table.viewport().height() // panel.table.rowHeight(0) >= 8

    for view, tool in ((7, "Move"), (9, "Add")):
        at = strip.visualItemRect(strip.item(bench.positions[view])).center()
        QTest.mouseClick(strip.viewport(), Qt.MouseButton.LeftButton, pos=at)
        assert (bench.view, panel.markers.tool) == (view, tool)


def test_the_correlation_that_guides_a_first_seed_is_listed_as_such(bench, panel):
    bench.document.commit(bench.project.restored(0))
    bench.set_frame("raw")
    click(panel, "Seed")
    add(bench, bench.view, true_beads()[0, bench.view])
    correlation, edit = bench.project.history[-2:]
    assert (correlation.action, edit.action, len(edit.tracks)) == ("correlation", "manual", 1)
    assert edit.alignment is correlation.alignment


def test_a_restored_layer_of_views_lies_under_the_landmarks(bench, panel):
    bench.part(Display)
    bench.viewer.layers.remove(bench.layers.get(VIEWS))
    bench.part(Display).bring_back()
    assert bench.viewer.layers.index(bench.layers.get(VIEWS)) == 0 < bench.viewer.layers.index(bench.layers.get(POINTS))
