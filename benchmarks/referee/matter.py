"""Specimens as nature makes them: a few large, strong, unevenly spread things among many small ones.

Coordinates are (x, y, z) in pixels about the centre of the field of view. Projections are in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from .specimens import points_in_ball, splat_points

Place = Callable[[np.ndarray], np.ndarray]  # (k, 3) points to (k, 2) pixel positions


@dataclass
class Matter:
    """Clouds of equal Gaussian grains or equal balls, convex crystals, and a uniform sheet."""

    probes: np.ndarray  # (k, 3) invisible points at which an alignment is scored
    grains: dict[float, list[np.ndarray]] = field(default_factory=dict)  # sigma -> rows of x, y, z, mass
    balls: dict[float, list[np.ndarray]] = field(default_factory=dict)  # radius -> the same
    crystals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)
    sheet: float = 0.0  # mass thickness along `normal`
    normal: np.ndarray = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))

    def add_grains(self, points: np.ndarray, mass: float | np.ndarray, sigma: float) -> None:
        self.grains.setdefault(sigma, []).append(np.c_[points, np.broadcast_to(mass, len(points))])

    def add_balls(self, points: np.ndarray, density: float | np.ndarray, radius: float) -> None:
        mass = np.broadcast_to(density, len(points)) * 4 / 3 * np.pi * radius**3
        self.balls.setdefault(radius, []).append(np.c_[points, mass])

    def turned(self, pretilt: float, pitch: float) -> "Matter":
        turn = Rotation.from_euler("yx", [pretilt, pitch], degrees=True).as_matrix()
        for clouds in (*self.grains.values(), *self.balls.values()):
            for cloud in clouds:
                cloud[:, :3] = cloud[:, :3] @ turn.T
        self.probes, self.normal = self.probes @ turn.T, turn[:, 2]
        return self

    def project(
        self,
        view: np.ndarray,
        origin: np.ndarray,
        place: Place,
        shape: tuple[int, int],
        brightness: np.ndarray | None = None,
    ) -> np.ndarray:
        """Mass thickness in one view. Clouds go where `place` says; `brightness` scales each crystal."""
        pad = int(max([4 * s for s in self.grains] + list(self.balls) + [0])) + 3
        padded = tuple(fft.next_fast_len(n + 2 * pad, real=True) for n in shape)
        k = 2 * np.pi * np.hypot(fft.fftfreq(padded[0])[:, None], fft.rfftfreq(padded[1])).astype(np.float32) + 1e-4
        spectrum = np.zeros(k.shape, np.complex64)
        for size, clouds, form in [(*item, _gaussian) for item in self.grains.items()] + [
            (*item, _sphere) for item in self.balls.items()
        ]:
            cloud = clouds[0] if len(clouds) == 1 else np.concatenate(clouds)
            clouds[:] = [cloud]
            near = (
                abs(cloud[:, :3] @ view.T + origin - np.array(shape[::-1]) / 2) < 0.56 * np.array(shape[::-1]) + pad
            ).all(axis=1)
            splat = splat_points(place(cloud[near, :3]) + pad, cloud[near, 3], padded)
            spectrum += fft.rfft2(splat.astype(np.float32)) * form(k * size)
        image = fft.irfft2(spectrum, padded)[pad : pad + shape[0], pad : pad + shape[1]]
        for number, (centre, normals, distances) in enumerate(self.crystals):
            _draw_crystal(
                image,
                view,
                place(centre[None])[0],
                normals,
                distances,
                1.0 if brightness is None else brightness[number],
            )
        beam = np.cross(*view)
        return image + self.sheet * np.linalg.norm(beam) / max(abs(beam @ self.normal), 0.05)


def _gaussian(x: np.ndarray) -> np.ndarray:
    return np.exp(-x * x / 2)


def _sphere(x: np.ndarray) -> np.ndarray:
    x = np.maximum(x, 0.05)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def _draw_crystal(
    image: np.ndarray, view: np.ndarray, centre: np.ndarray, normals: np.ndarray, distances: np.ndarray, weight: float
) -> None:
    reach = 1.8 * distances.max()
    x0, y0 = np.maximum((centre - reach).astype(int), 0)
    x1, y1 = np.minimum((centre + reach).astype(int) + 1, image.shape[::-1])
    if x0 >= x1 or y0 >= y1:
        return
    beam = np.cross(*view)
    across, along = normals @ np.linalg.pinv(view), normals @ beam / np.linalg.norm(beam) + 1e-9
    x = (np.arange(2 * x0, 2 * x1) / 2 - 0.25 - centre[0]).astype(np.float32)[None]  # 2 x 2 samples a pixel
    y = (np.arange(2 * y0, 2 * y1) / 2 - 0.25 - centre[1]).astype(np.float32)[:, None]
    enter, leave = -np.inf, np.inf
    for (ax, ay), slope, distance in zip(across.tolist(), along.tolist(), distances.tolist(), strict=True):
        depth = (distance - ax * x - ay * y) / slope
        enter, leave = (enter, np.minimum(leave, depth)) if slope > 0 else (np.maximum(enter, depth), leave)
    chord = np.maximum(leave - enter, 0)
    image[y0:y1, x0:x1] += weight * (chord[::2, ::2] + chord[1::2, ::2] + chord[::2, 1::2] + chord[1::2, 1::2]) / 4


def smooth_field(rng: np.random.Generator, wavelength: float, waves: int = 12) -> Callable[[np.ndarray], np.ndarray]:
    """A random function of (x, y) with unit variance."""
    k = rng.normal(size=(2, waves)) * 2 * np.pi / wavelength / np.sqrt(2)
    phase = rng.uniform(0, 2 * np.pi, waves)
    return lambda points: np.cos(points[..., :2] @ k + phase).sum(axis=-1) * np.sqrt(2 / waves)


def _membrane(
    rng: np.random.Generator, centre: np.ndarray, radii: np.ndarray, half: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their areas on a wavy closed surface, cut off at the faces of the slab."""
    top = min(1.0, (half[2] + abs(centre[2])) / radii[2] * 1.15)
    count = int(4 * np.pi * top * np.prod(np.sort(radii)[1:]) / spacing**2) + 12
    z, turn = np.linspace(-top, top, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    unit = np.c_[np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    waves = 1 + 0.035 * np.cos(unit @ (3 * rng.normal(size=(3, 4))) + rng.uniform(0, 7, 4)).sum(axis=1)
    area = 4 * np.pi * top / count * np.prod(radii) * np.linalg.norm(unit / radii, axis=1)
    lean = Rotation.from_euler("zx", [rng.uniform(0, 360), rng.normal() * 4], degrees=True).as_matrix()
    points = (unit * waves[:, None] * radii) @ lean.T + centre
    inside = (abs(points) < half).all(axis=1)
    return points[inside], area[inside]


def _slab(rng: np.random.Generator, size: int, thickness: float) -> tuple[Matter, np.ndarray, float, Callable]:
    half = np.array([1.7 * size, 0.85 * size, thickness * size / 2])

    def scatter(per_field: float, extent=half) -> np.ndarray:
        return rng.uniform(-1, 1, (rng.poisson(per_field * 4 * extent[0] * extent[1] / size**2), 3)) * extent

    probes = rng.uniform(-1, 1, (150, 3)) * [0.36 * size, 0.36 * size, half[2]]
    return Matter(probes, sheet=2 * half[2]), half, size / 512, scatter


def _add_gold(matter: Matter, spots: np.ndarray, half: np.ndarray, radius: float, rng: np.random.Generator) -> None:
    """Gold on both faces, of three sizes, with a quarter of the beads touching another."""
    spots[:, 2] = np.sign(spots[:, 2]) * (half[2] + radius)
    angle = rng.uniform(0, 7, len(spots) // 4)
    spots = np.r_[spots, spots[: len(angle)] + 2.1 * radius * np.c_[np.cos(angle), np.sin(angle), 0 * angle]]
    for share, part in zip((0.88, 1.0, 1.12), np.array_split(rng.permutation(spots), 3), strict=True):
        matter.add_balls(part, 9.0, share * radius)


def cell(
    rng: np.random.Generator,
    size: int,
    thickness: float = 0.15,
    gold: int = 0,
    frost: int = 0,
    pretilt: float = 0.0,
    pitch: float = 2.0,
    molecules: bool = False,
) -> Matter:
    """A slice of a cell: a nucleus, organelles, dense granules, ribosomes in patches, and bare regions.

    `gold` and `frost` (ice crystals on the faces) are counts in the untilted field of view. `molecules` adds detail
    down to single pixels.
    """
    matter, half, unit, scatter = _slab(rng, size, thickness)
    crowding = smooth_field(rng, 1.2 * size)

    def membrane(centre: np.ndarray, radii: np.ndarray, double: bool = False) -> None:
        outline = rng.integers(2**32)  # both sheets of a double membrane follow it
        for gap in (0, 5 * unit)[: 1 + double]:
            points, area = _membrane(np.random.default_rng(outline), centre, radii + gap, half, 1.6 * unit)
            matter.add_grains(points, 2.0 * unit * area, 0.9 * unit)

    membrane(
        np.array([rng.uniform(0.6, 0.9) * size, rng.normal() * 0.3 * size, 0]), rng.uniform(0.5, 0.7, 3) * size, True
    )
    for centre in scatter(2.5):
        membrane(centre, rng.uniform([0.1, 0.05, 0.05], [0.25, 0.1, 0.1]) * size, True)
    for centre in scatter(8):
        membrane(centre, rng.uniform(0.02, 0.05) * size * rng.uniform(0.85, 1.15, 3))
    for count, share, density in ((1.5, 0.85, 0.7), (1.0, 0.6, -0.7), (5, 0.3, 1.5)):
        matter.add_balls(scatter(count, half * [1, 1, 1 - share]), density, share * half[2])
    for start in scatter(3):
        heading = rng.normal(size=3) * [1, 1, 0.08]
        chain = start + heading / np.linalg.norm(heading) * np.arange(0, 0.9 * size, unit)[:, None]
        matter.add_grains(chain[abs(chain[:, 2]) < half[2]], 22 * unit**3, 1.8 * unit)
    for count, sigma, peak in ((9000, 0.9, 1.6), (1500, 1.8, 3.5)):
        points = scatter(2 * count)
        points = points[rng.random(len(points)) < 1 / (1 + np.exp(-3 * crowding(points)))]
        matter.add_grains(
            points, rng.uniform(0.3, 1.7, len(points)) * peak * unit**3 * 2 * np.pi * sigma**2, sigma * unit
        )
    for spot in scatter(frost):
        spot[2] = np.sign(spot[2]) * (half[2] + 14 * unit)
        matter.add_balls(spot + points_in_ball(rng, 5) * 9 * unit, 0.55, 10 * unit)
    if gold:
        _add_gold(matter, scatter(gold), half, 3 * unit, rng)
    if molecules:
        for per_pixel, sigma, share in ((0.01, 2.0, 0.6), (0.04, 0.8, 0.16)):
            matter.add_grains(scatter(per_pixel * size**2), share * 2 * half[2], sigma)
    return matter.turned(pretilt, pitch)


def hole(
    rng: np.random.Generator,
    size: int,
    thickness: float = 0.12,
    gold: int = 0,
    pretilt: float = 0.0,
    pitch: float = 1.0,
) -> Matter:
    """Viruses and loose protein in thin ice, with the edge of the carbon film in view."""
    matter, half, unit, scatter = _slab(rng, size, thickness)
    for centre in scatter(9, half * [1, 1, 0.2]):
        points, area = _membrane(rng, centre, np.full(3, 0.7 * half[2]), half, 1.6 * unit)
        matter.add_grains(points, 2.0 * unit * area, 0.9 * unit)
        matter.add_grains(centre + 1.2 * (rng.permutation(points)[:40] - centre), 70 * unit**3, 1.8 * unit)
    loose = scatter(500)
    loose[:, 2] = np.sign(loose[:, 2]) * half[2] * 0.9  # protein sticks to the two surfaces
    matter.add_grains(loose, 45 * unit**3, 1.8 * unit)
    film = scatter(40000, half * [1, 1, 0.3])
    turn = rng.uniform(0, 7)
    film = film[np.hypot(film[:, 0] - 0.75 * size * np.cos(turn), film[:, 1] - 0.75 * size * np.sin(turn)) > size]
    matter.add_grains(film, 0.18 * half[2] * size**2 / 40000, 1.8 * unit)
    if gold:
        _add_gold(matter, scatter(gold), half, 3 * unit, rng)
    return matter.turned(pretilt, pitch)


def crystals(rng: np.random.Generator, size: int, count: int = 7, film: bool = False) -> Matter:
    """Faceted crystals: one aggregate in vacuum or, with `film`, many spread over a carbon film."""
    if film:
        centres = rng.uniform(-1, 1, (6 * count, 3)) * [1.3 * size, 0.6 * size, 0]
        radii = size * rng.uniform(0.02, 0.06, len(centres))
        centres[:, 2] = radii
        probes = rng.uniform(-1, 1, (150, 3)) * [0.36 * size, 0.36 * size, 0.05 * size] + [0, 0, 0.05 * size]
        matter = Matter(probes, sheet=0.01 * size)
    else:
        centres, radii = points_in_ball(rng, count) * 0.19 * size, size * rng.uniform(0.04, 0.1, count)
        matter = Matter(points_in_ball(rng, 150) * 0.25 * size)
    corners = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / np.sqrt(3)
    faces = np.r_[np.eye(3), -np.eye(3), corners]
    for centre, radius in zip(centres, radii, strict=True):
        distances = radius * np.r_[np.ones(6), np.full(8, rng.uniform(0.9, 1.6))] * rng.uniform(0.9, 1.0, 14)
        matter.crystals.append((centre, faces @ Rotation.random(random_state=rng).as_matrix().T, distances))
    return matter


def rock(rng: np.random.Generator, size: int, radius: float = 0.36) -> Matter:
    """A porous pillar along the axis that leaves the view at both ends; wider than the view if `radius` > 0.5."""
    reach, unit = radius * size, size / 512

    def scatter(count: float, margin: float) -> np.ndarray:
        count = int(count * (radius / 0.36) ** 2)
        far, turn = (reach - margin) * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
        return np.c_[far * np.cos(turn), rng.uniform(-0.7, 0.7, count) * size, far * np.sin(turn)]

    matter = Matter(points_in_ball(rng, 150) * min(reach, 0.4 * size))
    sides = np.linspace(0, 2 * np.pi, 11)[:-1] + rng.uniform(-0.2, 0.2, 10)
    matter.crystals.append(
        (np.zeros(3), np.c_[np.cos(sides), np.zeros(10), np.sin(sides)], reach * rng.uniform(1.0, 1.05, 10))
    )
    for count, ball, density in ((12, 40, 0.8), (60, 20, -0.8), (500, 9, -0.8), (3000, 4, -0.8), (150, 3, 5.0)):
        matter.add_balls(scatter(count, ball * unit), density, ball * unit)
    return matter
