"""`auto` and the verdict on real series from other laboratories, and on random variations of them.

    python benchmarks/real.py [--draws 10] [--jobs 2] [--rows FILE]

No axis and no option is given. A result is right if it is within a pixel of its reference, beyond that reference's own
floor, and keeps nine tenths of the good views. Exits with 1 if a target is missed.
"""

import argparse
import json
import sys
import time
from pathlib import Path

from series import in_processes, real

import tiltwright

FIRST_SEED = 101
"""Methods are tuned on lower seeds only."""


def survey(case):
    name, seed = case
    source = real.REAL[name]
    stack, truth, mishaps = (*real.load(source), []) if seed is None else real.draw(source, seed)
    began = time.process_time()
    project = tiltwright.align_series(tiltwright.TiltSeries(stack, truth["recorded"]))
    alignment, assessment = project.alignment, project.assessment
    error = real.error(truth, alignment.project, alignment.excluded)
    row = {"name": name, "seed": seed, "error": error, "floor": source.floor, "right": bool(error <= source.floor + 1)}
    row |= {"estimate": assessment.error, "verdict": assessment.verdict, "axis": alignment.axis, "mishaps": mishaps}
    row |= {"findings": [each.kind for each in assessment.findings], "seconds": time.process_time() - began}
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def report(rows):
    print("| series | floor | error | estimate | verdict | draws right | right, called good | wrong, called good |")
    print("|---" * 8 + "|")
    for whole in (row for row in rows if row["seed"] is None):
        draws = [row for row in rows if row["name"] == whole["name"] and row["seed"] is not None]
        figures = f"{whole['floor']} | {whole['error']:.2f} | {whole['estimate']:.2f} | {whole['verdict']}"
        print(f"| {whole['name']} | {figures} | {counts(draws)} |")
    print(f"| all | | | | | {counts([row for row in rows if row['seed'] is not None])} |")


def counts(rows):
    right, wrong = ([row for row in rows if row["right"] == wanted] for wanted in (True, False))
    good = (f"{sum(row['verdict'] == 'good' for row in some)} of {len(some)}" for some in (right, wrong))
    return " | ".join([f"{len(right)} of {len(rows)}", *good])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=10, help="of each series")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--rows", type=Path, help="where to write every result, as JSON")
    options = parser.parse_args()
    seeds = [None, *range(options.first_seed, options.first_seed + options.draws)]
    rows = list(in_processes(survey, [(name, seed) for seed in seeds for name in real.REAL], options.jobs))
    if options.rows:
        options.rows.write_text(json.dumps(rows, indent=1))
    report(rows)
    whole, draws = ([row["right"] for row in rows if (row["seed"] is None) == wanted] for wanted in (True, False))
    is_honest = all(row["right"] or row["verdict"] != "good" for row in rows)
    return int(not (sum(whole) >= 11 and sum(draws) >= 0.8 * len(draws) and is_honest))


if __name__ == "__main__":
    sys.exit(main())
