"""Making and correcting tracks, on a viewer with no window."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QWidget
from support.landmarks import true_beads
from support.truth import case_of, simulated
from support.window import button, click, open_series, pause, settle

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.tools.landmarks.markers import POINTS
from tiltwright.gui.tools.landmarks.marks import Marks
from tiltwright.gui.tools.landmarks.panel import LandmarksPanel
from tiltwright.gui.tools.landmarks.patches import SIDE
from tiltwright.gui.tools.landmarks.region import REGION
from tiltwright.gui.tools.landmarks.sift_preview import KEYPOINTS, MATCHES
from tiltwright.gui.tools.landmarks.tracks_panel import TracksPanel
from tiltwright.model.result import Assessment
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
    panel = bench.part(LandmarksPanel)
    qtbot.addWidget(panel)
    panel.show()
    return panel


@pytest.fixture
def fixer(bench, qtbot):
    fixer = TracksPanel(bench)
    qtbot.addWidget(fixer)
    fixer.show()
    return fixer


def spoil(bench, *errors):
    """Move points, each given as (track, view, pixels), as a poor tracking would."""
    positions = np.array(bench.project.step.tracks.positions)
    for track, view, pixels in errors:
        positions[track, view] += pixels
    bench.document.edit(bench.alignment, "Spoilt.", tracks=Tracks.found(positions))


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


def test_one_key_mends_deletes_or_accepts_a_point_and_goes_on(bench, fixer):
    beads, editor = true_beads(), fixer.editor
    spoil(bench, (2, 7, 6), (0, 9, -3), (1, 4, 1))
    fixer.table.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    assert [fixer.table.track_in(row) for row in (0, 1)] == [2, 0]
    click(fixer, "Next worst (J)")
    assert (editor.selected, bench.view, fixer.table.chosen_tracks()) == (2, 7, [2])
    click(fixer, "Move to + (M)")
    np.testing.assert_allclose(editor.tracks.positions[2, 7], beads[2, 7], atol=1e-3)
    assert (editor.selected, bench.view) == (0, 9)
    click(fixer, "Delete (D)")
    assert np.argwhere(~editor.tracks.seen).tolist() == [[0, 9]] and (editor.selected, bench.view) == (1, 4)
    click(fixer, "Accept (A)")
    assert editor.tracks.fixed[1, 4] and (editor.selected, bench.view) != (1, 4)
    settle(bench)
    click(fixer, "Refit (F)")
    settle(bench)
    assert case_of("gold").error(bench.alignment) < 0.1
    click(fixer, "Fill gaps")
    settle(bench)
    np.testing.assert_allclose(editor.tracks.positions[0, 9], beads[0, 9], atol=0.3)
    fixer.table.selectRow(0)
    click(fixer, "Delete track")
    assert len(editor.tracks) == 3 and not button(fixer, "Delete track").isEnabled()


def test_the_alignment_follows_a_correction_within_one_step_of_undo(bench, fixer):
    """Three of the four points of a view are wrong alike, so that they have pulled the view with them."""
    truth = bench.alignment
    spoil(bench, (0, 7, 2), (1, 7, 2), (2, 7, 2))
    click(fixer, "Refit (F)")
    settle(bench)
    pulled = bench.alignment
    assert np.linalg.norm(pulled.shifts[7] - truth.shifts[7]) > 1
    fixer.editor.delete([(0, 7), (1, 7), (2, 7)])
    settle(bench)
    assert np.linalg.norm(bench.alignment.shifts[7] - truth.shifts[7]) < 0.3
    bench.document.undo()
    assert bench.alignment is pulled and fixer.editor.tracks.seen.all()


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
    judged = Assessment("good", (), 0.0, 0.1, *np.zeros((2, len(bench.order))))
    monkeypatch.setattr("tiltwright.workflow.project.steps.assess", lambda *_: judged)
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


@pytest.mark.parametrize("zoom", [4, 16])
def test_marks_are_thin_at_every_zoom_and_leave_the_bead_in_sight(bench, fixer, qtbot, zoom):
    bench.part(Display)
    bench.document.edit(bench.alignment, "Gold.", tracks=fixer.editor.tracks.replace(diameter=8.0))
    qtbot.addWidget(canvas := QWidget())
    canvas.resize(400, 400)
    marks = bench.part(Marks)
    marks.lie_over(canvas)
    marks.has_paths = True
    click(fixer, "Next worst (J)")
    bench.viewer.scene.camera.zoom = zoom / bench.layers.world_pixel
    picture = QImage(400, 400, QImage.Format.Format_ARGB32)
    picture.fill(0)
    marks.render(picture, flags=QWidget.RenderFlag.DrawChildren)
    inked = np.frombuffer(picture.constBits().asstring(4 * 400**2), np.uint8).reshape(400, 400, 4)[..., 3] > 127
    radii = np.hypot(*(np.indices(inked.shape) - 199.5))
    assert inked[radii < 1].all() and not inked[(radii > 7) & (radii < 4 * zoom)].any()
    ring = abs(radii - marks.radius * zoom) < 4
    assert 0.8 < inked[ring].sum() / (2 * np.pi * marks.radius * zoom) < 2.5
    marks.setParent(None)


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
    panel.editor.select(2)
    settle(bench)
    strip = panel.review.strip
    assert strip.count() == len(bench.order) and strip.astray == [7]
    assert middle(7) > 100 > max(middle(view) for view in range(len(bench.order)) if view != 7)  # gold is dark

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
