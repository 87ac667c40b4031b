"""Fit the map from the judge's witnesses to the error of `auto`, and print it for judge/calibration.py.

    python benchmarks/calibrate.py [--jobs 2]

It uses only seeds that the surveys do not. A real series' error is known only to within its reference's floor, so a
rough reference says nothing about small errors.
"""

import argparse

import numpy as np
from scipy import optimize, stats
from series import case_series, in_processes, real

from tiltwright.align.auto.method import unaided_outcome
from tiltwright.align.scan.method import fit_if_steady
from tiltwright.judge.calibration import Witnesses
from tiltwright.judge.uncertainty import uncertainty_of
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

CASES = [(name, seed) for name in real.REAL for seed in (None, *range(1, 6))] + [("wild", s) for s in range(10, 50)]
CASES += [(name, seed) for name in ("doming", "warp", "shrink") for seed in (1, 2)]
PRIOR_WEIGHT, PRIOR_SCATTER = 0.3, 0.4
"""Witnesses overlap, so a prior keeps the fit from dropping one that seldom speaks in so few series."""


def measure(case):
    """Returns the least and the greatest that the true error can be, and the witnesses; or None for a steady scan."""
    series, error, floor = case_series(*case)
    prepared = PreparedSeries(series).for_aligning
    if fit_if_steady(prepared, prepared.unaligned(), Progress()):
        return None
    outcome = unaided_outcome(prepared, Progress())
    found, witnesses = outcome.result.alignment, uncertainty_of(outcome, prepared.side, Progress()).witnesses
    distance = error(found)
    floor = floor or 0.05 * distance
    return (max(distance - floor, 1e-6), distance + floor, *witnesses) if np.isfinite(distance) else None


def fit(rows):
    """Returns the weights and the scatter of greatest likelihood, for a log-normal error."""
    bounds, squares = np.log(rows[:, :2].T), rows[:, 2:] ** 2

    def cost(logs):
        low, high = stats.norm.cdf((bounds - np.log(squares @ np.exp(2 * logs[:-1])) / 2) / np.exp(logs[-1]))
        return -np.log(high - low + 1e-12).sum() + np.sum(((logs[:-1] - np.log(PRIOR_WEIGHT)) / PRIOR_SCATTER) ** 2) / 2

    *weights, scatter = np.exp(optimize.minimize(cost, np.full(squares.shape[1] + 1, -1.0)).x).round(2).tolist()
    return Witnesses(*weights), scatter


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    rows = np.array([row for row in in_processes(measure, CASES, parser.parse_args().jobs) if row])
    weights, scatter = fit(rows)
    print(f"From {len(rows)} series:\nWEIGHTS = {weights}\nSCATTER = {scatter}")


if __name__ == "__main__":
    main()
