"""Each source of landmarks alone, from raw data and with no options, scored by the referee.

    python benchmarks/landmarks.py [--seeds N]

"five seeds" clicks near five beads, as the window does, and fits them. "a fifth wrong" spoils that share of the tracks
of the row above, and fits again; its target is twice their error. Times include preparing the views.
Exits with 1 if a median error misses its target.
"""

import argparse
import sys
import time
from collections import defaultdict
from functools import partial

import numpy as np
from series import FIRST_SEED, referee_series, score

from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.gold import find_gold, least_tilted
from tiltwright.align.landmarks.seeds import with_seed
from tiltwright.align.methods import METHODS
from tiltwright.align.start import coarse_start
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

CLICKS = np.array([(-1, -1), (1, -1), (0, 0), (1, 1), (-1, 1)]) * 0.3
"""As shares of the view's side."""


def by_method(name, series):
    prepared = PreparedSeries(series)
    return METHODS[name].run(prepared, prepared.unaligned(), METHODS[name].settings(), Progress())


def by_five_seeds(series):
    prepared, rng = PreparedSeries(series), np.random.default_rng(0)
    geometry, tracks = coarse_start(prepared, prepared.unaligned(), Progress()), Tracks.empty(len(series))
    view = least_tilted(geometry)
    beads = find_gold(prepared, geometry).in_view(prepared, view)
    for near in CLICKS * series.view_shape[0]:
        click = beads[np.argmin(np.linalg.norm(beads - near, axis=1))] + rng.uniform(-2, 2, 2)
        tracks = with_seed(prepared, tracks, geometry, view, click, Progress())
    return adjust_bundle(tracks, geometry, series.angles, FitSettings(), Progress())


def refit_with_a_fifth_wrong(result, series):
    """The wrong tracks take turns to jump to another feature, to wander, and to be nonsense."""
    positions, rng = result.tracks.positions.copy(), np.random.default_rng(0)
    for turn, track in enumerate(rng.choice(len(positions), -(-len(positions) // 5), replace=False)):
        shape = positions[track].shape
        positions[track] += (
            np.outer(series.angles > rng.uniform(-30, 30), rng.uniform(3, 20, 2)),
            np.cumsum(rng.normal(0, 1, shape), axis=0),
            rng.uniform(-100, 100, shape),
        )[turn % 3]
    start = series.unaligned().with_axis(result.alignment.axis)
    return adjust_bundle(Tracks.found(positions), start, series.angles, FitSettings(), Progress())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, help="how many series of each kind")
    cases = (
        ("beads", "beads", 0.05, partial(by_method, "beads")),
        ("five seeds", "beads", 0.3, by_five_seeds),
        ("patches", "section", 0.19, partial(by_method, "patches")),
        ("sift", "section", 0.5, partial(by_method, "sift")),
    )
    print("| source | series | target (px) | median error | worst | wall s | CPU s |\n" + "|---" * 7 + "|")
    missed = False
    for name, scene, target, align in cases:
        rows = defaultdict(list)
        for seed in range(FIRST_SEED, FIRST_SEED + parser.parse_args().seeds):
            series, truth = referee_series(scene, seed)
            result = measure(partial(align, series), truth, rows[name])
            if name in METHODS:
                measure(partial(refit_with_a_fifth_wrong, result, series), truth, rows[f"{name}, a fifth wrong"])
        for label, runs in rows.items():
            (error, wall, cpu), worst = np.median(runs, axis=0), np.max(runs, axis=0)[0]
            print(
                f"| {label} | {scene} | {target:.3f} | {error:.3f} | {worst:.3f} | {wall:.1f} | {cpu:.1f} |", flush=True
            )
            missed, target = missed or error > target, 2 * error
    return int(missed)


def measure(align, truth, runs):
    """Adds the error, wall seconds and CPU seconds of one run to `runs`, and returns its result."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = align()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    scored = score(truth, result.alignment)
    runs.append((np.inf if scored["mirrored"] else scored["error"], wall, cpu))
    return result


if __name__ == "__main__":
    sys.exit(main())
