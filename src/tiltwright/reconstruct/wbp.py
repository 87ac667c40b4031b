"""Weighted back-projection."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numba
import numpy as np
from scipy import fft

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.projector import Projector, pack_view
from tiltwright.reconstruct.settings import Filter, ReconstructionSettings

_EDGE = 4
"""Pixels whose mean continues a row beyond its end."""
_WEDGE_STEPS = 3.0
"""A gap this many times as wide as those about it is missing data, for which no view should stand in."""
_LEAST_WEDGE = 6.0
"""Degrees. Narrower gaps open by chance between close, jittered tilts."""


def weighted_back_projection(
    views: Array,
    targets: Sequence[tuple[Projector, Array]],
    settings: ReconstructionSettings,
    slab: bool,
    progress: Progress,
) -> None:
    """Fill (z, y, x) volumes from aligned `views`, in which NaN marks pixels with no data.

    Each volume comes with its projector. These differ only in shape and centre, so the views are filtered once.
    """
    width, length = views.shape[2], 2 * fft.next_fast_len(views.shape[2], real=True)
    # Filtered views do not vanish beyond the detector; without those tails the corners would be bright.
    margin = min(width // 2, (length - width) // 2, max(_overhang(each) for each, _ in targets))
    targets = [(replace(each, pixels=width + 2 * margin), volume) for each, volume in targets]
    projector = targets[0][0]
    response = filter_response(length, settings.filter, settings.cutoff)
    if projector.model == "spline":
        response *= 3 / (2 + np.cos(2 * np.pi * fft.rfftfreq(length)))
    # OpenCV's transform is twice as fast as SciPy's. It has real and imaginary parts side by side, less two zeros.
    responses = (angle_weights(projector.tilts)[:, None] * np.repeat(response / length, 2)[1:-1]).astype(np.float32)
    sinogram = projector.new_sinogram()

    for block in projector.blocks(views.shape[1]):

        def filter_views(group: slice, block: slice = block) -> None:
            rows = np.empty((block.stop - block.start, length), np.float32)
            for index in range(group.start, group.stop):
                continue_rows(
                    np.ascontiguousarray(views[index, block], np.float32),
                    margin,
                    length if slab else max(width // 8, 1),
                    rows,
                )
                spectra = cv2.dft(rows, flags=cv2.DFT_ROWS)
                spectra *= responses[index]
                cv2.dft(spectra, rows, cv2.DFT_ROWS | cv2.DFT_INVERSE)
                pack_view(rows[:, : projector.pixels], sinogram[index])

        map_threads(filter_views, projector.view_groups(), progress)
        for each, volume in targets:
            each.back_into(volume[:, block], sinogram, progress)
        progress.report(block.stop / views.shape[1], "Back-projecting")


def _overhang(projector: Projector) -> int:
    """Pixels by which the shadow of a slice may reach beyond each end of the detector."""
    if projector.straight is not projector:  # bent rays go further
        return projector.pixels
    radius = np.hypot(*(np.divide(projector.shape, 2) + np.abs(projector.centre)))
    return max(int(radius - projector.pixels / 2), 0) + PAD


def filter_response(length: int, name: Filter, cutoff: float) -> Array:
    """The ramp times a window, for a real FFT of `length`."""
    # Sampled in real space, since a sampled |f| loses the mean density.
    distances = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(distances % 2 == 1, -1 / (np.pi * np.maximum(distances, 1)) ** 2, 0.25 * (distances == 0))
    share = 2 * fft.rfftfreq(length) / cutoff
    window = {
        "ramp": np.ones_like(share),
        "shepp-logan": np.sinc(share / 2),
        "cosine": np.cos(np.pi * share / 2),
        "hamming": 0.54 + 0.46 * np.cos(np.pi * share),
        "hann": 0.5 + 0.5 * np.cos(np.pi * share),
    }[name]
    return fft.rfft(kernel).real * window * (share <= 1)


def angle_weights(tilts: Array) -> Array:
    """The radians of the half turn for which each view stands. Repeated and opposite views share theirs."""
    directions, which, repeats = np.unique(np.round(tilts % 180, 3) % 180, return_inverse=True, return_counts=True)
    gaps = np.diff(directions, append=directions[0] + 180)
    if len(gaps) > 1:
        # Two on each side, since a full turn or a repeated tilt pairs each gap with a tiny one.
        nearby = np.max([np.roll(gaps, step) for step in (-2, -1, 1, 2) if step % len(gaps)], axis=0)
        gaps = np.where(gaps > np.maximum(_WEDGE_STEPS * nearby, _LEAST_WEDGE), nearby, gaps)
    return np.radians((gaps + np.roll(gaps, 1)) / 2 / repeats)[which]


@numba.njit(nogil=True, cache=True)
def continue_rows(view: Array, margin: int, reach: int, rows: Array) -> None:
    """Copy a view into longer rows, from `margin` on, and let both ends of each fade out over `reach` pixels.

    A step at the edge of the data would come out of the ramp filter as a bright rim. With a long reach, the two ends
    meet round the back, so that an even slab stays even.
    """
    length = rows.shape[1]
    ease = np.empty(0, np.float32)
    for y in range(len(view)):
        source, row = view[y], rows[y]
        first, end = 0, len(source)
        while first < end and not np.isfinite(source[first]):
            first += 1
        while first < end and not np.isfinite(source[end - 1]):
            end -= 1
        if first == end:
            row[:] = 0
            continue
        inside, data = row[margin + first : margin + end], source[first:end]
        holes = 0
        for x in range(len(data)):
            inside[x] = data[x]
            holes += not np.isfinite(data[x])
        for x in range(len(data) if holes else 0):
            if not np.isfinite(inside[x]):
                inside[x] = inside[x - 1]
        left, right, gap = np.float32(inside[:_EDGE].mean()), np.float32(inside[-_EDGE:].mean()), length - len(data)
        if len(ease) != gap:
            along = np.minimum(np.arange(gap) / max(min(reach, gap - 1), 1), 1).astype(np.float32)
            ease = np.float32(1) - along * along * (np.float32(3) - np.float32(2) * along)
        after, before = row[margin + end :], row[: margin + first]
        for x in range(len(after)):
            after[x] = right * ease[x] + left * ease[gap - 1 - x]
        for x in range(len(before)):
            before[x] = right * ease[len(after) + x] + left * ease[len(before) - 1 - x]
