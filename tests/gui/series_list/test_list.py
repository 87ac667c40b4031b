import gc
import threading
import weakref

import pytest
from napari.utils.key_bindings import coerce_keybinding
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QInputDialog
from support.day import write_day
from support.window import click, open_series, settle, small_series, wait_until

from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.workflow.batch import run as batch
from tiltwright.workflow.batch.listing import RESULTS, entries_in
from tiltwright.workflow.cluster import local_workers
from tiltwright.workflow.export import all_formats
from tiltwright.workflow.project.autosave import autosave_folder
from tiltwright.workflow.report import results


@pytest.fixture
def panel(empty_bench, qtbot, monkeypatch):
    monkeypatch.setattr(results, "report_html", lambda *_: "")  # each takes longer than its series
    panel = ListPanel(empty_bench)
    qtbot.addWidget(panel)
    panel.resize(340, 300)
    panel.show()
    return panel


def rest(bench, panel):
    for _ in range(2):
        wait_until(lambda: panel.list.jobs.idle)
        settle(bench)


def listed(bench, panel, folder, count):
    write_day(folder, count)
    bench.part(Sources).open_path(folder)
    settle(bench)
    rest(bench, panel)
    return panel.list.entries


def click_row(bench, panel, row):
    table = panel.table
    QTest.mouseClick(
        table.viewport(), Qt.MouseButton.LeftButton, pos=table.visualRect(table.model().index(row, 1)).center()
    )
    settle(bench)


def column(panel, number):
    model = panel.table.model()
    return [model.index(row, number).data() for row in range(model.rowCount())]


def correlate(bench):
    bench.aligning.run("correlation")
    settle(bench)


def test_a_second_series_joins_the_first_whose_work_comes_back(empty_bench, panel, tmp_path):
    bench = empty_bench
    open_series(bench, small_series().series)
    bench.document.edit(small_series().truth, "Moved.")
    bench.part(Sources).open_path(write_day(tmp_path / "day", 1)[0])
    settle(bench)
    assert (column(panel, 0), column(panel, 1)) == (["small", "TS_1"], ["edited", "new"])
    click_row(bench, panel, 0)
    assert bench.alignment == small_series().truth
    assert not (tmp_path / "day" / RESULTS).exists()


def test_a_long_list_makes_only_the_thumbnails_in_sight_and_lets_go_of_each_series(empty_bench, panel, tmp_path):
    bench, entries = empty_bench, listed(empty_bench, panel, tmp_path / "day", 200)
    assert len(entries) == 200 and bench.series.name == "TS_1"
    wait_until(lambda: len(panel.table.source.thumbnails) >= 3, 60)
    rest(bench, panel)
    assert len(panel.table.source.thumbnails) < 12
    seen = []
    for row in range(1, 5):
        seen += [weakref.ref(bench.prepared), weakref.ref(bench.series.data)]
        click_row(bench, panel, row)
    rest(bench, panel)
    gc.collect()
    assert bench.series.name == "TS_5" and [each() for each in seen] == [None] * 8


def test_one_series_is_corrected_while_the_rest_run(empty_bench, panel, tmp_path, monkeypatch):
    bench, entries = empty_bench, listed(empty_bench, panel, tmp_path / "day", 4)
    may_go_on, process = threading.Event(), batch._process
    monkeypatch.setattr(
        batch, "_process", lambda path, *rest: (path.stem != "TS_3" or may_go_on.wait(60)) and process(path, *rest)
    )
    correlate(bench)
    panel.list.mark(entries[3:], "rejected")
    click(panel, "Align all")
    wait_until(lambda: column(panel, 1) == ["done", "done", "queued", "new"])

    click_row(bench, panel, 1)
    assert bench.project.step.action == "correlation"
    moved = bench.alignment.shifted((0, 1))
    bench.document.edit(moved, "Moved.")
    click_row(bench, panel, 2)
    assert bench.alignment.is_unaligned and panel.list.jobs.busy
    may_go_on.set()
    rest(bench, panel)
    assert bench.project.step.action == "correlation"  # the open series gets its result when that comes
    assert column(panel, 1) == ["done", "edited", "done", "new"]
    assert entries_in(tmp_path / "day")[1].load().alignment == moved
    assert not list(autosave_folder().glob("*/*.json"))


def test_stopping_the_batch_leaves_the_rest_new(empty_bench, panel, tmp_path):
    listed(empty_bench, panel, tmp_path / "day", 3)
    click(panel, "Align all")
    assert column(panel, 1) == ["queued"] * 3
    click(panel, "Stop")
    assert column(panel, 1) == ["new"] * 3


def test_the_list_sorts_marks_and_exports_the_kept(empty_bench, panel, tmp_path, monkeypatch):
    bench, entries = empty_bench, listed(empty_bench, panel, tmp_path / "day", 3)
    entries[1].path.write_bytes(b"broken")
    correlate(bench)
    click(panel, "Align all")
    rest(bench, panel)
    panel.table.sortByColumn(3, Qt.SortOrder.DescendingOrder)
    failed, worse, better = column(panel, 3)
    assert (failed, column(panel, 1)[0]) == ("", "failed") and float(worse) >= float(better)

    panel.table.selectRow(0)
    assert "TS_2.mrc" in panel.status.text()
    click_row(bench, panel, 2)
    click(panel, "Keep")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    panel.formats.actions()[list(all_formats()).index("aretomo")].trigger()
    settle(bench)
    assert [file.name for file in (tmp_path / "out").iterdir()] == [f"{column(panel, 0)[2]}.aln"]
    click(panel, "Keep")
    assert column(panel, 7) == [""] * 3


def test_a_click_does_not_cost_the_running_method(empty_bench, panel, tmp_path, notifications):
    bench, _ = empty_bench, listed(empty_bench, panel, tmp_path / "day", 2)
    bench.aligning.run("correlation")
    click_row(bench, panel, 1)
    assert "Wait for" in notifications[-1]
    assert (bench.series.name, bench.project.step.action) == ("TS_1", "correlation")


def test_the_batch_runs_on_a_dask_scheduler(empty_bench, panel, tmp_path, monkeypatch):
    bench, _ = empty_bench, listed(empty_bench, panel, tmp_path / "day", 1)
    correlate(bench)
    with local_workers(1, 1) as client:
        monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: (client.scheduler.address, True))
        panel.more.actions()[-1].trigger()
        rest(bench, panel)
    assert column(panel, 1) == ["done"]
    assert (tmp_path / "day" / RESULTS / "TS_1/TS_1.html").stat().st_size > 0  # so this process did not write it


def test_ctrl_down_opens_and_selects_the_next_series_alone(empty_bench, panel, tmp_path):
    bench, entries = empty_bench, listed(empty_bench, panel, tmp_path / "day", 3)
    QTest.keyPress(panel.windowHandle(), Qt.Key.Key_Down, Qt.KeyboardModifier.ControlModifier)
    for _ in range(2):
        bench.viewer.keymap[coerce_keybinding("Control-Down")](bench.viewer)
        settle(bench)
    QTest.keyRelease(panel.windowHandle(), Qt.Key.Key_Down)
    assert bench.series.name == "TS_3" and panel.table.chosen() == entries[2:]


def test_finished_series_show_their_figures_stay_done_and_open_their_volume(empty_bench, panel, tmp_path):
    bench, entries = empty_bench, listed(empty_bench, panel, tmp_path / "day", 3)
    entries[2].path.write_bytes(b"broken")
    correlate(bench)
    click(panel, "Align all")
    rest(bench, panel)
    assert column(panel, 4)[:2] == [f"{entry.load().alignment.axis:z.1f}°" for entry in entries[:2]]
    assert column(panel, 6) == ["0", "0", ""]
    assert [entry.state for entry in entries_in(tmp_path / "day")] == ["done", "done", "failed"]
    click(panel, "Align all")
    assert column(panel, 1) == ["done", "done", "queued"]
    rest(bench, panel)
    panel.table.selectRow(1)
    click(panel, "Open volume")
    wait_until(lambda: bench.document.volumes.volume is not None, 60)
    assert (bench.series.name, bench.document.volumes.volume.name) == ("TS_2", "TS_2.volume.mrc")
