"""An X-ray scan as a beamline records it: counts, with flats and darks, a drifting beam and an uneven detector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.series import TiltSeries, TimedFlat
from tiltwright.prepare.paganin import ANGSTROMS_A_MM, KEV_ANGSTROMS
from tiltwright.simulate.phantom import Phantom

ENERGY, DISTANCE, PIXEL_SIZE = 20.0, 5.0, 1e4
"""keV, millimetres and angstroms."""
DARK_CURRENT = 100.0


@dataclass(frozen=True, eq=False)
class Pillar:
    """Cylinders along the axis, with pores and grains in them. Densities are attenuations a pixel."""

    cylinders: Array
    """Rows of X, Z, radius, density."""
    parts: Phantom

    @classmethod
    def porous(cls, radius: float, rows: int, seed: int = 0, wall: float = 0.0) -> "Pillar":
        """A rock that lets about 40 % of the beam through, in a capillary if that has a `wall` some pixels thick."""
        rng, density = np.random.default_rng(seed), 0.45 / radius
        count = round(radius**2 * (rows + 12) / 500)
        sizes, turns = rng.uniform(1.5, 5, count), rng.uniform(0, 2 * np.pi, count)
        far = (radius - sizes) * np.sqrt(rng.random(count))
        ys, kinds = rng.uniform(-1, 1, count) * (rows / 2 + 6), rng.choice([-0.8, -0.8, 1.5], count)
        balls = np.column_stack([far * np.cos(turns), ys, far * np.sin(turns), sizes, density * kinds])
        tube = [[0, 0, 1.1 * radius + wall, 2 * density], [0, 0, 1.1 * radius, -2 * density]] if wall else []
        return cls(np.array([[0, 0, radius, density], *tube]), Phantom(balls))

    def project(self, geometry: Alignment, index: int, shape: tuple[int, int]) -> Array:
        image = self.parts.project(geometry, index, shape)
        pixels = np.stack(np.meshgrid(centred(shape[1]), centred(shape[0])), axis=-1)
        across = geometry.view(index).to_aligned(pixels)[..., 0]
        for *centre, radius, density in self.cylinders:
            middle = orbit_basis(geometry.tilts[[index]])[0] @ centre
            for part in (-1 / 3, 0, 1 / 3):
                image += 2 / 3 * density * np.sqrt(np.maximum(radius**2 - (across + part - middle) ** 2, 0))
        return image

    def voxels(self, shape: tuple[int, int, int]) -> Array:
        volume = self.parts.voxels(shape)
        for x, z, radius, density in self.cylinders:
            distance = np.hypot(centred(shape[0])[:, None] - z, centred(shape[2]) - x)
            volume += density * np.clip(radius + 0.5 - distance, 0, 1)[:, None]
        return volume


@dataclass(frozen=True)
class Beamline:
    centre: float = 0.0
    """The centred x of the axis in the middle row."""
    lean: float = 0.0
    jitter: float = 0.0
    """RMS pixels, each way."""
    counts: float = 10_000.0
    rings: float = 0.0
    """The RMS error of the pixels' gains, which the flats do not show."""
    drift: float = 0.0
    """The share by which the beam's profile changes from the first view to the last."""
    delta_beta: float = 0.0
    """The δ/β of the specimen, for the fringes at its edges."""


def scan(
    pillar: Pillar, angles: ArrayLike, shape: tuple[int, int], beamline: Beamline, seed: int = 0
) -> tuple[TiltSeries, Alignment]:
    """The raw series, with flats from before, halfway and after; and its true geometry."""
    stage, detector, photons = (np.random.default_rng([seed, each]) for each in range(3))
    truth = Alignment.unaligned(angles, beamline.lean)
    count = len(truth)
    truth = truth.replace(shifts=[beamline.centre, 0] + beamline.jitter * stage.normal(size=(count, 2)))
    passed = np.exp(-np.array(map_threads(lambda index: pillar.project(truth, index, shape), range(count))))
    if beamline.delta_beta:
        passed = _propagated(passed, beamline.delta_beta)
    x = centred(shape[1]) / shape[1] + np.zeros((shape[0], 1))

    def beam(time: float) -> Array:
        return beamline.counts * (1 - x**2) * (1 + beamline.drift * time / count * np.cos(9 * x + 1))

    gains = 1 + beamline.rings * (0.8 * detector.normal(size=shape) + 0.6 * detector.normal(size=shape[1]))
    # The gains multiply the counts, so that a scan has the same noise with and without rings.
    views = np.array([photons.poisson(beam(index) * view) for index, view in enumerate(passed)]) * gains + DARK_CURRENT
    times = (-0.5, count // 2 - 0.5, count - 0.5)
    flats = tuple(TimedFlat(time, (beam(time) + DARK_CURRENT).astype(np.float32)) for time in times)
    series = TiltSeries(
        views.astype(np.float32),
        truth.tilts,
        pixel_size=PIXEL_SIZE,
        flat=np.mean([flat.image for flat in flats], axis=0),
        dark=np.full(shape, DARK_CURRENT, np.float32),
        timed_flats=flats,
        energy=ENERGY,
        distance=DISTANCE,
        sources={"angles": "the simulation", "pixel_size": "the simulation"},
    )
    return series, truth


def _propagated(passed: Array, delta_beta: float) -> Array:
    """Fresnel diffraction of the wave that leaves the specimen."""
    rows, columns = passed.shape[1:]
    wave = np.pad(passed, ((0, 0), (0, rows), (0, columns)), "symmetric") ** complex(0.5, 0.5 * delta_beta)
    squares = fft.fftfreq(2 * rows)[:, None] ** 2 + fft.fftfreq(2 * columns) ** 2
    phase = np.pi * KEV_ANGSTROMS / ENERGY * DISTANCE * ANGSTROMS_A_MM / PIXEL_SIZE**2 * squares
    return abs(fft.ifft2(fft.fft2(wave) * np.exp(-1j * phase).astype(np.complex64))[:, :rows, :columns]) ** 2
