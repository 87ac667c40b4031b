import numpy as np
import pytest
from support.scans import rock, volume_of
from support.window import click, open_series, settle

from tiltwright.gui.tabs.xray.panel import CENTRE_STEPS, STEPS_A_DECADE, XrayPanel

SERIES, TRUTH, _ = rock(44, (71, 128), np.arange(0, 180, 2.0), centre=5.5, rings=0.02)


@pytest.fixture
def panel(empty_bench, qtbot):
    panel = XrayPanel(empty_bench)
    qtbot.addWidget(panel)
    panel.show()
    open_series(empty_bench, SERIES)
    return panel


def slice_after(bench, panel, slider, value):
    slider.setValue(value)
    settle(bench)
    return panel.picture.item.image


def test_the_centre_is_chosen_on_a_slice_and_can_be_undone(empty_bench, panel):
    wanted = volume_of(SERIES, TRUTH, {"filter": "cosine"})[:, 9].ravel()
    wrong = slice_after(empty_bench, panel, panel.row_slider, 9)
    right = slice_after(empty_bench, panel, panel.centre_slider, 69 * CENTRE_STEPS)
    assert np.corrcoef(right.ravel(), wanted)[0, 1] > 0.99 > 0.95 > np.corrcoef(wrong.ravel(), wanted)[0, 1]
    click(panel, "Use this centre")
    assert empty_bench.alignment == TRUTH
    settle(empty_bench)
    empty_bench.document.undo()
    assert panel.centre_slider.value() == 63.5 * CENTRE_STEPS


def test_a_correction_shows_at_once_and_changes_the_project_only_when_applied(empty_bench, panel):
    sharp = panel.picture.item.image
    smooth = slice_after(empty_bench, panel, panel.ratio_slider, 3 * STEPS_A_DECADE)
    assert np.diff(smooth).std() < 0.5 * np.diff(sharp).std()
    assert not empty_bench.project.preparation.paganin
    click(panel, "Apply corrections")
    settle(empty_bench)
    assert (empty_bench.prepared.settings.paganin, empty_bench.prepared.settings.delta_beta) == (True, 1000)


def test_a_refusal_is_shown_under_the_slice(empty_bench, panel):
    open_series(empty_bench, SERIES.replace(energy=None))
    slice_after(empty_bench, panel, panel.ratio_slider, STEPS_A_DECADE)
    assert "energy" in panel.note.text() and not panel.picture.item.isVisible()
