"""Misaligned tilt series whose true geometry is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from . import specimens


@dataclass(frozen=True)
class Scene:
    """One kind of experiment. Angles are in degrees, shifts a fraction of the image size."""

    about: str
    specimen: Callable[[np.random.Generator, int], specimens.Specimen]
    size: int
    tilts: tuple[float, float, float]  # first, last, step
    axis: float  # from the image's y axis to the tilt axis, turning x toward y
    shift: float
    snr: float  # signal variance over noise variance in the middle of the least tilted view
    rotation: float = 0.0
    magnification: float = 0.0
    tilt_error: float = 0.0
    axis_offset: float = 0.0
    bright_field: bool = False
    low_dose: bool = False  # adds phase contrast, hot pixels, two blocked views, dose-symmetric order


_PARTICLE = specimens.particle
_SECTION = partial(specimens.slab, thickness=0.16, pitch=2.0)
_LAMELLA = partial(specimens.slab, thickness=0.2, pretilt=9.0, pitch=3.0)

SCENES = {
    "particle": Scene(
        "isolated particle; shifts of 30 %, rotation and magnification jitter",
        _PARTICLE,
        256,
        (-71, 70, 1),
        0.0,
        0.30,
        100,
        rotation=0.5,
        magnification=0.01,
    ),
    "support": Scene(
        "particle on a film; neighbours enter the field of view",
        specimens.supported_particle,
        384,
        (-70, 70, 2),
        3.5,
        0.05,
        60,
    ),
    "nanoct": Scene(
        "half turn; jitter and a rotation axis well off centre",
        partial(_PARTICLE, radius=0.28),
        512,
        (0, 179, 1),
        -0.8,
        0.04,
        40,
        axis_offset=0.086,
        bright_field=True,
    ),
    "wobble": Scene(
        "particle whose true tilts are up to 2 degrees from the recorded ones",
        partial(_PARTICLE, radius=0.33),
        256,
        (-70, 70, 2),
        0.0,
        0.04,
        200,
        tilt_error=2.0,
    ),
    "section": Scene(
        "bright-field plastic section, no markers",
        _SECTION,
        512,
        (-60, 60, 2),
        -12.5,
        0.05,
        8,
        rotation=0.3,
        magnification=0.004,
        bright_field=True,
    ),
    "beads": Scene(
        "bright-field plastic section with gold on both surfaces",
        partial(_SECTION, beads=25),
        512,
        (-60, 60, 2),
        24.0,
        0.05,
        8,
        rotation=0.3,
        magnification=0.004,
        tilt_error=0.2,
        bright_field=True,
    ),
    "lamella": Scene(
        "cryo lamella, pre-tilted, no markers",
        _LAMELLA,
        512,
        (-63, 45, 3),
        84.7,
        0.05,
        0.3,
        rotation=0.1,
        bright_field=True,
        low_dose=True,
    ),
    "faint": Scene(
        "the lamella at a fifteenth of the dose",
        _LAMELLA,
        512,
        (-63, 45, 3),
        84.7,
        0.05,
        0.02,
        rotation=0.1,
        bright_field=True,
        low_dose=True,
    ),
}


def simulate(scene: Scene, seed: int, size: int | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the stack (view, y, x) and its truth."""
    rng = np.random.default_rng(seed)
    size = size or scene.size
    specimen = scene.specimen(rng, size)
    first, last, step = scene.tilts
    recorded = np.arange(first, last + step / 2, step, dtype=float)
    blocked = np.zeros(len(recorded), bool)
    if scene.low_dose:
        blocked[[0, rng.integers(len(recorded) - 6, len(recorded) - 2)]] = True
        order = np.argsort(abs(recorded - np.median(recorded) - 0.1))
        recorded, blocked = recorded[order], blocked[order]

    def jitter(limit: float, *shape: int) -> np.ndarray:
        return rng.uniform(-limit, limit, (len(recorded), *shape))

    tilts = recorded + jitter(scene.tilt_error)
    theta, phi = np.radians(tilts), np.radians(scene.axis + jitter(scene.rotation))
    tilt = np.zeros((len(tilts), 2, 3))
    tilt[:, 0, 0], tilt[:, 0, 2], tilt[:, 1, 1] = np.cos(theta), np.sin(theta), 1
    turn = np.moveaxis([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]], 2, 0)
    cameras = turn * (1 + jitter(scene.magnification))[:, None, None]
    views = cameras @ tilt
    origins = (size - 1) / 2 + (jitter(scene.shift, 2) + np.array([scene.axis_offset, 0])) * size
    clean = np.array([specimen.project(v, o, (size, size)) for v, o in zip(views, origins, strict=True)], np.float32)
    stack, clean, variance = _expose(clean, np.argmin(abs(recorded)), blocked, scene, rng)
    tracks = np.einsum("vij,kj->vki", views, specimen.probes) + origins[:, None]
    truth = {
        "shape": np.array([size, size]),
        "recorded": recorded,
        "tilts": tilts,
        "blocked": blocked,
        "cameras": cameras,
        "origins": origins,
        "probes": specimen.probes,
        "tracks": tracks,
        "limit": _noise_limit(clean, variance, tracks, blocked, scene),
    }
    return stack, truth


def _expose(
    mass: np.ndarray, level: int, blocked: np.ndarray, scene: Scene, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn mass thickness into detector values: the noisy stack, its mean and its variance."""
    quarter = mass.shape[1] // 4
    middle = (level, slice(quarter, -quarter), slice(quarter, -quarter))
    if not scene.bright_field:
        clean = 20 + mass * (220 / mass.max())
        variance = np.full_like(clean, np.var(clean[level][mass[level] > 0.05 * mass.max()]) / scene.snr)
        return (clean + rng.normal(size=clean.shape) * np.sqrt(variance)).astype(np.float32), clean, variance
    if scene.low_dose:
        mass = mass + 1.5 * (ndimage.gaussian_filter(mass, (0, 0.6, 0.6)) - ndimage.gaussian_filter(mass, (0, 3, 3)))
    passed = np.exp(-0.6 * mass / mass[middle].mean())
    clean = passed * scene.snr * passed[middle].mean() / passed[middle].var()
    clean *= rng.uniform(0.95, 1.05, (len(clean), 1, 1))  # the beam is not steady
    clean[blocked] = 0.01 * clean.mean()
    stack = rng.poisson(clean).astype(np.float32)
    if scene.low_dose:
        stack.reshape(len(stack), -1)[:, rng.integers(stack[0].size, size=12)] = 30 * clean.mean()
    return stack, clean, clean


def _noise_limit(
    clean: np.ndarray, variance: np.ndarray, tracks: np.ndarray, blocked: np.ndarray, scene: Scene
) -> np.ndarray:
    """Cramer-Rao bound on the score for a method that is told the specimen and the tilts."""

    def motions(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        one, zero = np.ones_like(x), np.zeros_like(x)
        free = [(one, zero), (zero, one)] + [(-y, x)] * bool(scene.rotation) + [(x, y)] * bool(scene.magnification)
        return np.array(free)

    y, x = np.indices(clean.shape[1:], dtype=np.float32).reshape(2, -1)
    basis = motions(x, y)
    errors = []
    for view in np.flatnonzero(~blocked):
        dy, dx = np.gradient(clean[view])
        slopes = (basis[:, 0] * dx.ravel() + basis[:, 1] * dy.ravel()) / np.sqrt(variance[view].ravel())
        slopes = slopes.astype(float)
        at = motions(*tracks[view].T)
        errors.append(np.einsum("adk,ab,bdk->k", at, np.linalg.inv(slopes @ slopes.T), at).mean())
    return np.sqrt(np.mean(errors))
