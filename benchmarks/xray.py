"""Rings, interior and offset scans and the steady stage, against known truth, and beside algotom if it is installed.

python benchmarks/xray.py [rings] [interior] [centre] [offset]
"""

import sys
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from referee import field, instruments, scoring
from scipy import ndimage

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.scans import ring_means, rms, rock, volume_of

import tiltwright
from tiltwright.model.progress import Progress
from tiltwright.prepare.corrections import Corrections
from tiltwright.prepare.settings import PreparationSettings

SEEDS = (100, 101, 102)
HAS_ALGOTOM = find_spec("algotom") is not None


def transmission(series: tiltwright.TiltSeries, rings: str = "off") -> np.ndarray:
    corrections = Corrections.of(series, PreparationSettings(rings=rings), Progress())
    return np.array([corrections.view(index).pixels for index in range(len(series))])


def ring_removers() -> dict:
    removers = {"tiltwright": lambda series: transmission(series, "auto")}
    if HAS_ALGOTOM:
        from algotom.prep import removal

        def by_rows(remove):
            return lambda series: np.stack([remove(each) for each in transmission(series).swapaxes(0, 1)], axis=1)

        removers["algotom, all stripes"] = by_rows(removal.remove_all_stripe)
        removers["algotom, sorting 5"] = by_rows(lambda each: removal.remove_stripe_based_sorting(each, 5))
        removers["algotom, normalising 2"] = by_rows(lambda each: removal.remove_stripe_based_normalization(each, 2))
    return removers


def referee_pillar(seed: int) -> tuple:
    """The referee's pillar on a steady stage, with its rings and without, and its geometry."""
    gains = []

    def without_rings(mass, run):
        # The instrument's own pattern shows alone in an open beam, which drifts only smoothly.
        beam = instruments.xray(np.zeros_like(mass[:1]), replace(run, counts=1e12))[0]
        gains.append(beam / ndimage.gaussian_filter(beam, (0, 40)))
        blurred = 0.8 * ndimage.gaussian_filter(mass, (0, 0.8, 0.8))
        fringes = np.maximum(1 + 3 * ndimage.laplace(blurred, axes=(1, 2)), 0.05)
        return run.rng.poisson(run.counts * np.exp(-blurred) * fringes) / run.counts

    scene = replace(field.FIELD["pillar"], shift=0, instrument=without_rings)
    views, truth = field.simulate(scene, seed)
    geometry = tiltwright.Alignment.unaligned(truth["recorded"], scene.axis)
    geometry = geometry.replace(shifts=np.tile([scene.axis_offset * scene.size, 0], (len(views), 1)))
    ringed, clean = (tiltwright.TiltSeries(each[:, 128:160], geometry.tilts) for each in (views * gains[0], views))
    return ringed, clean, geometry


def simulated_pair(seed: int, wall: int = 0) -> tuple:
    (ringed, truth, _), (clean, _, _) = (
        rock(150, (16, 384), seed=seed, wall=wall, centre=5.3, rings=rings) for rings in (0.015, 0)
    )
    return ringed, clean, truth


def rings() -> None:
    """Left: what rings still change, over what they changed. Error: the same, with the harm to the specimen."""
    cases = {"rock": simulated_pair, "rock in a capillary": lambda seed: simulated_pair(seed, 3)}
    for case, make in (cases | {"referee's pillar": referee_pillar}).items():
        figures: dict[str, list] = {}
        for ringed, clean, truth in map(make, SEEDS):

            def volume(views, truth=truth):
                return volume_of(tiltwright.TiltSeries(views, truth.tilts), truth, rings="off", hot_pixels=False)

            wanted = volume(transmission(clean))
            mark = rms(volume(transmission(ringed)) - wanted)
            for name, remove in ring_removers().items():
                got = volume(remove(ringed))
                wall = ring_means(got, [165, 168])[0] / ring_means(wanted, [165, 168])[0]
                row = rms(got - volume(remove(clean))) / mark, rms(got - wanted) / mark, wall
                figures.setdefault(name, []).append(row)
        for name, rows in figures.items():
            left, error, wall = np.median(rows, axis=0)
            print(f"{case}, {name}: left {left:.2f}, error {error:.2f}" + f", wall {wall:.2f}" * ("capillary" in case))


def interior() -> None:
    """Against the whole specimen's volume, in shares of its density."""
    for radius in (80, 128, 192):
        figures: dict[str, list] = {}
        for seed in SEEDS:
            series, truth, _ = rock(radius, (32, 128), seed=seed, counts=1e6)
            middle = np.s_[radius - 44 : radius + 84]
            wanted = volume_of(*rock(radius, (32, 2 * radius + 40), seed=seed, counts=1e6)[:2])[middle, :, middle]
            for name, choices in (("auto", {}), ("diameter", {"diameter": 2 * radius}), ("off", {"interior": False})):
                means = ring_means(volume_of(series, truth, **choices) - wanted, np.arange(0, 64, 7)) * radius / 0.45
                figures.setdefault(name, []).append((np.ptp(means), abs(means.mean())))
        for name, rows in figures.items():
            cupping, level = np.median(rows, axis=0)
            print(f"{radius / 64:g} views wide, {name}: cupping {cupping:.1%}, level {level:.1%}")


def centre() -> None:
    errors: dict[str, list] = {}
    for seed in range(100, 110):
        true = np.random.default_rng(seed).uniform(-20, 20)
        series = rock(100, (1, 256), seed=seed, centre=true, rings=0.01)[0]
        errors.setdefault("tiltwright", []).append(tiltwright.align_series(series).alignment.shifts[0, 0] - true)
        if HAS_ALGOTOM:
            from algotom.prep.calculation import find_center_vo

            found = find_center_vo(-np.log(transmission(series)[:, 0]), ncore=1)
            errors.setdefault("algotom", []).append(found - 127.5 - true)
    for name, each in errors.items():
        print(f"centre of one row, {name}: {np.sqrt(np.mean(np.square(each))):.2f} px RMS")


def offset() -> None:
    for seed in range(100, 105):
        views, truth = field.simulate(field.FIELD["offset"], seed)
        began = time.perf_counter()
        project = tiltwright.align_series(tiltwright.TiltSeries(views, truth["recorded"]))
        seconds, judged = time.perf_counter() - began, project.assessment
        error = scoring.score(truth, project.alignment.xf, project.alignment.tilts)["error"]
        print(f"offset {seed}: {error:.2f} px, {judged.verdict} (estimated {judged.error:.2f}), {seconds:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rings, interior, centre, offset)}
    for name in sys.argv[1:] or parts:
        parts[name]()
