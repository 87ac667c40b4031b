import tifffile
from qtpy.QtWidgets import QFileDialog
from support.compact import error
from support.window import small_series, wait_until

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.tools.series.watch_switch import WatchSwitch


def test_views_are_aligned_as_they_appear_and_the_switch_stops_and_resumes(empty_bench, qtbot, tmp_path, monkeypatch):
    bench, taken, folder = empty_bench, small_series(), tmp_path / "views"
    folder.mkdir()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    panel = WatchSwitch(bench)
    qtbot.addWidget(panel)

    def record(views):
        for view in views:
            tifffile.imwrite(folder / f"view_{view}.tif", taken.series.data[view])

    panel.angles.setText("-75:75:5")
    panel.switch.click()
    record(range(8))
    wait_until(lambda: bench.project is not None and len(bench.series) == 8)
    assert panel.switch.isChecked() and bench.project.step.action == "correlation" and bench.view == 7
    panel.switch.click()
    assert not bench.jobs.busy and len(bench.series) == 8

    record(range(8, 31))
    panel.switch.click()
    wait_until(lambda: not bench.jobs.busy)
    assert not panel.switch.isChecked() and "31 of 31" in panel.status.text()
    assert bench.project.step.action == "contour" and error(bench.alignment, taken.truth) < 0.5


def test_a_series_that_grows_stays_one_entry_of_the_list(empty_bench, qtbot, tmp_path):
    bench, views, folder = empty_bench, small_series().series.data, tmp_path / "views"
    folder.mkdir()
    panel, listed = WatchSwitch(bench), bench.part(SeriesList)
    qtbot.addWidget(panel)
    panel.angles.setText("-75:75:5")
    panel.start(folder)
    for count in (4, 6, 8):
        for view in range(len(list(folder.iterdir())), count):
            tifffile.imwrite(folder / f"view_{view}.tif", views[view])
        wait_until(lambda count=count: bench.project is not None and len(bench.series) == count)
    panel.switch.click()
    assert [len(entry.work.series) for entry in listed.entries] == [8]
