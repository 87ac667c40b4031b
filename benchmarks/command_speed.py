"""`tiltwright reconstruct` from process start to finished file, beside astra-toolbox's slices alone in the same run.

    python benchmarks/command_speed.py [SOURCE]

SOURCE is the src folder of another checkout, whose command is then timed too. All times are CPU times; it needs Linux.
"""

import sys
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
from commands import measured, sources
from reconstruction_speed import PEER_PROJECTORS, SIDE, TILTS, peer

from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle

ROUNDS = 9


def saved_project(source, stack, place):
    """Each checkout saves its own, since an older one cannot read a newer one's."""
    out = stack.with_name(str(place))
    measured("align", stack, "--start", stack.with_suffix(".xf"), "--method", "none", "--out", out, source=source)
    return out / f"{stack.stem}.tiltwright.json"


def cpu_seconds(source, project, binning):
    volume = project.with_name("volume.mrc")
    return measured("reconstruct", project, "--out", volume, "--bin", binning, source=source).cpu


def astra_seconds(sinogram):
    """For all the slices, from five of them with its faster projector."""
    return SIDE * min(np.mean([peer(sinogram, "FBP", model)[0] for _ in range(5)]) for model in PEER_PROJECTORS)


def spread(values):
    return f"{np.median(values):.1f} ({min(values):.1f} to {max(values):.1f})"


def main():
    checkouts = sources(sys.argv[1:])
    taken = acquire(particle(SIDE, seed=100, radius=0.4), TILTS, (SIDE, SIDE), Stage(axis=3, shift=10))
    runs = [(name, binning) for name in checkouts for binning in (1, 8)]
    with tempfile.TemporaryDirectory() as folder:
        stack = Path(folder) / "particle.mrc"
        mrcfile.write(stack, taken.series.data.astype(np.uint16))
        np.savetxt(stack.with_suffix(".rawtlt"), TILTS)
        np.savetxt(stack.with_suffix(".xf"), taken.truth.xf)
        projects = {name: saved_project(checkouts[name], stack, place) for place, name in enumerate(checkouts)}
        for name, source in checkouts.items():  # compile
            cpu_seconds(source, projects[name], 4)
        rounds = [
            [astra_seconds(taken.series.data[:, SIDE // 2])]
            + [cpu_seconds(checkouts[name], projects[name], binning) for name, binning in runs]
            for _ in range(ROUNDS)
        ]
    theirs, *ours = np.transpose(rounds)
    print(f"ASTRA takes {spread(theirs)} CPU s for {SIDE} slices.\n")
    print("| source | binning | CPU s | ASTRA's over ours, round by round |\n|---|---|---|---|")
    for (name, binning), seconds in zip(runs, ours, strict=True):
        print(f"| {name} | {binning} | {spread(seconds)} | {spread(theirs / seconds) if binning == 1 else ''} |")


if __name__ == "__main__":
    main()
