"""Make the pictures in screenshots/ by clicking through a real window.

    xvfb-run -a -s '-screen 0 1600x1200x24' python scripts/screenshots.py [DATA] [--out FOLDER] [--only TOUR...]

DATA holds needle/HAADF.mrc and sternaspis/views; screenshots/README.md gives their sources.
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

from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.docks import MainWindow
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.slices.viewer import Inspector
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.simulate.acquire import Stage, acquire, record
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.specimens import particle, section

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.window import button, canvas_of, click, drag, on_canvas, open_series, pause, press, settle, wait_until  # noqa: E402

RUNNING = "needle-running"
"""The one picture that is taken before the window has come to rest."""


def needle_tour(bench, path):
    """Yields the name of each picture when the window shows it."""
    viewer, controls, quality = bench.viewer, bench.part(Controls), bench.part(Quality)
    bench.part(Sources).open_path(path)
    yield "needle-opened"
    click(controls, "Coarse")
    bench.set_view(bench.order[20])
    yield "needle-coarse-preview"

    click(controls, "Series")
    # The first score has worked out `auto` by now, and it would end before it could be pictured.
    scored = bench.prepared
    bench.part(Sources).open_path(path)
    wait_until(lambda: bench.prepared not in (None, scored) and not bench.jobs.busy)
    click(controls, "Align automatically")
    wait_until(lambda: bench.alignment is bench.aligning.best_so_far and bench.jobs.latest.fraction > 0.2)
    pause(700)
    yield RUNNING
    yield "needle-aligned"

    click(controls, "By hand")
    for _ in range(3):
        press(viewer, Qt.Key.Key_Right)
    press(viewer, Qt.Key.Key_N)
    quality.choice.setCurrentText("Sinogram")
    yield "needle-nudged"
    for _ in range(3):
        press(viewer, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    controls.view_bar.overlay.setCurrentIndex(0)

    controls.tabs.panels["By hand"].drag_axis.click()
    settle(bench)
    points = [on_canvas(bench, x, 0) for x in (0, 3, 6)]
    drag(canvas_of(viewer), *points, release=False)
    yield "needle-axis"
    QTest.mouseRelease(canvas_of(viewer), Qt.MouseButton.LeftButton, pos=points[-1])
    click(controls, "Undo")

    click(controls, "Volume")
    settle(bench)
    click(controls, "Reconstruct")
    yield "needle-volume"
    click(controls, "Show views")
    inspector = bench.part(Inspector)
    click(quality, "Inspect…")
    inspector.subjects[1].choice.setCurrentText("0  unaligned, on demand")
    yield "needle-inspector"
    inspector.close()

    click(controls, "Export")
    quality.choice.setCurrentText("Line profile")
    quality.slices.plane.setCurrentText("YZ")
    viewer.theme = "light"
    yield "needle-compare-light"
    viewer.theme = "dark"


def sternaspis_tour(bench, path):
    controls = bench.part(Controls)
    click(controls, "Series")
    bench.part(Sources).open_path(path)
    wait_until(lambda: bench.project is not None and bench.series.path == path)
    click(controls, "Align automatically")
    settle(bench)
    click(controls, "By hand")
    button(controls, "Draw a crop").click()
    drag(canvas_of(bench.viewer), *(on_canvas(bench, x, y) for x, y in ((-140, -200), (0, 0), (140, 60))))
    yield "sternaspis-cropped"

    click(controls, "Volume")
    click(controls, "Reconstruct")
    settle(bench)
    controls.tabs.panels["Volume"].folds["Surfaces and objects"].heading.click()
    button(controls, "Isosurface").click()
    yield "sternaspis-isosurface"


def open_sample(bench, name):
    controls = bench.part(Controls)
    click(controls, "Series")
    menu = controls.tabs.panels["Series"].sample_menu
    next(each for each in menu.actions() if each.text().lower().startswith(name)).trigger()
    wait_until(lambda: bench.project is not None and bench.series.name == name)


def particle_tour(bench):
    controls, quality = bench.part(Controls), bench.part(Quality)
    open_sample(bench, "particle")
    quality.choice.setCurrentText("Centre of mass")
    quality.slices.plane.setCurrentText("XZ")
    click(controls, "Contour")
    settle(bench)
    click(controls, "Align by contour")
    yield "particle-contour"


def section_tour(bench):
    controls, quality = bench.part(Controls), bench.part(Quality)
    open_sample(bench, "section")
    quality.choice.setCurrentText("Sinogram")
    quality.slices.plane.setCurrentText("XY")
    click(controls, "Align automatically")
    settle(bench)
    click(controls, "Landmarks")
    quality.tracks.editor.select(2)
    yield "section-landmarks"


def bending_section():
    """A section with gold that thins, domes and shears as it is recorded."""
    angles, phantom = np.arange(-60, 61, 3), section(320, beads=40)
    truth = deformed(Stage(axis=-11.0, shift=10.0).geometry(angles), (320, 320, 80), 2.5)
    return record(phantom, truth, angles, (320, 320), bright_field=True).series.replace(name="bending section")


def motion_tour(bench):
    controls = bench.part(Controls)
    click(controls, "Refine")
    open_series(bench, bending_section())
    click(controls, "Align automatically")
    settle(bench)
    bench.set_view(4)
    bench.part(Quality).choice.setCurrentText("Local motion")
    yield "section-motion"


def day_tour(bench, folder):
    angles, panel = np.arange(-72, 73, 4), bench.part(ListPanel)
    folder.mkdir()
    for number in range(1, 9):
        stage = Stage(axis=8.0, shift=6.0)
        taken = acquire(particle(128, number, 0.32), angles, (128, 128), stage, seed=number)
        mrcfile.write(folder / f"particle_{number}.mrc", taken.series.data)
        np.savetxt(folder / f"particle_{number}.rawtlt", angles)
    bench.part(Sources).open_path(folder)
    wait_until(lambda: bench.project is not None)
    settle(bench)
    click(panel, "Align all")
    entries = panel.list.entries
    wait_until(lambda: entries[4].state == "done")
    panel.list.mark(entries[:3], "kept")
    panel.list.mark(entries[3:4], "rejected")
    yield "particle-list"


def take_pictures(out, tour):
    """Each tour has a window of its own, since each series that is opened stays in its list."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TILTWRIGHT_AUTOSAVE"] = folder
        viewer, bench = open_window()
        viewer.window.resize(1440, 900)
        for name in tour(bench):
            # Twice, since a panel that has just appeared asks for its preview only then.
            for _ in range(0 if name == RUNNING else 2):
                pause(300)
                settle(bench)
            inspector = bench.part(Inspector)
            window = inspector if inspector.isVisible() else bench.part(MainWindow).qt
            Image.fromqimage(window.grab().toImage()).convert("RGB").save(out / f"{name}.png", optimize=True)
            print(name, flush=True)
        viewer.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--out", type=Path, default=ROOT / "screenshots")
    parser.add_argument("--only", nargs="+", metavar="TOUR", help="Make only the pictures of these tours.")
    options = parser.parse_args()
    needle, sternaspis = (options.data.resolve() / name for name in ("needle/HAADF.mrc", "sternaspis/views"))
    if not (needle.exists() and sternaspis.exists()):
        parser.error(f"{options.data} needs needle/HAADF.mrc and sternaspis/views.")
    options.out.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        tours = {
            "needle": partial(needle_tour, path=needle),
            "particle": particle_tour,
            "section": section_tour,
            "motion": motion_tour,
            "list": partial(day_tour, folder=Path(folder) / "day"),
            "sternaspis": partial(sternaspis_tour, path=sternaspis),
        }
        for name in options.only or tours:
            if name not in tours:
                parser.error(f"--only takes {', '.join(tours)}.")
            take_pictures(options.out, tours[name])


if __name__ == "__main__":
    main()
