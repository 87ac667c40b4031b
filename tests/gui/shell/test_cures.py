import numpy as np
import pytest
from support.window import click, open_series, settle, small_series

from tiltwright.gui.shell.card import Card


def follow(verdict, bench, words):
    """Click the card's next step."""
    click(verdict, words)
    settle(bench)


@pytest.fixture
def verdict(empty_bench, qtbot):
    qtbot.addWidget(box := Card(empty_bench))
    return box


def test_one_click_sorts_the_angles_and_aligns_again(empty_bench, verdict):
    series = small_series().series
    open_series(empty_bench, series.replace(angles=series.angles[np.r_[15:31, 14:-1:-1]]))
    empty_bench.aligning.run("auto")
    settle(empty_bench)
    follow(verdict, empty_bench, "Sort the angles")
    assert empty_bench.series.angles == pytest.approx(series.angles)
    assert (empty_bench.project.step.action, empty_bench.project.assessment.verdict) == ("auto", "good")


def test_one_click_excludes_a_stray_view(bench, verdict):
    bench.document.edit(small_series().truth.shifted(np.outer(np.arange(31) == 20, [5, 0])), "Nudged a view.")
    settle(bench)
    assert verdict.cause.text() and verdict.facts["Excluded"].text() == "0 of 31"
    follow(verdict, bench, "Exclude it")
    assert (verdict.cause.text(), verdict.facts["Excluded"].text()) == ("", "1 of 31")
    assert np.flatnonzero(bench.project.alignment.excluded).tolist() == [20]
    assert bench.project.assessment.verdict == "good"
