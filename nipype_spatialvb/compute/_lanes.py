"""Compiled linear algebra on the small matrices of `LANES` voxels at once.

A strip is an array [rows, LANES] with one voxel in each lane. Where it holds a symmetric matrix,
each row is an entry of the packed lower triangle.
"""

import numpy as np

from ..records import Array
from ..simd import CACHE_LINE, LANES, get, prefetch, put, read, splat, sqrt
from ._kernel import kernel


@kernel
def entry(row: int, column: int) -> int:
    """Give the position of a symmetric matrix's element in its packed lower triangle."""
    high = max(row, column)
    return (high * (high + 1) >> 1) + min(row, column)


@kernel
def new_strip(n_rows: int) -> Array:
    """Make a strip [n_rows, LANES] of zeros, aligned so that no vector straddles cache lines."""
    memory = np.zeros(n_rows * LANES + CACHE_LINE // 8)
    offset = -np.int64(memory.ctypes.data) % CACHE_LINE // 8
    return memory[offset : offset + n_rows * LANES].reshape(n_rows, LANES)


@kernel
def load(source: Array, first: int, strip: Array) -> None:
    """Copy `LANES` voxels of `source` [rows, voxels], from the voxel `first` on, into `strip`."""
    for row in range(len(source)):
        put(strip, row, read(source, row, first))


@kernel
def fetch_next(source: Array, first: int) -> None:
    """Have the CPU fetch the voxels of `source` [rows, voxels] that follow the strip at `first`.

    By itself, a CPU foresees the reads of only a few rows.
    """
    for row in range(len(source)):
        prefetch(source, row, first + LANES)


@kernel
def combine(weights: Array, rows: Array, count: int, out: Array) -> None:
    """Set the strip `out` to ``weights[:, :count] @ rows[:count]``, where `rows` is a strip."""
    # Two sums share each load; more would not fit into the registers of AVX2.
    for i in range(0, len(weights), 2):
        a, b = np.uint64(i), np.uint64(min(i + 1, len(weights) - 1))
        sum_a = sum_b = splat(0.0)
        for j in range(np.uint64(count)):
            row = get(rows, j)
            sum_a += weights[a, j] * row
            sum_b += weights[b, j] * row
        put(out, a, sum_a)
        put(out, b, sum_b)


@kernel
def eliminate(strip: Array, size: int, n_pivots: int, scratch: Array) -> None:
    """Factor the first `n_pivots` columns of the `size` x `size` matrices in `strip` as L D L'.

    Those columns come to hold L, with 1 / D on the diagonal, and the rest of the strip becomes the
    Schur complement. `scratch` is a strip with a row for each pivot.
    """
    for i in range(size):
        for j in range(i + 1):
            value, row = get(strip, entry(i, j)), entry(j, 0)
            for p in range(min(j, n_pivots)):
                value -= get(scratch, p) * get(strip, row + p)
            if j < min(i, n_pivots):
                put(scratch, j, value)
                value *= get(strip, row + j)
            elif j < n_pivots:
                value = 1.0 / value
            put(strip, entry(i, j), value)


@kernel
def log_inverse_determinant(factor: Array, pivots: Array, out: Array) -> None:
    """Set ``out[0]`` to the log-determinant of the inverse of each matrix that has been factored.

    `factor` is a strip after `eliminate`, and `pivots` are its rows that hold 1 / D.
    """
    for lane in range(LANES):
        total, product = 0.0, 1.0
        for i in range(len(pivots)):
            product *= factor[pivots[i], lane]
            # A log per pivot would cost as much as the elimination; eight factors cannot overflow.
            if i % 8 == 7 or i == len(pivots) - 1:
                total, product = total + np.log(product), 1.0
        out[0, lane] = total


@kernel
def invert_root(factor: Array, size: int) -> None:
    """Turn the L D L' of matrices A, in place, into the lower triangles T with T'T = A^-1.

    `factor` is a strip of `size` x `size` matrices after `eliminate`, with every column a pivot.
    """
    for i in range(size):
        for j in range(i):
            value = 0.0 - get(factor, entry(i, j))
            for p in range(j + 1, i):
                value -= get(factor, entry(i, p)) * get(factor, entry(p, j))
            put(factor, entry(i, j), value)
    for i in range(size):
        scale = sqrt(get(factor, entry(i, i)))
        put(factor, entry(i, i), scale)
        for j in range(i):
            put(factor, entry(i, j), scale * get(factor, entry(i, j)))
