"""The test of Tran et al. 2014, section 1.5: register 140 random transforms of one 8-bit image of 256 x 256 pixels.

    python benchmarks/pairwise.py [--all]

The paper's image is not published, so two simulated ones stand in. Every transform is drawn afresh from the phantom:
the interpolation under test has no part in the truth. The slow searches get 10 transforms unless --all is given.
Exits with 1 if a shift or a rotation is worse than in the paper's table 1.
"""

import argparse
import sys
import time

import numpy as np

from tiltwright.align.pairwise.registration import Picture, correlation_start, register
from tiltwright.align.pairwise.views import free_motions
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.specimens import particle, section

SIZE, TRANSFORMS, FEW, SEED = 256, 140, 10, 100
PAPER = {0: (0.187, 6.7e-3, 8.8e-4), 5: (0.262, 1.9e-2, 3.4e-3)}
"""By the noise's standard deviation in grey levels: mean errors in pixels, degrees and per cent."""


def transformed_images(phantom):
    """The reference, its transforms in the same grey levels, and their true geometry."""
    truth = Stage(shift=30, rotation=0.5, magnification=0.01).geometry(np.zeros(TRANSFORMS), SEED)
    reference = phantom.project(Stage().geometry([0.0]), 0, (SIZE, SIZE))
    images = np.array([phantom.project(truth, index, (SIZE, SIZE)) for index in range(TRANSFORMS)])
    low, span = reference.min(), np.ptp(reference)
    return np.round((reference - low) * 255 / span), np.round((images - low) * 255 / span), truth


def mean_errors(reference, images, truth, search):
    reference, errors = band_passed(reference), []
    for index, image in enumerate(images):
        moving = Picture(band_passed(image))
        start = correlation_start(reference, moving, np.eye(3))
        found = register(reference, moving, start, free_motions(True, True), Progress(), search).transform
        turn = complex(found[0, 0], found[1, 0])
        errors.append(
            [
                np.linalg.norm(found[:2, 2] - truth.shifts[index]),
                abs(np.angle(turn, deg=True) - truth.rotations[index]),
                100 * abs(abs(turn) - truth.magnifications[index]),
            ]
        )
    return np.mean(errors, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--all", action="store_true", help="give the slow searches all the transforms")
    slow = TRANSFORMS if parser.parse_args().all else FEW
    cases = {
        "section": (section(SIZE, SEED), {"gauss-newton": TRANSFORMS, "nelder-mead": slow, "nelder-mead-ssim": slow}),
        "particle": (particle(SIZE, SEED, radius=0.4), {"gauss-newton": TRANSFORMS}),
    }
    print("| image | search | noise | transforms | shift (px) | rotation (°) | scale (%) | CPU s a pair |")
    print("|---" * 8 + "|")
    for noise, errors in PAPER.items():
        print(f"| zeolite | the paper | {noise} | {TRANSFORMS} | {' | '.join(map(str, errors))} | |")
    behind = False
    for name, (phantom, searches) in cases.items():
        reference, images, truth = transformed_images(phantom)
        for noise, paper in PAPER.items():
            noisy = images + np.random.default_rng(SEED).normal(0, noise, images.shape)
            for search, count in searches.items():
                began = time.process_time()
                errors = mean_errors(reference, noisy[:count], truth, search)
                seconds = (time.process_time() - began) / count
                behind |= bool((errors[:2] > paper[:2]).any())
                figures = " | ".join(f"{error:.2g}" for error in errors)
                print(f"| {name} | {search} | {noise} | {count} | {figures} | {seconds:.2f} |", flush=True)
    return int(behind)


if __name__ == "__main__":
    sys.exit(main())
