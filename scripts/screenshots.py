"""Make the pictures in screenshots/ by clicking through a real window.

    xvfb-run -a -s '-screen 0 1600x1200x24' python scripts/screenshots.py [DATA] [--out FOLDER]

DATA holds needle/HAADF.mrc and sternaspis/views; screenshots/README.md gives their sources.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.docks import MainWindow
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.tabs.series.sources import Sources

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.window import button, canvas_of, click, drag, on_canvas, pause, press, settle, wait_until  # noqa: E402

RUNNING = "needle-running"
"""The one picture that is taken before the window has come to rest."""


def needle_tour(bench, path):
    """Yields the name of each picture when the window shows it."""
    viewer, controls, quality = bench.viewer, bench.part(Controls), bench.part(Quality)
    yield "empty"
    bench.part(Sources).open_path(path)
    yield "needle-opened"
    click(controls, "Coarse")
    bench.set_view(bench.order[20])
    yield "needle-coarse-preview"

    click(controls, "Series")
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
    click(controls, "Landmarks")
    yield "section-landmarks"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--out", type=Path, default=ROOT / "screenshots")
    options = parser.parse_args()
    needle, sternaspis = (options.data.resolve() / name for name in ("needle/HAADF.mrc", "sternaspis/views"))
    if not (needle.exists() and sternaspis.exists()):
        parser.error(f"{options.data} needs needle/HAADF.mrc and sternaspis/views.")
    options.out.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TILTWRIGHT_AUTOSAVE"] = folder
        viewer, bench = open_window()
        viewer.window.resize(1440, 900)
        samples = particle_tour(bench), section_tour(bench)
        for tour in (needle_tour(bench, needle), *samples, sternaspis_tour(bench, sternaspis)):
            for name in tour:
                # Twice, since a panel that has just appeared asks for its preview only then.
                for _ in range(0 if name == RUNNING else 2):
                    pause(300)
                    settle(bench)
                picture = Image.fromqimage(bench.part(MainWindow).qt.grab().toImage())
                picture.convert("RGB").save(options.out / f"{name}.png", optimize=True)
                print(name, flush=True)
        viewer.close()


if __name__ == "__main__":
    main()
