"""Large markers placed by their rims, which are far sharper than their middles.

Each is matched to its own mean profile, so a dense granule, a hollow vesicle and a ring of fringes all serve.
"""

import numba
import numpy as np

from tiltwright.align.markers.marker_set import Sightings
from tiltwright.align.markers.measure import LEAST_SEEN, climb
from tiltwright.align.markers.spots import Spots
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import even_runs, map_threads
from tiltwright.reconstruct.lanes import EIGHT, add_scaled, load_eight, store

RINGS_A_PIXEL = 2
"""The samples of a rim's profile in each binned pixel."""
LEAST_LIKENESS = 0.4
"""The correlation between a marker's profiles in the two halves of the series. Only a round thing has much."""


def measure_rims(detail: Spots, geometry: Alignment, points: Array, radius: float, climbs: int) -> Sightings:
    """The places of those `points` that have a round rim within `radius` raw pixels, in the finer `detail`."""
    for _ in range(climbs):
        offsets, weights, _ = _match(detail, geometry, points, radius)
        points = points + climb(offsets, weights, geometry.tilts, detail.radius)
    offsets, weights, likeness = _match(detail, geometry, points, radius)
    kept = (likeness > LEAST_LIKENESS) & (np.mean(weights > 0, axis=1) >= LEAST_SEEN)
    places = geometry.project(points) + geometry.step_to_raw(offsets)
    return Sightings(places[kept], weights[kept], radius / 3)


def _match(detail: Spots, geometry: Alignment, points: Array, radius: float) -> tuple[Array, Array, Array]:
    """Offsets (points, views, 2) in aligned coordinates, their weights, and each point's likeness."""
    places, rings = detail.in_pixels(geometry.project(points)), round(RINGS_A_PIXEL * radius / detail.binning)
    sums = np.zeros((len(geometry), len(points), rings + 1, 5))
    map_threads(lambda run: _sum_rings(detail.responses[run], places[run], sums[run]), even_runs(len(sums), 32))
    areas, totals, squares, *leaning = sums.transpose(3, 1, 0, 2)

    def profile(views: Array | slice) -> Array:
        return totals[:, views].sum(axis=1) / (areas[:, views].sum(axis=1) + 1e-30)

    def slope(values: Array) -> Array:
        slopes = np.gradient(values, axis=-1) * RINGS_A_PIXEL
        slopes[:, [0, 1, -2, -1]] = 0
        return slopes

    mean, ring_areas = profile(np.s_[:])[:, None], areas.sum(axis=1)
    whole, (first, second) = (
        slope(mean[:, 0]),
        (slope(profile(half)) for half in np.array_split(np.arange(len(sums)), 2)),
    )
    shared, power = (np.sum(ring_areas * each, axis=1) for each in (first * second, (first**2 + second**2) / 2))
    likeness = np.clip(shared / (power + 1e-30), 0, 1)
    # Noise steepens the mean profile, but not what its halves share.
    steepness = np.einsum("kvr,kr->kv", areas, whole**2) / 2 * (2 * likeness / (1 + likeness))[:, None]
    contrast = np.einsum("kvr,kr->v", totals, mean[:, 0]) + 1e-30
    steepness *= np.clip(contrast / (np.einsum("kvr,kr->v", areas, mean[:, 0] ** 2) + 1e-30), 0.3, 3)
    clutter = np.einsum("kvr,kr->kv", squares - 2 * mean * totals + mean**2 * areas, whole**2)
    pulls = np.einsum("ikvr,kr->kvi", np.array(leaning), whole) @ rotation_matrices(geometry.axis)
    offsets = -detail.binning * pulls / (steepness[..., None] + 1e-30)
    return np.where(steepness[..., None] > 0, offsets, 0), steepness**2 / (np.maximum(clutter, 0) + 1e-30), likeness


@numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def _sum_rings(images: Array, centres: Array, sums: Array) -> None:
    """About each centre well inside the image, add up each ring's area, values, squares, and lean in x and y.

    A pixel's five terms are added to a ring as one vector.
    """
    rings = sums.shape[2] - 1
    reach = rings / RINGS_A_PIXEL
    most = (2 * int(reach) + 3) ** 2
    across, down, values = np.empty(most, np.float32), np.empty(most, np.float32), np.empty(most, np.float32)
    radii, terms = np.empty(most, np.float32), np.zeros(most * EIGHT, np.float32)
    own = np.empty((rings + 1, EIGHT), np.float32)
    for view, point in np.ndindex(centres.shape[:2]):
        image, (x, y), count = images[view], centres[view, point], 0
        if not (reach <= x < image.shape[1] - 1 - reach and reach <= y < image.shape[0] - 1 - reach):
            continue
        for row in range(int(y - reach) + 1, int(y + reach) + 1):
            half = np.sqrt(max(reach**2 - (row - y) ** 2, 0.0))
            for column in range(int(x - half) + 1, int(x + half) + 1):
                at = np.uintp(count)
                across[at], down[at], values[at] = column - x, row - y, image[row, np.uintp(column)]
                count += 1
        for pixel in range(count):
            distance = np.sqrt(across[pixel] ** 2 + down[pixel] ** 2) + np.float32(1e-9)
            radii[pixel], lean = distance * np.float32(RINGS_A_PIXEL), values[pixel] / distance
            across[pixel] *= lean
            down[pixel] *= lean
        for pixel in range(count):
            first, value = pixel * EIGHT, values[pixel]
            terms[first], terms[first + 1], terms[first + 2] = 1, value, value * value
            terms[first + 3], terms[first + 4] = across[pixel], down[pixel]
        own[:] = 0
        for pixel in range(count):
            inner, vector = min(int(radii[pixel]), rings - 1), load_eight(terms, pixel * EIGHT)
            beyond, first = radii[pixel] - np.float32(inner), inner * EIGHT
            store(own, first, add_scaled(load_eight(own, first), np.float32(1) - beyond, vector))
            store(own, first + EIGHT, add_scaled(load_eight(own, first + EIGHT), beyond, vector))
        for ring, term in np.ndindex(sums.shape[2:]):
            sums[view, point, ring, term] = own[ring, term]
