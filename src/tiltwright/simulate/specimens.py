"""Random phantoms of the kinds that people image. `size` is the width of the view in pixels."""

import numpy as np

from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.simulate.phantom import Phantom


def particle(size: int, seed: int = 0, radius: float = 0.25) -> Phantom:
    """Fused lobes with pores and dense inclusions, reaching `radius` times the size from the centre."""
    rng, reach = np.random.default_rng(seed), radius * size

    def balls(count: int, spread: float, radii: tuple[float, float], density: float) -> Array:
        directions = rng.normal(size=(count, 3))
        distances = spread * reach * np.cbrt(rng.random(count)) / np.linalg.norm(directions, axis=1)
        return parts(directions * distances[:, None], rng.uniform(*radii, count) * reach, density)

    core = np.array([[0, 0, 0, 0.65 * reach, 0.7]])
    lobes, pores = balls(9, 0.62, (0.2, 0.38), 0.45), balls(14, 0.5, (0.06, 0.13), -0.35)
    return Phantom(np.vstack([core, lobes, pores, balls(16, 0.7, (0.04, 0.08), 2.5)]))


def needle(size: int, seed: int = 0) -> Phantom:
    """A tapering rod along the tilt axis that leaves the view at one end, with dense precipitates."""
    rng = np.random.default_rng(seed)
    ys = np.arange(-0.3, 1.0, 0.02)
    radii = 0.06 + 0.09 * (ys + 0.3)
    rod = parts(np.column_stack([0.03 * ys, ys, -0.02 * ys]) * size, radii * size, 0.02 / radii)
    spots = np.column_stack([rng.uniform(-0.05, 0.05, 60), rng.uniform(-0.28, 0.7, 60), rng.uniform(-0.05, 0.05, 60)])
    return Phantom(np.vstack([rod, parts(spots * size, rng.uniform(0.008, 0.02, 60) * size, 3.0)]))


def section(size: int, seed: int = 0, thickness: float = 0.15, beads: int = 0, pretilt: float = 0.0) -> Phantom:
    """A slab far wider than the view, with `beads` of gold in the untilted view. It lies flat at tilt -`pretilt`."""
    rng, half = np.random.default_rng(seed), np.array([1.6, 0.85, thickness / 2]) * size
    views = 4 * half[0] * half[1] / size**2

    def places(per_view: float, depth: float = 1.0) -> Array:
        return rng.uniform(-1, 1, (round(per_view * views), 3)) * half * [1, 1, depth]

    fine, coarse, hollow, gold = places(size**2 / 50), places(size**2 / 900, 0.85), places(14, 0.45), places(beads)
    radii, bead_radius = rng.uniform(0.3, 0.55, len(hollow)) * half[2], max(size / 110, 2.5)
    gold[:, 2] = np.copysign(half[2] + bead_radius, gold[:, 2])
    balls = np.vstack([parts(hollow, radii, 1.5), parts(hollow, 0.8 * radii, -1.5), parts(gold, bead_radius, 14)])
    grains = np.vstack(
        [parts(fine, 1.3, rng.uniform(0.5, 2, len(fine))), parts(coarse, 3.2, rng.uniform(0.3, 1.2, len(coarse)))]
    )
    for each in (balls, grains):
        each[:, [0, 2]] = each[:, [0, 2]] @ rotation_matrices(-pretilt).T
    return Phantom(balls, grains)


def parts(places: Array, sizes: Array | float, densities: Array | float) -> Array:
    return np.column_stack([places, np.broadcast_to(sizes, len(places)), np.broadcast_to(densities, len(places))])
