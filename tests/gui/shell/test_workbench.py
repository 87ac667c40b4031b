import threading
from dataclasses import replace

import numpy as np
import pytest
from support.window import open_series, pause, settle, small_series, wait_until

from tiltwright.align.methods import METHODS, Method
from tiltwright.gui.quality.residuals import Residuals
from tiltwright.gui.shell.scoring import Scoring
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.model.settings import Settings
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.edits import set_preparation, set_region


@pytest.fixture
def endless(monkeypatch):
    """A method that streams the true alignment until it is cancelled. The event says that it has ended."""
    ended = threading.Event()

    def run(prepared, start, settings, progress):
        try:
            progress.report(0.4, "Found it", small_series().truth)
            while not ended.wait(0.01):
                progress.report(0.5, "Still going")
        finally:
            ended.set()

    monkeypatch.setitem(METHODS, "endless", Method("endless", "", Settings, run))
    yield ended
    ended.set()


def stream(bench):
    bench.aligning.run("endless")
    wait_until(lambda: bench.alignment is small_series().truth)


def test_a_method_streams_into_the_plot_and_the_slices(bench, endless, qtbot):
    residuals, slices = Residuals(bench), bench.part(SliceViewer)
    slices.compare()
    settle(bench)
    blurred = slices.subject.sections[plane := slices.planes[0]]
    stream(bench)
    wait_until(lambda: slices.subject.sections[plane].image.std() > blurred.image.std(), 60)
    np.testing.assert_allclose(residuals.plot.lines[0].y, small_series().truth.xf[:, 4], atol=1e-9)
    assert len(bench.project.history) == 1


def test_stopping_keeps_the_best_so_far_and_it_gets_a_score(bench, endless):
    bench.part(Scoring)
    stream(bench)
    bench.aligning.stop()
    wait_until(endless.is_set)
    settle(bench)
    assert bench.project.alignment == small_series().truth
    assert bench.project.step.action == "endless"
    assert all(step.assessment is not None for step in bench.project.history)


def test_cancelling_leaves_the_state_as_it_was(bench, endless):
    project = bench.project
    stream(bench)
    bench.jobs.cancel()
    wait_until(endless.is_set)
    assert bench.project is project
    assert bench.alignment is project.alignment
    assert bench.frame == "raw"


def test_opening_another_series_ends_the_job_and_undo_returns_to_the_first(bench, endless):
    first = bench.project
    stream(bench)
    series = small_series().series
    open_series(bench, series.replace(data=series.data[:9], angles=series.angles[:9], name="other"))
    wait_until(endless.is_set)
    pause(20)
    assert (len(bench.alignment), len(bench.project.history)) == (9, 1)
    bench.document.undo()
    settle(bench)
    assert bench.project is first
    assert len(bench.prepared) == len(series)


def test_changes_by_hand_share_one_entry_but_are_undone_one_by_one(bench):
    for _ in range(3):
        bench.document.edit(bench.alignment.shifted((0, 1)), "Moved.")
    assert [step.action for step in bench.project.history] == ["unaligned", "manual"]
    assert bench.project.step.parent == 0
    bench.document.undo()
    assert bench.alignment.xf[0, 5] == pytest.approx(2)
    bench.document.redo()
    assert bench.alignment.xf[0, 5] == pytest.approx(3)


def test_a_change_by_hand_never_overwrites_an_entry_that_others_started_from(bench):
    bench.document.edit(bench.alignment.shifted((0, 1)), "Moved.")
    bench.add_step(replace(bench.project.step, action="imported"))
    bench.document.commit(bench.project.restored(1))
    bench.document.edit(bench.alignment.shifted((0, 1)), "Moved.")
    assert [round(step.alignment.xf[0, 5]) for step in bench.project.history] == [0, 1, 1, 2]


def test_undo_covers_the_preparation_and_the_region(bench):
    set_preparation(bench.document, PreparationSettings(binning=2))
    settle(bench)
    set_region(bench.document, (-10, 10, -20, 20))
    assert not bench.jobs.busy  # a region needs no second reading
    assert (bench.prepared.binning, bench.prepared.settings.region) == (2, (-10, 10, -20, 20))
    bench.document.undo()
    assert (bench.prepared.binning, bench.prepared.settings.region) == (2, None)
    bench.document.undo()
    settle(bench)
    assert bench.prepared.binning == 1


def test_a_preparation_that_fails_changes_nothing(empty_bench, notifications):
    series = small_series().series
    open_series(empty_bench, series.replace(data=series.data - 500))
    project = empty_bench.project
    set_preparation(empty_bench.document, PreparationSettings(logarithm=True))
    settle(empty_bench)
    assert empty_bench.project is project
    assert "no logarithm" in notifications[0]


def test_a_wrong_file_does_not_end_the_running_job(bench, endless, notifications, tmp_path):
    stream(bench)
    bench.part(Sources).open_path(tmp_path / "gone.mrc")
    wait_until(lambda: any("gone.mrc" in each for each in notifications))
    assert bench.jobs.busy and not endless.is_set()
    bench.jobs.cancel()
