"""Make the pictures in screenshots/ by clicking through a real window.

    xvfb-run -a -s '-screen 0 1600x1200x24' python scripts/screenshots.py [DATA] [--out FOLDER] [--only TOUR...]

DATA holds the files of `REAL`; screenshots/README.md gives their sources.
"""

import argparse
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.docks import MainWindow
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.samples import xray_sample
from tiltwright.simulate.specimens import particle

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.window import canvas_of, click, drag, on_canvas, pause, settle, wait_until  # noqa: E402

REAL = {"cryo": "mycoplasma/gold.mrc", "needle": "needle/HAADF.mrc"}


def open_file(bench, path):
    bench.part(Sources).open_path(path)
    wait_until(lambda: bench.project is not None and not bench.jobs.busy)
    pause(300)
    return bench.part(Controls)


def cryo_tour(bench, path):
    """Yields the name of each picture when the window shows it."""
    controls = open_file(bench, path)
    yield "cryo-opened"
    click(controls, "Align automatically")
    yield "cryo-aligned"
    controls.open("Tracks")
    click(controls, "Next worst (J)")
    yield "cryo-tracks"
    controls.open("Tomogram")
    click(controls, "Reconstruct")
    yield "cryo-volume"
    controls.open("Export")
    controls.panels["Export"].choose("relion")
    yield "cryo-export"


def needle_tour(bench, path):
    controls = open_file(bench, path)
    controls.open("Correlation")
    bench.set_view(bench.order[20])
    yield "needle-correlation"
    controls.open("Contour")
    settle(bench)
    controls.panels["Contour"].slider.setValue(480)
    yield "needle-contour"
    controls.open("Automatic")
    click(controls, "Align automatically")
    yield "needle-aligned"
    controls.open("Axis")
    settle(bench)
    drag(canvas_of(bench.viewer), *(on_canvas(bench, x, 0) for x in (0, 3, 6)), release=False)
    yield "needle-axis"
    QTest.mouseRelease(canvas_of(bench.viewer), Qt.MouseButton.LeftButton, pos=on_canvas(bench, 6, 0))


def scan_tour(bench):
    bench.part(Sources).open_sample(xray_sample)
    wait_until(lambda: bench.project is not None)
    bench.part(Controls).open("X-ray scan")
    click(bench.part(Controls).panels["X-ray scan"], "Find")
    yield "rock-centre"


def day_tour(bench, folder):
    angles, panel = np.arange(-72, 73, 4), bench.part(ListPanel)
    folder.mkdir()
    for number in range(1, 7):
        stage = Stage(axis=8.0, shift=6.0)
        taken = acquire(particle(128, number, 0.32), angles, (128, 128), stage, seed=number)
        mrcfile.write(folder / f"particle_{number}.mrc", taken.series.data)
        np.savetxt(folder / f"particle_{number}.rawtlt", angles)
    bench.part(Sources).open_path(folder)
    wait_until(lambda: bench.project is not None)
    settle(bench)
    click(panel, "Align all")
    entries = panel.list.entries
    wait_until(lambda: entries[-1].state == "done")
    panel.list.mark(entries[:3], "kept")
    panel.list.mark(entries[3:4], "rejected")
    wait_until(lambda: panel.list.jobs.idle)
    yield "particle-list"


def take_pictures(out, tour):
    """Each tour has a window of its own, since each series that is opened stays in its list."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TILTWRIGHT_AUTOSAVE"] = folder
        viewer, bench = open_window()
        viewer.window.resize(1440, 900)
        for name in tour(bench):
            # Twice, since a panel that has just appeared asks for its preview only then.
            for _ in range(2):
                pause(300)
                settle(bench)
            picture = Image.fromqimage(bench.part(MainWindow).qt.grab().toImage())
            picture.convert("RGB").save(out / f"{name}.png", optimize=True)
            print(name, flush=True)
        viewer.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--out", type=Path, default=ROOT / "screenshots")
    parser.add_argument("--only", nargs="+", metavar="TOUR", help="Make only the pictures of these tours.")
    options = parser.parse_args()
    paths = {name: options.data.resolve() / file for name, file in REAL.items()}
    if not all(path.exists() for path in paths.values()):
        parser.error(f"{options.data} needs {', '.join(REAL.values())}.")
    options.out.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        tours = {
            "cryo": partial(cryo_tour, path=paths["cryo"]),
            "needle": partial(needle_tour, path=paths["needle"]),
            "scan": scan_tour,
            "list": partial(day_tour, folder=Path(folder) / "day"),
        }
        for name in options.only or tours:
            if name not in tours:
                parser.error(f"--only takes {', '.join(tours)}.")
            take_pictures(options.out, tours[name])


if __name__ == "__main__":
    main()
