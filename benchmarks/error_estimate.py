"""The estimated error over the referee's, for `auto`'s alignment and for ones spoiled on purpose.

    python benchmarks/error_estimate.py [--only NAME ...]

Exits with 1 if a ratio is not within a factor of two.
"""

import argparse
import sys

import numpy as np
from accuracy import SIMULATED
from series import FIRST_SEED, error, referee_series

from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.steps import new_project, run_method


def spoiled(good, unaligned):
    rng, views = np.random.default_rng(0), len(good)
    wave = np.cos(2 * np.pi * (good.tilts - good.tilts.min()) / np.ptp(good.tilts) * 1.5)
    stray = np.zeros((views, 2))
    stray[good.included[views // 3]] = 12, -7
    return {
        "jitter 0.3 px": good.shifted(rng.normal(0, 0.3, (views, 2))),
        "jitter 3 px": good.shifted(rng.normal(0, 3, (views, 2))),
        "drift 2 px": good.shifted(2 * np.outer(wave, [1, 0.5])),
        "axis 2° off": good.with_axis(good.axis + 2),
        "rotations 1°": good.replace(rotations=good.rotations + rng.normal(0, 1, views)),
        "tilts 2°": good.replace(tilts=good.tilts + rng.normal(0, 2, views)),
        "one view off": good.shifted(stray),
        "unaligned": unaligned,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", default=list(SIMULATED), help="series to run")
    ratios = []
    for name in parser.parse_args().only:
        series, truth = referee_series(name, FIRST_SEED)
        prepared = PreparedSeries(series)
        project = run_method(new_project(prepared), prepared, "auto", None, Progress())
        judged = {"auto": (project.alignment, project.assessment)}
        for label, alignment in spoiled(project.alignment, prepared.unaligned()).items():
            judged[label] = alignment, assess(prepared, alignment, Progress())
        if not ratios:
            print("| series |", " | ".join(judged), "|\n" + "|---" * (len(judged) + 1) + "|")
        row = [(said.error / error(series, truth, alignment), said.verdict) for alignment, said in judged.values()]
        print(f"| {name} |", " | ".join(f"{ratio:.2f} {verdict}" for ratio, verdict in row), "|", flush=True)
        ratios += [ratio for ratio, _ in row]
    return int(not all(0.5 <= ratio <= 2 for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
