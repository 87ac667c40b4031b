"""`auto` and the verdict on real series from other laboratories, and on random variations of them.

    python benchmarks/real.py [--draws 10] [--spoiled 3] [--jobs 2] [--rows FILE]

No axis and no option is given. A result is right if it is within a pixel of its reference, beyond that reference's own
floor, and keeps nine tenths of the good views. Exits with 1 unless 11 series and 75 % of the draws are right, and no
wrong result is called good.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from scipy import stats
from series import in_processes, real

from tiltwright import TiltSeries
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project, run_method, scored

FIRST_SEED = 141
"""Methods are tuned and calibrated on lower seeds only."""


def spoiled(alignment, rng):
    """By a wrong axis, a slow wave across it, and a run of views that has slipped. Each is of a random size."""
    turn, height, slip = np.exp(rng.uniform(np.log([4, 1.5, 4]), np.log([90, 8, 20]))) * rng.choice([-1, 1], 3)
    place = (alignment.tilts - alignment.tilts.min()) / np.ptp(alignment.tilts)
    wave, run = np.cos(3 * np.pi * place), abs(place - rng.uniform(0.1, 0.9)) < 0.1
    return {
        "wrong axis": alignment.with_axis(alignment.axis + turn),
        "slow wave": alignment.shifted(np.outer(wave, [height, 0])),
        "lost run": alignment.shifted(np.outer(run, [slip, slip / 2])),
    }


def survey(case):
    name, seed, is_spoiled = case
    source = real.REAL[name]
    stack, truth, mishaps = (*real.load(source), []) if seed is None else real.draw(source, seed)
    prepared = PreparedSeries(TiltSeries(stack, truth["recorded"]))
    projects = {"auto": run_method(new_project(prepared), prepared, "auto", None, Progress())}
    if is_spoiled:
        rng = np.random.default_rng([seed, len(stack)])
        for label, alignment in spoiled(projects["auto"].alignment.rigid, rng).items():
            projects[label] = scored(projects["auto"].with_step(Step("manual", alignment)), prepared, Progress())
        start = projects[rng.choice(list(projects)[1:])]
        projects["one of those, refined"] = run_method(start, prepared, "consistency", None, Progress())
    rows = []
    for label, project in projects.items():
        alignment, judged = project.alignment, project.assessment
        error = real.error(truth, alignment.project, alignment.excluded)
        row = {"name": name, "seed": seed, "label": label, "mishaps": mishaps, "error": error, "floor": source.floor}
        row |= {"right": bool(error <= source.floor + 1), "estimate": judged.error, "interval": judged.interval}
        rows.append(row | {"verdict": judged.verdict, "findings": [each.kind for each in judged.findings]})
        print(json.dumps(rows[-1]), file=sys.stderr, flush=True)
    return rows


def counts(rows):
    right, wrong = ([row for row in rows if row["right"] == wanted] for wanted in (True, False))
    good = (f"{sum(row['verdict'] == 'good' for row in some)} of {len(some)}" for some in (right, wrong))
    return " | ".join([f"{len(right)} of {len(rows)}", *good])


def report(rows):
    """Prints the tables, and returns whether they hold."""
    originals = [row for row in rows if row["seed"] is None]
    draws = [row for row in rows if row["seed"] is not None and row["label"] == "auto"]
    print("| series | floor | error | estimate | verdict | draws right | right, called good | wrong, called good |")
    print("|---" * 8 + "|")
    for whole in originals:
        figures = f"{whole['floor']} | {whole['error']:.2f} | {whole['estimate']:.2f} | {whole['verdict']}"
        print(f"| {whole['name']} | {figures} | {counts([row for row in draws if row['name'] == whole['name']])} |")
    print(f"| all | | | | | {counts(draws)} |\n")
    print("| spoiled by | still right | right, called good | wrong, called good |\n" + "|---" * 4 + "|")
    for label in dict.fromkeys(row["label"] for row in rows if row["label"] != "auto"):
        print(f"| {label} | {counts([row for row in rows if row['label'] == label])} |")

    wrong = [row["verdict"] == "good" for row in rows if not row["right"]]
    bound = stats.beta.ppf(0.95, sum(wrong) + 1, len(wrong) - sum(wrong))
    print(f"\n{sum(wrong)} of {len(wrong)} wrong results are called good: under {bound:.1%} with 95 % confidence.")
    held = [
        row["interval"][0] <= row["error"] + row["floor"] and row["error"] - row["floor"] <= row["interval"][1]
        for row in rows
        if row["interval"] and "error" in row["findings"]
    ]
    print(f"The interval holds the error, give or take the floor, in {np.mean(held):.0%} of {len(held)}.")
    right = [sum(row["right"] for row in some) for some in (originals, draws)]
    return right[0] >= 11 and right[1] >= 0.75 * len(draws) and not any(wrong)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=10, help="of each series")
    parser.add_argument("--spoiled", type=int, default=3, help="how many of those also get four spoiled alignments")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--rows", type=Path, help="where to write every result, as JSON")
    options = parser.parse_args()
    seeds = [(None, False), *((options.first_seed + at, at < options.spoiled) for at in range(options.draws))]
    cases = [(name, *seed) for seed in seeds for name in real.REAL]
    rows = [row for surveyed in in_processes(survey, cases, options.jobs) for row in surveyed]
    if options.rows:
        options.rows.write_text(json.dumps(rows, indent=1))
    return int(not report(rows))


if __name__ == "__main__":
    sys.exit(main())
