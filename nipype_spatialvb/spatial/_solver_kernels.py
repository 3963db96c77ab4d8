"""The compiled passes of `PosteriorSystem`. Each works on the voxels from `start` to `stop`.

Images are [K, N], and packed matrices are [entries, N]. `roots` holds each voxel's lower triangle
T, for which T'T is the inverse of its diagonal block of Q. `precision`, [K], is alpha, and
`diagonal`, [1, N], is that of D. `sums` gets partial sums for each block of `BLOCK` voxels and each
lane, which the caller adds up.
"""

import numpy as np

from ..compute import (
    eliminate,
    entry,
    fetch_next,
    invert_root,
    kernel,
    load,
    log_inverse_determinant,
    new_strip,
)
from ..machine import BLOCK
from ..records import Array
from ..simd import LANES, get, put, read, splat, write


@kernel
def multiply_blocks(start: int, stop: int, matrices: Array, images: Array, out: Array) -> None:
    """Write each voxel's packed matrix times its column of `images` into `out`, [K, N]."""
    for block in range(start, stop, BLOCK):
        for i in range(len(images)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                total = splat(0.0)
                for j in range(len(images)):
                    total += read(matrices, entry(i, j), first) * read(images, j, first)
                write(out, i, first, total)


@kernel
def invert_blocks(
    start: int,
    stop: int,
    data_precision: Array,
    precision: Array,
    diagonal: Array,
    roots: Array,
    covariance: Array,
    log_determinants: Array,
) -> None:
    """Invert each voxel's diagonal block of Q, which is H_n + D_nn diag(alpha).

    It writes the inverses into `covariance`, their log-determinants into `log_determinants`,
    [1, N], and T into `roots`, unless that has no rows.
    """
    size = len(precision)
    strip, scratch = new_strip(len(covariance)), new_strip(max(size, 1))
    corners = np.empty(size, np.int64)
    for k in range(size):
        corners[k] = entry(k, k)
    for first in range(start, stop, LANES):
        load(data_precision, first, strip)
        fetch_next(data_precision, first)
        fetch_next(covariance, first)
        fetch_next(roots, first)
        for k in range(size):
            corner = corners[k]
            put(strip, corner, get(strip, corner) + precision[k] * read(diagonal, 0, first))
        eliminate(strip, size, size, scratch)
        log_inverse_determinant(strip, corners, scratch)
        write(log_determinants, 0, first, get(scratch, 0))
        invert_root(strip, size)
        for i in range(size):
            for j in range(i + 1):
                total = splat(0.0)
                for p in range(i, size):
                    total += get(strip, entry(p, i)) * get(strip, entry(p, j))
                write(covariance, entry(i, j), first, total)
                if len(roots):
                    write(roots, entry(i, j), first, get(strip, entry(i, j)))


@kernel
def trace_blocks(start: int, stop: int, left: Array, right: Array, sums: Array, out: Array) -> None:
    """Add the trace of each voxel's product of packed `left` and `right` to `out`, [1, N].

    The K diagonal entries of the products are also added up in `sums`, [blocks x K, LANES].
    """
    size = len(sums) // -(-out.shape[1] // BLOCK)
    for block in range(start, stop, BLOCK):
        for i in range(size):
            for j in range(i + 1):
                total, repeats = splat(0.0), 2.0 if j < i else 1.0
                for first in range(block, min(block + BLOCK, stop), LANES):
                    term = read(left, entry(i, j), first) * read(right, entry(i, j), first)
                    write(out, 0, first, read(out, 0, first) + repeats * term)
                    total += term
                row = block // BLOCK * size
                put(sums, row + i, get(sums, row + i) + total)
                if j < i:
                    put(sums, row + j, get(sums, row + j) + total)


@kernel
def find_residual(
    start: int,
    stop: int,
    data_precision: Array,
    precision: Array,
    target: Array,
    images: Array,
    product: Array,
    out: Array,
    sums: Array,
) -> None:
    """Write `target` - Q `images` into `out`, given `product`, which is D `images`.

    The inner product of `target` + `out` with `images` is written into `sums`, [blocks, LANES].
    """
    for block in range(start, stop, BLOCK):
        objective = splat(0.0)
        for i in range(len(images)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                wanted = read(target, i, first)
                left = wanted - precision[i] * read(product, i, first)
                for j in range(len(images)):
                    left -= read(data_precision, entry(i, j), first) * read(images, j, first)
                write(out, i, first, left)
                objective += (wanted + left) * read(images, i, first)
        put(sums, block // BLOCK, objective)


@kernel
def whiten(start: int, stop: int, roots: Array, images: Array) -> None:
    """Replace `images` by T images."""
    for block in range(start, stop, BLOCK):
        for i in range(len(images) - 1, -1, -1):
            for first in range(block, min(block + BLOCK, stop), LANES):
                total = splat(np.float32(0))
                for j in range(i + 1):
                    total += read(roots, entry(i, 0) + j, first) * read(images, j, first)
                write(images, i, first, total)


@kernel
def update_direction(
    start: int,
    stop: int,
    roots: Array,
    momentum: float,
    residual: Array,
    direction: Array,
    images: Array,
) -> None:
    """Set `direction` to `residual` + `momentum` `direction`, and `images` to T' `direction`."""
    for block in range(start, stop, BLOCK):
        for j in range(len(images) - 1, -1, -1):
            for first in range(block, min(block + BLOCK, stop), LANES):
                updated = read(residual, j, first) + momentum * read(direction, j, first)
                write(direction, j, first, updated)
                total = read(roots, entry(j, j), first) * updated
                for i in range(j + 1, len(images)):
                    total += read(roots, entry(i, j), first) * read(direction, i, first)
                write(images, j, first, total)


@kernel
def apply_whitened(
    start: int,
    stop: int,
    roots: Array,
    precision: Array,
    diagonal: Array,
    images: Array,
    direction: Array,
    product: Array,
    sums: Array,
) -> None:
    """Turn `product` from D `images` into T Q T' `direction`, where `images` is T' `direction`.

    The result's inner product with `direction` is written into `sums`, [blocks, LANES].
    """
    for block in range(start, stop, BLOCK):
        end, curvature = min(block + BLOCK, stop), splat(np.float32(0))
        for k in range(len(images)):
            for first in range(block, end, LANES):
                on_diagonal = read(diagonal, 0, first) * read(images, k, first)
                write(product, k, first, precision[k] * (read(product, k, first) - on_diagonal))
        for i in range(len(images) - 1, -1, -1):
            for first in range(block, end, LANES):
                total = along = read(direction, i, first)
                for j in range(i + 1):
                    total += read(roots, entry(i, 0) + j, first) * read(product, j, first)
                write(product, i, first, total)
                curvature += total * along
        put(sums, block // BLOCK, curvature)


@kernel
def take_step(
    start: int,
    stop: int,
    step: float,
    direction: Array,
    product: Array,
    solution: Array,
    residual: Array,
    sums: Array,
) -> None:
    """Add `step` times `direction` to `solution`, and take `step` times `product` from `residual`.

    The new residual's sum of squares is written into `sums`, [blocks, LANES].
    """
    for block in range(start, stop, BLOCK):
        energy = splat(np.float32(0))
        for k in range(len(solution)):
            for first in range(block, min(block + BLOCK, stop), LANES):
                moved = read(solution, k, first) + step * read(direction, k, first)
                left = read(residual, k, first) - step * read(product, k, first)
                write(solution, k, first, moved)
                write(residual, k, first, left)
                energy += left * left
        put(sums, block // BLOCK, energy)
