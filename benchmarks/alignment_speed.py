"""`auto` beside ETSpy, and on large series.

    python benchmarks/alignment_speed.py [--only etspy large]

"etspy" needs the `peers` extra. "large" times the whole `tiltwright align` command on 16-bit sections of 41 views, and
needs 2 GB of disk. Exits with 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import cv2
import mrcfile
import numpy as np
from series import CACHE, FIRST_SEED, error, referee_series

import tiltwright
from tiltwright.model.parallel import map_threads
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.specimens import section

SIDES, DRAWN_SIDE, ANGLES = (1024, 2048, 4096), 1024, np.arange(-60, 61, 3)
MOST_SECONDS, MOST_GIGABYTES = 120, 4


def beside_etspy():
    try:
        import etspy.api as etspy
    except ImportError:
        sys.exit('This needs ETSpy: pip install ".[peers]"')
    series, truth = referee_series("nanoct", FIRST_SEED)
    tiltwright.align_series(series.replace(data=series.data[::9], angles=series.angles[::9]))  # compiles the kernels
    began = time.perf_counter()
    ours = tiltwright.align_series(series).alignment
    our_seconds, began = time.perf_counter() - began, time.perf_counter()

    # ETSpy wants density, with the axis along x. Preparing that is not counted.
    views = -np.log(np.maximum([series.view(index) for index in range(len(series))], 0.5))
    stack = etspy.TomoStack(np.rot90(views - np.median(views), axes=(1, 2)).copy(), tilts=series.angles[:, None].copy())
    began = time.perf_counter()
    stack.stack_register("StackReg", show_progressbar=False).tilt_align("CoM")
    their_seconds = time.perf_counter() - began
    print("\n| nanoct | seconds | error (px) |\n|---|---|---|")
    print(f"| Tiltwright `auto` | {our_seconds:.1f} | {error(series, truth, ours):.3f} |")
    print(f"| ETSpy StackReg + centre of mass | {their_seconds:.1f} ({their_seconds / our_seconds:.1f} times) | |")
    return our_seconds < their_seconds


def large_section(side):
    """One specimen at every size: drawn at 1024 pixels, enlarged, and given noise of the same total dose."""
    zoom, path = side // DRAWN_SIDE, CACHE / f"section-{side}.mrc"
    geometry = Stage(axis=-9.0, shift=40, rotation=0.3, magnification=0.003).geometry(ANGLES, FIRST_SEED)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        phantom, partial = section(DRAWN_SIDE, FIRST_SEED), path.with_suffix(".partial")

        def view(index):
            mass = cv2.resize(
                phantom.project(geometry, index, (DRAWN_SIDE,) * 2), (side,) * 2, interpolation=cv2.INTER_CUBIC
            )
            return np.random.default_rng(index).poisson(1600 / zoom**2 * np.exp(-mass / 200)).astype(np.uint16)

        mrcfile.write(partial, np.array(map_threads(view, range(len(ANGLES)))), overwrite=True)
        partial.rename(path)
    return path, geometry.replace(shifts=zoom * geometry.shifts)


def on_large_series():
    print("| series | seconds | per gigapixel | peak GB | error (px) | verdict |\n" + "|---" * 6 + "|")
    rates = []
    for side in SIDES:
        # Apart, since a child process inherits its parent's peak memory.
        with ProcessPoolExecutor(1) as apart:
            path, truth = apart.submit(large_section, side).result()
        command = [sys.executable, "-m", "tiltwright", "align", path, "--angles", "-60:60:3", "--out", CACHE / "out"]
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        seconds, gigabytes = time.perf_counter() - began, usage.ru_maxrss / 1e6
        if status:
            sys.exit(f"tiltwright align failed on {path}.")
        project = tiltwright.load_project(CACHE / "out" / f"{path.stem}.tiltwright.json")
        found = alignment_error(project.alignment, truth, box_of_points((0.38 * side, 0.38 * side, 0.075 * side)))
        rates.append(seconds / (len(ANGLES) * side**2 / 1e9))
        figures = f"{seconds:.0f} | {rates[-1]:.0f} | {gigabytes:.1f} | {found:.2f}"
        print(f"| 41 x {side} x {side} | {figures} | {project.assessment.verdict} |", flush=True)
    return seconds <= MOST_SECONDS and gigabytes <= MOST_GIGABYTES and rates == sorted(rates, reverse=True)


if __name__ == "__main__":
    # In this order, or the commands would inherit ETSpy's peak memory as their own.
    parts = {"large": on_large_series, "etspy": beside_etspy}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    met = [part() for name, part in parts.items() if name in chosen]
    sys.exit(int(not all(met)))
