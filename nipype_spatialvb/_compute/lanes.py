"""Compiled steps on a cache-sized strip of packed matrices, one voxel per lane."""

import numpy as np

from .._records.arrays import Array
from .compile import kernel

LANES = 72  # not a power of two, at which the rows of a strip compete for cache sets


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
def eliminate(strip: Array, size: int, n_pivots: int, width: int) -> Array:
    """Factor the leading columns as L D L' in place, and return log|D|.

    They come to hold L, with 1 / D on the diagonal; the rest becomes the Schur complement.
    """
    unscaled = np.empty((n_pivots, LANES))
    product = np.ones(LANES)
    log_determinant = np.zeros(LANES)
    for i in range(size):
        for j in range(i + 1):
            target, row, count = entry(i, j), entry(j, 0), min(j, n_pivots)
            whole = count - count % 4
            for p in range(0, whole, 4):
                for lane in range(width):
                    strip[target, lane] -= (
                        unscaled[p, lane] * strip[row + p, lane]
                        + unscaled[p + 1, lane] * strip[row + p + 1, lane]
                        + unscaled[p + 2, lane] * strip[row + p + 2, lane]
                        + unscaled[p + 3, lane] * strip[row + p + 3, lane]
                    )
            for p in range(whole, count):
                for lane in range(width):
                    strip[target, lane] -= unscaled[p, lane] * strip[row + p, lane]
            if j < min(i, n_pivots):
                for lane in range(width):
                    unscaled[j, lane] = strip[target, lane]
                    strip[target, lane] *= strip[row + j, lane]
        if i < n_pivots:
            corner = entry(i, i)
            for lane in range(width):
                product[lane] *= strip[corner, lane]
                strip[corner, lane] = 1.0 / strip[corner, lane]
            # A log per pivot would cost as much as the elimination; eight factors cannot overflow.
            if i % 8 == 7 or i == n_pivots - 1:
                for lane in range(width):
                    log_determinant[lane] += np.log(product[lane])
                    product[lane] = 1.0
    return log_determinant


@kernel
def substitute(
    factor: Array, size: int, n_pivots: int, width: int, spread: float, moments: Array
) -> None:
    """Fill the leading columns of `moments` from the rest, by Takahashi's recursion.

    The result is E[v v'] where the leading entries of L' v are independent, with mean zero and
    variance `spread` / D. With every column a pivot and a spread of 1, that is the inverse.
    """
    for z in range(n_pivots - 1, -1, -1):
        whole = size - (size - z - 1) % 4
        for j in range(size - 1, z - 1, -1):
            target, own = entry(j, z), spread if j == z else 0.0
            for lane in range(width):
                moments[target, lane] = own * factor[target, lane]
            for i in range(z + 1, whole, 4):
                a, b, c, d = entry(i, z), entry(i + 1, z), entry(i + 2, z), entry(i + 3, z)
                e, f, g, h = entry(i, j), entry(i + 1, j), entry(i + 2, j), entry(i + 3, j)
                for lane in range(width):
                    moments[target, lane] -= (
                        factor[a, lane] * moments[e, lane]
                        + factor[b, lane] * moments[f, lane]
                        + factor[c, lane] * moments[g, lane]
                        + factor[d, lane] * moments[h, lane]
                    )
            for i in range(whole, size):
                a, e = entry(i, z), entry(i, j)
                for lane in range(width):
                    moments[target, lane] -= factor[a, lane] * moments[e, lane]
