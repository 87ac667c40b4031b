"""The eigenvectors of a matrix of low rank, at the cost of those of a small one."""

import numpy as np

from tiltwright.model.arrays import Array


def eigh_of_product(roots: Array) -> tuple[Array, Array]:
    """`eigh` of R.T @ R for a stack of R, (matrices, rank, size), whose rank is below their size."""
    count, rank, size = roots.shape
    basis = _basis_starting_with(roots)
    within = (roots @ basis[..., :rank]).astype(float)
    values, turns = np.linalg.eigh(within.swapaxes(1, 2) @ within)
    vectors = np.concatenate([basis[..., rank:], basis[..., :rank] @ turns.astype(np.float32)], axis=2)
    return np.concatenate([np.zeros((count, size - rank)), values], axis=1), vectors


def _basis_starting_with(rows: Array) -> Array:
    """Orthogonal matrices whose first columns span the `rows`.

    This is the complete Q of a QR decomposition. With all its reflections applied in one product (Joffrain et al.,
    ACM Trans. Math. Softw. 32, 169, 2006), it takes a fraction of LAPACK's time.
    """
    _, rank, size = rows.shape
    mirrors = np.triu(np.linalg.qr(rows.swapaxes(1, 2), "raw")[0], 1) + np.eye(rank, size, dtype=np.float32)
    overlaps = (mirrors @ mirrors.swapaxes(1, 2)) * (np.tri(rank).T - np.eye(rank) / 2).astype(np.float32)
    return np.eye(size, dtype=np.float32) - mirrors.swapaxes(1, 2) @ (np.linalg.inv(overlaps) @ mirrors)
