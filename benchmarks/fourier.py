"""Back-projection through Fourier space at a beamline's size, beside our direct one and algotom's in the same run.

    python benchmarks/fourier.py [beamline] [sizes]

All times are CPU times on one thread. It needs 5 GB of memory. algotom is left out if it is not installed.
"""

import sys
from importlib.util import find_spec

import numpy as np
from reconstruction_speed import timed, views_of

from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.lanes import WIDE
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.volume import reconstruct_views
from tiltwright.simulate.specimens import particle

SIZES = ((180, 512), (360, 512), (720, 512), (360, 1024), (720, 1024), (1440, 1024))


def scan(count, width):
    """Two slices of a particle with 1 % of noise, repeated to fill the block that suits direct back-projection best."""
    tilts = np.arange(count) * 180 / count
    views = views_of(particle(width, seed=100, radius=0.4), tilts, (2, width))
    views += np.random.default_rng(0).normal(0, 0.01 * views.max(), views.shape).astype(np.float32)
    return np.tile(views, (1, WIDE // 2, 1)), tilts


def ours(views, tilts, fourier):
    """CPU seconds a slice, and the first slice."""
    seconds, volume = timed(lambda: reconstruct_views(views, tilts, ReconstructionSettings(fourier=fourier)), 1)
    return seconds / views.shape[1], volume[:, 0].copy()


def algotom(views, tilts):
    """Its direct Fourier inversion, which is its fastest method on a CPU."""
    from algotom.rec.reconstruction import dfi_reconstruction

    def run():
        centre = (views.shape[2] - 1) / 2
        return dfi_reconstruction(views[:, 0], centre, np.radians(tilts), None, None, apply_log=False, ncore=1)

    seconds, image = timed(run)
    return seconds, image[::-1]  # its rows run against our z


def beamline():
    views, tilts = scan(1500, 2048)
    methods = {"direct": lambda: ours(views, tilts, False), "Fourier": lambda: ours(views, tilts, True)}
    if find_spec("algotom"):
        methods["algotom"] = lambda: algotom(views, tilts)
    rounds = [{name: run() for name, run in methods.items()} for _ in range(3)]
    seconds = {name: np.median([each[name][0] for each in rounds]) for name in methods}
    print("| 1,500 views of 2,048 | ms a slice | direct's over this | correlation with direct |\n|---|---|---|---|")
    for name, (_, image) in rounds[-1].items():
        likeness = np.corrcoef(image.ravel(), rounds[-1]["direct"][1].ravel())[0, 1]
        print(f"| {name} | {1e3 * seconds[name]:.0f} | {seconds['direct'] / seconds[name]:.1f} | {likeness:.4f} |")


def sizes():
    print("| views | columns | direct's time over Fourier's | chosen |\n|---|---|---|---|")
    for count, width in SIZES:
        views, tilts = scan(count, width)
        ratio = np.median([ours(views, tilts, False)[0] / ours(views, tilts, True)[0] for _ in range(3)])
        chosen = Gridding(Projector(tilts, width, (width, width))).suits(ReconstructionSettings())
        print(f"| {count} | {width} | {ratio:.1f} | {'Fourier' if chosen else 'direct'} |", flush=True)


def main():
    for fourier in (False, True):  # compile
        ours(*scan(8, 32), fourier)
    for name in sys.argv[1:] or ("beamline", "sizes"):
        {"beamline": beamline, "sizes": sizes}[name]()


if __name__ == "__main__":
    main()
