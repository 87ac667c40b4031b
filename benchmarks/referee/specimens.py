"""Specimens with closed-form projections, so no voxel projector is involved.

Coordinates are (x, y, z) in pixels about the centre of the field of view.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation


@dataclass
class Specimen:
    """Ellipsoids, clouds of Gaussian grains and, optionally, a uniform slab."""

    probes: np.ndarray  # (k, 3) invisible points at which an alignment is scored
    ellipsoids: list[tuple[np.ndarray, np.ndarray, float]] = field(default_factory=list)
    grains: list[tuple[np.ndarray, np.ndarray, float]] = field(default_factory=list)
    slab_thickness: float = 0.0
    slab_normal: tuple[float, float, float] = (0.0, 0.0, 1.0)

    def add(self, centre, radii, density: float, rng: np.random.Generator | None = None) -> None:
        """Add an ellipsoid, randomly turned if `rng` is given."""
        turn = Rotation.random(random_state=rng).as_matrix() if rng else np.eye(3)
        shape = turn @ np.diag(np.broadcast_to(radii, 3) ** 2.0) @ turn.T
        self.ellipsoids.append((np.asarray(centre, float), shape, density))

    def project(self, view: np.ndarray, origin: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Mass thickness seen by a camera that maps a point p to `view @ p + origin` (x, y)."""
        height, width = shape
        image = np.zeros(shape)
        beam = np.cross(*view)
        area = np.linalg.norm(beam)
        for centre, form, density in self.ellipsoids:
            _draw_ellipsoid(
                image, view @ centre + origin, view @ form @ view.T, 2 * density * area * np.sqrt(np.linalg.det(form))
            )
        image = ndimage.gaussian_filter(image, 0.7, mode="nearest")
        for points, masses, sigma in self.grains:
            pad = int(4 * sigma) + 2
            splat = splat_points(points @ view.T + origin + pad, masses, (height + 2 * pad, width + 2 * pad))
            image += ndimage.gaussian_filter(splat, sigma)[pad:-pad, pad:-pad]
        if self.slab_thickness:
            image += self.slab_thickness * area / abs(beam @ self.slab_normal)
        return image


def _draw_ellipsoid(image: np.ndarray, centre: np.ndarray, form: np.ndarray, weight: float) -> None:
    reach = np.sqrt(np.diag(form)) + 1
    x0, y0 = np.maximum(np.floor(centre - reach).astype(int), 0)
    x1, y1 = np.minimum(np.ceil(centre + reach).astype(int) + 1, image.shape[::-1])
    if x0 >= x1 or y0 >= y1:
        return
    inverse = np.linalg.inv(form)
    x = (np.arange(2 * x0, 2 * x1) / 2 - 0.25 - centre[0])[None]  # 2 x 2 samples a pixel
    y = (np.arange(2 * y0, 2 * y1) / 2 - 0.25 - centre[1])[:, None]
    inside = 1 - inverse[0, 0] * x * x - 2 * inverse[0, 1] * x * y - inverse[1, 1] * y * y
    chord = np.sqrt(np.maximum(inside, 0))
    chord = chord[::2] + chord[1::2]
    image[y0:y1, x0:x1] += (chord[:, ::2] + chord[:, 1::2]) * weight / 4 / np.sqrt(np.linalg.det(form))


def splat_points(xy: np.ndarray, masses: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    keep = np.all((xy >= 0) & (xy < np.array(shape[::-1]) - 1), axis=1)
    corner = xy[keep].astype(int)
    fx, fy = (xy[keep] - corner).T
    at = corner[:, 1] * shape[1] + corner[:, 0]
    parts = ((0, (1 - fx) * (1 - fy)), (1, fx * (1 - fy)), (shape[1], (1 - fx) * fy), (shape[1] + 1, fx * fy))
    total = sum(np.bincount(at + step, share * masses[keep], shape[0] * shape[1]) for step, share in parts)
    return total.reshape(shape)


def points_in_ball(rng: np.random.Generator, count: int) -> np.ndarray:
    directions = rng.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.random((count, 1)) ** (1 / 3)


def particle(rng: np.random.Generator, size: int, radius: float = 0.17) -> Specimen:
    """A lumpy porous particle with dense inclusions, in vacuum."""
    reach = radius * size
    specimen = Specimen(probes=points_in_ball(rng, 60) * reach)
    for centre in points_in_ball(rng, 7) * 0.55 * reach:
        specimen.add(centre, rng.uniform(0.3, 0.6, 3) * reach, 0.5, rng)
    specimen.add((0, 0, 0), 0.7 * reach, 0.6)
    for centre in points_in_ball(rng, 40) * 0.58 * reach:
        specimen.add(centre, rng.uniform(0.04, 0.11, 3) * reach, rng.choice([-0.5, 2.0], p=[0.7, 0.3]), rng)
    return specimen


def supported_particle(rng: np.random.Generator, size: int) -> Specimen:
    """A particle on a film, with neighbours that enter the field of view at high tilt."""
    specimen = particle(rng, size, radius=0.24)
    specimen.slab_thickness = 0.02 * size
    for side, y in ((1, -0.17), (-1, 0.2), (1, 0.36)):
        centre = np.array([side * rng.uniform(0.6, 0.8), y, -0.12]) * size
        for offset in points_in_ball(rng, 5) * 0.04 * size:
            specimen.add(centre + offset, rng.uniform(0.02, 0.05, 3) * size, 1.2, rng)
    return specimen


def slab(
    rng: np.random.Generator, size: int, thickness: float, beads: int = 0, pretilt: float = 0.0, pitch: float = 0.0
) -> Specimen:
    """A section far wider than the field of view: vesicles, filaments, granules, maybe gold.

    `beads` is the number in the untilted field of view, split between the two surfaces.
    """
    half = np.array([1.7 * size, 0.9 * size, thickness * size / 2])
    fields = 4 * half[0] * half[1] / size**2
    turn = Rotation.from_euler("yx", [pretilt, pitch], degrees=True).as_matrix()

    def scatter(count: float, extent=half) -> np.ndarray:
        return rng.uniform(-1, 1, (int(count), 3)) * extent

    specimen = Specimen(
        probes=scatter(60, [0.38 * size, 0.38 * size, half[2]]) @ turn.T,
        slab_thickness=2 * half[2],
        slab_normal=tuple(turn[:, 2]),
    )
    for centre in scatter(22 * fields, half * [1, 1, 0.5]) @ turn.T:
        radius = rng.uniform(0.2, 0.5) * half[2]
        specimen.add(centre, radius, 1.2)
        specimen.add(centre, radius - size / 256, -1.2 + rng.uniform(-0.1, 0.1))
    starts = scatter(10 * fields)
    headings = rng.normal(size=starts.shape) * [1, 1, 0.1]
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    chains = (starts[:, None] + headings[:, None] * np.arange(0, 0.3 * size)[:, None]).reshape(-1, 3)
    chains = chains[abs(chains[:, 2]) < half[2]]
    unit = size / 512
    specimen.grains.append((chains @ turn.T, np.full(len(chains), 25 * unit**2), 1.6 * unit))
    for count, sigma, peak in ((9000, 1.3, 4.0), (1200, 2.6, 5.0), (120, 8.0, 4.0)):
        points = scatter(count * fields) @ turn.T
        masses = rng.uniform(0.3, 1.7, len(points)) * peak * unit * 2 * np.pi * (sigma * unit) ** 2
        specimen.grains.append((points, masses, sigma * unit))
    for spot in scatter(beads * fields):
        spot[2] = np.sign(spot[2]) * (half[2] + 4 * unit)
        specimen.add(turn @ spot, 4 * unit, 12.0)
    return specimen
