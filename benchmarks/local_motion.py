"""Local motion: its accuracy, its cost, and what it does for the volume.

    python benchmarks/local_motion.py [--seeds 5] [--jobs 2] [--only accuracy volume gold]

`accuracy` and `gold` need the referee. `volume` simulates its own section. Exits with 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np
from scipy import ndimage

import tiltwright
from tiltwright.align.auto.fit import with_local_motion
from tiltwright.align.auto.method import AutoSettings, outcome_from
from tiltwright.judge.uncertainty import uncertainty_of
from tiltwright.model.alignment import triangulate
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.quality.resolution import estimate_resolution, fourier_shell_correlation
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, record
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.specimens import section
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.source import Source

TARGETS = {"shrink": 0.20, "warp": 0.30, "doming": 0.6}
PERIOD = 6
"""Pixels: the detail at which the FSC is read."""


def both_stages(series):
    """The outcome of `auto`, and the CPU seconds of its rigid part and of its local one."""
    began, prepared = time.process_time(), PreparedSeries(series).for_aligning
    rigid = outcome_from(prepared, prepared.unaligned(), AutoSettings(local=False), None, Progress())
    between = time.process_time()
    outcome = with_local_motion(prepared, rigid, Progress())
    return outcome, between - began, time.process_time() - between


def one_series(case):
    from series import error, referee_series

    series, truth = referee_series(*case)
    outcome, *seconds = both_stages(series)
    errors = [error(series, truth, each.alignment) for each in (outcome.rigid, outcome.result)]
    uncertainty = uncertainty_of(outcome, max(series.view_shape), Progress())
    row = (*errors, uncertainty.alignment, *seconds, outcome.kept_motion is not None)
    print(*case, *np.round(row, 2), file=sys.stderr)
    return row


def accuracy(options):
    from series import FIRST_SEED, in_processes

    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    runs = in_processes(one_series, [(name, seed) for name in TARGETS for seed in seeds], options.jobs)
    print("| series | rigid | with motion | worst | estimate | kept | CPU s, rigid | CPU s, added |")
    print("|---" * 8 + "|")
    met = []
    for name, target in TARGETS.items():
        rows = np.array([next(runs) for _ in seeds])
        rigid, final, estimate, before, added, _ = np.median(rows, axis=0)
        errors = " | ".join(f"{each:.2f}" for each in (rigid, final, rows[:, 1].max(), estimate))
        kept = f"{rows[:, -1].sum():.0f} of {len(rows)}"
        print(f"| {name} | {errors} | {kept} | {before:.0f} | {added:.0f} |", flush=True)
        met.append(final <= target and added <= before)
    return all(met)


def gold(_):
    from series import real_series, scoring

    series, beads = real_series("mycoplasma/gold")
    outcome, before, added = both_stages(series)
    without, with_it = outcome.local.residuals
    fitted = [scoring.bead_residual(beads, each.alignment.project) for each in (outcome.rigid, outcome.result)]
    print("| Mycoplasma | rigid | with motion |\n|---|---|---|")
    print(f"| markers left out of the fit (px) | {without:.2f} | {with_it:.2f} |")
    print(f"| the referee's tracks of the gold (px) | {fitted[0]:.2f} | {fitted[1]:.2f} |")
    print(f"| CPU seconds | {before:.0f} | {before + added:.0f} |")
    return with_it < without


def volume(_, side=320, depth=64):
    rigid = Stage(axis=-9, shift=8).geometry(np.arange(-60, 61, 2), seed=100)
    truth, phantom = deformed(rigid, (1.25 * side, 1.1 * side, depth), 5), section(side, 100, depth / side)
    series = record(phantom, truth, truth.tilts, (side, side), counts=100, bright_field=True, seed=100).series
    probes, prepared = box_of_points((0.35 * side, 0.35 * side, depth / 2)), PreparedSeries(series)
    print("| alignment | error (px) | FSC of the halves | FSC with the specimen | correlation with the specimen |")
    print("|---" * 5 + "|")
    rows = []
    for label, is_local in (("rigid", False), ("with motion", True)):
        project = tiltwright.align_series(series, settings={"local": is_local})
        found = project.alignment
        halves = estimate_resolution(prepared, found, thickness=depth)
        made = reconstruct(Source(project, prepared), VolumeSettings(thickness=2 * depth), Progress())
        ours = as_specimen(made, found, truth, probes)
        known = phantom.voxels(ours.shape)
        curves = (halves.frequencies, halves.fsc), fourier_shell_correlation(ours, known)
        rows.append(
            [*(np.interp(1 / PERIOD, *each) for each in curves), np.corrcoef(ours.ravel(), known.ravel())[0, 1]]
        )
        print(f"| {label} | {alignment_error(found, truth, probes):.2f} |", *(f"{each:.2f} |" for each in rows[-1]))
    return np.greater(rows[1], rows[0])[1:].all()


def as_specimen(made, found, truth, probes):
    """The volume on the true specimen's voxels. A distortion that is the same in every view is taken out."""
    shape = 2 * abs(probes).max(axis=0)[::-1].astype(int)
    nodes = np.stack(np.meshgrid(*(np.linspace(-1, 1, 13) * (each - 1) / 2 for each in shape), indexing="ij")[::-1], -1)
    places = triangulate(found, truth.project(nodes.reshape(-1, 3)))
    voxels = (np.linalg.inv(made.box.to_specimen) @ np.vstack([places.T, np.ones(len(places))]))[:3]
    voxels = [ndimage.zoom(each.reshape(13, 13, 13), shape / 13, order=1) for each in voxels]
    return ndimage.map_coordinates(np.asarray(made.data), voxels, order=3, mode="nearest")


def main():
    parts = {each.__name__: each for each in (accuracy, volume, gold)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, help="how many series of each kind")
    parser.add_argument("--jobs", type=int, default=1, help="how many series to run at once")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    met = [parts[name](options) for name in options.only]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
