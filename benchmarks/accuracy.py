"""`auto` with no options on every row of the referee's table, and on variations of its series.

    python benchmarks/accuracy.py [--seeds 5] [--jobs 2] [--only NAME ...]

CPU time runs from the open series to the verdict. Exits with 1 if a median misses its target, or one seed is over twice
that (three times, for the realistic series).
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np
from series import FIRST_SEED, cropped, error, has_data, in_processes, real_series, referee_series

import tiltwright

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
REALISTIC = {
    "tissue": (0.08, 0.45),
    "cell": (0.12, 0.75),
    "cryo": (0.45, 3.4),
    "hole": (0.10, 0.26),
    "crystal": (0.30, 1.2),
    "catalyst": (0.20, 0.53),
    "pillar": (0.12, 2.7),
    "interior": (0.6, 3.8),
}
LARGE = {"unbinned": (0.40, None)}
"""Only run if asked for, since one takes a minute to make."""
REAL = {
    "sternaspis": (0.10, None),
    "cryo-slab": (0.50, 2.2),
    "needle": (0.019, 0.019),
    "mycoplasma/gold": (0.46, 0.60),
    "mycoplasma/bare": (0.80, 1.08),
}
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


def run(case):
    name, seed, changes, crop = case
    made = real_series(name) if name in REAL else referee_series(name, seed, **changes)
    series, truth = cropped(*made, *crop) if crop else made
    began = time.process_time()
    project = tiltwright.align_series(series)
    seconds = time.process_time() - began
    return error(series, truth, project.alignment), project.assessment.error, seconds, project.assessment.verdict


def report(label, target, peer, runs):
    """Prints a row of the table, and returns whether it meets its target."""
    errors, estimates, seconds, verdicts = zip(*runs, strict=True)
    met = np.median(errors) <= target and max(errors) <= (3 if label in REALISTIC else 2) * target
    figures = (f"{figure:.3f}" for figure in (np.median(errors), max(errors), np.median(estimates)))
    verdict = ", ".join(f"{name} ({count})" if len(runs) > 1 else name for name, count in Counter(verdicts).items())
    cells = (label, peer or "", target, *figures, f"{np.median(seconds):.0f}", verdict)
    print("|", " | ".join(map(str, cells)), "|", "yes" if met else "**no**", "|", flush=True)
    return met


def describe(name, changes, crop):
    rows, columns = crop or (changes.get("size"),) * 2
    size = f"{rows} x {columns}, " if rows else ""
    return "{}: {}axis {:g}°, {:g} to {:g} by {:g}°".format(name, size, changes["axis"], *changes["tilts"])


def other_geometry(seed):
    rng = np.random.default_rng([seed, 27])
    last, axis = int(rng.integers(55, 80)), round(float(rng.uniform(-90, 90)), 1)
    return {"axis": axis, "tilts": (-last + int(rng.integers(-8, 9)), last, float(rng.choice([1.5, 2, 3])))}


def rows_of(names, seeds):
    """Each row's label, target, best peer and cases."""
    for name in names:
        if name == "variations":
            for seed, (kind, changes, crop) in enumerate(VARIATIONS, 3 * FIRST_SEED):
                # One seed each, so the bound is that for a single seed.
                yield describe(kind, changes, crop), 2 * SIMULATED[kind][0], None, [(kind, seed, changes, crop)]
        elif name == "particles":
            cases = [("particle", seed, other_geometry(seed), None) for seed in range(seeds[0], seeds[0] + 20)]
            yield "particle: 20 other axes and ranges", 0.125, None, cases
        else:
            cases = [(name, seed, {}, None) for seed in ([0] if name in REAL else seeds)]
            yield name, *(REALISTIC | SIMULATED | LARGE | REAL)[name], cases


def main():
    names = [*REALISTIC, *SIMULATED, *REAL, "variations"]
    at_hand = [name for name in names if has_data() or name not in (*REAL, "tissue")]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, help="how many series of each kind")
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--only", nargs="+", choices=[*names, *LARGE, "particles"], default=at_hand, help="rows to run")
    options = parser.parse_args()
    rows = list(rows_of(options.only, range(FIRST_SEED, FIRST_SEED + options.seeds)))
    runs = in_processes(run, [case for *_, cases in rows for case in cases], options.jobs)
    print("| series | best peer | target | median | worst | estimate | CPU s | verdict | met |\n" + "|---" * 9 + "|")
    met = [report(label, target, peer, [next(runs) for _ in cases]) for label, target, peer, cases in rows]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
