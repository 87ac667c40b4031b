"""`auto` and the verdict on the referee's random experiments.

    python benchmarks/wild.py [--draws 140] [--jobs 2] [--plot docs/images/verdict.png]

Each draw is aligned, and four more alignments of it are judged: the truth, the cross-correlation, and the truth
spoiled in two ways. Exits with 1 if a target is missed.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from series import error, in_processes, referee_series, true_alignment

from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.steps import new_project, run_method
from tiltwright.workflow.report.summary import is_measured

FIRST_DRAW = 600
"""Methods are tuned on lower draws only."""
FLOOR = 0.1
"""Pixels. Smaller errors and estimates count as this."""
COLOURS = {"good": "#1b9e77", "doubtful": "#e6ab02", "poor": "#d95f02"}


class Judged(NamedTuple):
    seed: int
    label: str
    error: float
    estimate: float
    verdict: str
    interval: tuple[float, float] | None


def spoiled(truth, rng):
    """By a slow drift, and by jitter with a turned axis. Each is of a random size, from 0.2 to 4 px."""
    drift, jitter = np.exp(rng.uniform(np.log(0.2), np.log(4), 2))
    wave = np.cos(3 * np.pi * (truth.tilts - truth.tilts.min()) / np.ptp(truth.tilts))
    shaken = truth.shifted(rng.normal(0, jitter / 2, (len(truth), 2))).with_axis(truth.axis + jitter / 2)
    return {"drift": truth.shifted(drift * np.outer(wave, [1.2, 0.6])), "jitter": shaken}


def judge_draw(seed):
    series, truth = referee_series("wild", seed)
    began, prepared = time.process_time(), PreparedSeries(series)
    project = run_method(new_project(prepared), prepared, "auto", None, Progress())
    seconds = time.process_time() - began
    exact = true_alignment(truth).excluding(project.alignment.excluded)
    correlated = align_by_correlation(prepared.for_aligning, prepared.unaligned(), CorrelationSettings(), Progress())
    others = {"truth": exact, "correlation": correlated.alignment}
    others |= spoiled(exact, np.random.default_rng(seed))
    said = {"auto": (project.alignment, project.assessment)}
    said |= {label: (each, assess(prepared, each, Progress())) for label, each in others.items()}
    rows = [
        Judged(seed, label, error(series, truth, each), by.error, by.verdict, by.interval if is_measured(by) else None)
        for label, (each, by) in said.items()
    ]
    kinds = ", ".join(finding.kind for finding in project.assessment.findings)
    print(
        *(f"{row.error:.2f} {row.estimate:.2f} {row.verdict};" for row in rows),
        seed,
        kinds,
        f"{seconds:.0f} s",
        file=sys.stderr,
    )
    return rows


def report(label, rows):
    """Prints a row of the verdict's table, and returns whether it meets the targets."""
    errors, estimates = np.array([(row.error, row.estimate) for row in rows]).T
    good = np.array([row.verdict == "good" for row in rows])
    near = abs(np.log2(np.maximum(estimates, FLOOR) / np.clip(errors, FLOOR, 1e6))) <= 1
    small, large = errors < 0.4, errors > 1
    cells = (f"{good[kept].sum()} of {kept.sum()}" for kept in (large, small))
    held = np.mean([row.interval[0] <= row.error <= row.interval[1] for row in rows if row.interval])
    print(f"| {label} |", " | ".join(cells), f"| {near.mean():.0%} | {'' if label == 'truth' else f'{held:.0%}'} |")
    # The estimate for the truth is the reference's own uncertainty, which cannot be near zero.
    is_close = label == "truth" or near.mean() >= 0.8
    return not good[large].any() and is_close


def plot(rows, path):
    from matplotlib.figure import Figure

    figure = Figure((9, 4.4), layout="constrained")
    groups = {
        "auto": lambda row: row.label == "auto",
        "Other alignments": lambda row: row.label not in ("auto", "truth"),
    }
    for axes, (title, wanted) in zip(figure.subplots(1, 2, sharey=True), groups.items(), strict=True):
        ends = np.array([0.015, 20])
        axes.fill_between(ends, ends / 2, ends * 2, color="0.92", label="within a factor of two")
        axes.axvline(1, color="0.5", linewidth=0.8)
        for verdict, colour in COLOURS.items():
            points = [(row.error, row.estimate) for row in rows if wanted(row) and row.verdict == verdict]
            axes.scatter(*np.clip(np.reshape(points, (-1, 2)), 0.016, 19).T, s=12, color=colour, label=verdict)
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, xlabel="True error (px)", title=title)
    figure.axes[0].set_ylabel("Estimated error (px)")
    figure.axes[0].legend(loc="upper left")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=140)
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--plot", type=Path, help="where to draw the estimated error against the true one")
    options = parser.parse_args()
    seeds = range(FIRST_DRAW, FIRST_DRAW + options.draws)
    rows = [row for draw in in_processes(judge_draw, seeds, options.jobs) for row in draw]
    if options.plot:
        plot(rows, options.plot)
    return int(not summarise(rows))


def summarise(rows):
    """Prints the table, and returns whether it holds."""
    errors = np.array([row.error for row in rows if row.label == "auto"])
    print(f"auto: a median of {np.median(errors):.3f} px, and {np.mean(errors < 1):.0%} under 1 px\n")
    called_good = np.mean([row.verdict == "good" for row in rows if row.error < 0.4])
    met = [np.median(errors) <= 0.25 and np.mean(errors < 1) >= 0.85 and called_good >= 0.85]
    print("| alignment | over 1 px, called good | under 0.4 px, called good | within a factor of two | in interval |")
    print("|---" * 5 + "|")
    met += [
        report(label, [row for row in rows if row.label == label]) for label in dict.fromkeys(r.label for r in rows)
    ]
    return all(met)


if __name__ == "__main__":
    sys.exit(main())
