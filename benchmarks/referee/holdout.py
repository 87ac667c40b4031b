"""Judge an alignment of a real series, where no truth exists, by predicting withheld views."""

import numpy as np
from scipy import ndimage, sparse

SLICES = 32
ITERATIONS = 150


def holdout_error(stack: np.ndarray, xf: np.ndarray, tilts: np.ndarray) -> float:
    """Relative RMS error of every second view, reprojected from a SIRT of the others.

    For a bright specimen on an even background that stays inside the field of view across
    the tilt axis. Figures compare alignments of one series; they mean nothing between series.
    """
    order = np.argsort(tilts)
    xf = xf[order] / np.sqrt(abs(xf[:, 0] * xf[:, 3] - xf[:, 1] * xf[:, 2])).mean()
    views = stack[order].astype(np.float32)
    views = ndimage.gaussian_filter(views - np.median(views), (0, 1, 1))
    aligned = np.array([_resample(view, line) for view, line in zip(views, xf, strict=True)])

    width = aligned.shape[2]
    seen = np.isfinite(aligned[:, :, width // 2]).all(axis=0)
    aligned = np.nan_to_num(aligned)
    mass = aligned.sum(axis=(0, 2)) * seen
    rows = np.searchsorted(
        np.cumsum(np.maximum(mass, 0)), (np.arange(SLICES) + 0.5) / SLICES * np.maximum(mass, 0).sum()
    )
    sinograms = aligned[:, rows].transpose(0, 2, 1)

    theta = np.radians(tilts[order])
    known, withheld = _projector(theta[::2], width), _projector(theta[1::2], width)
    data, wanted = sinograms[::2].reshape(-1, SLICES), sinograms[1::2].reshape(-1, SLICES)
    per_ray, per_voxel = (1 / np.maximum(known.sum(axis=a), 1e-6)[:, None] for a in (1, 0))
    volume = np.zeros((known.shape[1], SLICES), np.float32)
    for _ in range(ITERATIONS):
        volume = np.maximum(volume + per_voxel * (known.T @ (per_ray * (data - known @ volume))), 0)
    return float(np.linalg.norm(withheld @ volume - wanted) / np.linalg.norm(wanted))


def _resample(view: np.ndarray, line: np.ndarray) -> np.ndarray:
    pull = np.linalg.inv(line[:4].reshape(2, 2))[::-1, ::-1]
    centre = (np.array(view.shape) - 1) / 2
    return ndimage.affine_transform(view, pull, centre - pull @ (centre + line[:3:-1]), order=3, cval=np.nan)


def _projector(theta: np.ndarray, width: int) -> sparse.csr_array:
    z, x = np.indices((width, width)).reshape(2, -1) - (width - 1) / 2
    disc = np.hypot(x, z) < width / 2 - 1
    hit = np.cos(theta)[:, None] * x[disc] + np.sin(theta)[:, None] * z[disc] + (width - 1) / 2
    left = hit.astype(int)
    rays = (left + width * np.arange(len(theta))[:, None]).ravel()
    voxels = np.tile(np.arange(disc.sum()), 2 * len(theta))
    share = (hit - left).ravel().astype(np.float32)
    return sparse.csr_array(
        (np.r_[1 - share, share], (np.r_[rays, rays + 1], voxels)), shape=(len(theta) * width, disc.sum())
    )
