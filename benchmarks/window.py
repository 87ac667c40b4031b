"""How responsive the real window is on 61 x 2048 x 2048 16-bit views.

    xvfb-run -a -s '-screen 0 1600x1200x24' python benchmarks/window.py [SECONDS]

It waits SECONDS between opening the series and the click. With NUMBA_CACHE_DIR set to an empty folder, it shows the
first use on a computer.
"""

import os
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import cv2
import mrcfile
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer

from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.launch import open_window
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import section

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.window import canvas_of, click, pause, settle, wait_until

SIDE, SIMULATED_SIDE = 2048, 512
KEY_REPEAT_MILLISECONDS = 30
ANGLES = np.arange(-60, 61, 2)


def big_series():
    """A section, simulated small and enlarged, with noise at the full size. Made once."""
    path = Path(tempfile.gettempdir()) / "tiltwright-benchmarks" / f"window-{SIDE}.mrc"
    if not path.with_suffix(".rawtlt").exists():
        path.parent.mkdir(exist_ok=True)
        stage, shape = Stage(axis=-11.0, shift=20.0, rotation=0.3), (SIMULATED_SIDE, SIMULATED_SIDE)
        small = acquire(section(SIMULATED_SIDE, seed=100), ANGLES, shape, stage, bright_field=True, seed=100).series
        random = np.random.default_rng(100)
        with mrcfile.new_mmap(path, (len(ANGLES), SIDE, SIDE), mrc_mode=6, overwrite=True) as file:
            for index, view in enumerate(small.data):
                noise = 60 * random.standard_normal((SIDE, SIDE), np.float32)
                file.data[index] = np.maximum(cv2.resize(view, (SIDE, SIDE)) + noise, 0)
            file.voxel_size = 5.0
        np.savetxt(path.with_suffix(".rawtlt"), ANGLES, "%g")
    return path


def timed(action):
    """Milliseconds on the clock, and of CPU in the whole process."""
    wall, cpu = time.perf_counter(), time.process_time()
    action()
    return 1000 * (time.perf_counter() - wall), 1000 * (time.process_time() - cpu)


def on_screen(canvas):
    """Wait until the next frame has been drawn."""
    loop = QEventLoop()
    canvas.frameSwapped.connect(loop.quit)
    canvas.update()
    loop.exec()


def longest_stall(action):
    """The longest gap between the ticks of a 5 ms timer: on the clock, and of CPU in the window's thread."""
    ticks, timer = [], QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(lambda: ticks.append((time.perf_counter(), time.thread_time())))
    timer.start(5)
    pause(20)
    action()
    pause(20)
    timer.stop()
    return 1000 * np.diff(ticks, axis=0).max(axis=0)


def measure(path, seconds_before_click):
    viewer, bench = open_window()
    viewer.window.resize(1440, 900)
    controls, slices, canvas = bench.part(Controls), bench.part(Quality).slices, canvas_of(viewer)
    pause(1000)

    def first_view():
        loop = QEventLoop()
        canvas.frameSwapped.connect(lambda: bench.layers.get(VIEWS) is not None and loop.quit())
        bench.part(Sources).open_path(path)
        loop.exec()
        canvas.frameSwapped.disconnect()

    def first_slices():
        click(controls, "Align automatically")
        wait_until(lambda: not bench.alignment.is_unaligned)
        old = slices.subject.sections.get(slices.planes[0])
        wait_until(lambda: slices.subject.sections.get(slices.planes[0]) is not old)

    def align():
        times.append(timed(first_slices))
        times.append(times[0] + np.array(timed(partial(settle, bench))))

    def step(view):
        bench.set_view(view)
        on_screen(canvas)

    def nudge():
        old = slices.subject.sections.get(slices.planes[0])
        bench.document.edit(bench.alignment.shifted(np.outer(np.arange(len(ANGLES)) == bench.view, (3, 0))), "Nudged.")
        wait_until(lambda: slices.subject.sections.get(slices.planes[0]) is not old)
        pause(0)

    def cancel():
        bench.jobs.cancel()
        wait_until(lambda: not running.is_alive())

    yield "The first view appears", 2000, timed(first_view)
    wait_until(lambda: bench.project is not None)
    pause(1000 * seconds_before_click)
    times = []
    yield "Longest stall of the event loop during `auto`", 200, longest_stall(align)
    yield "From the click to the slices of a first, rough alignment", 3000, times[0]
    yield "From the click to the verdict and its slices", "", times[1]
    aligning = 1000 * bench.project.step.seconds
    steps = []
    for view in range(len(ANGLES)):
        steps.append(timed(partial(step, view)))
        pause(KEY_REPEAT_MILLISECONDS)
    yield "A step to the next aligned view, median", 100, np.median(steps, axis=0)
    yield f"A step to the next aligned view, slowest of {len(steps)}", 100, np.max(steps, axis=0)
    nudges = []
    for _ in range(3):
        settle(bench)
        nudges.append(timed(nudge))
    yield "Slices follow a change, slowest of 3", 1000, np.max(nudges, axis=0)

    settle(bench)
    cancels = []
    for share in (0.05, 0.25, 0.5):
        # Freshly prepared, or `auto` would only fetch its earlier result.
        bench.document.commit(bench.project.restored(0), PreparedSeries(bench.series))
        settle(bench)
        others = set(threading.enumerate())
        click(controls, "Align automatically")
        running = next(each for each in set(threading.enumerate()) - others if each.name.startswith("tiltwright"))
        pause(round(share * aligning))
        assert running.is_alive(), "auto ended before it could be cancelled"
        cancels.append(timed(cancel))
    yield "`auto`'s thread ends after Cancel, slowest of 3", 1000, np.max(cancels, axis=0)
    yield "Peer: a step through napari's own layer of 1024 x 1024 views in memory, median", "", plain_step(viewer)
    viewer.close()


def plain_step(viewer):
    """The floor that napari and this machine's OpenGL set."""
    Workbench.of(viewer).close()
    viewer.layers.clear()
    viewer.add_image(np.random.default_rng(0).random((20, SIDE // 2, SIDE // 2), np.float32))
    pause(1000)

    def step(position):
        viewer.dims.set_current_step(0, position)
        on_screen(canvas_of(viewer))

    return np.median([timed(partial(step, position)) for position in range(20)], axis=0)


def main():
    path = big_series()
    print(f"| {len(ANGLES)} x {SIDE} x {SIDE} | target (ms) | measured (ms) | CPU (ms) |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TILTWRIGHT_AUTOSAVE"] = folder
        for name, target, (wall, cpu) in measure(path, int(sys.argv[1]) if sys.argv[1:] else 1):
            print(f"| {name} | {target} | {wall:.0f} | {cpu:.0f} |", flush=True)


if __name__ == "__main__":
    main()
