"""`auto` with no options on every row of the referee's table, and on variations of its series.

    python benchmarks/accuracy.py [--seeds 5] [--only NAME ...]

Times run from the open series to the verdict. Exits with 1 if a median misses its target, or a seed twice that.
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np
from series import FIRST_SEED, cropped, error, real_series, referee_series

import tiltwright
from tiltwright.simulate.samples import particle_sample, section_sample

# The target, and the best of IMOD, TomoPy and ETSpy.
SIMULATED = {
    "particle": (0.12, 0.25),
    "support": (0.20, 0.42),
    "nanoct": (0.08, 0.48),
    "wobble": (0.35, 0.84),
    "section": (0.10, 0.19),
    "beads": (0.05, 0.075),
    "lamella": (0.10, 0.19),
    "faint": (0.35, 0.62),
}
REAL = {"sternaspis": (0.05, None), "cryo-slab": (0.50, 2.2), "needle": (0.019, 0.019)}
VARIATIONS = (
    ("particle", {"axis": 57.0, "size": 320, "tilts": (-60, 60, 3)}, None),
    ("support", {"axis": -80.0, "tilts": (-65, 75, 2.5)}, None),
    ("nanoct", {"axis": 2.0, "size": 320, "tilts": (0, 358.5, 1.5)}, (250, 320)),
    ("wobble", {"axis": -35.0, "size": 300, "tilts": (-76, 76, 4)}, None),
    ("section", {"axis": 71.0, "size": 640, "tilts": (-48, 54, 3)}, (420, 640)),
    ("beads", {"axis": -88.0, "size": 448, "tilts": (-66, 66, 1.5)}, (448, 340)),
    ("lamella", {"axis": -4.0, "size": 600, "tilts": (-60, 44, 2)}, (600, 430)),
    ("faint", {"axis": -40.0, "size": 640, "tilts": (-69, 51, 3)}, None),
)


def run(series, truth):
    began = time.perf_counter()
    project = tiltwright.align_series(series)
    seconds = time.perf_counter() - began
    return error(series, truth, project.alignment), project.assessment.error, seconds, project.assessment.verdict


def report(label, target, peer, runs):
    """Prints a row of the table, and returns whether it meets its target."""
    errors, estimates, seconds, verdicts = zip(*runs, strict=True)
    met = np.median(errors) <= target and max(errors) <= 2 * target
    figures = (f"{figure:.3f}" for figure in (np.median(errors), max(errors), np.median(estimates)))
    verdict = ", ".join(f"{name} ({count})" if len(runs) > 1 else name for name, count in Counter(verdicts).items())
    cells = (label, peer or "", target, *figures, f"{np.median(seconds):.0f}", f"{max(seconds):.0f}", verdict)
    print("|", " | ".join(map(str, cells)), "|", "yes" if met else "**no**", "|", flush=True)
    return met


def describe(name, changes, crop):
    rows, columns = crop or (changes.get("size"),) * 2
    size = f"{rows} x {columns}, " if rows else ""
    return "{}: {}axis {:g}°, {:g} to {:g} by {:g}°".format(name, size, changes["axis"], *changes["tilts"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, help="how many series of each kind")
    parser.add_argument("--only", nargs="+", default=[*SIMULATED, *REAL, "variations"], help="rows to run")
    options = parser.parse_args()
    for sample in (particle_sample, section_sample):  # compiles the kernels
        series = sample().series
        tiltwright.align_series(series.replace(data=series.data[::3, ::2, ::2], angles=series.angles[::3]))

    print("| series | best peer | target | median | worst | estimate | median s | worst s | verdict | met |")
    print("|---" * 10 + "|")
    seeds, met = range(FIRST_SEED, FIRST_SEED + options.seeds), []
    for name in options.only:
        if name in SIMULATED:
            met.append(report(name, *SIMULATED[name], [run(*referee_series(name, seed)) for seed in seeds]))
        elif name in REAL:
            met.append(report(name, *REAL[name], [run(*real_series(name))]))
    for seed, (name, changes, crop) in enumerate(VARIATIONS * ("variations" in options.only), 3 * FIRST_SEED):
        made = referee_series(name, seed, **changes)
        # One seed each, so the bound is that for a single seed.
        target = 2 * SIMULATED[name][0]
        met.append(
            report(describe(name, changes, crop), target, None, [run(*(cropped(*made, *crop) if crop else made))])
        )
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
