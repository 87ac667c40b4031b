"""What each guard of `auto` is worth: the error with it and without it, on the series where it applies.

    python benchmarks/ablate.py [--jobs 2] [--most 12] [--only GUARD ...]

It uses the real series and the wild ones, on the seeds that methods are tuned on. A guard that does not apply to a
series cannot change its result, so that series is not run again.
"""

import argparse

import numpy as np
from series import case_series, in_processes, real

from tiltwright.align import guards
from tiltwright.align.auto.method import unaided_outcome
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

CASES = [(name, seed) for name in real.REAL for seed in (None, *range(101, 105))] + [("wild", s) for s in range(10, 50)]
CLEAR_CHANGE, LOST = 1.25, 30.0
"""The factor by which an error must change to count, and the pixels that stand for a series that is lost."""


def run(job):
    """Returns the error, with half of the reference's floor added in quadrature, and the guards that applied."""
    case, without = job
    series, error, floor = case_series(*case)
    guards.switched_off, guards.applied = set(without), set()
    found = unaided_outcome(PreparedSeries(series).for_aligning, Progress()).result.alignment
    return float(np.hypot(min(error(found), LOST), floor / 2)), guards.applied


def row(name, count, pairs):
    """A line of the table, from the errors with the guard and without it."""
    ratios = np.array([without / with_it for with_it, without in pairs])
    changes = np.sum(ratios > CLEAR_CHANGE), np.sum(ratios < 1 / CLEAR_CHANGE)
    figures = f"{np.exp(np.log(ratios).mean()):.2f}", f"{ratios.max():.1f}"
    return "| " + " | ".join(map(str, (name, count, len(ratios), *changes, *figures))) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--most", type=int, default=12, help="how many series to run again for each guard")
    parser.add_argument("--only", nargs="+", metavar="GUARD", help="guards to switch off")
    options = parser.parse_args()
    usual = dict(zip(CASES, in_processes(run, [(case, ()) for case in CASES], options.jobs), strict=True))
    print("| guard | applies to | rerun | worse without | better without | mean ratio | worst |\n" + "|---" * 7 + "|")
    for name in options.only or sorted(set().union(*(applied for _, applied in usual.values()))):
        cases = [case for case in CASES if name in usual[case][1]]
        chosen = cases[:: -(-len(cases) // options.most) or 1]
        again = in_processes(run, [(case, [name]) for case in chosen], options.jobs)
        pairs = [(usual[case][0], error) for case, (error, _) in zip(chosen, again, strict=True)]
        print(row(name, len(cases), pairs) if pairs else f"| {name} | 0 | | | | | |", flush=True)


if __name__ == "__main__":
    main()
