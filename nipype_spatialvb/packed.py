"""One symmetric matrix per voxel, stored as [entries, voxels].

Entries are the lower triangle, row by row, as in `numpy.tril_indices`. With voxels last,
every step of a small factorisation is one SIMD loop over voxels.
"""

from functools import lru_cache
from math import isqrt

import numpy as np

from ._arrays import Array

# Making the indices takes longer than using them on a small matrix.
_lower_triangle = lru_cache(32)(np.tril_indices)


def n_entries(size: int) -> int:
    """Return the length of a packed `size` x `size` matrix."""
    return size * (size + 1) // 2


def diagonal_entries(size: int) -> Array:
    """Return the indices of the diagonal within a packed `size` x `size` matrix, [size]."""
    return np.cumsum(np.arange(1, size + 1)) - 1


def pack(matrices: Array) -> Array:
    """Take the lower triangles of symmetric matrices: [size, size, ...] to [entries, ...]."""
    return matrices[_lower_triangle(len(matrices))]


def unpack(packed: Array) -> Array:
    """Rebuild the full symmetric matrices: [entries, ...] to [size, size, ...]."""
    size = isqrt(2 * len(packed))
    rows, columns = _lower_triangle(size)
    entry = np.empty((size, size), dtype=int)
    entry[rows, columns] = entry[columns, rows] = np.arange(len(packed))
    return packed[entry]


def multiplicity(size: int) -> Array:
    """Count each entry's places in the full matrix, [entries]: 1 on the diagonal, and else 2."""
    return pack(2.0 - np.eye(size))


def transform(rows: Array, packed: Array) -> Array:
    """Compute C S C' at every voxel, such as the covariance of a contrast.

    `rows` is C, [contrast rows, size], and `packed` holds each voxel's S, [entries, voxels]. The
    result is packed too.
    """
    return np.asarray(transformation(rows) @ packed)


def transformation(rows: Array) -> Array:
    """Return the matrix that maps a packed S to the packed C S C', for C = `rows`."""
    first, second = (rows[index] for index in _lower_triangle(len(rows)))
    outer = first.T[:, None] * second.T[None]
    return np.asarray(pack(outer + outer.swapaxes(0, 1)).T * multiplicity(rows.shape[1]) / 2)
