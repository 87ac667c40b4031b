"""How the time and memory of whole commands grow, at ten times the views and at ten times the pixels.

    python benchmarks/growth.py

Times are CPU times. The volume keeps its thickness, so that it grows as the views do. It needs Linux.
"""

import tempfile
from pathlib import Path

import mrcfile
import numpy as np
from commands import measured

from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle

VIEWS, SIDE = 41, 384
SIZES = ((VIEWS, SIDE), (10 * VIEWS, SIDE), (VIEWS, round(SIDE * np.sqrt(10))))


def costs(folder, views, side):
    """Of aligning and of reconstructing."""
    tilts = np.linspace(-70, 70, views)
    taken = acquire(particle(side, seed=100), tilts, (side, side), Stage(axis=5, shift=side / 50))
    stack = folder / f"{views}-{side}.mrc"
    mrcfile.write(stack, taken.series.data.astype(np.uint16), overwrite=True)
    np.savetxt(stack.with_suffix(".rawtlt"), tilts)
    with tempfile.TemporaryDirectory(dir=folder) as out:
        project = Path(out) / f"{stack.stem}.tiltwright.json"
        aligning = measured("align", stack, "--out", out)
        return aligning, measured("reconstruct", project, "--out", Path(out) / "volume.mrc", "--thickness", SIDE)


def main():
    print("| series | `align`, CPU s | peak GB | `reconstruct`, CPU s | peak GB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        costs(Path(name), 21, 96)  # compile
        for views, side in SIZES:
            figures = " | ".join(f"{each.cpu:.1f} | {each.gigabytes:.2f}" for each in costs(Path(name), views, side))
            print(f"| {views} x {side} x {side} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
