"""The centre-of-mass and outer-contour methods, each alone from raw data, as the referee scores them.

    python benchmarks/mass_and_contour.py [--seeds 5]

The rows of `contour` need TILTWRIGHT_DATA.
Times include reading and preparing the views and the search for the axis, but not the verdict.
Exits with 1 if an error misses its target.
"""

import argparse
import sys
import time

import numpy as np
from series import FIRST_SEED, error, real_series, referee_series

from tiltwright.align.methods import METHODS
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

MASS_TARGET, CONTOUR_TARGET = 0.5, 0.4


def sternaspis(step):
    """Every `step`th view."""
    series, truth = real_series("sternaspis")
    if step > 1:
        truth |= {name: truth[name][::step] for name in ("blocked", "tracks", "tilts")}
        series = series.replace(data=series.data[::step], angles=series.angles[::step])
    return series, truth


def measure(series, truth, name, **settings):
    """The error in pixels, and seconds on the clock and of CPU."""
    wall, cpu, method = time.perf_counter(), time.process_time(), METHODS[name]
    prepared = PreparedSeries(series)
    found = method.run(prepared, prepared.unaligned(), method.settings(**settings), Progress()).alignment
    return error(series, truth, found), time.perf_counter() - wall, time.process_time() - cpu


def print_row(series, method, target, runs):
    median, wall, cpu = np.median(runs, axis=0)
    worst = np.max(runs, axis=0)[0]
    print(f"| {series} | {method} | {target} | {median:.2f} | {worst:.2f} | {wall:.1f} | {cpu:.1f} |", flush=True)
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    scenes = [referee_series("support", FIRST_SEED + seed) for seed in range(parser.parse_args().seeds)]
    measure(*scenes[0], "mass")  # compiles
    print("| series | method | target (px) | median error (px) | worst (px) | seconds | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    mass = print_row("support", "mass", MASS_TARGET, [measure(*scene, "mass") for scene in scenes])
    print_row("support", "mass, global centre", "", [measure(*scene, "mass", centre="global") for scene in scenes])
    print_row("support", "correlation", "", [measure(*scene, "correlation") for scene in scenes])
    measure(*sternaspis(10), "contour")  # compiles
    for step in (4, 2):
        print_row(f"sternaspis, {180 // step} views", "contour", "", [measure(*sternaspis(step), "contour")])
    contour = print_row("sternaspis, 180 views", "contour", CONTOUR_TARGET, [measure(*sternaspis(1), "contour")])
    unrefined = [measure(*sternaspis(1), "contour", refine=False)]
    print_row("sternaspis, 180 views", "contour, not refined together", "", unrefined)
    return int(mass > MASS_TARGET or contour > CONTOUR_TARGET)


if __name__ == "__main__":
    sys.exit(main())
