"""The peak memory of `tiltwright reconstruct` for a volume four times its limit, and the seams between blocks.

    python benchmarks/reconstruction_scale.py [LIMIT_IN_GB]

The limit is 0.6 GB unless given, to keep the run short. It needs five times that in the temporary folder, and Linux.
"""

import sys
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
from commands import measured, project_of

from tiltwright.io.reading import open_series
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle
from tiltwright.workflow.project.file import save_project
from tiltwright.workflow.volume.source import Source


def memory_rows(limit, folder):
    side = int(np.ceil(np.cbrt(limit * 1e9)))
    angles = np.linspace(-70, 70, 21)
    taken = acquire(needle(side, seed=100), angles, (side, side), Stage(axis=85, shift=10))
    mrcfile.write(folder / "needle.mrc", taken.series.data.astype(np.int16))
    project = folder / "needle.tiltwright.json"
    save_project(project_of(open_series(folder / "needle.mrc", angles), taken.truth), project)
    # The iterative methods run briefly on a thin volume: their blocks still fill the limit.
    for name, method, depth in (
        ("v.mrc", "wbp", side),
        ("v.zarr", "wbp", side),
        ("v.mrc", "sirt", 256),
        ("v.mrc", "tv", 96),
    ):
        with tempfile.TemporaryDirectory(dir=folder) as out:
            options = ["--out", Path(out) / name, "--memory", limit, "--method", method, "--thickness", depth]
            options += ["--iterations", 1] * (method != "wbp")
            run, size = measured("reconstruct", project, *options), 4 * depth * side**2 / 1e9
        figures = (
            f"{size:.2f} ({size / limit:.1f} x) | {limit:g} | {run.gigabytes:.2f} | {run.seconds:.0f} ({run.cpu:.0f})"
        )
        yield f"| {method} into {Path(name).suffix} | {figures} |"


def seam_rows():
    taken = acquire(needle(160, seed=100), np.arange(-70, 71, 4), (160, 64), Stage(), counts=100)
    source = Source(project_of(taken.series, taken.truth), PreparedSeries(taken.series))
    views = source.prepared.stack(1)
    for method in ("wbp", "sirt", "sart", "tv"):
        plan = source.plan(VolumeSettings(method), Progress())
        (everything,), small = plan.blocks(np.inf), plan.blocks(plan.least_bytes)
        whole, joined = plan.solve(views, everything), np.hstack([plan.solve(views, block) for block in small])
        worst = np.linalg.norm(joined - whole, axis=(0, 2)).max() / np.linalg.norm(whole, axis=(0, 2)).mean()
        yield f"| {method} | {len(small)} | {worst:.1e} |"


def main():
    # First, which also compiles the kernels for blocks of both widths.
    print("| method | blocks | worst slice against one block, relative |\n|---|---|---|", *seam_rows(), "", sep="\n")
    print("| run | volume (GB) | limit (GB) | peak memory (GB) | seconds (CPU) |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for row in memory_rows(float(sys.argv[1]) if len(sys.argv) > 1 else 0.6, Path(folder)):
            print(row, flush=True)


if __name__ == "__main__":
    main()
