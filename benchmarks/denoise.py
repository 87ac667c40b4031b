"""How well `--denoise` does beside the best Gaussian blur, and what it costs.

python benchmarks/denoise.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from commands import measured, project_of
from scipy import ndimage
from series import FIRST_SEED, field, real_series, true_alignment

import tiltwright
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Step

SIZE = 256
SCENES = {"cryo": 250, "hole": 250, "cell": 100, "crystal": 20, "pillar": 60}
"""The referee's, with the counts in a pixel."""
SIGMAS = (0.5, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.4, 3)


class WithoutNoise:
    """A random generator whose counts are their means, and whose read-out adds no noise."""

    def __init__(self, generator, noise=None):
        self.generator, self.noise = generator, noise

    def poisson(self, means):
        return self.noise.poisson(means) if self.noise else means

    def normal(self, loc=0.0, scale=1.0, size=None):
        if not loc:
            return self.generator.normal(loc, scale, size)
        return self.noise.normal(loc, scale, size) if self.noise else loc

    def __getattr__(self, name):
        return getattr(self.generator, name)


def projects(name, counts):
    """Of one experiment without noise and with it, prepared alike and truly aligned."""
    scene, stacks = replace(field.FIELD[name], size=SIZE, counts=counts), []

    def instrument(mass, run):
        generator, state = run.rng, run.rng.bit_generator.state
        for noise in (None, np.random.default_rng(0)):
            generator.bit_generator.state, run.rng = state, WithoutNoise(generator, noise)
            stacks.append(scene.instrument(mass, run).astype(np.float32))
        return stacks[-1]

    truth = field.simulate(replace(scene, instrument=instrument), FIRST_SEED)[1]
    both = [tiltwright.TiltSeries(stack, truth["recorded"]) for stack in stacks]
    chosen = PreparedSeries(both[1]).preparation
    alike = PreparationSettings(kind=chosen.shape.kind, contrast=chosen.contrast, logarithm=chosen.logarithm)
    return [
        replace(project_of(each, true_alignment(truth)), preparation=alike) for each in both
    ], chosen.shape.has_faces


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def likeness():
    print("Correlation with the plain volume of the noiseless views")
    print("series   counts  plain  best Gaussian  denoised  noiseless, denoised")
    for name, counts in SCENES.items():
        (clean, noisy), is_slab = projects(name, counts)
        box = {"thickness": round(0.4 * SIZE) if is_slab else SIZE}
        (truth, unharmed), (plain, denoised) = (
            [tiltwright.reconstruct_volume(each, settings=box | {"denoise": on}) for on in (False, True)]
            for each in (clean, noisy)
        )
        blurred = max(correlation(ndimage.gaussian_filter(plain, sigma), truth) for sigma in SIGMAS)
        plain, denoised, unharmed = (correlation(each, truth) for each in (plain, denoised, unharmed))
        print(f"{name:8} {counts:6} {plain:6.3f} {blurred:14.3f} {denoised:9.3f} {unharmed:10.3f}", flush=True)


def cost():
    project = tiltwright.align_series(real_series("mycoplasma/gold")[0])
    rigid = project.with_step(Step("manual", project.alignment.rigid, assessment=project.assessment))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "gold.tiltwright.json")
        for name, each in ("rigid", rigid), ("as aligned", project):
            tiltwright.save_project(each, file)
            command = "reconstruct", file, "--out", Path(folder, "volume.mrc")
            plain, denoised = np.min(
                [[measured(*command, *more).cpu for more in ([], ["--denoise"])] for _ in range(3)], 0
            )
            motion = ", with local motion" * (each.alignment.motion is not None)
            print(
                f"gold, {name}{motion}: {plain:.1f} CPU s plain, {denoised:.1f} denoised, {denoised / plain:.2f} times"
            )


if __name__ == "__main__":
    likeness()
    cost()
