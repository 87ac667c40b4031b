"""A slab of real tissue, from a measured volume. It is rigid."""

import numpy as np
from scipy import fft, ndimage

from .data import data_path


class Tissue:
    """The volume (z, y, x), mirrored sideways without end. Stain is dark in it."""

    crystals = ()
    normal = np.array([0.0, 0.0, 1.0])

    def __init__(self, rng: np.random.Generator, size: int, volume: np.ndarray | None = None) -> None:
        volume = np.load(data_path("tissue/medulla.npz"))["volume"] if volume is None else volume
        self.voxel = size / 384  # in pixels
        self.probes = rng.uniform(-1, 1, (150, 3)) * [0.36 * size, 0.36 * size, self.voxel * len(volume) / 2]
        density = np.pad(255 - volume, [(0, 0), (0, volume.shape[1]), (0, volume.shape[2])], "symmetric")
        self.shape = density.shape[1:]
        self.centre = rng.uniform(0, 1, 2) * self.shape
        self.layers = fft.rfft2(density.astype(np.float32))

    def project(self, view: np.ndarray, origin: np.ndarray, place, shape: tuple[int, int], brightness) -> np.ndarray:
        """Shear the layers along the beam, add them, and look at the sum from the side."""
        inverse = np.linalg.inv(view[:, :2] * self.voxel)
        shear = inverse @ view[:, 2] * self.voxel
        ky, kx = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        phase = -2j * np.pi * (kx * shear[0] + ky * shear[1])
        step, total = np.exp(phase).astype(np.complex64), np.zeros_like(self.layers[0])
        for layer in self.layers[::-1]:
            total *= step
            total += layer
        seen = sum((kx * inverse[0, i] + ky * inverse[1, i]) ** 2 for i in (0, 1))  # squared cycles a pixel
        total = total * np.exp(-phase * (len(self.layers) - 1) / 2 - 2 * np.pi**2 * 0.6**2 * seen)
        matrix = inverse[::-1, ::-1]
        image = ndimage.affine_transform(
            fft.irfft2(total, self.shape), matrix, self.centre - matrix @ origin[::-1], shape, mode="grid-wrap"
        )
        return image * abs(np.linalg.det(inverse))
