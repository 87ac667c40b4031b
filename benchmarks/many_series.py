"""Whether the real window stays responsive with 200 series in its list, and whether its memory grows with them.

xvfb-run -a -s '-screen 0 1600x1200x24' python benchmarks/many_series.py [browse] [align]
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import psutil
from qtpy.QtCore import Qt
from window import longest_stall, timed

from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.window import click, pause, settle, wait_until

COUNT = 200
MILESTONES = (20, 100, COUNT)


def write_day(folder, views, side):
    """One simulated series under many names. Each is still read by itself."""
    folder.mkdir()
    angles = np.linspace(-60, 60, views)
    taken = acquire(particle(side, 0, 0.3), angles, (side, side), Stage(shift=side / 32))
    mrcfile.write(folder / "TS_1.mrc", taken.series.data)
    for number in range(1, COUNT + 1):
        np.savetxt(folder / f"TS_{number}.rawtlt", angles, "%g")
        if number > 1:
            os.link(folder / "TS_1.mrc", folder / f"TS_{number}.mrc")


def megabytes():
    return f"{psutil.Process().memory_info().rss / 1e6:.0f}"


def milliseconds(pair):
    return f"{pair[0]:.0f} ms ({pair[1]:.0f} of CPU)"


def list_folder(bench, folder):
    bench.part(Sources).open_path(folder)
    wait_until(lambda: len(bench.part(ListPanel).list.entries) == COUNT)


def browse(bench, folder):
    series, table = bench.part(ListPanel).list, bench.part(ListPanel).table

    def scroll_and_sort():
        bar = table.verticalScrollBar()
        for position in range(0, bar.maximum(), 3):
            bar.setValue(position)
            pause(30)
        for column in (3, 0):
            table.sortByColumn(column, Qt.SortOrder.AscendingOrder)
            pause(100)

    def open_entry(entry):
        series.open(entry)
        wait_until(lambda: not bench.jobs.busy)

    yield "The folder is listed", milliseconds(timed(partial(list_folder, bench, folder)))
    wait_until(lambda: bench.project is not None)
    settle(bench)
    yield "Longest stall while scrolling and sorting", milliseconds(longest_stall(scroll_and_sort))

    openings, memory = [], []
    for count, entry in enumerate(series.entries, 1):
        openings.append(timed(partial(open_entry, entry)))
        if count in MILESTONES:
            settle(bench)
            memory.append(megabytes())
    yield "Opening the next series, median", milliseconds(np.median(openings, axis=0))
    yield f"Memory after opening {MILESTONES} series", f"{', '.join(memory)} MB"


def align(bench, folder):
    panel, memory = bench.part(ListPanel), []
    list_folder(bench, folder)
    wait_until(lambda: bench.project is not None)
    settle(bench)

    def align_all():
        click(panel, "Align all")
        for count in MILESTONES:
            wait_until(lambda count=count: not panel.list.entries[count - 1].is_queued, seconds=3600)
            memory.append(megabytes())

    yield "Longest stall during *Align all*", milliseconds(longest_stall(align_all))
    yield f"Memory after aligning {MILESTONES} series", f"{', '.join(memory)} MB"
    assert all(entry.state == "done" for entry in panel.list.entries)


# With the number and the side of the views. Those to align are tiny, so that all are done in minutes.
PARTS = {"browse": (browse, 41, 256), "align": (align, 21, 48)}


def main():
    for part in sys.argv[1:] or PARTS:
        measure, views, side = PARTS[part]
        print(f"\n| {COUNT} series of {views} x {side} x {side} | measured |\n|---|---|")
        with tempfile.TemporaryDirectory() as folder:
            os.environ["TILTWRIGHT_AUTOSAVE"] = folder
            write_day(Path(folder) / "day", views, side)
            viewer, bench = open_window()
            viewer.window.resize(1440, 900)
            pause(1000)
            for name, measured in measure(bench, Path(folder) / "day"):
                print(f"| {name} | {measured} |", flush=True)
            viewer.close()


if __name__ == "__main__":
    main()
