"""Compiled steps on a cache-sized strip of packed matrices, one voxel per lane."""

import numpy as np

from .._records.arrays import Array
from .compile import kernel

LANES = 128


@kernel
def entry(row: int, column: int) -> int:
    """Position of a matrix element in the packed lower triangle."""
    high = max(row, column)
    return high * (high + 1) // 2 + min(row, column)


@kernel
def load(source: Array, first: int, width: int, strip: Array) -> None:
    """Copy `width` voxels of every row of `source` into the strip."""
    for row in range(len(source)):
        values = source[row, first : first + width]
        for lane in range(width):
            strip[row, lane] = values[lane]


@kernel
def combine(weights: Array, rows: Array, count: int, width: int, out: Array) -> None:
    """out[i] = sum over j < count of weights[i, j] rows[j]."""
    whole = count - count % 4
    for i in range(len(weights)):
        for lane in range(width):
            out[i, lane] = 0.0
        # Four terms per store: this loop is bound by stores, not by arithmetic.
        for j in range(0, whole, 4):
            a, b, c, d = weights[i, j], weights[i, j + 1], weights[i, j + 2], weights[i, j + 3]
            for lane in range(width):
                out[i, lane] += (
                    a * rows[j, lane]
                    + b * rows[j + 1, lane]
                    + c * rows[j + 2, lane]
                    + d * rows[j + 3, lane]
                )
        for j in range(whole, count):
            a = weights[i, j]
            for lane in range(width):
                out[i, lane] += a * rows[j, lane]


@kernel
def sweep(strip: Array, size: int, n_pivots: int, width: int, invert: bool) -> Array:
    """Eliminate the leading block A of [[A, B], [B', C]] in place; return log|A|.

    C becomes the Schur complement. With `invert`, A becomes -inv(A) and B becomes inv(A) B.
    """
    column = np.empty((size, LANES))
    scaled = np.empty((size, LANES))
    reciprocal = np.empty(LANES)
    product = np.ones(LANES)
    log_determinant = np.zeros(LANES)
    for pivot in range(n_pivots):
        corner = entry(pivot, pivot)
        for lane in range(width):
            reciprocal[lane] = 1.0 / strip[corner, lane]
            product[lane] *= strip[corner, lane]
        # A log per pivot would cost as much as the elimination; eight factors cannot overflow.
        if pivot % 8 == 7 or pivot == n_pivots - 1:
            for lane in range(width):
                log_determinant[lane] += np.log(product[lane])
                product[lane] = 1.0
        first = 0 if invert else pivot + 1
        for i in range(first, size):
            if i == pivot:
                continue
            edge = entry(i, pivot)
            for lane in range(width):
                column[i, lane] = strip[edge, lane]
                scaled[i, lane] = strip[edge, lane] * reciprocal[lane]
            for lane in range(width):
                strip[edge, lane] = scaled[i, lane]
            for j in range(first, i + 1):
                if j != pivot:
                    target = entry(i, j)
                    for lane in range(width):
                        strip[target, lane] -= scaled[i, lane] * column[j, lane]
        for lane in range(width):
            strip[corner, lane] = -reciprocal[lane]
    return log_determinant
