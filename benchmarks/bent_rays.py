"""What local motion costs: `tiltwright reconstruct` with it and without, and the error of its geometry.

    python benchmarks/bent_rays.py [wbp] [iterative] [geometry]

Times are CPU times of the whole command, as medians of three rounds that take turns. It needs Linux.
"""

import sys
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
from commands import measured, project_of

import tiltwright
from tiltwright.model.arrays import centred
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.slip import Slip
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import section

AMOUNT = 4
"""Pixels. The faces of the slab slip by about twice as much at high tilt."""


def truth_of(views, side):
    rigid = Stage(axis=-9, shift=10).geometry(np.linspace(-60, 60, views))
    return deformed(rigid, (1.25 * side, 1.1 * side, side / 4), AMOUNT)


def compare(views, side, thickness, *options):
    truth, phantom = truth_of(views, side), section(side, seed=100, thickness=0.25)
    mass = np.array([phantom.project(truth, index, (side, side)) for index in range(views)])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mrcfile.write(folder / "section.mrc", (2000 * np.exp(-mass / mass.max())).astype(np.uint16))
        series, commands = tiltwright.open_series(folder / "section.mrc", truth.tilts), []
        for place, alignment in enumerate((truth.rigid, truth)):
            project = folder / f"{place}.tiltwright.json"
            tiltwright.save_project(project_of(series, alignment), project)
            commands.append(
                ["reconstruct", project, "--out", folder / "volume.mrc", "--thickness", thickness, *options]
            )
            measured(*commands[-1], "--bin", 4)  # compile
        runs = [[measured(*command) for command in commands] for _ in range(3)]
    rigid, moving = np.median([[run.cpu for run in pair] for pair in runs], axis=0)
    peaks = " and ".join(f"{run.gigabytes:.2f}" for run in runs[-1])
    task = f"{views} x {side} x {side}, {thickness} deep {' '.join(map(str, options))}".strip()
    print(f"| {task} | {rigid:.1f} | {moving:.1f} | {moving / rigid:.1f} | {peaks} |", flush=True)


def wbp():
    compare(41, 512, 160)
    compare(61, 1024, 320, "--memory", 1)
    compare(180, 512, 512)


def iterative():
    compare(41, 512, 160, "--method", "sart")
    compare(41, 512, 160, "--method", "sart", "--iterations", 2, "--memory", 0.7)
    compare(41, 512, 160, "--method", "tv", "--iterations", 2, "--memory", 1.2)


def geometry():
    """Single grains go through the bent projector, and their centres are compared with `Alignment.project`."""
    truth, shape, errors, slips = truth_of(9, 512), (144, 512, 512), [], []
    projector = bent(Projector(truth.tilts, 512, shape[::2]), Slip.of(truth, 1, shape), shape[1])
    for point in np.random.default_rng(0).uniform(-1, 1, (12, 3)) * [200, 230, 64]:
        views = projector.project(Phantom(grains=np.array([[*point, 1.2, 1]])).voxels(shape))
        centres = np.column_stack([views.sum(axis=axis) @ centred(512) for axis in (1, 2)])
        wanted, straight = truth.project([point])[0], truth.as_seen(point)[:, :2]
        errors.append(np.hypot(*(truth.to_raw(centres / views.sum(axis=(1, 2))[:, None]) - wanted).T))
        slips.append(np.hypot(*(truth.to_raw(straight) - wanted).T))
    for rays, each in (("bent", errors), ("straight", slips)):
        print(
            f"Along {rays} rays, grains fall {np.sqrt(np.mean(np.square(each))):.3f} px RMS from their places, ", end=""
        )
        print(f"and {np.max(each):.3f} px at most.")


if __name__ == "__main__":
    print("| task | rigid (CPU s) | with motion | ratio | peak GB |\n|---|---|---|---|---|")
    for study in sys.argv[1:] or ("wbp", "iterative", "geometry"):
        {"wbp": wbp, "iterative": iterative, "geometry": geometry}[study]()
