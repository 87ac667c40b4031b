import signal
import subprocess
import sys
from pathlib import Path

import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog
from support.window import click, open_series, settle, small_series, wait_until

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series import saving
from tiltwright.gui.tools.series.recovery import RecoveryOffer
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.workflow.project.autosave import autosave_folder, recoverable
from tiltwright.workflow.project.file import load_project

KILLED_WINDOW = """
import os, signal
from napari.components import ViewerModel
from qtpy.QtCore import QCoreApplication
from support.window import open_series, settle, small_series, wait_until
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.workflow.project.autosave import autosave_folder

application, bench = QCoreApplication([]), Workbench.of(ViewerModel())
bench.part(Saving)
open_series(bench, small_series().series)
bench.document.edit(small_series().truth.excluding([3]), "Work worth keeping.")
wait_until(lambda: list(autosave_folder().glob("*/small.tiltwright.json")))
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(autouse=True)
def prompt_autosave(monkeypatch):
    monkeypatch.setattr(saving, "AUTOSAVE_MILLISECONDS", 0)


def autosaves():
    return list(autosave_folder().glob("*/small.tiltwright.json"))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGKILL")
def test_work_is_offered_and_recovered_after_a_kill(empty_bench):
    ended = subprocess.run([sys.executable, "-c", KILLED_WINDOW], cwd=Path(__file__).parents[2], check=False)
    assert ended.returncode == -signal.SIGKILL
    offer = RecoveryOffer(empty_bench)
    assert "small" in offer.text.text()
    click(offer, "Recover")
    wait_until(lambda: not recoverable())
    settle(empty_bench)
    assert empty_bench.alignment == small_series().truth.excluding([3])
    assert empty_bench.project.step.notes == ("Work worth keeping.",)
    assert len(autosaves()) == 1  # this window's own


def test_closing_the_window_autosaves_the_last_change(bench):
    bench.part(Saving)
    bench.document.edit(small_series().truth, "Moved.")
    bench.close()
    assert len(autosaves()) == 1


def test_a_saved_project_needs_no_autosave_and_opens_as_it_was(bench, tmp_path):
    bench.part(Saving)
    bench.document.edit(small_series().truth, "Moved.")
    wait_until(autosaves)
    bench.part(Saving).save(tmp_path / "mine.tiltwright.json")
    settle(bench)
    assert autosaves() == []
    bench.document.undo()
    bench.part(Sources).open_path(tmp_path / "mine.tiltwright.json")
    settle(bench)
    assert bench.alignment == small_series().truth
    assert bench.frame == "aligned"
    assert autosaves() == []


def test_a_failed_save_says_why_and_keeps_the_state(bench, tmp_path, notifications):
    (tmp_path / "file").touch()
    project = bench.project
    bench.part(Saving).save(tmp_path / "file" / "mine.tiltwright.json")
    settle(bench)
    assert "Cannot write" in notifications[0]
    assert bench.project is project


def test_a_failing_autosave_warns_once(bench, tmp_path, monkeypatch, notifications):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TILTWRIGHT_AUTOSAVE", str(tmp_path / "file"))
    bench.part(Saving)
    for _ in range(2):
        bench.document.edit(bench.alignment.shifted((1, 0)), "Moved.")
        settle(bench)
    assert len(notifications) == 1
    assert "Autosaving failed" in notifications[0]


def test_starting_afresh_on_the_same_series_keeps_the_earlier_autosave(bench):
    bench.part(Saving)
    bench.document.edit(small_series().truth, "First.")
    open_series(bench, small_series().series)
    bench.document.edit(small_series().truth.excluding([5]), "Second.")
    bench.document.undo()
    bench.document.undo()
    assert bench.frame == "aligned"
    bench.document.edit(small_series().truth.excluding([2]), "More.")
    bench.close()
    notes = {load_project(file).step.notes for file in autosaves()}
    assert notes == {("First.", "More."), ("Second.",)}


def test_all_unsaved_series_are_recovered_at_once(empty_bench):
    earlier = Workbench.of(ViewerModel())
    saver, series = earlier.part(Saving), small_series().series
    for name, view in (("first", 3), ("second", 4)):
        open_series(earlier, series.replace(name=name, data=series.data.copy()))
        earlier.document.edit(small_series().truth.excluding([view]), "Work.")
    earlier.close()
    for copy in saver._copies.values():  # as the end of its process would
        copy._held.close()
    click(RecoveryOffer(empty_bench), "Recover all")
    wait_until(lambda: not recoverable(), 60)
    settle(empty_bench)
    listed = {each.name: each.work.alignment.excluded.argmax() for each in empty_bench.part(SeriesList).entries}
    assert listed == {"first": 3, "second": 4} and empty_bench.series.name in listed
    assert len(list(autosave_folder().glob("*/*.tiltwright.json"))) == 2


def test_saving_asks_for_a_name_only_once(bench, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: asked.append(1) or (str(tmp_path / "mine"), ""))
    for view in (2, 5):
        bench.document.edit(small_series().truth.excluding([view]), "Work.")
        bench.part(Saving).save_again(None)
        settle(bench)
    assert len(asked) == 1 and load_project(tmp_path / "mine.tiltwright.json").alignment.excluded[5]
