"""From a move of the threshold slider to the new contour on screen, in the real window at 2048 x 2048.

xvfb-run -a -s '-screen 0 1600x1200x24' python benchmarks/live_threshold.py
"""

import os
import tempfile
from functools import partial

import cv2
import numpy as np
from window import SIDE, canvas_of, on_screen, pause, settle, timed, wait_until

from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.launch import open_window
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle

TARGET_MILLISECONDS = 100


def big_particle():
    small = acquire(particle(256, seed=100, radius=0.35), np.arange(-60, 61, 12), (256, 256), Stage(shift=8.0)).series
    noise = 100 * np.random.default_rng(100).standard_normal((len(small), SIDE, SIDE), np.float32)
    return small.replace(data=np.array([cv2.resize(view, (SIDE, SIDE)) for view in small.data]) + noise, axis=0.0)


def measure():
    viewer, bench = open_window()
    bench.document.open_series(big_particle())
    settle(bench)
    controls = viewer.window._qt_window.findChild(Controls)
    controls.open("Contour")
    panel, canvas = controls.panels["Contour"], canvas_of(viewer)
    wait_until(lambda: panel.preview.segmentation is not None)
    settle(bench)
    pause(500)

    def move(value):
        panel.slider.setValue(value)
        on_screen(canvas)

    drawn = [timed(partial(move, value)) for value in range(100, 700, 20)]
    traced = [timed(partial(panel.slider.setValue, value)) for value in range(100, 700, 20)]
    empty = [timed(partial(on_screen, canvas)) for _ in range(10)]
    bench.close()
    return {"slider to contour on screen": drawn, "of which tracing and the layer": traced, "a bare frame": empty}


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TILTWRIGHT_AUTOSAVE"] = folder
        print(f"| {SIDE} x {SIDE}, target {TARGET_MILLISECONDS} ms | median (ms) | worst (ms) | median CPU (ms) |")
        print("|---|---|---|---|")
        for name, times in measure().items():
            wall, cpu = np.transpose(times)
            print(f"| {name} | {np.median(wall):.0f} | {wall.max():.0f} | {np.median(cpu):.0f} |", flush=True)


if __name__ == "__main__":
    main()
