"""The study of "Visual Assumption of Resolution": FBP against SIRT, with 360 and 71 views and wrong tilts.

    python benchmarks/var_study.py

As in the paper, the specimen is simple, 128 voxels wide and free of noise, and SIRT is distance-driven and runs 100
iterations. The paper gives no ranges of tilt: here 360 views fill a half turn and 71 span -70 to 70 degrees. Slices are
independent, so every sixth stands for the volume. "Refined" rows use the tilts that consistency refinement finds.
"""

import numpy as np

from tiltwright.align.methods import METHODS
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.similarity import compare_volumes
from tiltwright.reconstruct.lanes import NARROW
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.volume import reconstruct_views
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom

SIDE, SEED, ROWS = 128, 100, slice(19, 115, 6)
SCHEMES = {360: np.arange(360) / 2 - 89.75, 71: np.arange(-70.0, 71, 2)}
ALGORITHMS = {"FBP": ReconstructionSettings(filter="ramp"), "SIRT": ReconstructionSettings("sirt", 100)}
PAPER = {360: ("0.56, 0.15", "0.88, 0.23", "0.92, 0.34"), 71: ("0.82, 0.24", "0.99, 0.38", "1.32, 0.57")}


def scattered_balls():
    rng = np.random.default_rng(SEED)
    places = rng.uniform(-50, 50, (120, 3))
    places = places[np.hypot(places[:, 0], places[:, 2]) < 48][:60]
    return Phantom(np.column_stack([places, rng.uniform(3, 9, len(places)), rng.uniform(0.4, 1, len(places))]))


def refined_tilts(series):
    prepared, method = PreparedSeries(series.replace(axis=0.0)), METHODS["consistency"]
    settings = method.settings(refine_axis=False, exclude=False)
    return method.run(prepared, prepared.unaligned(), settings, Progress()).alignment.tilts


def cells(views, tilts, truth):
    for settings in ALGORITHMS.values():
        volume = reconstruct_views(views[:, ROWS], tilts, settings, lanes=NARROW)
        found, strict = compare_volumes(volume, truth), compare_volumes(volume, truth, non_zero=0.01)
        yield from (f"{found.var:.3f}", f"{strict.var:.2f}", f"{found.correlation:.4f}")


def main():
    phantom = scattered_balls()
    truth = phantom.voxels((SIDE,) * 3)[:, ROWS]
    figures = [f"{name} {figure}" for name in ALGORITHMS for figure in ("VAR", "VAR at 1 %", "correlation")]
    header = ["views", "tilts", "RMS error (°)", *figures, "paper's VAR (FBP, SIRT)"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for count, angles in SCHEMES.items():
        for error in (0, 1, 2):
            taken = acquire(phantom, angles, (SIDE, SIDE), Stage(tilt=error), counts=None, seed=SEED)
            cases = [(f"up to {error}° off" if error else "exact", angles, PAPER[count][error])]
            if error:
                cases.append((f"up to {error}° off, refined", refined_tilts(taken.series), ""))
            for name, tilts, paper in cases:
                left = f"{np.std(tilts - taken.truth.tilts):.2f}"
                print(
                    "|",
                    " | ".join([str(count), name, left, *cells(taken.series.data, tilts, truth), paper]),
                    "|",
                    flush=True,
                )


if __name__ == "__main__":
    main()
