"""What four kinds of instrument do to mass thickness on its way to a file.

Each takes the stack (view, y, x), scaled to a mean of 1 where the least tilted view has matter, and returns counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .matter import smooth_field


@dataclass
class Run:
    """One acquisition. Arrays have a row for each view, in file order."""

    rng: np.random.Generator
    tilts: np.ndarray  # degrees
    exposure: np.ndarray  # 0 for the view taken first
    axis: float  # degrees
    counts: float  # a pixel, in the open beam
    blocked: np.ndarray  # set here for views that show too little to align
    defocus: np.ndarray | None = None  # set here, in ångströms, where there is one

    def across(self, shape: tuple[int, int]) -> np.ndarray:
        """Each pixel's distance from the tilt axis through the centre."""
        y, x = np.indices(shape, dtype=np.float32) - (np.array(shape, np.float32)[:, None, None] - 1) / 2
        return x * np.float32(np.cos(np.radians(self.axis))) + y * np.float32(np.sin(np.radians(self.axis)))

    def pattern(self, shape: tuple[int, int], wavelength: float) -> np.ndarray:
        coarse = np.stack(np.meshgrid(*(np.linspace(0, n, 33) for n in shape), indexing="ij"), axis=-1)
        return ndimage.zoom(smooth_field(self.rng, wavelength)(coarse), np.array(shape) / 33, order=3).astype(
            np.float32
        )


def _grid_bar(stack: np.ndarray, run: Run) -> None:
    """A grid bar's shadow moves in over the last few views at one end."""
    across, width = run.across(stack.shape[1:]), max(stack.shape[1:])
    for view, covered in zip(np.argsort(run.tilts * run.rng.choice([-1, 1])), (0.8, 0.4, 0.15), strict=False):
        lit = 0.5 + 0.5 * np.tanh((across - (covered - 0.5) * width) / (0.02 * width))
        stack[view] *= 0.01 + 0.99 * lit
        run.blocked[view] |= covered > 0.5


def tem(mass: np.ndarray, run: Run, grid_bar: bool = False) -> np.ndarray:
    """Bright field on a scintillator camera: uneven light, a stale gain reference, a blur, and exposures that step."""
    rng, shape = run.rng, mass.shape[1:]
    fixed = 1 + 0.03 * run.pattern(shape, 2.5 * max(shape)) + 0.006 * rng.normal(size=shape).astype(np.float32)
    fixed[: shape[0] // 2, : shape[1] // 2] *= 1.006
    stack = np.exp(-0.5 * mass) * fixed * np.where(abs(run.tilts) > 45, 1.5, 1).astype(np.float32)[:, None, None]
    if grid_bar:
        _grid_bar(stack, run)
    for view in range(len(stack)):
        sharp = ndimage.gaussian_filter(stack[view], rng.uniform(0.4, 1.0))
        stack[view] = ndimage.gaussian_filter(rng.poisson(run.counts * sharp).astype(np.float32), 0.6)
        stack[view].flat[rng.integers(stack[view].size, size=6)] = 8 * run.counts
    return stack


def cryo(
    mass: np.ndarray,
    run: Run,
    pixel: float = 10.0,
    defocus: float = 40000.0,
    grid_bar: bool = False,
    astigmatism: tuple[float, float] = (0.0, 0.0),
    pretilt: float = 0.0,
    ice: float = 0.0,
) -> np.ndarray:
    """Phase contrast at 300 kV on a counting camera. Defocus varies over a tilted view, and dose erases fine detail.

    `pixel` and `defocus` are in ångströms. Cs is 2.7 mm and the amplitude contrast 0.07. `astigmatism` is half the
    difference of the two defoci, and the degrees from x towards y of the larger. `ice` is the power of the water's
    Thon rings as a share of the shot noise; water is arranged anew in each view.
    """
    rng, shape, wave = run.rng, mass.shape[1:], 0.019687
    k = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32) / pixel + 1e-6
    critical = 0.245 * k**-1.665 + 2.81  # Grant and Grigorieff, eLife 2015
    azimuth = np.arctan2(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)
    oval = astigmatism[0] * np.cos(2 * (azimuth - np.float32(np.radians(astigmatism[1]))))
    run.defocus = defocus + 2500 * rng.normal(size=len(mass))
    across, stack = run.across(shape), np.empty_like(mass)
    for view, image in enumerate(mass):
        spectrum = fft.rfft2(image - image.mean()) * np.exp(
            -(run.exposure[view] + 0.5) * run.counts / pixel**2 / (2 * critical)
        )
        if ice:
            spectrum += fft.rfft2(rng.standard_normal(shape, np.float32)) * (ice / run.counts / 4) ** 0.5
        local = run.defocus[view] + across * np.float32(pixel * np.tan(np.radians(run.tilts[view] + pretilt)))
        planes = np.linspace(local.min() - 1, local.max() + 1, 2 + int(np.ptp(local) * wave / pixel**2))
        phase = np.zeros(shape, np.float32)
        for plane in planes.tolist():
            chi = np.pi * wave * k**2 * (plane + oval - 0.5 * 2.7e7 * wave**2 * k**2)
            weight = np.maximum(1 - abs(local - plane) / np.float32(planes[1] - planes[0]), 0)
            phase += weight * fft.irfft2(spectrum * np.sin(chi), shape)
        stack[view] = np.exp(-0.45 * image.mean() - 0.14 * (image - image.mean()) - 2.0 * phase)
    stack *= 1 + 0.004 * rng.normal(size=shape).astype(np.float32)
    if grid_bar:
        _grid_bar(stack, run)
    return rng.poisson(run.counts * stack).astype(np.float32)


def stem(mass: np.ndarray, run: Run) -> np.ndarray:
    """Dark-field scanning: the signal saturates, scan lines jitter, focus varies, and carbon builds up."""
    rng, shape = run.rng, mass.shape[1:]
    y, x = np.indices(shape, dtype=np.float32)
    carbon = np.exp(-((x / shape[1] - 0.5) ** 2 + (y / shape[0] - 0.5) ** 2) / 0.2)
    stack = np.empty_like(mass)
    for view, image in enumerate(mass):
        image = ndimage.gaussian_filter(image, rng.uniform(0.6, 1.4))
        lines = (0.3 * rng.normal(size=(shape[0], 1))).astype(np.float32)
        image = ndimage.map_coordinates(image, [y, x + lines], order=1, mode="nearest")
        signal = (1 - np.exp(-0.25 * np.maximum(image, 0))) / 0.25 + 0.1 * carbon * run.exposure[view] / len(mass)
        stack[view] = rng.poisson(run.counts * (0.05 + signal) * rng.uniform(0.95, 1.05)) + rng.normal(100, 2, shape)
    return stack


def xray(mass: np.ndarray, run: Run, fringes: float = 3.0) -> np.ndarray:
    """Transmission after flat-fielding: edge fringes, pixels whose gain is off (rings), and a beam that drifts."""
    rng, shape = run.rng, mass.shape[1:]
    rings = 1 + 0.008 * rng.normal(size=shape) + 0.004 * rng.normal(size=shape[1])
    dust = np.zeros(shape)
    dust.flat[rng.integers(dust.size, size=15)] = rng.uniform(-6, 6, 15)
    rings = (rings + ndimage.gaussian_filter(dust, 2.5)).astype(np.float32)
    drifts, stripes = [run.pattern(shape, 1.5 * max(shape)) for _ in range(2)], rng.normal(size=2 * shape[0])
    stripes = ndimage.gaussian_filter1d(stripes, 5) * 4
    stack = np.empty_like(mass)
    for view, image in enumerate(mass):
        time = run.exposure[view] / len(mass)
        beam = 1 + 0.02 * (time * drifts[0] + 0.3 * rng.normal() * drifts[1])
        beam = beam + 0.005 * np.roll(stripes, int(8 * time + rng.normal() * 2))[: shape[0], None]
        image = 0.8 * ndimage.gaussian_filter(image, 0.8)
        passed = np.exp(-image * (1 - 0.05 * image)) * np.maximum(1 + fringes * ndimage.laplace(image), 0.05)
        stack[view] = rng.poisson(run.counts * passed * beam * rings) / run.counts
    return stack
