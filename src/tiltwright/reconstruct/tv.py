"""Total variation: minimise |A v - views|^2 / 2 + weight |grad v|, optionally with v >= 0.

The solver is Chambolle and Pock's, over-relaxed. Its step in the space of the views is a ramp filter, which inverts
A A' about as well as back-projection inverts A, so that it needs tens of iterations and not thousands.
"""

import numba
import numpy as np
from scipy import fft

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import checker_differences, clipped_rms
from tiltwright.reconstruct.algebraic import measured
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.projector import Projector, unpack_volume
from tiltwright.reconstruct.wbp import angle_weights

_STEP = 0.2
"""This, over the root of the number of rays in a slice, is the step that converged fastest in trials."""
_DATA_SHARE = 0.5
"""The data term's share of the bound on the dual steps; the gradient has the rest."""
_RELAXATION = 1.7
"""Every variable goes this many times as far as the plain method would take it. Any value below 2 converges."""
_GRADIENT_NORM = 12
_PLANES_A_TASK = 16
_NOISE_WEIGHT = 0.75
_SIGNAL_WEIGHT = 0.002


def suitable_weight(samples: Array, view_count: int) -> float:
    """A weight from a few aligned views: about the noise that back-projection adds up in a voxel.

    Views with little noise still disagree with any volume of voxels, by a small share of their contrast.
    """
    differences = checker_differences(samples)
    differences = differences[np.isfinite(differences)]
    if not differences.size:
        return 0.0
    noise = clipped_rms(differences, 0.98)
    return float(np.sqrt(view_count) * np.hypot(_NOISE_WEIGHT * noise, _SIGNAL_WEIGHT * np.nanstd(samples)))


def total_variation(
    views: Array, projector: Projector, weight: float, iterations: int, floor: float, volume: Array, progress: Progress
) -> None:
    """Fill the (z, y, x) `volume` from aligned `views`, in which NaN marks pixels with no data."""
    step = _STEP / np.sqrt(len(views) * projector.pixels)
    ramp = unit_ramp(projector.straight, progress) * _DATA_SHARE / step
    damped = (_RELAXATION * ramp / (1 + ramp)).astype(np.float32)
    duals = [_ViewDual(projector, views[:, block], block.start, damped) for block in projector.blocks(views.shape[1])]
    descent = Descent(projector, views.shape[1], step, 1 - _DATA_SHARE, _RELAXATION, progress)
    for done in range(1, iterations + 1):
        for dual in duals:
            dual.ascend(descent.ahead, progress)
        descent.step([dual.values for dual in duals], weight, floor)
        if done < iterations:
            descent.extrapolate()
        progress.report(done / iterations, f"Total variation: iteration {done} of {iterations}")
    unpack_volume(projector.values(descent.ahead), volume)


class Descent:
    """The volume's half of the iteration, on packed arrays.

    `share` is the gradient's part of the dual steps' bound. With none, the total variation is left out.
    """

    def __init__(
        self, projector: Projector, rows: int, step: float, share: float, relaxation: float, progress: Progress
    ) -> None:
        blocks = len(list(projector.blocks(rows)))
        self.projector = projector
        self.current, self.ahead, *self._flow = (projector.new_volume(blocks) for _ in range(5 if share else 2))
        self._rows, self._progress = rows, progress
        self._step, self._relaxation = np.float32(step), np.float32(relaxation)
        self._flow_step = np.float32(share / (step * _GRADIENT_NORM))
        self._scales = np.full(projector.shape, -step, np.float32)

    def step(self, duals: list[Array], weight: float, floor: float) -> None:
        """Put into `ahead` the volume that the `duals`, a sinogram for each block of slices, ask for next."""
        if self._flow:
            limit, relaxation = np.float32(max(weight, 1e-18)), self._relaxation
            self._over_planes(_ascend_flow, *self._flow, self.ahead, self._rows, self._flow_step, limit, relaxation)
            self._over_planes(_add_divergence, self.ahead, self.current, *self._flow, self._step)
        else:
            self.ahead[:] = self.current
        for block, dual in enumerate(duals):
            first = block * self.projector.lanes
            self.projector.add_back(self.ahead, dual, self._progress, first=first, scales=self._scales, floor=floor)

    def extrapolate(self) -> None:
        """Take the step, and leave in `ahead` the volume that the duals should see."""
        self._over_planes(_extrapolate, self.current, self.ahead, self._relaxation)

    def _over_planes(self, kernel: numba.core.dispatcher.Dispatcher, *arguments: object) -> None:
        depth = len(self.current)
        planes = [(z, min(z + _PLANES_A_TASK, depth)) for z in range(0, depth, _PLANES_A_TASK)]
        map_threads(lambda span: kernel(*span, *arguments), planes, self._progress)


class _ViewDual:
    """The dual variable of the data term for one block of slices. It converges to the residual."""

    def __init__(self, projector: Projector, views: Array, first: int, response: Array) -> None:
        self._projector, self.first, self._response = projector, first, response
        self._data, self._known = measured(projector, views)
        self.values = projector.new_sinogram()

    def ascend(self, volume: Array, progress: Progress) -> None:
        excess = self._projector.new_sinogram()

        def ascend_views(views: slice) -> None:
            self._projector.add_forward(excess, volume, views, self.first)
            for view in range(views.start, views.stop):
                step = (excess[view] - self._data[view] - self.values[view]) * self._known[view]
                _filter(step, self._response)
                self.values[view] += step * self._known[view]

        map_threads(ascend_views, self._projector.view_groups(), progress)


def _filter(view: Array, response: Array) -> None:
    spectrum = fft.dct(view[PAD:-PAD], n=len(response), axis=0)
    spectrum *= response
    view[PAD:-PAD] = fft.idct(spectrum, axis=0, overwrite_x=True)[: len(view) - 2 * PAD]


def unit_ramp(projector: Projector, progress: Progress) -> Array:
    """A filter F, one value for each cosine across the detector, scaled so that A' F A has a norm just below 1."""
    length = fft.next_fast_len(projector.pixels, real=True)
    frequencies = np.maximum(np.arange(length), 0.5) / (2 * length)
    # Coarse detail is seen by many neighbouring views; fine detail by each view alone, along its whole ray.
    ray = min(max(projector.shape), 2 * min(projector.shape))
    ramp = 1 / np.maximum(1 / (np.median(angle_weights(projector.tilts)) * frequencies), ray)[:, None]
    probe = projector.new_volume()
    np.random.default_rng(0).standard_normal(dtype=np.float32, out=probe)
    for _ in range(8):
        probe /= np.sqrt(np.einsum("zxl,zxl->l", probe, probe))
        sinogram = projector.forward(probe, progress)
        map_threads(lambda view: _filter(view, ramp), sinogram)
        projector.add_back(probe, sinogram, progress, keep=False)
    return ramp / (1.1 * np.sqrt(np.einsum("zxl,zxl->l", probe, probe).max()))


_kernel = numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")


@_kernel
def _ascend_flow(
    start: int,
    end: int,
    along_z: Array,
    along_x: Array,
    along_y: Array,
    volume: Array,
    rows: int,
    step: np.float32,
    limit: np.float32,
    relaxation: np.float32,
) -> None:
    """Add the gradient to its dual variable, and shorten that to `limit`."""
    depth, width, _ = volume.shape
    rises = np.zeros(rows, np.float32)
    for z in range(start, end):
        for x in range(width):
            here, below, beside = volume[z, x], volume[min(z + 1, depth - 1), x], volume[z, min(x + 1, width - 1)]
            pz, px, py, after = along_z[z, x], along_x[z, x], along_y[z, x], here[1:]
            for y in range(rows - 1):
                rises[y] = after[y] - here[y]
            for y in range(rows):
                a, b = pz[y] + step * (below[y] - here[y]), px[y] + step * (beside[y] - here[y])
                c = py[y] + step * rises[y]
                shrink = limit / np.sqrt(max(a * a + b * b + c * c, limit * limit))
                pz[y] += relaxation * (a * shrink - pz[y])
                px[y] += relaxation * (b * shrink - px[y])
                py[y] += relaxation * (c * shrink - py[y])


@_kernel
def _add_divergence(
    start: int, end: int, target: Array, volume: Array, along_z: Array, along_x: Array, along_y: Array, step: np.float32
) -> None:
    # Index -1 wraps to the far face, where the flow is always zero, as it must be before the near one.
    for z in range(start, end):
        for x in range(volume.shape[1]):
            out, here, pz, px, py = target[z, x], volume[z, x], along_z[z, x], along_x[z, x], along_y[z, x]
            above, before, later = along_z[z - 1, x], along_x[z, x - 1], out[1:]
            for y in range(len(out)):
                out[y] = here[y] + step * (pz[y] - above[y] + px[y] - before[y] + py[y])
            for y in range(len(later)):
                later[y] -= step * py[y]


@_kernel
def _extrapolate(start: int, end: int, current: Array, ahead: Array, relaxation: np.float32) -> None:
    """`ahead` holds the plain step's result. Move `current` beyond it, and `ahead` as far again."""
    old, new = current[start:end].ravel(), ahead[start:end].ravel()
    for each in range(len(old)):
        change = new[each] - old[each]
        old[each] += relaxation * change
        new[each] += change
