"""Gauss-Newton's matrix for all parameters of all views."""

from itertools import combinations_with_replacement

import numpy as np

from tiltwright.align.consistency.field import Field
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.kernels import Tag, kernel
from tiltwright.reconstruct.lanes import NARROW, WIDE, add_product, add_scaled, aligned_zeros, load, store, width_tag

PARTS = 4
"""Summed side by side. With one for each core, the rounding and so the result would depend on the computer."""


def gauss_newton(field: Field, changes: Array, orders: Array, counts: Array, progress: Progress) -> Array:
    """The sum of `changes` times P times `changes`, as a matrix with one block of views for each parameter.

    `changes` is (views, parameters, orders, frequencies). Each of the `orders` stands for its number in `counts`.
    """
    views, parameters, _, frequencies = changes.shape
    padded, edges = -(-views // WIDE) * WIDE, field.bands.edges

    def summed(rows: range) -> Array:
        total = aligned_zeros((parameters, parameters, views, padded))
        own, precisions = (
            aligned_zeros((parameters, frequencies, padded)),
            aligned_zeros((len(edges) - 1, views, padded)),
        )
        for row in rows:
            progress.check()
            vectors, values = field.modes.vectors[orders[row]], field.precisions[orders[row]] * int(counts[row])
            precisions[..., :views] = (vectors * values.T[:, None]) @ vectors.T
            own[..., :views] = changes[:, :, row].transpose(1, 2, 0)
            _add_order(total, own, precisions, edges, width_tag(WIDE))
        return total

    parts = map_threads(summed, [range(first, len(orders), PARTS) for first in range(PARTS)])
    matrix = np.empty((parameters, views, parameters, views))

    def fill(pair: tuple[int, int]) -> None:
        first, second = pair
        block = np.sum([part[first, second, :, :views] for part in parts], axis=0, dtype=float)
        block = (block + block.T) / 2 if first == second else block
        matrix[first, :, second], matrix[second, :, first] = block, block.T

    map_threads(fill, combinations_with_replacement(range(parameters), 2))
    return matrix.reshape(parameters * views, -1)


@kernel
def _add_order(total: Array, changes: Array, precisions: Array, edges: Array, tag: Tag) -> None:
    """Add one order's terms to the blocks on and above the diagonal.

    Done by products of matrices, it would be held up by memory.
    """
    (parameters, frequencies, padded), views, lanes = changes.shape, precisions.shape[1], len(tag) * NARROW
    nothing = np.zeros(lanes, np.float32)
    for others in range(0, padded, lanes):
        for second in range(parameters):
            for first in range(second + 1):
                for view in range(views):
                    at = ((first * parameters + second) * views + view) * padded + others
                    entries = load(total, at, tag)
                    for band in range(len(precisions)):
                        products = load(nothing, 0, tag)
                        for k in range(edges[band], edges[band + 1]):
                            theirs = load(changes, (second * frequencies + k) * padded + others, tag)
                            products = add_scaled(products, changes[first, np.uintp(k), view], theirs)
                        precision = load(precisions, (band * views + view) * padded + others, tag)
                        entries = add_product(entries, precision, products)
                    store(total, at, entries)
